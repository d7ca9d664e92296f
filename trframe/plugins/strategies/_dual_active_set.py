"""A whole small convex quadratic program, by one compiled solve."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from ..._numerics.algorithms.dual import semidefinite_minimiser
from ..._numerics.algorithms.predictor_corrector import PredictorCorrector
from ..._numerics.linalg.matrices import dense
from ...core import Course, Point, Run
from ._interior_point import FromOutside, InteriorPointStrategy


@dataclass(frozen=True)
class DualActiveSetStrategy(InteriorPointStrategy):
    """For small convex quadratic programs: DAQP's dual active-set method, on dense matrices.

    A change of the active set costs O(n²), and the whole solve counts as one iteration. Where
    DAQP finds no accurate solution, the run goes on as `interior-point` does. See Arnström,
    Bemporad and Axehill (2022).
    """

    name: ClassVar[str] = "dual-active-set"

    def start(self, run: Run) -> Course:
        return _ByDaqp(run)


class _ByDaqp(FromOutside):
    def approach(self, interior: PredictorCorrector) -> Iterator[Point]:
        problem = self.run.problem
        assert problem.quadratic
        (P, q, *_), limits = problem.quadratic, self.run.region.linear(problem.x0)
        if found := semidefinite_minimiser(dense(P), q, limits._replace(A=dense(limits.A))):
            self.go_on_from(*found)
        else:
            yield from super().approach(interior)
