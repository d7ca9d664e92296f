"""The stiffest cantilever for a given amount of material (Kouri, 2022), on scikit-fem."""

from typing import Any

import numpy as np
from scipy import sparse

from .._linalg.systems import factorized
from ..core._linear_solver import automatic_linear_solver
from ..core._types import Array
from ..sets import BoxHyperplane
from ._base import Example

_VOID = 1e-4  # the stiffness of empty space


def cantilever(
    nx: int = 224, ny: int = 120, volume: float = 0.4, filter_radius: float = 0.012
) -> Example:
    """On (0, 2) × (0, 1), clamped on the left and loaded at the middle of the right edge.

    The material follows SIMP with the power 3, after a Helmholtz filter. The compliance is
    divided by that of the uniform start.
    """
    model, x0 = _Elasticity(nx, ny, filter_radius), np.full(nx * ny, volume)
    model.unit = 1 / model.value(x0)
    feasible = BoxHyperplane(1.0, volume * nx * ny, np.zeros(nx * ny), 1.0)
    facts = {"mesh": model.mesh, "picture": model.filtered}
    return Example(
        model.value, x0, model.gradient, hessp=model.hessp, constraints=feasible, facts=facts
    )


class _Elasticity:
    def __init__(self, nx: int, ny: int, filter_radius: float) -> None:
        import skfem
        from skfem.models.elasticity import lame_parameters, linear_elasticity
        from skfem.models.poisson import laplace, mass

        self.mesh = mesh = skfem.MeshQuad.init_tensor(
            np.linspace(0, 2, nx + 1), np.linspace(0, 1, ny + 1)
        )
        nodal = skfem.Basis(mesh, skfem.ElementQuad1())
        self.smooth = factorized(
            automatic_linear_solver(),
            filter_radius**2 * laplace.assemble(nodal) + mass.assemble(nodal),
        ).solve
        self.spread = skfem.BilinearForm(lambda u, v, _: u * v).assemble(
            nodal.with_element(skfem.ElementQuad0()), nodal
        )
        self.area, self.unit = 2 / (nx * ny), 1.0
        basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad1()))
        self.dofs = basis.element_dofs.T
        # All elements are equal, so one matrix serves them all.
        self.Ke = linear_elasticity(*lame_parameters(1.0, 0.3)).elemental(basis).tolocal()[0]
        self.free = basis.complement_dofs(basis.get_dofs(lambda p: p[0] == 0))
        loaded = np.flatnonzero((mesh.p[0] == 2) & (np.abs(mesh.p[1] - 0.5) <= max(0.05, 0.6 / ny)))
        self.load = np.zeros(basis.N)
        self.load[basis.nodal_dofs[1, loaded]] = -1 / len(loaded)
        self._states: list[tuple[Array, Array, Any, Array]] = []

    def filtered(self, density: Array) -> Array:
        return self.spread.T @ self.smooth(self.spread @ density) / self.area

    def _state(self, density: Array) -> tuple[Array, Any, Array]:
        """The filtered density, the factorization, and the displacement."""
        state = next((s for s in self._states if np.array_equal(s[0], density)), None)
        if state is None:
            rho = self.filtered(density)
            values = (_VOID + (1 - _VOID) * rho**3)[:, None] * self.Ke.ravel()
            places = np.repeat(self.dofs, 8, axis=1).ravel(), np.tile(self.dofs, 8).ravel()
            factor = factorized(
                automatic_linear_solver(),
                sparse.csr_array((values.ravel(), places))[self.free][:, self.free],
            )
            state = density.copy(), rho, factor, self._solve(factor, self.load)
        self._states = [state, *(s for s in self._states if s is not state)][:2]
        return state[1:]

    def _solve(self, factor: Any, load: Array) -> Array:
        u = np.zeros(len(load))
        u[self.free] = factor.solve(load[self.free])
        return u

    def value(self, density: Array) -> float:
        return self.unit * float(self.load @ self._state(density)[2])

    def gradient(self, density: Array) -> Array:
        rho, _, u = self._state(density)
        energy = ((u[self.dofs] @ self.Ke) * u[self.dofs]).sum(axis=1)
        return -self.unit * self.filtered(3 * (1 - _VOID) * rho**2 * energy)

    def hessp(self, density: Array, v: Array) -> Array:
        (rho, factor, u), change = self._state(density), self.filtered(v)
        forces, slope = u[self.dofs] @ self.Ke, 3 * (1 - _VOID) * rho**2
        extra = np.bincount(self.dofs.ravel(), ((slope * change)[:, None] * forces).ravel())
        du = self._solve(factor, -extra)
        energy, cross = ((forces * w[self.dofs]).sum(axis=1) for w in (u, du))
        return -self.unit * self.filtered(
            6 * (1 - _VOID) * rho * change * energy + 2 * slope * cross
        )
