"""The generalised Lanczos trust-region method, after Lenders, Kirches and Potschka (2018)."""

import math
from typing import NamedTuple

import numpy as np

from ...core import EPS, HALF_DIGITS, NOISE, Array, Vector
from ..linalg.vectors import dot
from .lanczos import Lanczos, Pencil
from .secular import to_boundary

_FEWEST_PRODUCTS = 1000  # without orthogonality, even a small problem can take many times n
_ON_SPHERE = 1e-13  # the accuracy of the tridiagonal solution, within which no rescaling is due
_PROBE_EVERY = 5  # products: an eigenvector of T costs more than one of them
_MARGIN = 10  # the eigenvector's residual is only one of the terms in the solution's
_ALWAYS_ORTHOGONAL = 500  # in so few dimensions orthogonality is cheap, and ends the process
_MISS_PROBABILITY = 1e-5


class Solution(NamedTuple):
    x: Vector
    value: float
    norm: float
    multiplier: float
    hard_case: bool
    converged: bool
    iterations: int = 0
    """The iterations of conjugate gradients, where they end inside the region."""


class Gltr:
    """Minimises gᵀx + ½xᵀHx over ‖x‖_M ≤ radius. The Krylov space is kept for the next radius."""

    def __init__(self, pencil: Pencil, g: Vector, sphere: bool = False, limit: int = 0) -> None:
        self.pencil, self.backend, self.g, self.sphere = pencil, pencil.backend, g, sphere
        self.limit = limit or max(2 * pencil.dimension, _FEWEST_PRODUCTS)
        self._small = pencil.dimension <= min(_ALWAYS_ORTHOGONAL, pencil.capacity)
        self.space = Lanczos(pencil, g, self._small)
        self._probe: Lanczos | None = None

    def solve(self, radius: float, interior: float, boundary: float, verify: bool) -> Solution:
        """Stops at a relative residual of `interior` or `boundary`, as the solution lies."""
        space, backend = self.space, self.backend
        if space.norm == 0:
            zero = backend.combine((0.0, self.g))
            found = Solution(zero, 0.0, 0.0, -math.inf if self.sphere else 0.0, False, True)
            return self._verified(found, radius, boundary) if verify or self.sphere else found
        h, shift, hard, converged = self._converge(radius, interior, boundary)
        if shift == 0 and (x := space.newton()) is not None:
            norm = float(np.linalg.norm(h))
        else:
            x, Mx = space.expand(h)
            norm, expected = math.sqrt(backend.dot(x, Mx)), float(np.linalg.norm(h))
            drift = abs(norm - expected) > max(boundary, HALF_DIGITS) * expected
            if drift and not space.orthogonal and len(h) < self.pencil.capacity:
                self.space = Lanczos(self.pencil, self.g, orthogonal=True)
                return self.solve(radius, interior, boundary, verify)
            converged = converged and not drift
            if abs(norm - radius) > _ON_SPHERE * radius and (shift != 0 or norm > radius):
                x, norm = backend.combine((radius / norm, x)), radius
        value = (space.norm * float(h[0]) - shift * norm * norm) / 2
        found = Solution(x, value, norm, shift, hard, converged)
        return self._verified(found, radius, boundary) if verify else found

    def shifted_norm(self, shift: float) -> float:
        """The length of the minimiser of the shifted model, within the present space."""
        h = self.space.matrix().shifted(shift, self.space.norm)
        return math.inf if h is None else float(np.linalg.norm(h))

    def _converge(
        self, radius: float, interior: float, boundary: float
    ) -> tuple[Array, float, bool, bool]:
        space, shift = self.space, 0.0
        T = space.matrix() if space.diagonal else space.extend(as_cg=not self.sphere)
        while True:
            h, shift, hard = T.minimiser(space.norm, radius, self.sphere, shift)
            residual = space.beside[-1] * abs(h[-1])
            wanted = (boundary if shift else interior) * space.norm
            full = space.orthogonal and len(h) >= self.pencil.capacity
            converged = space.exhausted or residual <= wanted + EPS * T.size * math.sqrt(dot(h, h))
            if converged or full or len(h) >= self.limit:
                return h, shift, hard, converged
            T = space.extend(as_cg=shift == 0)

    def _verified(self, found: Solution, radius: float, tolerance: float) -> Solution:
        """Look for curvature below −multiplier in a new space, from a random start."""
        if self._probe is None:
            self._probe = Lanczos(self.pencil, self.backend.random(self.g, 2), self._small)
        probe, shift = self._probe, found.multiplier
        if probe.norm == 0:
            return found
        T = probe.matrix() if probe.diagonal else probe.extend()
        # Solving with H + shift·M cannot shrink the residual's part along a negative direction.
        unlikely = _MISS_PROBABILITY / math.sqrt(self.pencil.dimension)
        while True:
            h = T.shifted(shift + NOISE * T.size, 1.0) if shift > -math.inf else None
            if h is not None and (probe.exhausted or probe.beside[-1] * abs(h[-1]) <= unlikely):
                return found
            spent = len(probe.diagonal) >= self.limit
            if probe.exhausted or spent or len(probe.diagonal) % _PROBE_EVERY == 0:
                lowest, u = T.lowest()
                accuracy = max(tolerance * abs(lowest), NOISE * T.size) / _MARGIN
                settled = probe.exhausted or probe.beside[-1] * abs(u[-1]) <= accuracy
                if settled or spent:
                    break
            T = probe.extend()
        found = found._replace(converged=found.converged and settled)
        if lowest + shift >= -NOISE * T.size:
            return found._replace(hard_case=shift != 0)
        return self._hard_case(found, radius, lowest, *probe.expand(u))

    def _hard_case(
        self, found: Solution, radius: float, lowest: float, u: Vector, Mu: Vector
    ) -> Solution:
        """The solution for the multiplier −lowest, extended to the boundary along u."""
        backend, space = self.backend, self.space
        h = space.matrix().shifted(-lowest, space.norm) if space.norm else None
        if h is None and space.norm:
            return found._replace(hard_case=True)
        x, Mx = (found.x, found.x) if h is None else space.expand(h)
        xx, xu, uu, gx = backend.dots((x, Mx), (x, Mu), (u, Mu), (self.g, x))
        x = backend.combine((1.0, x), (to_boundary(xx, xu, uu, radius), u))
        return Solution(
            x, (gx + lowest * radius * radius) / 2, radius, -lowest, True, found.converged
        )
