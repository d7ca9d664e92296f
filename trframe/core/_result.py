"""How a run ends."""

from collections.abc import Callable
from enum import IntEnum
from html import escape
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from ._names import named_arrays
from ._registry import KINDS

_ROWS = 12  # of named variables, in a printed result
_NO_HESS_INV = (
    "This result has no hess_inv. minimize measures it on your functions when you first read it, "
    "so read it before you pickle or copy the result. It needs NumPy arrays and a finite gradient."
)


class Status(IntEnum):
    """Why a run ended. The manual's page "Troubleshooting" says what to do about each status.

    Attributes:
        SOLVED: 0. The point is feasible, and its optimality is at most `gtol`.
        MAX_ITERATIONS: 1. The run reached `maxiter`.
        ROUNDOFF: 2. No step makes progress. `success` is true if what is left of the gradient is
            round-off, and otherwise the message gives the likely cause.
        MAX_EVALUATIONS: 3. The run reached `maxfev`.
        TIME_LIMIT: 4. The run reached `max_time`.
        INTERRUPTED: 5. Ctrl-C ended the run.
        CALLBACK_STOP: 6. The callback raised `StopIteration`.
        INFEASIBLE: 7. The constraints conflict. For nonlinear constraints the verdict is local.
        UNBOUNDED: 8. The objective falls without limit.
        NOT_FINITE: 9. A function or a derivative is NaN or infinite, and no shorter step avoids
            that.
        NOT_FOUND: 10. No feasible point was found, though one may exist.
        message: The standard message of a status.

    Examples:
        >>> import trframe
        >>> from scipy.optimize import rosen
        >>> result = trframe.minimize(rosen, [0, 0], options={"maxiter": 2})
        >>> result.status is trframe.Status.MAX_ITERATIONS, result.status == 1
        (True, True)
    """

    message: str

    def __new__(cls, value: int, message: str = "") -> "Status":
        member = int.__new__(cls, value)
        member._value_, member.message = value, message
        return member

    SOLVED = 0, "Solved: the point is feasible and its optimality is at most gtol."
    MAX_ITERATIONS = 1, "The iteration limit was reached. Raise maxiter, or use warm_start."
    ROUNDOFF = 2, "Round-off stopped progress before optimality reached gtol."
    MAX_EVALUATIONS = 3, "The evaluation limit was reached. Raise maxfev, or use warm_start."
    TIME_LIMIT = 4, "The time limit was reached. Raise max_time, or use warm_start."
    INTERRUPTED = 5, "The run was interrupted. Pass this result as warm_start to go on."
    CALLBACK_STOP = 6, "The callback stopped the run. Pass this result as warm_start to go on."
    INFEASIBLE = 7, "The problem is infeasible: its constraints are inconsistent."
    UNBOUNDED = 8, "The objective is unbounded below. Check its sign, or add constraints."
    NOT_FINITE = 9, "A value is not finite (NaN or infinite). Check the functions, and x0."
    NOT_FOUND = 10, "Feasible point not found, though one may exist. Try another x0."


LIMITS = Status.MAX_ITERATIONS, Status.MAX_EVALUATIONS, Status.TIME_LIMIT


class _MissingField(AttributeError, KeyError):
    """A field of a result is both an attribute and a key."""


class Stop(Exception):
    """Raised by a component to end the run with a status. That is never a success.

    Args:
        status: The status of the result.
        detail: A sentence to add to the standard message of that status.
    """

    def __init__(self, status: Status, detail: str = "") -> None:
        super().__init__(status, detail)
        self.status, self.message = status, f"{status.message} {detail}".strip()
        self._fields: dict[str, Any] = {}
        """What the test has found, as further fields of the result."""


class Ending(NamedTuple):
    """The sentences of a result's message, for an entry point that words its own."""

    cause: str
    """The standard sentence of the status. At a limit, what is known of the functions follows."""
    advice: str
    """The standard advice for the status."""
    details: str


class CallerStop(Stop):
    """The caller's own rule ends the run at the present iterate, which is still tested."""

    def __init__(self) -> None:
        super().__init__(Status.CALLBACK_STOP)


class Infeasible(Stop):
    """The constraint `rows` and the bounds of `variables` cannot hold together."""

    def __init__(self, rows: Any, variables: Any = (), x: Any = None) -> None:
        super().__init__(Status.INFEASIBLE)
        self.rows, self.variables, self.x = rows, variables, x


class Result(OptimizeResult):
    """The outcome of a run: an `OptimizeResult` whose `success` has been checked.

    Attributes:
        x: The solution, or the best point found, in the form of `x0`.
        fun: The objective at `x`.
        jac: The gradient at `x`, in that form too. For a module it is a dict.
        success: Whether `x` is feasible and passes the optimality test.
        criterion: The test that gave the success: "kkt" if `optimality` is at most `gtol`, or
            "round-off" if floating point allows no smaller one. Without success it is None.
        status: A `Status`.
        message: Why the run ended, and what to try.
        optimality: The infinity norm of the projected gradient; or, under general constraints, the
            larger of the KKT residuals of stationarity and complementarity. The option `M` gives
            it another norm.
        constr_violation: The largest violation of a constraint. `maxcv` is the same.
        v: The multipliers: one array for each constraint, and a last one for the bounds. They
            satisfy ∇f + Σ Jᵢᵀvᵢ = 0, so they are positive at an upper limit and negative at a lower
            one.
        nit: The number of accepted steps.
        nfev: The number of evaluations of the objective.
        njev: The number of evaluations of the gradient.
        nhev: The number of calls of `hess` or `hessp`.
        nfail: The number of points at which a function or a derivative raised `EvaluationError`, or
            was not finite.
        nproj: The number of projections onto the feasible set.
        solver: The components that ran, with "none" for any that was not needed. The key
            "continued" lists the fallbacks that ran after a stall. `Solver.from_config` takes this
            dict, and gives a solver that repeats the run.
        rule: The name of the rule that chose the solver, or "given" if you named its strategy.
        scales: The start, the objective there and the internal scaling. The optimality test uses
            them, and so does a later `warm_start`.
        history: With the option `history`, lists of `nit`, `fun`, `optimality`, `radius`,
            `constr_violation`, `step` (the largest change of a variable) and `phase` (the
            strategy's name, or "restoration").
        allvecs: With the option `return_all`, the list of all iterates.
        inputs: For a prepared problem, the parameters `p` and the limits of this solve.
        hess_inv: For `minimize`, the inverse Hessian at `x`, with the active constraints held
            fixed. It is computed when you first read it, and a pickle includes it only after that.

    Examples:
        >>> import trframe
        >>> result = trframe.minimize(lambda x: (x[0] - 3) ** 2, [0], bounds=[(None, 1)])
        >>> print(result.success, result.criterion, result.x, result.fun, result.v[-1].round(4))
        True kkt [1.] 4.0 [4.]
    """

    _ending: Ending
    """No field: a pickle drops it."""

    def _defer(self, **makers: Callable[[], Any]) -> None:
        """Fields that cost work, and are made when they are first read."""
        self.__dict__.update({f"_make_{key}": maker for key, maker in makers.items()})

    def __missing__(self, key: str) -> Any:
        if key not in self:
            raise _MissingField(_NO_HESS_INV if key == "hess_inv" else key)
        self[key] = value = vars(self)[f"_make_{key}"]()
        self.__dict__.pop(f"_make_{key}", None)
        return value

    __getattr__ = dict.__getitem__  # SciPy's own would drop the error's message

    def __contains__(self, key: object) -> bool:
        return super().__contains__(key) or f"_make_{key}" in vars(self)

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401

    def __getstate__(self) -> None:
        """The makers hold the user's functions, which may not be fit to store."""

    def _summary(self) -> dict[str, str]:
        rows = {}
        if "status" in self:
            verdict = "success" if self.get("success") else "no success"
            rows = {"status": f"{Status(self.status).name} ({verdict})", "message": self.message}
        for key, spec in (("fun", ".10g"), ("optimality", ".2e"), ("constr_violation", ".2e")):
            if key in self:
                rows[key] = format(self[key], spec)
        rows |= _shown(self.get("x"))
        counts = ("nit", "nfev", "njev", "nhev", "nfail", "nproj")
        rows["work"] = ", ".join(f"{key} {self[key]}" for key in counts if self.get(key)) or "none"
        if "solver" in self:
            parts = ((kind, part) for kind, part in self.solver.items() if kind in KINDS)
            names = ((k, part["name"] if isinstance(part, dict) else part) for k, part in parts)
            rows["solver"] = ", ".join(f"{kind}={name}" for kind, name in names if name != "none")
        return rows

    def __repr__(self) -> str:
        return "\n".join(f"{key:>16}: {text}" for key, text in self._summary().items())

    def _repr_html_(self) -> str:
        cell = 'style="text-align:left"'
        rows = (
            f"<tr><th {cell}>{escape(key)}</th><td {cell}>{escape(text)}</td></tr>"
            for key, text in self._summary().items()
        )
        return f"<table>{''.join(rows)}</table>"


def _shown(x: Any) -> dict[str, str]:
    """Return a row for x, or one for each of its names. An array on a device stays there."""
    rows, parts = {}, list(named_arrays(x))
    for name, part in parts[:_ROWS]:
        is_flat = part is x and len(getattr(x, "shape", ())) == 1
        if not is_flat and str(getattr(part, "device", "cpu")) == "cpu":
            part = np.asarray(part.tolist() if hasattr(part, "detach") else part)
        label = name if name.partition("[")[0] == "x" and not isinstance(x, dict) else f"x.{name}"
        if isinstance(part, np.ndarray):
            text = np.array2string(part, precision=6, threshold=6, max_line_width=999)
            rows[label] = " ".join(text.split()) if part.ndim > 1 else text
        elif not is_flat:
            rows[label] = f"an array of the shape {tuple(part.shape)}"
    return rows | ({"...": f"and {len(parts) - _ROWS} more"} if len(parts) > _ROWS else {})
