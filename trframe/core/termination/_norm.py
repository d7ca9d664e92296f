"""The optimality in the norm of the user's inner product."""

from collections.abc import Callable

from .._problem import Equalities
from .._run import Run
from .._types import Array
from ..scaling._scaling import Scaling


def optimality_in_norm(stage: Run, scaling: Scaling | None) -> Callable[[Array, Array], float]:
    """Return a function of x and the Lagrangian's gradient g, in the user's units.

    For a diagonal M, which `scaling` applies to the course's run `stage`, it is ‖P(x − M⁻¹g) − x‖
    with the norm and the projection of M. For another, it is ‖r‖ in the norm of M⁻¹, where r is
    what a Euclidean projection leaves of g. Without constraints, both are √(gᵀM⁻¹g).
    """
    region, M = stage.region, stage.problem.inner_product
    is_flat = isinstance(stage.problem.feasible, Equalities | None)

    def residual(x: Array, g: Array, t: float) -> Array:
        return region.tangent(g) if is_flat else (x - region.project(x - t * g)) / t

    def optimality(x: Array, g: Array) -> float:
        if M:
            r = residual(x, g, 1 / M.size)
            return max(float(r @ M.solve(r)), 0.0) ** 0.5
        assert scaling
        r = residual(x / scaling.variables, g * scaling.variables, 1.0)
        return stage.backend.norm(r)

    return optimality
