"""How a run ends."""

from collections.abc import Callable
from enum import IntEnum
from html import escape
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ._registry import KINDS


class Status(IntEnum):
    """Why a run ended. Each member carries its `message`."""

    message: str

    def __new__(cls, value: int, message: str = "") -> "Status":
        member = int.__new__(cls, value)
        member._value_, member.message = value, message
        return member

    SOLVED = 0, "Solved: the point is feasible and its optimality is at most gtol."
    MAX_ITERATIONS = 1, "The iteration limit was reached. Raise maxiter, or go on by warm_start."
    ROUNDOFF = 2, "Round-off stopped progress before optimality reached gtol."
    MAX_EVALUATIONS = 3, "The evaluation limit was reached. Raise maxfev, or go on by warm_start."
    TIME_LIMIT = 4, "The time limit was reached. Raise max_time, or go on by warm_start."
    INTERRUPTED = 5, "The run was interrupted. Pass this result as warm_start to go on."
    CALLBACK_STOP = 6, "The callback stopped the run. Pass this result as warm_start to go on."
    INFEASIBLE = 7, "The problem is infeasible: its constraints are inconsistent."
    UNBOUNDED = 8, "The objective is unbounded below. Check its sign, or add constraints."
    NOT_FINITE = 9, "A value is not finite (NaN or infinite). Check the functions, and x0."
    NOT_FOUND = 10, "Feasible point not found, though one may exist. Try another x0."


class Stop(Exception):
    """Ends a run with a status, from wherever the reason shows."""

    def __init__(self, status: Status, detail: str = "") -> None:
        super().__init__(status, detail)
        self.status, self.message = status, f"{status.message} {detail}".strip()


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
        x: The solution, or the best point found.
        fun: The objective at `x`.
        jac: The gradient at `x`.
        success: Whether `x` is feasible and passes the optimality test.
        criterion: The test behind a success, "kkt" or "round-off". Without success it is None.
        status: A `Status`.
        message: Why the run ended, and what to try.
        optimality: The infinity norm of the projected gradient.
        constr_violation: The largest violation of a constraint. `maxcv` is the same.
        v: Multipliers, one array for each constraint and bounds last, with ∇f + Σ Jᵢᵀvᵢ = 0.
        nit: Accepted steps.
        nfev: Evaluations of the objective.
        njev: Evaluations of the gradient.
        nhev: Calls of `hess` or `hessp`.
        nproj: Projections.
        solver: The mix that ran, with "none" for a part that had no work. `Solver.from_config`
            takes it, and repeats the run. "continued" has the mixes that went on after a stall.
        scales: The start, its objective and the internal scaling, which the test has used.
            `warm_start` reads them.
        history: With the option `history`, lists of `nit`, `fun`, `optimality`, `radius`,
            `constr_violation`, `step` (the largest change of a variable) and `phase` (the
            strategy's name, or "restoration").
        allvecs: With the option `return_all`, the list of all iterates.
        inputs: Of a prepared problem: the parameters `p` and the limits that it was solved for.
        hess_inv: Of `minimize`: the inverse Hessian at `x`, on the constraints that are active.
            It is measured when you first read it, and only from then on is it pickled too.
    """

    def _defer(self, **makers: Callable[[], Any]) -> None:
        """Fields that cost work, and are made when they are first read."""
        self.__dict__.update({f"_make_{key}": maker for key, maker in makers.items()})

    def __missing__(self, key: str) -> Any:
        if key not in self:
            raise KeyError(key)
        self[key] = value = vars(self)[f"_make_{key}"]()
        self.__dict__.pop(f"_make_{key}", None)
        return value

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
        x = self.get("x")
        if isinstance(x, np.ndarray):
            rows["x"] = np.array2string(x, precision=6, threshold=6, max_line_width=999)
        counts = ("nit", "nfev", "njev", "nhev", "nproj")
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
            f"<tr><th {cell}>{key}</th><td {cell}>{escape(text)}</td></tr>"
            for key, text in self._summary().items()
        )
        return f"<table>{''.join(rows)}</table>"
