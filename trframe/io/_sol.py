"""AMPL's .sol files, as Gay (1997), Hooking Your Solver to AMPL, describes them."""

import numpy as np

from ..core._result import Result, Status
from ._nl import Header

# By hundreds: solved, in doubt, infeasible, unbounded, at a limit, failed. Modelling tools load a
# doubtful point as optimal, so no run is given one of those codes.
_CODES = {
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.MAX_ITERATIONS: 400,
    Status.TIME_LIMIT: 401,
    Status.MAX_EVALUATIONS: 402,
    Status.INTERRUPTED: 403,
    Status.ROUNDOFF: 500,
    Status.NOT_FOUND: 501,
    Status.NOT_FINITE: 502,
}
_REAL_OF_VARIABLES = 4  # a suffix's kind


def solution(message: str, header: Header, result: Result) -> str:
    """A dual value is the change of the optimum for a unit more of the constraint's limit."""
    n, m = header.numbers[0][:2]
    duals, costs = (0.0 - np.nan_to_num(v) for v in result.v) if result.v else ((), ())
    count = int(header.options[0]) if header.options[0].isdecimal() else 0
    options, tolerance = header.options[1 : count + 1], header.options[count + 1 : count + 2]
    tolerance = tolerance if options[1:2] == ["3"] else []
    lines = [message, "", "Options", len(options) + 2 * len(tolerance), *options]
    lines += m, len(duals), n, n, *tolerance, *map(float, duals), *map(float, result.x)
    lines.append(f"objno 0 {0 if result.success else _CODES.get(result.status, 500)}")
    if len(costs):
        lines += f"suffix {_REAL_OF_VARIABLES} {n} 3 0 0", "rc"
        lines += (f"{i} {float(cost)}" for i, cost in enumerate(costs))
    return "\n".join(map(str, lines)) + "\n"
