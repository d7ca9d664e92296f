"""The trust-region subproblem with a tridiagonal matrix and a gradient along e₁."""

import math

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.linalg.lapack import dptsv, dpttrs, dstebz

from ...core import Array
from ..linalg.vectors import dot, norm_inf
from .secular import Minimiser, global_minimiser

_NEWTON_STEPS = 30  # more mean that the case is nearly hard, where the eigenbasis is better
_INSIDE_POLE = 1e-9  # relative to T: far enough from the lowest eigenvalue to factorize
_ON_SPHERE = 1e-13
_STUCK = 1e-15  # a relative change of the multiplier that counts as none
_NEAR_SPHERE = 1e-9  # such a multiplier is kept if its step is this near the sphere


class Tridiagonal:
    def __init__(self, diagonal: list[float], beside: list[float]) -> None:
        self.diagonal, self.beside = np.array(diagonal), np.array(beside[: len(diagonal) - 1])
        self.size = norm_inf(self.diagonal) + 2 * norm_inf(self.beside)

    def shifted(self, shift: float, g: float) -> Array | None:
        """The h with (T + shift·I)h = −g·e₁, or None if that matrix is not positive definite."""
        if len(self.diagonal) == 1:
            pivot = self.diagonal + shift
            return -g / pivot if pivot[0] > 0 else None
        rhs = np.zeros(len(self.diagonal))
        rhs[0] = -g
        *self._factors, h, failed = dptsv(self.diagonal + shift, self.beside, rhs)
        return None if failed else h

    def lowest(self) -> tuple[float, Array]:
        """The lowest eigenvalue and its eigenvector."""
        size = self.size or 1.0
        values, vectors = eigh_tridiagonal(
            self.diagonal / size, self.beside / size, select="i", select_range=(0, 0)
        )
        return float(values[0]) * size, vectors[:, 0]

    def _lowest_value(self) -> float:
        """By LAPACK alone: SciPy's wrapper costs more than a short bisection."""
        size = self.size or 1.0
        values = dstebz(self.diagonal / size, self.beside / size, 2, 0.0, 0.0, 1, 1, 0.0, "E")[1]
        return float(values[0]) * size

    def minimiser(self, g: float, radius: float, sphere: bool, guess: float) -> Minimiser:
        """Newton's method on the multiplier, which is fastest from a `guess` just below it."""
        least = -math.inf if sphere else 0.0
        shift = max(guess, least)
        for attempt in range(_NEWTON_STEPS if len(self.diagonal) > 1 else 0):
            h = self.shifted(shift, g)
            if h is None:
                if attempt > 2:
                    break
                shift = max(least, _INSIDE_POLE * self.size - self._lowest_value())
                continue
            norm = math.sqrt(dot(h, h))
            if abs(norm - radius) <= _ON_SPHERE * radius or (shift == least and norm < radius):
                return Minimiser(h, shift)
            unit = h / norm
            change = (norm / radius - 1) / dot(unit, dpttrs(*self._factors, unit)[0])
            if not math.isfinite(change):
                break
            if abs(change) <= _STUCK * self.size and abs(norm - radius) <= _NEAR_SPHERE * radius:
                return Minimiser(h * (radius / norm), shift)
            shift = max(shift + change, least)
        # So near the hard case, only the eigenbasis resolves the multiplier.
        try:
            values, vectors = eigh_tridiagonal(self.diagonal, self.beside)
        except np.linalg.LinAlgError:  # divide and conquer can fail where the slower QL does not
            values, vectors = eigh_tridiagonal(self.diagonal, self.beside, lapack_driver="stev")
        found = global_minimiser(values, g * vectors[0], radius, sphere)
        return found._replace(x=vectors @ found.x)
