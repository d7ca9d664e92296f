"""`Solver`."""

from dataclasses import dataclass
from typing import Any

from ..core._result import Result, Status
from ._choices import Choices
from ._minimize import minimize


@dataclass(frozen=True)
class Solver(Choices):
    """A mix of six components on one backend. It can be reused, pickled and shared by threads.

    Each part is a name, a dict `{"name": ..., option: value}` or an instance. `"auto"` leaves
    the choice to the problem, and `result.solver` records what it was. A Solver is also a
    custom `method` for `scipy.optimize.minimize`.

    Args:
        model: The source of curvature.
        projector: What handles the feasible set.
        subproblem: What computes a step.
        globalization: What judges a step.
        backend: What does the work on long vectors.
        outer: Another spelling of two strategies: `"augmented-lagrangian"`, and `"none"` for
            `"feasible"`.
        strategy: How the others are used to reach a solution.
        linear_solver: What solves symmetric systems.
    """

    def __call__(self, fun: Any, x0: Any, args: Any = (), **given: Any) -> Result:
        """Minimise. This is the form in which SciPy calls a custom method."""
        names = ("jac", "hess", "hessp", "bounds", "constraints", "tol", "callback")
        arguments = {name: given.pop(name) for name in names if name in given}
        options = given.pop("options", {}) | given
        result = minimize(fun, x0, args, self, **arguments, options=options)
        if result.status is Status.INTERRUPTED:  # SciPy would take the result for an answer
            interrupt = KeyboardInterrupt()
            interrupt.trframe_result = result  # type: ignore[attr-defined]
            raise interrupt
        return result

    def lower(self) -> str:
        """SciPy's name for any custom method. Its `shgo` asks for that as if of a string."""
        return "_custom"
