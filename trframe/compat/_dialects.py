"""What each of SciPy's methods takes, when it stops, and by which numbers it says so."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

from ..core import EPS


class Ending(Enum):
    GRADIENT = "Converged: the projected gradient is within the tolerance."
    VALUE = "Converged: the objective changes by less than ftol."
    STEP = "Converged: the step is shorter than the tolerance."
    ITERATIONS = "Maximum number of iterations reached."
    EVALUATIONS = "Maximum number of function evaluations reached."
    TIME = "The time limit was reached."
    STALLED = "No further progress is possible, through precision loss or a wrong gradient."
    UNBOUNDED = "The objective is unbounded below."
    NOT_FINITE = "A function has returned NaN or infinity."
    INFEASIBLE = "The constraints could not be satisfied."
    CALLBACK = "`callback` raised `StopIteration`."


CONVERGED = Ending.GRADIENT, Ending.VALUE, Ending.STEP


@dataclass(frozen=True)
class Dialect:
    name: str
    tolerances: Mapping[str, float]
    """With SciPy's defaults. `tol` sets them all."""
    statuses: tuple[int, ...]
    """In the order of `Ending`."""
    takes: str
    """Which of the arguments `hess`, `hessp`, `bounds` and `constraints`."""
    options: str
    """Its further options, of which those that only tune SciPy's code have no effect."""
    limits: Mapping[str, Any] = field(default_factory=lambda: {"maxiter": lambda n: 200 * n})
    needs: tuple[tuple[str, ...], ...] = ()
    """One argument of each group has to be given."""
    norm: float = math.inf

    def status(self, ending: Ending) -> int:
        return self.statuses[list(Ending).index(ending)]


_USUAL = 0, 0, 0, 1, 1, 1, 2, 2, 3, 2, 99
_LINE = "return_all eps c1 c2"
_TRUST = "return_all initial_trust_radius max_trust_radius eta inexact subproblem_maxiter"


def _trust(name: str, takes: str) -> Dialect:
    needs = ("jac",), tuple(takes.split())
    return Dialect(name, {"gtol": 1e-4}, _USUAL, takes, _TRUST, needs=needs, norm=2)


_ALL = (
    Dialect("CG", {"gtol": 1e-5}, _USUAL, "", f"{_LINE} norm finite_diff_rel_step"),
    Dialect(
        "BFGS", {"gtol": 1e-5}, _USUAL, "", f"{_LINE} norm finite_diff_rel_step xrtol hess_inv0"
    ),
    Dialect("Newton-CG", {"xtol": 1e-5}, _USUAL, "hess hessp", _LINE, needs=(("jac",),)),
    Dialect(
        "L-BFGS-B",
        {"gtol": 1e-5, "ftol": 1e7 * EPS},
        (0, 0, 0, 1, 1, 1, 2, 2, 2, 2, 99),
        "bounds",
        "eps finite_diff_rel_step maxcor maxls iprint",
        {"maxiter": lambda n: 15_000, "maxfun": lambda n: 15_000},
    ),
    Dialect(
        "TNC",
        {"gtol": 1e-2 * EPS**0.25, "ftol": 0.0, "xtol": EPS**0.5},
        (0, 1, 2, 3, 3, 3, 4, 6, 4, -1, 7),
        "bounds",
        "eps finite_diff_rel_step scale offset mesg_num maxCGit eta stepmx accuracy minfev rescale",
        {"maxfun": lambda n: max(100, 10 * n)},
    ),
    Dialect(
        "SLSQP",
        {"ftol": 1e-6},
        (0, 0, 0, 9, 9, 9, 8, 8, 8, 4, 99),
        "bounds constraints",
        "eps finite_diff_rel_step iprint",
        {"maxiter": lambda n: 100},
    ),
    Dialect(
        "trust-constr",
        {"gtol": 1e-8, "xtol": 1e-8},
        (1, 2, 2, 0, 0, 0, 0, 0, 0, 4, 3),
        "hess hessp bounds constraints",
        "barrier_tol sparse_jacobian verbose finite_diff_rel_step initial_constr_penalty "
        "initial_tr_radius initial_barrier_parameter initial_barrier_tolerance "
        "factorization_method",
        {"maxiter": lambda n: 1000},
    ),
    _trust("dogleg", "hess"),
    _trust("trust-exact", "hess"),
    _trust("trust-ncg", "hess hessp"),
    _trust("trust-krylov", "hess hessp"),
)
DIALECTS = {dialect.name.lower(): dialect for dialect in _ALL}
DERIVATIVE_FREE = ("nelder-mead", "powell", "cobyla", "cobyqa")
