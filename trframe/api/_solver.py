"""`Solver`."""

from dataclasses import dataclass
from typing import Any

from ..core._result import Result, Status
from ..selection._choices import Choices
from ._minimize import minimize


@dataclass(frozen=True)
class Solver(Choices):
    """A choice of components, to pass as the `method` of `minimize` and the other solvers.

    Each part is a name, a dict `{"name": ..., option: value}`, or an instance of a component. A
    part left at `"auto"` is chosen from the problem, and `result.solver` records the choice. The
    command `trframe list` prints all names and options. A `Solver` is immutable, so it can be
    reused, pickled and shared by threads. It also works as a custom `method` of
    `scipy.optimize.minimize`.

    Args:
        model: The Hessian or its approximation, such as `"exact"` or `"lbfgs"`.
        projector: The projection onto the feasible set, such as `"cholesky"` or `"set"`.
        subproblem: The solver of the trust-region subproblem, such as `"gltr"` or `"spg"`.
        globalization: The rule that accepts steps, such as `"trust-region"` or `"line-search"`.
        backend: The code that works on long vectors, such as `"numpy"` or `"numba"`.
        outer: Another spelling of two strategies: `"augmented-lagrangian"`, and `"none"` for
            `"feasible"`.
        strategy: The outer algorithm, such as `"feasible"`, `"sqp"` or `"barrier"`.
        linear_solver: The solver of symmetric systems, such as `"lapack"` or `"qdldl"`.
        rules: A list of `trframe.selection.Rule`, or of the names that plugins have given theirs.
            They are tried in order, before the built-in rules.

    Raises:
        ValueError: If a name or an option is unknown, or the components cannot work together.
        TypeError: If an option has the wrong type.

    Examples:
        >>> import trframe
        >>> from scipy.optimize import rosen, rosen_der
        >>> model = {"name": "lbfgs", "memory": 8}
        >>> solver = trframe.Solver(model=model, globalization="line-search")
        >>> result = trframe.minimize(rosen, [0, 0], jac=rosen_der, method=solver)
        >>> result.x.round(4), result.solver["model"]
        (array([1., 1.]), {'name': 'lbfgs', 'memory': 8})

    See Also:
        `minimize`, whose docstring lists the presets.
    """

    def __call__(self, fun: Any, x0: Any, args: Any = (), **given: Any) -> Result:
        """Call `minimize` with this solver, as SciPy calls a custom method."""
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
        """Return "_custom". SciPy's `shgo` calls this, since it expects a string."""
        return "_custom"
