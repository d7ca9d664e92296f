"""Follows a profile from its minimum to where it has risen by a given amount.

The root of twice the rise, z, is linear in the variable for a Gaussian likelihood, and nearly so
for most others. So interpolation in z finds an end in about three points.
"""

from enum import Enum
from typing import NamedTuple

import numpy as np

from ...core import Array
from .nuisance import Nuisance, ProfilePoint

_POINTS = 80  # the most that the search for one end visits
_FAILURES = 5  # the most points above the level at which the other variables may fail to converge
_GROWTH = 5.0  # of the distance, from one point to the next
_REACH = 1e8  # in deviations with all else held. A profile that is still low there has no end
_CLOSE = 1e-3  # the relative error of z, and of the distance, before the last interpolation
_JUMP = 1e-5  # the relative width of a bracket across which the profile counts as jumping


class Outcome(Enum):
    FOUND = ""
    BOUND = "is on a bound"
    CONSTRAINT = "is where the constraints end"
    JUMP = "is where the function jumps or is undefined"
    NONE = "does not exist"
    FAILED = "could not be found"


class End(NamedTuple):
    value: float
    outcome: Outcome
    points: list[ProfilePoint]


class _Station(NamedTuple):
    distance: float
    z: float
    point: ProfilePoint


class Search:
    """For the end of variable i that lies towards `limit`."""

    def __init__(self, nuisance: Nuisance, H: Array, best: ProfilePoint, rise: float, limit: float):
        assert nuisance.held is not None
        self.nuisance, self.H, self.i, self.limit = nuisance, H, nuisance.held, limit
        self.best, self.rise, self.target = best, rise, (2 * rise) ** 0.5
        self.origin = float(best.x[self.i])
        self.sign, self.room = np.sign(limit - self.origin), abs(limit - self.origin)
        self.stations = [_Station(0.0, 0.0, best)]

    def end(self) -> End:
        value, outcome = self._searched() if self.room else (self.limit, Outcome.BOUND)
        return End(value, outcome, [station.point for station in self.stations[1:]])

    def _searched(self) -> tuple[float, Outcome]:
        deviation, self.tangent = self._quadratic_model()
        distance, inside, outside = self.target * deviation, self.stations[0], None
        reach = max(_REACH * self.H[self.i, self.i] ** -0.5, _GROWTH**2 * distance)
        failures = 0
        for _ in range(_POINTS):
            here = self._visit(min(distance, self.room), inside)
            if self._has_arrived(here):
                here = self._replace(here, self.nuisance.confirmed(here.point))
                if self._has_arrived(here):
                    if not here.point.is_minimum:
                        break
                    return self._place(min(self._interpolated(), self.room)), Outcome.FOUND
            failures += here.z >= self.target and not here.point.is_minimum
            if failures > _FAILURES:
                break
            inside, outside = (here, outside) if here.z < self.target else (inside, here)
            if outside and outside.distance - inside.distance <= _JUMP * outside.distance:
                # The far side may have been solved from a poor guess.
                self.stations = [one for one in self.stations if one is not outside]
                self.nuisance.needs_driver |= bool(len(self.nuisance.free))
                if (here := self._visit(outside.distance, inside)).z >= self.target:
                    # Between finite values, it is more likely the other variables that have jumped.
                    if not here.point.is_minimum or (here.z < np.inf and len(self.nuisance.free)):
                        break
                    return self._place(inside.distance), Outcome.JUMP
                inside, outside = here, None
            if inside.distance >= self.room:
                return self.limit, Outcome.BOUND
            if inside.distance >= reach and not outside and self.room == np.inf:
                return self.limit, Outcome.NONE
            distance = self._next(inside, outside)
        return np.nan, Outcome.FAILED

    def _quadratic_model(self) -> tuple[float, Array]:
        """Return the standard deviation, and how all variables move along the profile."""
        likelihood, x = self.nuisance.likelihood, self.best.x
        moves = (likelihood.lower < x) & (x < likelihood.upper) | (np.arange(len(x)) == self.i)
        units = self.H.diagonal() ** -0.5
        scaled = (self.H * np.outer(units, units))[np.ix_(moves, moves)]
        column = np.zeros(len(x))
        column[moves] = np.linalg.solve(scaled, np.flatnonzero(moves) == self.i)
        column *= units * units[self.i]
        return column[self.i] ** 0.5, self.sign * column / column[self.i]

    def _place(self, distance: float) -> float:
        return self.limit if distance >= self.room else self.origin + self.sign * distance

    def _visit(self, distance: float, inside: _Station) -> _Station:
        finite = (one for one in self.stations if one.z < np.inf)
        near, *others = sorted(finite, key=lambda one: abs(one.distance - distance))
        other = next((one for one in others if one.distance != near.distance), None)
        slopes = self.tangent
        if other:
            slopes = (other.point.x - near.point.x) / (other.distance - near.distance)
        predicted = near.point.x + (distance - near.distance) * slopes
        guesses = [self.nuisance.likelihood.clipped(x) for x in (predicted, inside.point.x)]
        for x in guesses:
            x[self.i] = self._place(distance)
        point = self.nuisance.minimum(guesses, self.best.value + self.rise)
        self.stations.append(station := self._station(distance, point))
        return station

    def _station(self, distance: float, point: ProfilePoint) -> _Station:
        return _Station(distance, (2 * max(point.value - self.best.value, 0.0)) ** 0.5, point)

    def _replace(self, last: _Station, point: ProfilePoint) -> _Station:
        self.stations[-1] = self._station(last.distance, point)
        return self.stations[-1]

    def _has_arrived(self, here: _Station) -> bool:
        is_level = abs(here.z - self.target) <= _CLOSE * self.target
        return is_level and abs(self._interpolated() - here.distance) <= _CLOSE * here.distance

    def _interpolated(self) -> float:
        """Return the distance at the target, as a polynomial in z through up to three points."""
        known = {one.z: one.distance for one in self.stations if one.z < np.inf}
        nodes = np.array(sorted(known, key=lambda z: abs(z - self.target))[:3])
        if len(nodes) < 2:
            return np.nan
        others = [np.delete(nodes, k) for k in range(len(nodes))]
        weights = [np.prod((self.target - rest) / (z - rest)) for z, rest in zip(nodes, others)]
        return float(np.dot(weights, [known[z] for z in nodes]))

    def _next(self, inside: _Station, outside: _Station | None) -> float:
        guess, low = self._interpolated(), inside.distance
        if not outside:
            return min(guess, _GROWTH * low) if guess > low else _GROWTH * low
        errors = [abs(one.z - self.target) for one in self.stations[-3:]]
        is_gaining = len(self.stations) < 4 or errors[-1] < errors[0] / 2
        if low < guess < outside.distance and is_gaining:
            return guess
        return (low * outside.distance) ** 0.5 if low else outside.distance / _GROWTH
