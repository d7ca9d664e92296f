"""The result of a fit, and its summary."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from math import floor, isfinite, log10
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..core import Array
from ._covariance import Covariance, covariance_of

_STRONG = 0.7  # the size of a correlation from which it is listed
_ROWS = 40  # of parameters that are shown
_PAIRS = 10  # of correlations that are shown
_LARGE = 1000  # parameters, above which printing a result should not cost an SVD
_NOTES = {-1: "on its lower bound", 0: "", 1: "on its upper bound"}


@dataclass(frozen=True, repr=False, eq=False)
class FitSummary:
    """A fit's parameters with their standard errors. It prints as a table, in a notebook too.

    Attributes:
        names: The name of each entry of the flat vector of parameters.
        values: That vector.
        errors: The standard errors. They are zero where a bound holds, and inf for a parameter
            that the data cannot determine.
        notes: For each parameter, whether it is fixed, on a bound or undetermined; or "".
        covariance: The covariance matrix, with the active bounds and constraints held fixed.
        chi2: The sum of the squared residuals.
        dof: The number of residuals, less that of the free parameters which they determine.
        is_scaled: Whether the covariance has been multiplied by the reduced χ².
        failure: The message of a fit that has no success, or "".
    """

    names: list[str]
    values: Array
    errors: Array
    notes: list[str]
    covariance: Array
    chi2: float
    dof: int
    is_scaled: bool
    failure: str = ""

    @property
    def reduced_chi2(self) -> float:
        """χ² divided by the degrees of freedom."""
        return self.chi2 / self.dof if self.dof > 0 else np.nan

    def correlations(self, least: float = _STRONG) -> list[tuple[str, str, float]]:
        """Return the pairs whose correlation has at least this size, the strongest first."""
        with np.errstate(all="ignore"):
            matrix = self.covariance / np.outer(self.errors, self.errors)
        pairs = np.argwhere(np.triu(np.isfinite(matrix) & (np.abs(matrix) >= least), 1))
        found = [(self.names[i], self.names[j], float(matrix[i, j])) for i, j in pairs]
        return sorted(found, key=lambda pair: -abs(pair[2]))

    def _rows(self) -> list[tuple[str, str, str, str]]:
        facts = list(zip(self.names, self.values, self.errors, self.notes))[:_ROWS]
        rows = [(name, *rounded(value, error), note) for name, value, error, note in facts]
        return [("parameter", "value", "standard error", ""), *rows]

    def _lines(self) -> list[str]:
        lines = [f"and {len(self.names) - _ROWS:,} more parameters"] * (len(self.names) > _ROWS)
        if self.failure:
            return [*lines, f"The fit has no success, and so no errors. {self.failure}"]
        scaling = "are scaled to make it 1" if self.is_scaled else "take σ as given"
        lines.append(
            f"Reduced χ² = {self.reduced_chi2:.4g}, with {self.dof:,} degrees of freedom. The "
            f"errors {scaling}."
        )
        if pairs := [f"{a} and {b} {value:+.3f}" for a, b, value in self.correlations()]:
            more = f"; and {len(pairs) - _PAIRS:,} more" * (len(pairs) > _PAIRS)
            lines.append(f"Strong correlations: {'; '.join(pairs[:_PAIRS])}{more}.")
        return lines

    def __repr__(self) -> str:
        return as_text(self._rows(), self._lines())

    def _repr_html_(self) -> str:
        return as_html(self._rows(), self._lines())


def rounded(value: float, error: float) -> tuple[str, str]:
    """Return both to the second digit of the error."""
    if not (0 < error < np.inf and isfinite(value)):
        return f"{value:.6g}", "inf" if error == np.inf else "-"
    last, first = floor(log10(error)) - 1, floor(log10(max(abs(value), error)))
    if -8 <= last <= 0 and first < 10:
        return f"{value:.{-last}f}", f"{error:.{-last}f}"
    return f"{value:.{min(first - last, 15)}e}", f"{error:.1e}"


def as_text(rows: list[Any], lines: list[str]) -> str:
    """The first and the last column hold words, and the others numbers."""
    widths = [max(map(len, column)) for column in zip(*rows)]
    sides = "<" + ">" * (len(widths) - 2) + "<"
    table = ("  ".join(f"{c:{s}{w}}" for c, s, w in zip(row, sides, widths)) for row in rows)
    return "\n".join([*(line.rstrip() for line in table), *lines])


def as_html(rows: list[Any], lines: list[str]) -> str:
    """The class keeps a notebook from reading the dollar signs in a name as a formula."""
    tags = ["th", *["td"] * len(rows)]
    cells = ("".join(f"<{t}>{escape(cell)}</{t}>" for cell in row) for t, row in zip(tags, rows))
    table = "".join(f"<tr>{row}</tr>" for row in cells)
    text = "".join(f"<p>{escape(line)}</p>" for line in lines)
    return f'<div class="tex2jax_ignore mathjax_ignore"><table>{table}</table>{text}</div>'


def scaled(found: Covariance, cost: float, count: int, is_scaled: bool) -> Array:
    """Return the covariance for `count` residuals, with inf where it is not determined."""
    spare = count - found.rank
    matrix = found.matrix * (2 * cost / spare if is_scaled and spare > 0 else 1.0)
    undetermined = found.undetermined | (is_scaled and spare <= 0)
    matrix[undetermined] = matrix[:, undetermined] = np.inf
    return matrix


def summarise(
    names: list[str],
    x: Array,
    sides: Array,
    is_fixed: Array,
    found: Covariance,
    cost: float,
    count: int,
    is_scaled: bool,
) -> FitSummary:
    matrix = scaled(found, cost, count, is_scaled)
    errors = np.sqrt(matrix.diagonal())
    notes = [
        "fixed" if fixed else "not determined" if error == np.inf else _NOTES[int(side)]
        for fixed, error, side in zip(is_fixed, errors, sides)
    ]
    return FitSummary(names, x, errors, notes, matrix, 2 * cost, count - found.rank, is_scaled)


class FitResult(OptimizeResult):
    """The result of `least_squares`. With structured parameters, it prints as its summary."""

    def summary(self, absolute_sigma: bool = False) -> FitSummary:
        """Return the parameters with their standard errors, the correlations and the reduced χ².

        Args:
            absolute_sigma: True if the residuals have been divided by their standard deviations.
                Otherwise their common deviation is estimated from the fit.

        Raises:
            ValueError: For a large fit under constraints, whose covariance is not computed.
        """
        x, names = vars(self)["_x"], vars(self).get("_names")
        names, n = names or [f"x[{i}]" for i in range(len(x))], len(x)
        if not self.success:
            unknown = np.full(n, np.nan), [""] * n, np.broadcast_to(np.nan, (n, n))
            return FitSummary(names, x, *unknown, 2 * self.cost, 0, False, self.message)
        if (at := vars(self).get("_linearisation")) is None:
            raise ValueError("A large fit under constraints has no summary. Use curve_fit.")
        with np.errstate(all="ignore"):
            found = covariance_of(self.jac, at)
        facts = found, self.cost, at.m, not absolute_sigma
        return summarise(names, x, at.sides, at.is_fixed, *facts)

    def _shows_summary(self) -> bool:
        facts = vars(self)
        return 0 < len(facts.get("_names", ())) <= _LARGE and (
            "_linearisation" in facts or not self.success
        )

    def __repr__(self) -> str:
        return repr(self.summary()) if self._shows_summary() else super().__repr__()

    def _repr_html_(self) -> str | None:
        return self.summary()._repr_html_() if self._shows_summary() else None


class CurveFit(tuple):  # type: ignore[type-arg]
    """The tuple that `curve_fit` returns. With named parameters, it prints as its summary."""

    _summarise: Callable[[], FitSummary]
    _is_named: bool
    _problem: Any
    """What `profile_intervals` needs."""

    def summary(self) -> FitSummary:
        """Return the parameters with their standard errors, the correlations and the reduced χ²."""
        return self._summarise()

    def __repr__(self) -> str:
        return repr(self.summary()) if self._is_named else super().__repr__()

    def _repr_html_(self) -> str | None:
        return self.summary()._repr_html_() if self._is_named else None

    def __reduce__(self) -> Any:
        """The user's model may not be fit to store."""
        return tuple, (tuple(self),)
