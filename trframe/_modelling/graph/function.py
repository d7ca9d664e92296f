"""Some outputs of a graph, as a function with first and second derivatives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core import Array, Matrix
from ...core._ownership import with_values
from .gradients import Gradients
from .hessian import Hessian
from .schedule import Graph, Schedule


@dataclass
class _Evaluation:
    key: bytes
    values: tuple[Array, Array]
    gradients: tuple[Array, Array] | None = None


class GraphFunction:
    """Each kind of derivative is prepared when it is first asked for.

    The latest point's work is kept. A call holds its own reference to it, so threads may share.
    """

    _latest: _Evaluation | None = None

    def __init__(self, graph: Graph, outputs: Array) -> None:
        self._schedule = Schedule(graph, outputs)

    @property
    def is_linear(self) -> bool:
        return self._schedule.degree == 1

    @property
    def is_quadratic(self) -> bool:
        return self._schedule.degree <= 2

    @np.errstate(all="ignore")
    def values(self, x: Array) -> Array:
        return self._at(x).values[0][2 * self._schedule.count :].copy()

    @np.errstate(all="ignore")
    def jacobian(self, x: Array) -> Matrix:
        """In CSR, with the same pattern at every x."""
        entries = self._differentiated(self._at(x))[0]
        return with_values(self._gradients.pattern, entries[self._gradients.of_outputs].copy())

    @np.errstate(all="ignore")
    def gradient(self, x: Array) -> Array:
        """Return the gradient of the only output."""
        gradients = self._gradients
        gradient = np.zeros(gradients.pattern.shape[1])
        entries = self._differentiated(self._at(x))[0]
        gradient[gradients.pattern.indices] = entries[gradients.of_outputs]
        return gradient

    @np.errstate(all="ignore")
    def hessian(self, x: Array, y: Array) -> Matrix:
        """Σ yᵢ∇²cᵢ, in CSR."""
        at = self._at(x)
        return self._hessian.evaluate(y, *at.values, *self._differentiated(at))

    def prepare_gradients(self, most_terms: float) -> None:
        """Prepare them now, or raise ValueError if they take more multiplications than these."""
        self._gradients = Gradients(self._schedule, most_terms)

    def __getstate__(self) -> dict[str, Schedule]:
        return {"_schedule": self._schedule}

    @cached_property
    def _gradients(self) -> Gradients:
        return Gradients(self._schedule)

    @cached_property
    def _hessian(self) -> Hessian:
        return Hessian(self._gradients)

    def _at(self, x: Array) -> _Evaluation:
        latest, key = self._latest, x.tobytes()
        if latest is None or latest.key != key:
            self._latest = latest = _Evaluation(key, self._schedule.evaluate(x))
        return latest

    def _differentiated(self, at: _Evaluation) -> tuple[Array, Array]:
        if at.gradients is None:
            at.gradients = self._gradients.evaluate(*at.values)
        return at.gradients
