"""Compares given derivatives with differences."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core import Array
from .differences import Differences

_SHOWN = 20
_MARGIN = 10  # on the estimate's own error, which is known only roughly
_NEGLIGIBLE = 1e-9  # beside the largest entry, an error so small cannot mislead a solver


@dataclass
class DerivativeReport:
    """What `check_derivatives` found. It is true if nothing is wrong, and prints as a list.

    Attributes:
        checked: The names of the derivatives that were compared.
        wrong: For each wrong entry: the derivative's name, the index, the given value and the
            estimate.
        names: For structured variables, the name of each entry of the flat vector.
    """

    checked: list[str] = field(default_factory=list)
    wrong: list[tuple[str, tuple[int, ...], float, float]] = field(default_factory=list)
    names: tuple[str, ...] = field(default=(), repr=False)

    def __bool__(self) -> bool:
        return not self.wrong

    def __str__(self) -> str:
        if not self.wrong:
            return f"These agree with finite differences: {', '.join(self.checked)}."
        lines = [
            f"{name}[{self._place(name, index)}] is {given:.8g}, but differences give {other:.8g}"
            for name, index, given, other in self.wrong[:_SHOWN]
        ]
        return "\n".join(
            lines + [f"and {len(self.wrong) - _SHOWN} more"] * (len(self.wrong) > _SHOWN)
        )

    def _place(self, name: str, index: tuple[int, ...]) -> str:
        """The first index of a constraint's Jacobian is its row."""
        rows = int(name.endswith(".jac")) if self.names else len(index)
        return ", ".join([*map(str, index[:rows]), *(self.names[i] for i in index[rows:])])


def check(
    report: DerivativeReport,
    name: str,
    given: Array,
    function: Callable[[Array], Any],
    x: Array,
    bounds: tuple[Array, Array],
    rtol: float,
) -> None:
    """Add to the report the entries in which `given` is not the function's derivative at x."""
    (lower, upper), value = bounds, function(x)
    differences = Differences("3-point", bounds)

    def sample(points: Iterable[Array]) -> Array:
        return np.array([function(point) for point in points])

    with np.errstate(all="ignore"):
        rough = differences(sample, x, value)
        differences.refine()
        estimate = differences(sample, x, value)
    if given.shape != estimate.shape:
        raise ValueError(f"{name} has the shape {given.shape}, not {estimate.shape}.")
    allowed = rtol * np.abs(estimate) + _MARGIN * (np.abs(estimate - rough) + differences.errors)
    allowed += _NEGLIGIBLE * np.abs(estimate).max()
    wrong = ~(np.abs(given - estimate) <= allowed) & (lower < upper)
    report.checked.append(name)
    report.wrong += [
        (name, tuple(i), float(given[*i]), float(estimate[*i])) for i in np.argwhere(wrong).tolist()
    ]
