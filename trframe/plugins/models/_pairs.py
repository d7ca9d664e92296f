"""The memory of a limited-memory model."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ...core import Array, CompactCurvature, Point, Run, Scalars, Vector, scalars_for


class Pairs(CompactCurvature, ABC):
    """Steps sᵢ and gradient changes yᵢ in rows 2i and 2i + 1 of a ring, which is never shifted."""

    persistent: ClassVar[tuple[str, ...]] = ("count", "rows", "scale", "products", "Wg", "gg")

    def __init__(self, run: Run, memory: int) -> None:
        super().__init__(run)
        self.memory = memory
        self._on_faces = "face" in run.capabilities and "tangent" not in run.capabilities
        self.block = self.backend.block(run.problem.x0, 2 * memory)
        self.products = np.zeros((2 * memory, 2 * memory))
        self.reset()

    def reset(self) -> None:
        self.count = 0
        self.use(0)

    def use(self, rows: int) -> None:
        """Count the first `rows` rows as filled."""
        self.rows, self.gram = rows, self.products[:rows, :rows]
        self._middle: Array | None = None

    def update(self, old: Point | None, new: Point) -> None:
        self.point, backend, g = new, self.backend, new.reduced
        if old is None:
            self.gg = backend.dot(g, g)
            self.Wg = backend.block_dots(self.block, self.rows, g) if self.rows else np.empty(0)
            if not self.rows:
                self.scale = self.gg**0.5 or 1.0  # the first step has unit length
            return
        if self._on_faces:
            old = replace(old, reduced=self._unabsorbed(old, new))
        slot = self.count % self.memory
        self.count += 1
        if 2 * slot == self.rows:
            self.use(self.rows + 2)
        self.Wg, self.gg = backend.add_pair(self.block, self.gram, 2 * slot, old, new)
        self._middle = None
        self.learn(slot)

    def _unabsorbed(self, old: Point, new: Point) -> Vector:
        """The old gradient, plus what the constraints absorb, which would inflate the scale."""
        backend, region, g = self.backend, self.run.region, new.reduced
        if "box" in self.run.capabilities and "host" not in self.run.capabilities:
            ends, box = (old.x, new.x, old.reduced, g), (region.lower, region.upper)  # type: ignore[attr-defined]
            return scalars_for(backend, g).fused(_unabsorbed_by_bounds)(*ends, box)
        face = region.face(backend.combine((0.5, old.x), (0.5, new.x)))
        return backend.subtract(g, face(backend.subtract(g, old.reduced)))

    def limit_scale(self, largest: float) -> None:
        if self.rows and "positive-definite" in self.run.capabilities:
            self.scale = min(self.scale, largest)

    @abstractmethod
    def learn(self, slot: int) -> None:
        """Take in the pair that was just stored."""

    @abstractmethod
    def build_middle(self) -> Array: ...

    def middle(self) -> Array:
        if self._middle is None:
            self._middle = self.build_middle()
        return self._middle

    def oldest_first(self) -> Array:
        return np.arange(self.count - self.rows // 2, self.count) % self.memory

    def snapshot(self) -> dict[str, Any]:
        stored = [self.backend.to_host(self.backend.row(self.block, i)) for i in range(self.rows)]
        return super().snapshot() | {f"row{i}": row for i, row in enumerate(stored)}

    def resume(self, snapshot: dict[str, Any]) -> None:
        super().resume(snapshot)
        self.use(self.rows)
        for i in range(self.rows):
            self.backend.store(
                self.block, i, self.backend.vector(snapshot[f"row{i}"], self.point.x)
            )


def _unabsorbed_by_bounds(
    s: Scalars, x: Vector, z: Vector, old: Vector, g: Vector, box: Any
) -> Any:
    return g - s.free(s.combine((0.5, x), (0.5, z)), *box) * (g - old)
