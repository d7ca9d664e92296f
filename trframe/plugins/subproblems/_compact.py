"""What the solvers for models in compact form share."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg.blas import ddot

from ..._numerics.linalg.compact import Spectrum
from ..._numerics.linalg.vectors import dot
from ...core import EPS, Array, CompactCurvature, Point, Step, Stepper, Vector

_CANCELLED = 1e-14  # a squared length from inner products that is smaller is round-off
# A step from terms this much longer than itself magnifies their drift off Ax = 0. It is stored in
# turn, so the drift would grow geometrically.
_MAGNIFIES = 100


class CompactStepper(Stepper, ABC):
    """Tries the quasi-Newton step, and decomposes the model only if that is too long."""

    curvature: CompactCurvature

    @abstractmethod
    def constrained(self, spectrum: Spectrum, radius: float) -> tuple[Array, float, float]:
        """The step in the eigenbasis, its norm and its multiplier."""

    def prepare(self, point: Point) -> None:
        self.point = point
        self._spectrum: Spectrum | None = None

    def step(self, radius: float) -> Step:
        model = self.curvature
        w = model.newton() if self._spectrum is None else None
        if w is not None:
            wWg, wWWw = (ddot(w, model.Wg), ddot(w, model.gram.dot(w))) if len(w) else (0.0, 0.0)
            t = -1 / model.scale
            slope, plain = wWg + t * model.gg, t * t * model.gg
            squared = wWWw + 2 * t * wWg + plain
            if slope < 0 and _CANCELLED * plain < squared <= radius * radius * (1 + 4 * EPS):
                return Step(self._trial(w, t), -slope / 2, math.sqrt(squared), slope)
        spectrum = self.spectrum()
        v, norm, multiplier = self.constrained(spectrum, radius)
        slope = dot(spectrum.g, v)
        predicted = -slope - dot(v, spectrum.values * v) / 2
        w, t = spectrum.expand(v)
        x = self._trial(w, t)
        if dot(w * w, model.gram.diagonal()) > _MAGNIFIES**2 * dot(v, v):
            step = self.run.region.tangent(self.backend.subtract(x, self.point.x))
            x = self.backend.combine((1.0, self.point.x), (1.0, step))
        return Step(x, predicted, norm, slope, multiplier)

    def spectrum(self) -> Spectrum:
        if self._spectrum is None:
            model = self.curvature
            middle = model.middle() if model.rows else model.gram
            self._spectrum = Spectrum.of(model.scale, middle, model.gram, model.Wg, model.gg)
            if "positive-definite" in self.run.capabilities:
                self._spectrum = self._spectrum.definite()
        return self._spectrum

    def shifted_norm(self, shift: float) -> float:
        values, g, _ = self.spectrum()
        return float(np.linalg.norm(g / (values + shift))) if values.min() > -shift else math.inf

    def _trial(self, w: Array, t: float) -> Vector:
        """x + Wᵀw + t·g."""
        x, g = self.point.x, self.point.reduced
        if len(w):
            return self.backend.block_combine(self.curvature.block, w, (t, g), (1.0, x))
        return self.backend.combine((1.0, x), (t, g))
