"""The active-set method of Rontsis, Goulart and Nakatsukasa (2022).

It minimises ½xᵀPx + qᵀx, with P indefinite, under linear constraints and r_min ≤ ‖x‖ ≤ r_max.
On a sphere it moves along arcs, and between the spheres along lines. Each move lowers the
objective, and ends at a new constraint or at a minimiser for the working set.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...core import HALF_DIGITS, NOISE, TINY, Array, Linear, Status, active_sides, check_time
from ..linalg.matrices import dense, reciprocal, row_norms
from ..linalg.vectors import combine, dot, norm_inf
from .arcs import Profile, first_contact
from .secular import global_minimiser, local_minimiser, to_boundary
from .working_set import WorkingSet

_ACTIVE = 1e-12  # relative to x: the drift between cleanings, within which a limit counts as met
_STILL = 1e-13  # relative to x: a move no longer than this is round-off
_CLEAN_EVERY = 50  # moves, each of which adds a few EPS of drift
_BLAND_AFTER = 10  # moves of length zero in a row
_DROP_SHARE = 20  # constraints go together if their multipliers are within this factor
_SLOPE = 10  # the least real slope over the gradient's round-off
_MULTIPLIER = 100  # likewise a multiplier, which the working set's conditioning blurs
_GAIN = 1e-3  # likewise a gain
_CHEAP_FROM = 12  # dimensions from which a gradient move is tried before an eigendecomposition
_PARALLEL = 1e-11  # a constraint that changes less than this along a unit move does not block it


def move_limit(limits: Linear) -> int:
    """A guard against cycling: far more moves than it takes to meet each constraint once."""
    return 20 * (len(limits.lower) + len(limits.lb)) + 100


class ActiveSet:
    def __init__(
        self, P: Array, q: Array, limits: Linear, r_min: float, r_max: float, x: Array
    ) -> None:
        """x must be feasible. The constraints active there are the first working set."""
        self.P, self.q, self.radii = P, q, {-1: r_min, 1: r_max}
        self.unit = reciprocal(row_norms(limits.A))
        self.A = dense(limits.A) * self.unit[:, None]
        self.low = np.concatenate([limits.lower, limits.lb * self.unit])
        self.high = np.concatenate([limits.upper, limits.ub * self.unit])
        # Each finite limit reads sign·c[index] ≤ limit.
        below, above = (np.flatnonzero(np.isfinite(ends)) for ends in (self.low, self.high))
        self.index = np.concatenate([below, above])
        self.sign = np.repeat([-1.0, 1.0], [len(below), len(above)])
        self.limit = np.concatenate([-self.low[below], self.high[above]])
        self.P_size, self.nit, self.degenerate = float(np.abs(P).max(initial=0.0)), 0, 0
        self.bland = False
        self._place(x.copy())
        margin, norm = _ACTIVE * np.abs(x).max(), float(np.linalg.norm(x))
        self.working = WorkingSet(P, self.A, active_sides(self.c, self.low, self.high, margin))
        is_on_outer, is_on_inner = norm >= r_max * (1 - _ACTIVE), norm <= r_min * (1 + _ACTIVE)
        self.sphere = 1 if is_on_outer else -int(is_on_inner)
        """Which sphere is held: +1 the outer, −1 the inner, 0 neither."""
        self.sphere *= self.radii.get(self.sphere, 0) > 0

    def solve(self, limit: float) -> Status:
        status = None
        while status is None and self.nit < limit:
            status = self.iterate()
        self.clean()
        return Status.MAX_ITERATIONS if status is None else status

    def iterate(self) -> Status | None:
        """One iteration, and the status if it was the last."""
        check_time()
        self.nit += 1
        if self.nit % _CLEAN_EVERY == 0:
            self.clean()
        arrived = self._on_sphere() if self.sphere else self._between_spheres()
        if arrived is None:
            return Status.UNBOUNDED
        return Status.SOLVED if arrived and not self._release() else None

    def multipliers(self) -> tuple[Array, Array, float]:
        """Return the multipliers (normal, y, μ) in Px + q + normal + Aᵀy + μx = 0."""
        both, mu = self._multipliers()
        return both[: len(self.x)], both[len(self.x) :] * self.unit, mu

    def _multipliers(self) -> tuple[Array, float]:
        u, mu = self.working.reduce(self.x), 0.0
        if self.sphere and u @ u > _ACTIVE**2 * (self.x @ self.x):
            mu = -float(self.working.reduce(self.g) @ u / (u @ u))
        return self.working.multipliers(self.g + mu * self.x), mu

    def _release(self) -> bool:
        """Drop constraints whose multipliers have the wrong sign, if there are any."""
        both, mu = self._multipliers()
        wrong = np.where(self.low == self.high, 0.0, -self.working.sides * both)
        index, noise = int(wrong.argmax()), _MULTIPLIER * self._noise()
        on_sphere = -self.sphere * mu * np.linalg.norm(self.x) * (self.radii[-1] < self.radii[1])
        if on_sphere > max(wrong[index], noise):
            self.sphere = 0
        elif wrong[index] > noise:
            # Bland's rule cannot cycle, but is slow, so it waits until moves have stopped.
            self.bland = self.degenerate > _BLAND_AFTER
            if self.degenerate:
                self.working.drop(int((wrong > noise).argmax()) if self.bland else index)
            else:  # dropping several at once saves eigendecompositions
                for index in np.flatnonzero(wrong > max(wrong.max() / _DROP_SHARE, noise)).tolist():
                    self.working.drop(index)
        else:
            return False
        return True

    def _noise(self) -> float:
        """The round-off in the gradient."""
        return NOISE / 10 * (self.P_size * math.sqrt(self.x.dot(self.x)) + norm_inf(self.q))

    def _place(self, x: Array) -> None:
        self.x, self.g, self.c = x, self.P @ x + self.q, self._values(x)

    def _values(self, v: Array) -> Array:
        return np.concatenate([v, self.A @ v])

    def clean(self) -> None:
        """Remove the drift off the held constraints."""
        n, sides = len(self.x), self.working.sides
        target = np.where(sides > 0, self.high, self.low)
        x = self.x + self.working.correction(target - self._values(self.x))
        x = np.where(sides[:n] != 0, target[:n], x)
        if self.sphere:
            spoke = self.working.basis @ self.working.reduce(x)
            if spoke @ spoke > HALF_DIGITS * (x @ x):
                x += spoke * (self.radii[self.sphere] ** 2 - x @ x) / (2 * spoke @ spoke)
        self._place(np.clip(x, self.low[:n], self.high[:n]))

    def _advance(self, move: Array, change: Array, rates: Array, blocker: int | None) -> None:
        """Move, given the products of the move with P and with the constraints."""
        self.x, self.g, self.c = self.x + move, self.g + change, self.c + rates
        self.degenerate = 0 if norm_inf(move) > _STILL * norm_inf(self.x) else self.degenerate + 1
        if blocker is not None:
            self.working.add(int(self.index[blocker]), int(self.sign[blocker]))

    def _slacks(self) -> Array:
        """The room at each limit. Held ones cannot block."""
        room = np.maximum(self.limit - self._closing(self.c), 0.0)
        room[self.working.sides.take(self.index) != 0] = np.inf
        return room

    def _closing(self, rates: Array) -> Array:
        """How fast each limit is approached."""
        return self.sign * rates.take(self.index)

    def _blocker(self, times: Array, closing: Array, soon: float) -> int:
        """The first limit met. Of several met at once, the one met head-on leaves fewest to add."""
        first = int(times.argmin())
        if times[first] > soon or self.bland:
            return first
        return int(np.where(times <= soon, closing, -np.inf).argmax())

    # Between the spheres: a nonconvex quadratic program.

    def _between_spheres(self) -> bool | None:
        """Make one move. True at a minimiser for the working set; None if it never ends."""
        g = self.working.reduce(self.g)
        if not len(g):
            return True
        steep = np.abs(g).max() > self._noise()
        may_descend = steep and (len(g) >= _CHEAP_FROM or self.degenerate)
        if may_descend and self._line(-g, only_blocked=True):
            return False
        values, V = np.linalg.eigh(self.working.reduced_hessian())
        flat, slopes = np.abs(values) <= NOISE * self.P_size, g @ V
        if values[0] < 0 and not flat[0]:
            u = -np.copysign(1.0, slopes[0]) * V[:, 0]
        elif np.abs(slopes[flat]).max(initial=0.0) > _SLOPE * self._noise():
            u = -V[:, flat] @ slopes[flat]
        elif steep:
            return not self._line(-V[:, ~flat] @ (slopes[~flat] / values[~flat]), length=1.0)
        else:
            return True
        return False if self._line(u, length=math.inf) else None

    def _line(self, u: Array, length: float = 0.0, only_blocked: bool = False) -> bool:
        """Move by `length`·u, or to the minimum along u. True if a constraint came first."""
        d, Pd, rates = self.working.expand(u)
        if (dd := float(d @ d)) == 0:
            return False
        if only_blocked:
            length = -float(self.g @ d) / float(d @ Pd) if d @ Pd > 0 else math.inf
        closing = self._closing(rates)
        times = np.where(closing > _PARALLEL * math.sqrt(dd), self._slacks() / closing, np.inf)
        blocked = float(times.min(initial=np.inf))
        xx, xd = float(self.x @ self.x), float(self.x @ d)
        outer = to_boundary(xx, xd, dd, self.radii[1]) if self.radii[1] < math.inf else math.inf
        gap = max(xx - self.radii[-1] ** 2, 0.0)
        meets = self.radii[-1] > 0 and xd < 0 and xd * xd > dd * gap
        inner = gap / (math.sqrt(xd * xd - dd * gap) - xd) if meets else math.inf
        t = min(length, blocked, outer, inner)
        if t == math.inf or (only_blocked and t == length):
            return False
        soon = _STILL * math.sqrt(xx / dd)
        blocker = self._blocker(times, closing, soon) if t == blocked < length else None
        self._advance(t * d, t * Pd, t * rates, blocker)
        if t < min(length, blocked):
            self.sphere = 1 if t == outer else -1
        return t < length

    # On a sphere: trust-region subproblems.

    def _on_sphere(self) -> bool:
        """Make one move. True at a minimiser for the working set."""
        u, g = self.working.reduce(self.x), self.working.reduce(self.g)
        radius = math.sqrt(dot(u, u))
        is_a_point = radius <= _ACTIVE * math.sqrt(dot(self.x, self.x))
        if is_a_point and self.sphere < 0 and self.radii[-1] < self.radii[1]:
            self.sphere = 0  # every move leads outwards
            return False
        if len(u) < 2 or is_a_point:
            return True
        mu = -float(g @ u) / radius**2
        downhill = -g - mu * u
        steep = norm_inf(downhill) > self._noise()
        if self.radii[-1] < self.radii[1] and -self.sphere * mu * radius > np.linalg.norm(downhill):
            self.sphere = 0  # the gradient leads off the sphere more than along it
            return False
        arcs = [self._arc(u, downhill)] if steep else []
        if steep and arcs[0][-1] is not None and (len(u) >= _CHEAP_FROM or self.degenerate):
            self._advance(*arcs[0][1:])
            return False
        values, V = np.linalg.eigh(self.working.reduced_hessian())
        centred, room = g @ V - values * (u @ V), self._slacks()
        found = [
            find(values, centred, radius, True) for find in (global_minimiser, local_minimiser)
        ]
        targets = [V @ minimiser.x - u for minimiser in found if minimiser]
        for target in targets:
            move, change, rates = self.working.expand(target)
            feasible = (self._closing(rates) <= room + _STILL / 10 * radius).all()
            if feasible and move @ (self.g + change / 2) <= _SLOPE * radius * self._noise():
                self._advance(move, change, rates, None)
                return True
        for way in self._ways(u, targets, values + mu, V, downhill):
            arcs.append(self._arc(u, way))
            if arcs[-1][-1] is not None and arcs[-1][0] < min(
                2 * arcs[0][0], -radius * self._noise()
            ):
                break  # it ends at a new constraint, and does well
        best = min(arcs, key=lambda arc: arc[0], default=None)
        if best is not None and best[0] < -_GAIN * radius * self._noise():
            self._advance(*best[1:])
        elif steep:
            self._advance(*arcs[0][1:])
            return arcs[0][-1] is None
        else:
            return True
        return False

    @staticmethod
    def _ways(
        u: Array, targets: list[Array], shifted: Array, V: Array, downhill: Array
    ) -> Iterator[Array]:
        """Directions worth an arc: to the minimisers, Newton's, and one of negative curvature."""
        for target in targets:
            yield from (target, -target)
        least = HALF_DIGITS * np.abs(shifted).max() + TINY**3
        along, weights = u @ V, 1 / np.maximum(np.abs(shifted), least)
        slopes = downhill @ V
        yield V @ (
            weights * (slopes - along * (weights * along @ slopes) / (weights * along @ along))
        )
        bend = along[1] * V[:, 0] - along[0] * V[:, 1]
        yield from (bend, -bend)

    def _arc(self, u: Array, way: Array) -> tuple[float, Array, Array, Array, int | None]:
        """The best feasible point on the great circle that starts along `way`.

        Returns the change of the objective, then the arguments of `_advance`.
        """
        radius = math.sqrt(u @ u)
        for _ in range(2):
            way = way - u * (way @ u) / radius**2
        length = math.sqrt(way @ way)
        a, Pa, ca = self.working.expand(u)
        b, Pb, cb = self.working.expand(way * (radius / length if length else 0.0))
        room, along_a, along_b = self._slacks(), self._closing(ca), self._closing(cb)
        moving = np.abs(along_a) + np.abs(along_b) > _PARALLEL * radius
        live = np.flatnonzero(moving & (room < np.inf))
        angles = first_contact(room[live], along_a[live], along_b[live])
        end = float(angles.min(initial=2 * np.pi)) if length else 0.0
        angle, change = Profile(
            dot(self.g, a), dot(self.g, b), dot(a, Pa), dot(a, Pb), dot(b, Pb)
        ).lowest(end)
        is_blocked = length and angle == end < 2 * np.pi
        blocker = int(live[self._blocker(angles, along_b[live], _STILL)]) if is_blocked else None
        c, s = -2 * math.sin(angle / 2) ** 2, math.sin(angle)
        move, Pmove, rates = (combine([(c, v), (s, w)]) for v, w in ((a, b), (Pa, Pb), (ca, cb)))
        return change, move, Pmove, rates, blocker
