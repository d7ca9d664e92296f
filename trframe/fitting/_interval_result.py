"""What `profile_intervals` returns."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._numerics.profiles.ends import End, Outcome
from .._numerics.profiles.nuisance import ProfilePoint
from .._structured.arrays import from_reals
from .._structured.structure import Structure
from ..core import Array
from ._likelihoods import Posed
from ._summary import as_html, as_text, rounded


class ProfileIntervals(OptimizeResult):
    """Confidence intervals from profiles. It prints as a table, in a notebook too.

    The first four fields have the form of `x`. With the argument `variables`, they are dicts by
    those names, or else arrays in the order of those numbers.

    Attributes:
        lower: The lower ends. An end that a bound or a constraint cuts off lies there, one that
            does not exist is −inf, and one whose search has failed is NaN.
        upper: The upper ends, likewise.
        lower_found: Whether the profile reaches the level at each lower end.
        upper_found: The same for the upper ends.
        success: Whether no search has failed, and no better minimum has turned up.
        message: What became of each end that was not found.
        better: The `Result` of a better minimum, if a profile has led to one; or None. The
            intervals are still those about the given point, so compute them again from this one.
        profiles: For each variable's name, its values that were tried, and the profile's rise at
            each.
        level: The confidence level.
        nfev: The number of evaluations of `nll`.
        njev: The number of evaluations of its derivative.
    """

    def __repr__(self) -> str:
        return as_text(vars(self)["_rows"], [self.message])

    def _repr_html_(self) -> str:
        return as_html(vars(self)["_rows"], [self.message])


def intervals(
    problem: Posed,
    chosen: dict[Any, list[int]] | None,
    ends: dict[int, list[End]],
    best: ProfilePoint,
    level: float,
    better: Any,
    fall: float,
) -> ProfileIntervals:
    """`better` is the result at a better minimum or None, and `fall` is how much lower that is."""
    found, names, likelihood = ProfileIntervals(), problem.names, problem.likelihood
    for side, key in enumerate(("lower", "upper")):
        values, is_found = np.full(len(names), np.nan), np.zeros(len(names), bool)
        for i, pair in ends.items():
            values[i], is_found[i] = pair[side].value, pair[side].outcome is Outcome.FOUND
        found[key] = _in_form(problem.structure, chosen, values)
        found[f"{key}_found"] = _in_form(problem.structure, chosen, is_found)
    is_fixed = likelihood.lower == likelihood.upper
    notes = {i: _note(pair) for i, pair in ends.items() if not is_fixed[i]}
    has_failed = any(end.outcome is Outcome.FAILED for pair in ends.values() for end in pair)
    sentences = [f"Profile intervals at {100 * level:.6g}%."]
    sentences += [f"For {names[i]}, {note}." for i, note in notes.items() if note]
    if better:
        sentences.append(
            f"A better minimum was found, lower by {fall:.3g}, so these intervals "
            "are not to be trusted. The field `better` has it."
        )
    found.update(success=not (has_failed or better), message=" ".join(sentences), better=better)
    found.profiles = {names[i]: _curve(i, pair, best) for i, pair in ends.items()}
    found.update(level=level, nfev=likelihood.nfev, njev=likelihood.njev)
    rows = [_row(names[i], best.x[i], pair, is_fixed[i]) for i, pair in ends.items()]
    found.__dict__["_rows"] = [("variable", "value", "lower", "upper", ""), *rows]
    return found


def _note(pair: list[End]) -> str:
    parts = zip(("lower", "upper"), (end.outcome.value for end in pair))
    return " and ".join(f"the {side} end {text}" for side, text in parts if text)


def _row(name: str, value: float, pair: list[End], is_fixed: bool) -> tuple[str, ...]:
    """The digits are those of the shorter side."""
    sides = [size for end in pair if 0 < (size := abs(end.value - value)) < np.inf]
    texts = [rounded(one, min(sides, default=0.0))[0] for one in (value, *(e.value for e in pair))]
    is_open = any(end.outcome is not Outcome.FOUND for end in pair)
    return name, *texts, "fixed" if is_fixed else "see below" * is_open


def _curve(i: int, pair: list[End], best: ProfilePoint) -> tuple[Array, Array]:
    points = sorted([best, *pair[0].points, *pair[1].points], key=lambda point: point.x[i])
    return np.array([p.x[i] for p in points]), np.array([p.value - best.value for p in points])


def _in_form(structure: Structure, chosen: dict[Any, list[int]] | None, flat: Array) -> Any:
    """A complex variable's end has the ends of its two parts, and is found if both are."""

    def entries(leaf: Any) -> Any:
        part = flat[leaf.start : leaf.start + leaf.size]
        if leaf.is_complex:
            part = part[::2] & part[1::2] if flat.dtype == bool else from_reals(part)
        return part.reshape(leaf.shape) if leaf.shape else part.item()

    if chosen is None:
        return structure.built(list(map(entries, structure.leaves)))
    if not any(isinstance(key, str) for key in chosen):
        return flat[[places[0] for places in chosen.values()]]
    leaves = {leaf.name: leaf for leaf in structure.leaves}
    return {
        key: entries(leaves[key]) if key in leaves else flat[places[0]].item()
        for key, places in chosen.items()
    }
