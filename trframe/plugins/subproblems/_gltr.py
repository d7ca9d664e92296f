"""The subproblem solved over a growing Krylov space."""

import sys
from dataclasses import dataclass
from typing import Any, ClassVar

from ..._numerics.algorithms import gltr
from ...core import Point, Run, Step, Stepper, SubproblemSolver, quiet
from ._krylov import LOOSEST, KrylovStepper

_ON_BOUNDARY = 1e-6


@dataclass(frozen=True)
class Gltr(SubproblemSolver):
    """Minimises the model over ‖s‖_M ≤ radius and As = 0 by Lanczos, with Hessian products only.

    An inner iteration costs one product and one projection, and a smaller radius reuses them.
    See Lenders, Kirches and Potschka (2018).

    Options:
        interior_tolerance: The largest relative residual for a step inside the trust region.
        boundary_tolerance: The largest relative residual for a step on the boundary.
        max_basis_mb: The memory for the Krylov basis, in MB. Further vectors are computed twice.
        verify: Whether to search each subproblem for the hard case, which takes more products.
        precondition: Whether to build M from the matrix that `hess` returns: its diagonal, or with
            the backend `amg` a multigrid cycle.
        quadratic: Whether the tolerances fall as in table 1 of Lenders et al.: as ‖g‖ inside the
            region, and as √‖g‖, down to 1e-6, on its boundary. Otherwise they follow ‖g‖ divided by
            its first value, which does not depend on the units of f.
    """

    name: ClassVar[str] = "gltr"
    _trs_method: ClassVar[str] = "gltr"
    requires: ClassVar[frozenset[str]] = frozenset({"tangent"})
    provides: ClassVar[frozenset[str]] = frozenset({"shift", "krylov", "inner-product"})
    interior_tolerance: float = LOOSEST
    boundary_tolerance: float = LOOSEST
    max_basis_mb: float = 1000.0
    verify: bool = False
    precondition: bool = False
    quadratic: bool = quiet(False)

    def capacity(self, n: int) -> int:
        """How many basis vectors of length n fit in the memory limit."""
        return max(1, int(min(self.max_basis_mb * 1e6 / (8 * n), sys.maxsize)))

    def start(self, run: Run) -> Stepper:
        if self.precondition and not (run.problem.hess and "host" in run.capabilities):
            raise ValueError("The option 'precondition' needs hess, and NumPy arrays.")
        if self.precondition and run.options.has_inner_product:
            raise ValueError("Give either the option 'precondition' of gltr, or M or M_inv.")
        return _Gltr(run, self)


class _Gltr(KrylovStepper):
    def __init__(self, run: Run, options: Gltr) -> None:
        super().__init__(run)
        self.options = options

    def prepare(self, point: Point) -> None:
        super().prepare(point)
        backend: Any = self.backend
        H = self.curvature.explicit() if self.options.precondition else None
        inverse = None if H is None else backend.preconditioner(H)
        capacity = self.options.capacity(backend.size(point.x))
        self.solver = gltr.Gltr(self.pencil(self.region.tangent, inverse, capacity), point.reduced)

    def step(self, radius: float) -> Step:
        options = self.options
        tolerances = (
            self.forcing(options.interior_tolerance),
            self.forcing(options.boundary_tolerance),
        )
        if options.quadratic:
            size = self.solver.space.norm
            tolerances = (
                min(options.interior_tolerance, size),
                max(min(options.boundary_tolerance, size**0.5), _ON_BOUNDARY),
            )
        return self.take(self.solver.solve(radius, *tolerances, options.verify))

    def shifted_norm(self, shift: float) -> float:
        return self.solver.shifted_norm(shift)
