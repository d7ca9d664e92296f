"""The Barzilai–Borwein multiple of the identity."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...core import TINY, Array, CompactCurvature, Curvature, Point, QuasiNewtonModel, Run

_FLATTENING = 10  # without positive curvature, the next step is this much longer


@dataclass(frozen=True)
class Spectral(QuasiNewtonModel):
    """B = (sᵀy/sᵀs)·I, the mean curvature along the last step. It stores no vector.

    See Birgin, Martínez and Raydan (2000).
    """

    name: ClassVar[str] = "spectral"
    provides: ClassVar[frozenset[str]] = frozenset({"compact", "positive-definite"})

    def start(self, run: Run) -> Curvature:
        return _Spectral(run)


class _Spectral(CompactCurvature):
    persistent = ("scale",)
    scale, gram, Wg = 0.0, np.empty((0, 0)), np.empty(0)

    def reset(self) -> None:
        self.scale = 0.0

    def update(self, old: Point | None, new: Point) -> None:
        self.point, backend, g = new, self.backend, new.reduced
        if old is None:
            self.gg = backend.dot(g, g)
            self.scale = self.scale or new.optimality or 1.0
            return
        s, y = backend.subtract(new.x, old.x), backend.subtract(g, old.reduced)
        ss, sy, self.gg = backend.dots((s, s), (s, y), (g, g))
        self.scale = max(sy / ss if sy > 0 and ss > 0 else self.scale / _FLATTENING, TINY)

    def middle(self) -> Array:
        return self.gram

    def newton(self) -> Array:
        return self.Wg
