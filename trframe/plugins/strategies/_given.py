"""A model that a strategy has already, for the subproblem solver that it starts."""

from ...core import Array, Curvature, LinearMap, Point, Run


class Given(Curvature):
    def __init__(self, run: Run, times: LinearMap, matrix: Array | None = None) -> None:
        super().__init__(run)
        self._times, self._matrix = times, matrix

    def update(self, old: Point | None, new: Point) -> None:
        self.point = new

    def product(self, v: Array) -> Array:
        return self._times(v)

    def explicit(self) -> Array | None:
        return self._matrix
