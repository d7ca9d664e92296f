"""The channel that loses least power in a Navier–Stokes flow (Kouri, 2022), on scikit-fem."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..core._types import Array, Matrix
from ..sets import BoxHyperplane
from ._base import Example

_SOLID, _FLUID, _Q = 2.5e4, 2.5e-4, 0.1


def diffuser(cells: int = 48, volume: float = 0.5, viscosity: float = 1.0) -> Example:
    """On the unit square: in along the left edge, out through the middle third of the right.

    `cells` in each direction should be a multiple of 3. A density of 1 is fluid. The elements
    are Taylor–Hood, and the power is divided by that of the uniform start.
    """
    model, x0 = _Flow(cells, viscosity), np.full(cells**2, volume)
    model.unit = 1 / model.value(x0)
    feasible = BoxHyperplane(1.0, volume * cells**2, np.zeros(cells**2), 1.0)
    facts = {"mesh": model.mesh, "picture": np.copy}
    return Example(
        model.value, x0, model.gradient, hessp=model.hessp, constraints=feasible, facts=facts
    )


def _resistance(rho: Array) -> tuple[Array, Array, Array]:
    """The inverse permeability α and its two derivatives."""
    k = (_FLUID - _SOLID) * (1 + _Q)
    return _SOLID + k * rho / (_Q + rho), k * _Q / (_Q + rho) ** 2, -2 * k * _Q / (_Q + rho) ** 3


def _at_quadrature(basis: Any, part: Any) -> Matrix:
    """The matrix from coefficients to `part` of a field at all quadrature points."""
    values = np.array([part(function[0]) for function in basis.basis])
    rows = np.broadcast_to(np.arange(values[0].size).reshape(values[0].shape), values.shape)
    columns = np.broadcast_to(basis.element_dofs[:, :, None], values.shape)
    return sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())))


class _Flow:
    """The state z holds both components of the velocity, then the pressure."""

    def __init__(self, cells: int, viscosity: float) -> None:
        import skfem

        self.mesh = skfem.MeshQuad.init_tensor(*[np.linspace(0, 1, cells + 1)] * 2)
        basis = skfem.Basis(self.mesh, skfem.ElementQuad2(), intorder=4)
        self.N, self.w, self.k = _at_quadrature(basis, np.array), basis.dx.ravel(), basis.N
        self.D = [_at_quadrature(basis, lambda field, i=i: field.grad[i]) for i in range(2)]
        pressure = _at_quadrature(basis.with_element(skfem.ElementQuad1()), np.array)
        self.stiffness = sum(D.T @ (D * self.w[:, None]) for D in self.D)
        Bx, By = (-pressure.T @ (D * self.w[:, None]) for D in self.D)
        L = viscosity * self.stiffness
        self.stokes = sparse.block_array(
            [[L, None, Bx.T], [None, L, By.T], [Bx, By, None]], format="csr"
        )
        (x, y), walls = basis.doflocs, basis.get_dofs().all()
        walls = walls[~(np.isclose(x[walls], 1) & (np.abs(y[walls] - 0.5) < 1 / 6 - 1e-9))]
        self.free = np.setdiff1d(np.arange(self.stokes.shape[0]), [walls, walls + self.k])
        self.start = np.zeros(self.stokes.shape[0])
        self.start[: self.k] = np.isclose(x, 0) * 4 * y * (1 - y)
        self.points, self.unit = basis.dx.shape[1], 1.0
        self._states: list[dict[str, Any]] = []

    def _velocity(self, z: Array, by: Matrix = None) -> Array:
        return ((self.N if by is None else by) @ z[: 2 * self.k].reshape(2, -1).T).T

    def _tested(self, force: Array, by: Matrix = None) -> Array:
        tested = ((self.w * force) @ (self.N if by is None else by)).ravel()
        return np.pad(tested, (0, len(self.start) - len(tested)))

    def _by_cell(self, integrand: Array) -> Array:
        return (self.w * integrand.sum(axis=0)).reshape(-1, self.points).sum(axis=1)

    def _residual(self, z: Array, alpha: Array) -> Array:
        u = self._velocity(z)
        convection = sum(u[j] * self._velocity(z, D) for j, D in enumerate(self.D))
        return self.stokes @ z + self._tested(convection + alpha * u)

    def _factor(self, z: Array, alpha: Array) -> Any:
        u, slopes, test = (
            self._velocity(z),
            [self._velocity(z, D) for D in self.D],
            (self.N * self.w[:, None]).T,
        )
        along = self.N * alpha[:, None] + sum(D * u[j][:, None] for j, D in enumerate(self.D))
        blocks = [
            [test @ (self.N * slopes[j][i][:, None] + along * (i == j)) for j in range(2)]
            for i in range(2)
        ]
        extra = sparse.block_array(blocks, format="csr")
        extra.resize(self.stokes.shape)
        return splu((self.stokes + extra)[self.free][:, self.free].tocsc())

    def _solve(self, factor: Any, rhs: Array, trans: str = "N") -> Array:
        z = np.zeros(len(rhs))
        z[self.free] = factor.solve(rhs[self.free], trans)
        return z

    def _state(self, rho: Array) -> dict[str, Any]:
        state = next((s for s in self._states if np.array_equal(s["rho"], rho)), None)
        if state is None:
            alpha = np.repeat(_resistance(rho)[0], self.points)
            z = self._states[0]["z"] if self._states else self.start
            factor, size = self._factor(z, alpha), np.inf
            for _ in range(100):  # Newton's method, which keeps its factors while they work well
                move = self._solve(factor, -self._residual(z, alpha))
                z, previous, size = z + move, size, np.abs(move[: 2 * self.k]).max()
                if size < 1e-12:
                    break
                factor = self._factor(z, alpha) if size > previous / 3 else factor
            state = {"rho": rho.copy(), "alpha": alpha, "z": z if size < 1e-9 else z * np.nan}
        self._states = [state, *(s for s in self._states if s is not state)][:2]
        return state

    def _power_gradient(self, z: Array, alpha: Array) -> Array:
        viscous = sum(self._tested(self._velocity(z, D), D) for D in self.D)
        return 2 * (viscous + self._tested(alpha * self._velocity(z)))

    def _adjoint(self, rho: Array) -> dict[str, Any]:
        state = self._state(rho)
        if "adjoint" not in state:
            state["factor"] = self._factor(state["z"], state["alpha"])
            state["adjoint"] = self._solve(
                state["factor"], -self._power_gradient(state["z"], state["alpha"]), "T"
            )
        return state

    def value(self, rho: Array) -> float:
        state = self._state(rho)
        return self.unit * float(state["z"] @ self._power_gradient(state["z"], state["alpha"])) / 2

    def gradient(self, rho: Array) -> Array:
        state = self._adjoint(rho)
        u, dual = self._velocity(state["z"]), self._velocity(state["adjoint"])
        return self.unit * _resistance(rho)[1] * self._by_cell(u * (u + dual))

    def hessp(self, rho: Array, v: Array) -> Array:
        state, (_, slope, bend) = self._adjoint(rho), _resistance(rho)
        u, dual = self._velocity(state["z"]), self._velocity(state["adjoint"])
        change = np.repeat(slope * v, self.points)
        dz = self._solve(state["factor"], -self._tested(change * u))
        du = self._velocity(dz)
        # The second derivative of the convection, tested with the adjoint.
        turning = np.array([(dual * self._velocity(dz, D)).sum(axis=0) for D in self.D])
        rhs = self._power_gradient(dz, state["alpha"]) + self._tested(
            change * (2 * u + dual) + turning
        )
        rhs += sum(self._tested(du[j] * dual, D) for j, D in enumerate(self.D))
        d_dual = self._velocity(self._solve(state["factor"], -rhs, "T"))
        second = self._by_cell(du * (2 * u + dual) + u * d_dual)
        return self.unit * (bend * v * self._by_cell(u * (u + dual)) + slope * second)
