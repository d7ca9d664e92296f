"""The channel that loses least power in a Navier–Stokes flow (Kouri, 2022), on scikit-fem."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..core import Array
from ..sets import BoxHyperplane
from ._base import Example
from ._cells import CellSystem, Recent

_SOLID, _FLUID, _Q = 2.5e4, 2.5e-4, 0.1
_STATE = 1e-9  # the last change of a velocity that the solve for the value accepts
_ADJOINT = 1e-7  # likewise for the gradient
_PRODUCT = 1e-3  # likewise for a product
_MAX_SWEEPS = 200


def diffuser(nx: int = 160, ny: int = 192, volume: float = 0.5, viscosity: float = 1.0) -> Example:
    """On the unit square: in along the left edge, out through the middle third of the right.

    `ny` should be a multiple of 3. A density of 1 is fluid. The elements are Taylor–Hood. The
    convection is a correction to a Stokes flow, so the viscosity must not be far below 1.
    """
    model, x0 = _Flow(nx, ny, viscosity), np.full(nx * ny, volume)
    feasible = BoxHyperplane(1.0, volume * nx * ny, np.zeros(nx * ny), 1.0)
    facts = {"mesh": model.mesh, "picture": np.copy}
    return Example(
        model.value, x0, model.gradient, hessp=model.hessp, constraints=feasible, facts=facts
    )


def _resistance(rho: Array) -> tuple[Array, Array, Array]:
    """The inverse permeability α and its two derivatives, as columns."""
    k, rho = (_FLUID - _SOLID) * (1 + _Q), rho[:, None]
    return _SOLID + k * rho / (_Q + rho), k * _Q / (_Q + rho) ** 2, -2 * k * _Q / (_Q + rho) ** 3


def _fixed_point(sweep: Callable[[Array], Array], start: Array, tolerance: float) -> Array:
    for _ in range(_MAX_SWEEPS):
        before, start = start, sweep(start)
        if np.abs(start - before).max() <= tolerance:
            return start
    raise ArithmeticError("The flow does not settle: raise the viscosity.")


class _Flow:
    """A field has the axes (part, component, cell, quadrature point).

    The parts of a velocity are its value and its slopes in x and in y. A force has the same parts,
    which meet those of the test functions, or only the first.
    """

    def __init__(self, nx: int, ny: int, viscosity: float) -> None:
        import skfem
        from skfem.models.poisson import laplace

        self.mesh = skfem.MeshQuad.init_tensor(*(np.linspace(0, 1, n + 1) for n in (nx, ny)))
        basis = skfem.Basis(self.mesh, skfem.ElementQuad2(), intorder=4)
        pressure = basis.with_element(skfem.ElementQuad1())
        # All cells are equal, so the first one's functions serve them all.
        self.shapes = np.stack([[f[0], *f.grad[:, 0]] for (f,) in basis.basis], axis=1)
        self.w, self.dofs = basis.dx[0], np.stack([basis.element_dofs.T + k for k in (0, basis.N)])
        L = viscosity * laplace.assemble(basis)
        Bx, By = (
            skfem.BilinearForm(lambda u, q, _, i=i: -u.grad[i] * q).assemble(basis, pressure)
            for i in range(2)
        )
        stokes = sparse.block_array([[L, None, Bx.T], [None, L, By.T], [Bx, By, None]]).tocsr()
        (x, y), walls = basis.doflocs, basis.get_dofs().all()
        walls = walls[~(np.isclose(x[walls], 1) & (np.abs(y[walls] - 0.5) < 1 / 6 - 1e-9))]
        free = np.setdiff1d(np.arange(stokes.shape[0]), [walls, walls + basis.N])
        places = np.hstack([basis.doflocs, basis.doflocs, pressure.doflocs]) * [[nx], [ny]]
        mass = np.kron(np.eye(2), (self.shapes[0] * self.w) @ self.shapes[0].T)
        self.system = CellSystem(stokes, mass, np.hstack([*self.dofs]), free, places.round(1))
        inflow = np.zeros(stokes.shape[0])
        inflow[: basis.N] = np.isclose(x, 0) * 4 * y * (1 - y)
        self.inflow, self.inflow_load = self._field(inflow), -stokes @ inflow
        self.latest = 0 * self.inflow
        self.state, self.adjoint = Recent(self._state), Recent(self._adjoint)

    def _field(self, z: Array) -> Array:
        return z[self.dofs] @ self.shapes[:, None]

    def _stokes(self, alpha: Array, force: Array, load: Array | float = 0.0) -> Array:
        """The flow without inertia that a force drives."""
        tested = sum(part @ (shape * self.w).T for part, shape in zip(force, self.shapes))
        load = load + np.bincount(self.dofs.ravel(), np.ravel(tested), len(self.inflow_load))
        return self._field(self.system.solve(alpha[:, 0], load))

    def _state(self, rho: Array) -> Array:
        alpha = _resistance(rho)[0]

        def sweep(u: Array) -> Array:
            force = -_carried(u, u) - alpha * self.inflow[:1]
            return self.inflow + self._stokes(alpha, force, self.inflow_load)

        self.latest = _fixed_point(sweep, self.latest, _STATE)
        return self.latest

    def _backwards(self, rho: Array, force: Array, tolerance: float) -> Array:
        """A solve with the transpose of the linearised equations."""
        alpha, u = _resistance(rho)[0], self.state(rho)
        return _fixed_point(
            lambda dual: self._stokes(alpha, force - _carried_back(u, dual)), 0 * u, tolerance
        )

    def _adjoint(self, rho: Array) -> Array:
        return self._backwards(rho, -_power_gradient(self.state(rho), rho), _ADJOINT)

    def value(self, rho: Array) -> float:
        u = self.state(rho)
        return float(((u * _power_gradient(u, rho)) @ self.w).sum()) / 2

    def gradient(self, rho: Array) -> Array:
        u, dual = self.state(rho)[0], self.adjoint(rho)[0]
        return (_resistance(rho)[1] * u * (u + dual)).sum(axis=0) @ self.w

    def hessp(self, rho: Array, v: Array) -> Array:
        u, dual, (alpha, slope, bend) = self.state(rho), self.adjoint(rho), _resistance(rho)
        change = slope * v[:, None]

        def sweep(du: Array) -> Array:
            return self._stokes(alpha, -change * u[:1] - _carried(u, du) - _carried(du, u))

        du = sweep(0 * u)
        tolerance = _PRODUCT * np.abs(du).max()
        du = _fixed_point(sweep, du, tolerance)
        force = -_power_gradient(du, rho) - _carried_back(du, dual)
        force[0] -= change * (2 * u[0] + dual[0])
        u, dual, du, d_dual = u[0], dual[0], du[0], self._backwards(rho, force, tolerance)[0]
        second = bend * v[:, None] * u * (u + dual) + slope * (du * (2 * u + dual) + u * d_dual)
        return second.sum(axis=0) @ self.w


def _power_gradient(u: Array, rho: Array) -> Array:
    return 2 * np.stack([_resistance(rho)[0] * u[0], u[1], u[2]])


def _carried(by: Array, u: Array) -> Array:
    """The force (by·∇)u."""
    return by[0, 0] * u[1:2] + by[0, 1] * u[2:]


def _carried_back(u: Array, dual: Array) -> Array:
    """The gradient of ∫ dual·(u·∇)u with respect to u."""
    return np.stack([(u[1:] * dual[0]).sum(axis=1), u[0, 0] * dual[0], u[0, 1] * dual[0]])
