"""AMPL's .sol files, as Gay (1997), Hooking Your Solver to AMPL, describes them."""

from typing import NamedTuple

import numpy as np

from ...core import Array
from ...core._result import Result, Status
from ...io.nl._file import Header
from ..nonlinear import NonlinearProgram

# By hundreds: solved, in doubt, infeasible, unbounded, at a limit, failed. Modelling tools load a
# doubtful point as optimal, so no run is given one of those codes. They refuse to load the point of
# a failure, so a stall counts as a limit.
_CODES = {
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.MAX_ITERATIONS: 400,
    Status.TIME_LIMIT: 401,
    Status.MAX_EVALUATIONS: 402,
    Status.INTERRUPTED: 403,
    Status.ROUNDOFF: 410,
    Status.NOT_FOUND: 411,
    Status.NOT_FINITE: 502,
}
IPOPT_WORDS = {
    0: "Optimal Solution Found",
    200: "Problem may be infeasible",
    300: "The problem might be unbounded",
    400: "Maximum Number of Iterations Exceeded",
    401: "Maximum CPU Time Exceeded",
}
"""By code: what a caller that takes us for IPOPT, as appsi does, looks for in the message."""
_REAL_OF_VARIABLES = 4  # a suffix's kind


def code_of(result: Result) -> int:
    return 0 if result.success else _CODES.get(result.status, 500)


def duals_of(result: Result) -> tuple[Array, Array]:
    """Of the constraints and the bounds: the optimum's change for a unit more of the limit."""
    duals, costs = (0.0 - np.nan_to_num(v) for v in result.v or np.empty((2, 0)))
    return duals, costs


class Answer(NamedTuple):
    """What a .sol file holds."""

    message: str
    code: int
    x: list[float]
    duals: list[float]
    suffixes: dict[str, dict[int, float]]
    """Of the variables, in IPOPT's order, which appsi relies on."""

    @classmethod
    def of(cls, program: NonlinearProgram, result: Result, message: str) -> "Answer":
        n, m = len(program.x0), len(program.lb)
        duals, costs = duals_of(result) if result.v else (np.zeros(m), np.zeros(n))
        is_lower, suffixes = (costs > 0) != program.maximize, {}
        for name, is_given, values in (
            ("ipopt_zU_out", np.isfinite(program.upper), np.where(is_lower, 0.0, costs)),
            ("ipopt_zL_out", np.isfinite(program.lower), np.where(is_lower, costs, 0.0)),
            ("rc", np.ones(n, bool), costs),
        ):
            suffixes[name] = dict(zip(is_given.nonzero()[0].tolist(), values[is_given].tolist()))
        return cls(message, code_of(result), result.x.tolist(), duals.tolist(), suffixes)

    def text(self, header: Header) -> str:
        n, m = len(self.x), len(self.duals)
        count = int(header.options[0]) if header.options[0].isdecimal() else 0
        options, tolerance = header.options[1 : count + 1], header.options[count + 1 : count + 2]
        tolerance = tolerance if options[1:2] == ["3"] else []
        lines = [self.message, "", "Options", len(options) + 2 * len(tolerance), *options]
        lines += m, m, n, n, *tolerance, *self.duals, *self.x, f"objno {header.goal} {self.code}"
        for name, values in self.suffixes.items():
            lines += f"suffix {_REAL_OF_VARIABLES} {len(values)} {len(name) + 1} 0 0", name
            lines += (f"{i} {value}" for i, value in values.items())
        return "\n".join(map(str, lines)) + "\n"
