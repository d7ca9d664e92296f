"""SciPy's names for methods, options and Hessian updates."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

from scipy.optimize import SR1, HessianUpdateStrategy

from ..core._names import unknown
from ..core._registry import registry
from ..selection._choices import Choices, preset
from ..selection._configuration import is_open

_METHODS = {
    **dict.fromkeys(("nelder-mead", "powell", "cobyla", "cobyqa", "trust-constr"), "auto"),
    **dict.fromkeys(("cg", "bfgs", "l-bfgs-b", "tnc"), "auto"),
    **dict.fromkeys(("newton-cg", "trust-ncg"), "steihaug"),
    **dict.fromkeys(("dogleg", "trust-exact", "trust-krylov"), "gltr"),
    "slsqp": "sqp",
}
_RENAMED = {"maxfun": "maxfev", "catol": "ctol", "feasibility_tol": "ctol"}
_RADIUS = ("initial_trust_radius", "initial_tr_radius")
# Tests on the step or on the change of f never end a run here; the rest tune SciPy's own code.
_IGNORED = """
    ftol xtol fatol xatol xrtol tol barrier_tol norm c1 c2 maxls eta
    max_trust_radius inexact adaptive initial_simplex direc rhobeg final_tr_radius scale offset
    maxCGit stepmx accuracy minfev rescale hess_inv0 sparse_jacobian factorization_method
    initial_constr_penalty initial_barrier_parameter initial_barrier_tolerance f_target
    subproblem_maxiter mesg_num
""".split()  # noqa: SIM905


class Method(NamedTuple):
    solver: Choices
    options: Any
    notes: dict[str, Any]
    """What the result records about a translation."""


def translate(method: Any, options: Any, also: tuple[str, ...] = ()) -> Method:
    """The solver that `method` stands for, and the options in our spelling.

    `also` lists the caller's own method names, for the error message.
    """
    notes: dict[str, Any] = {}
    if isinstance(method, Choices):
        solver, name = method, ""
    elif not isinstance(method, str | None):
        raise TypeError(f"method must be a preset's name or a Solver, not {method!r}.")
    else:
        presets = registry().entries["preset"]
        name = method if method in presets else (method or "").lower()
        if name not in presets:
            if method is not None and name not in _METHODS:
                raise unknown("method", method, [*presets, *_METHODS, *also])
            notes = {"scipy_method": method, "ignored_options": []}
        solver = preset(_METHODS.get(name, "auto") if notes else name)
        if name == "slsqp":  # SciPy's callers ask for no strategy, so they need no warning
            solver = _without_rules(solver)
    if options is None or not isinstance(options, Mapping):
        return Method(solver, options, notes)
    ours: dict[Any, Any] = {}
    for key, value in options.items():
        if part := _part(key, value, solver, overrules="scipy_method" in notes):
            solver = replace(solver, **part)
        elif key in (*_IGNORED, *_RADIUS, "maxcor"):
            notes.setdefault("ignored_options", []).append(key)
        elif key in ("verbose", "iprint"):
            ours["disp"] = ours.get("disp") or (value or 0) > (name == "slsqp")
        else:
            ours[_RENAMED.get(key, key)] = value
    if ours.get("return_all"):
        ours.setdefault("history", True)
    return Method(solver, ours, notes)


@lru_cache(4)
def _without_rules(solver: Choices) -> Choices:
    return replace(solver, rules=())


def _part(key: str, value: Any, solver: Choices, overrules: bool) -> dict[str, Any]:
    """The component that an option stands for, unless the user has chosen that kind already."""
    if key == "maxcor" and (overrules or is_open(solver.model)):
        return {"model": {"name": "lbfgs", "memory": value}}
    if key in _RADIUS and (overrules or is_open(solver.globalization)):
        return {"globalization": {"name": "trust-region", "radius": value}}
    return {}


def model_for(hess: Any) -> str | None:
    """The model that a `hess` which is no function asks for."""
    if isinstance(hess, HessianUpdateStrategy):
        return "lsr1" if isinstance(hess, SR1) else "lbfgs"
    if isinstance(hess, str) and hess in ("2-point", "3-point", "cs"):
        return "finite-difference"
    if hess is None or callable(hess):
        return None
    raise TypeError(
        "hess must be a function of x, '2-point', '3-point', 'cs' or a Hessian update object, "
        f"not {hess!r:.60}. For a constant matrix H, pass lambda x: H."
    )
