"""The stiffest cantilever for a given amount of material (Kouri, 2022), on scikit-fem."""

import numpy as np
from scipy import sparse

from .._numerics.linalg.systems import factorized
from ..core import Array
from ..core._linear_solver import automatic_linear_solver
from ..sets import BoxHyperplane
from ._base import Example
from ._cells import CellSystem, Recent

_VOID = 1e-4  # the stiffness of empty space
_POISSON = 0.3  # the material's ratio
_LOADED = 1 / 8  # the share of the edge with the load


def cantilever(
    nx: int = 224, ny: int = 120, volume: float = 0.4, filter_radius: float = 0.1 / 12**0.5
) -> Example:
    """On (0, 2) × (0, 1), clamped on the left and loaded at the middle of the right edge.

    The material is in plane stress, and follows SIMP with the power 3 after a Helmholtz filter.
    The compliance is divided by that of the uniform start. The paper leaves most of this open, and
    the defaults are those of its program.
    """
    model, x0 = _Elasticity(nx, ny, filter_radius), np.full(nx * ny, volume)
    model.unit = 1 / model.value(x0)
    feasible = BoxHyperplane(1.0, volume * nx * ny, np.zeros(nx * ny), 1.0)
    facts = {"mesh": model.mesh, "picture": model.filtered}
    return Example(
        model.value, x0, model.gradient, hessp=model.hessp, constraints=feasible, facts=facts
    )


def _stiffness(rho: Array) -> Array:
    return _VOID + (1 - _VOID) * rho**3


class _Elasticity:
    def __init__(self, nx: int, ny: int, filter_radius: float) -> None:
        import skfem
        from skfem.models.elasticity import linear_elasticity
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
        lame = _POISSON / (1 - _POISSON**2), 1 / (2 + 2 * _POISSON)
        self.Ke = linear_elasticity(*lame).elemental(basis).tolocal()[0]
        free = basis.complement_dofs(basis.get_dofs(lambda p: p[0] == 0))
        places = np.round(basis.doflocs * [[nx / 2], [ny]])
        self.system = CellSystem(sparse.csr_array((basis.N,) * 2), self.Ke, self.dofs, free, places)
        # Each node of the right edge takes the load that is nearest to it.
        share = np.clip((_LOADED / 2 - np.abs(mesh.p[1] - 0.5)) * ny + 0.5, 0, 1)
        self.load = np.zeros(basis.N)
        self.load[basis.nodal_dofs[1]] = -share * (mesh.p[0] == 2)
        self.state = Recent(self._solve)

    def filtered(self, density: Array) -> Array:
        return self.spread.T @ self.smooth(self.spread @ density) / self.area

    def _solve(self, density: Array) -> tuple[Array, Array, Array, Array]:
        """The filtered density, the displacement, and each cell's forces and energy if solid."""
        rho = self.filtered(density)
        u = self.system.solve(_stiffness(rho), self.load)
        forces = u[self.dofs] @ self.Ke
        return rho, u, forces, (forces * u[self.dofs]).sum(axis=1)

    def value(self, density: Array) -> float:
        rho, u, _, energy = self.state(density)
        # The solve's round-off enters this form of the compliance only by its square.
        return self.unit * float(2 * self.load @ u - _stiffness(rho) @ energy)

    def gradient(self, density: Array) -> Array:
        rho, _, _, energy = self.state(density)
        return -self.unit * self.filtered(3 * (1 - _VOID) * rho**2 * energy)

    def hessp(self, density: Array, v: Array) -> Array:
        (rho, _, forces, energy), change = self.state(density), self.filtered(v)
        slope = 3 * (1 - _VOID) * rho**2
        extra = np.bincount(self.dofs.ravel(), ((slope * change)[:, None] * forces).ravel())
        du = self.system.solve(_stiffness(rho), -extra)
        cross = (forces * du[self.dofs]).sum(axis=1)
        return -self.unit * self.filtered(
            6 * (1 - _VOID) * rho * change * energy + 2 * slope * cross
        )
