"""The step under linear inequalities, on a model that is made convex."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.linalg.lapack import dgesdd, dsyevd

from ..._numerics.algorithms.dual import nearest
from ..._numerics.linalg.matrices import dense, reciprocal, row_norms
from ..._numerics.linalg.multifrontal import RANK_TOLERANCE
from ..._numerics.linalg.vectors import norm_inf
from ...core import NOISE, TINY, Array, Point, Run, Step, Stepper, SubproblemSolver

_SLIGHT = 1e-3  # the least curvature over that which would stop a step at the radius
_CONDITION = 1e-10  # the least over the largest, whose square root leaves ten digits
_HARD = 1e-3  # a decrease below this share of what negative curvature offers has missed it
_DRIFT = 1e-13  # relative to the step, a violation that is worth a projection
Ends = tuple[Array, Array]


@dataclass(frozen=True)
class Daqp(SubproblemSolver):
    """Minimises the model over a polyhedron and ‖s‖∞ ≤ radius, with its curvature made positive.

    It is dense, and the fastest on small problems: one eigendecomposition for each point, and a
    compiled dual active-set solve for each radius. See Arnström, Bemporad and Axehill (2022).
    """

    name: ClassVar[str] = "daqp"
    requires: ClassVar[frozenset[str]] = frozenset({"polyhedral", "host"})
    provides: ClassVar[frozenset[str]] = frozenset({"active-set"})

    def start(self, run: Run) -> Stepper:
        return _Daqp(run)


class _Daqp(Stepper):
    """Works in the eigenvectors of the model along the equalities."""

    values: Array

    def prepare(self, point: Point) -> None:
        self.point, self.B = point, dense(self.curvature.matrix())
        self.limits = self.region.linear(point.x)
        A, lb, ub, lower, upper = self.limits.around(point.x)
        self.A, self.equal, self.free = dense(A), lb == ub, lower < upper
        self.steps = lb[~self.equal], ub[~self.equal], lower, upper
        Z, self.inverse = np.eye(len(lower))[:, self.free], None
        if self.equal.any() and self.free.any():
            unit = reciprocal(row_norms(rows := self.A[self.equal] @ Z))
            U, sizes, Vt, _ = dgesdd(rows * unit[:, None])
            rank = np.count_nonzero(sizes > RANK_TOLERANCE)
            self.inverse = (U[:, :rank] * unit[:, None] / sizes[:rank]) @ Vt[:rank]
            Z = Z @ Vt[rank:].T
        self.values, vectors = dsyevd(Z.T @ self.B @ Z)[:2] if Z.size else (np.empty(0), Z[:0])
        self.basis = Z @ vectors
        others = self.A[~self.equal]
        self.normals = np.concatenate([self.basis, others @ self.basis])
        self.g = point.reduced @ self.basis
        # What the equalities leave of a row that depends on them is round-off.
        lengths = np.concatenate([np.ones(len(lower)), row_norms(others)])
        self.normals[row_norms(self.normals) <= RANK_TOLERANCE * lengths] = 0.0

    def step(self, radius: float) -> Step:
        x, g, (lb, ub, lower, upper) = self.point.x, self.point.reduced, self.steps
        lower, upper = np.maximum(lower, -radius), np.minimum(upper, radius)
        ends = np.concatenate([lower, lb]), np.concatenate([upper, ub])
        u, forces = self._minimiser(ends, float((upper - lower).max()) / 2)
        s, y = np.minimum(np.maximum(self.basis @ u, lower), upper), np.zeros(len(self.A))
        y[~self.equal], Bs = forces[len(s) :], self.B @ s
        if self.inverse is not None:
            y[self.equal] = -self.inverse @ (g + Bs + forces[: len(s)] + y @ self.A)[self.free]
        self.region.suggest(y)
        *_, least, most = self.limits
        trial, pushed = np.minimum(np.maximum(x + s, least), most), forces[: len(s)]
        trial = np.where((pushed > 0) & (upper < radius), most, trial)
        trial = np.where((pushed < 0) & (lower > -radius), least, trial)
        slope = float(g @ s)
        return Step(trial, -slope - float(s @ Bs) / 2, norm_inf(s), slope)

    def _minimiser(self, ends: Ends, reach: float) -> tuple[Array, Array]:
        values, g = self.values, self.g
        best = 0 * g, np.zeros(len(ends[0]))
        if not (len(g) and reach > 0):
            return best
        lowest, largest = float(values[0]), float(max(-values[0], values[-1]))
        least = max(_SLIGHT * norm_inf(g) / reach, _CONDITION * largest, TINY)
        is_convex = lowest > NOISE * largest and lowest > _SLIGHT**2 * least
        raised = values if is_convex else np.maximum(np.abs(values), least)
        best = self._convex(raised, g, self.normals, ends) or best
        if lowest < -least and 0 < np.count_nonzero(best[1]) < len(g):
            best = self._on_face(best[0], best[1], ends, least)
        if lowest < -NOISE * largest and self._value(best[0]) > _HARD * lowest * reach**2:
            for push in (lowest * reach, -lowest * reach):  # along the first eigenvector
                other = self._convex(raised, g + push * np.eye(1, len(g))[0], self.normals, ends)
                best = other if other and self._value(other[0]) < self._value(best[0]) else best
        return best

    def _value(self, u: Array) -> float:
        return float(u @ (self.g + self.values * u / 2))

    def _on_face(self, u: Array, forces: Array, ends: Ends, least: float) -> tuple[Array, Array]:
        """Go on along the active limits, where the model may need no change or a smaller one."""
        active = forces != 0
        U, sizes, Vt, _ = dgesdd(self.normals[active])
        if sizes[-1] <= RANK_TOLERANCE * sizes[0]:
            return u, forces
        Z, reached = Vt[len(sizes) :].T, self.normals @ u
        values, vectors, _ = dsyevd((Z.T * self.values) @ Z)
        Z, raised = Z @ vectors, np.maximum(np.abs(values), least)
        normals = self.normals @ Z
        normals[row_norms(normals) <= RANK_TOLERANCE * row_norms(self.normals)] = 0.0
        room = np.minimum(ends[0] - reached, 0.0), np.maximum(ends[1] - reached, 0.0)
        if not (found := self._convex(raised, (self.g + self.values * u) @ Z, normals, room)):
            return u, forces
        u, further = u + Z @ found[0], found[1]
        left = self.g + self.values * u + further @ self.normals
        further[active] = -(U / sizes) @ (Vt[: len(sizes)] @ left)
        return u, np.where(further * forces < 0, 0.0, further)

    @staticmethod
    def _convex(values: Array, g: Array, normals: Array, ends: Ends) -> tuple[Array, Array] | None:
        """The minimiser and the limits' multipliers, for a diagonal of positive `values`."""
        unit = values**-0.5
        if (found := nearest(-g * unit, normals * unit, *ends)) is None:
            return None
        reached = normals @ (u := found[0] * unit)
        if np.maximum(ends[0] - reached, reached - ends[1]).max() > _DRIFT * norm_inf(reached):
            if (mended := nearest(u, normals, *ends)) is None:
                return None
            u = mended[0]
        return u, found[1]
