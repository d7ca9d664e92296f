"""The derivatives of many solutions in their parameters, on the host.

Here the members are the first axis, as LAPACK has it. Only a clearly regular solution is taken. The
others are left to the sensitivity of a single solve, which can say what is degenerate.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...core import Array
from .arrays import to_first
from .members import Members
from .program import Program, Sample

_CLEAR = 1e-4  # a multiplier or a slack that is not zero ÷ what the variables' sizes make of it
_APART = 1e-2  # the smaller of those two ÷ the larger
_REGULAR = 1e-7  # the least eigenvalue of the scaled KKT matrix
_STEADY = 1e-3  # the change of that matrix over a Newton step ÷ its least eigenvalue

InParameters = Callable[[Array, Array, Array, Array, Array], Array]
"""(x, w, dx, dw, p) ↦ the gradients in p of wᵀJ·dx + dwᵀc, for one function c."""


class Linearised:
    """The KKT equations of the active constraints. `v` is as in the records of a batch."""

    @np.errstate(all="ignore")
    def __init__(self, program: Program, members: Members, x: Array, v: Array) -> None:
        self.program, self.x, self.y = program, x, v[:, : program.m]
        at = self._sample(members, x)
        (lb, ub), n = program.limits(members), x.shape[1]
        low, high = np.vstack([members.lower, lb]).T, np.vstack([members.upper, ub]).T
        values, J = np.hstack([x, at.values[1:].T]), to_first(at.jacobian[1:])
        sizes = members.sizes(at.x).T
        terms = abs(at.jacobian[0].T) + np.einsum("kj,kji->ki", abs(self.y), abs(J))
        curvatures = abs(np.diagonal(at.hessian)) + terms / sizes
        energy = (curvatures * sizes**2).sum(axis=1, keepdims=True)
        lengths = np.where(curvatures > 0, curvatures, energy / sizes**2) ** -0.5
        # In these units, a move and the force that causes it are alike.
        reaches = np.hstack([lengths, np.linalg.norm(J * lengths[:, None], axis=2)])
        forces = abs(np.roll(v, n, axis=1)) * reaches
        slacks = np.minimum(values - low, high - values) / reaches
        is_active: Any = (forces > slacks) | (low == high)
        larger, smaller = np.maximum(forces, slacks), np.minimum(forces, slacks)
        is_clear = (larger > _CLEAR * energy**0.5) & (smaller < _APART * larger)
        self.units = np.hstack(
            [lengths * ~is_active[:, :n], np.where(is_active, 1 / reaches, 0)[:, n:]]
        )
        matrix = self._matrix(at)
        is_finite: Any = np.isfinite(matrix).all(axis=(1, 2))
        self.values, self.vectors = np.linalg.eigh(np.where(is_finite[:, None, None], matrix, 0.0))
        least = abs(self.values).min(axis=1)
        # At a double root, the matrix is regular only because x is not quite the solution.
        misses = np.where(values - low < high - values, low, high) - values
        step = self._solve(np.hstack([-at.reduced.T, np.where(is_active, misses, 0)[:, n:]]))
        later = self._sample(members, members.clip((x + np.nan_to_num(step[:, :n])).T).T)
        is_steady = abs(self._matrix(later) - matrix).max(axis=(1, 2)) <= _STEADY * least
        self.is_regular = (is_clear | (low == high)).all(axis=1) & (least > _REGULAR) & is_steady
        self.is_regular &= (self.values > 0).sum(axis=1) == n

    def _sample(self, members: Members, x: Array) -> Sample:
        values = self.program.values(members, x.T)
        jacobian = self.program.jacobian(members, x.T, values)
        return self.program.sample(members, x.T, values, jacobian, self.y.T)

    def _matrix(self, at: Sample) -> Array:
        """A held variable has 1 on the diagonal, and a row that is not active has −1."""
        H, J, (count, size) = to_first(at.hessian), to_first(at.jacobian[1:]), self.units.shape
        n, matrix = len(at.x), np.zeros((count, size, size))
        matrix[:, :n, :n], matrix[:, n:, :n], matrix[:, :n, n:] = H, J, J.mT
        matrix *= self.units[:, :, None] * self.units[:, None, :]
        places = np.arange(size)
        matrix[:, places, places] += (self.units == 0) * np.where(places < n, 1, -1)
        return matrix

    def _solve(self, b: Array) -> Array:
        along = np.einsum("ki,kij->kj", self.units * b, self.vectors) / self.values
        return self.units * np.einsum("kij,kj->ki", self.vectors, along)

    @np.errstate(all="ignore")
    def pulled_back(self, weights: Array, p: Array, slopes: Sequence[InParameters | None]) -> Array:
        """Return the gradients of wᵀx in p. `slopes` has None for a function without p."""
        n, ones = self.x.shape[1], np.ones((len(p), 1))
        u = -self._solve(np.hstack([weights, 0 * self.y]))
        w, dw = np.hstack([ones, self.y]), np.hstack([0 * ones, u[:, n:]])
        return sum(
            slope(self.x, w[:, rows], u[:, :n], dw[:, rows], p)
            for slope, (_, rows) in zip(slopes, self.program.with_rows())
            if slope
        )  # type: ignore[return-value]
