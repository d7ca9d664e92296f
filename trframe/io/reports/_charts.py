"""Line charts as data, and as SVG that needs no plotting library."""

import math
from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np

from ...core import Array
from ...core._result import Result

_COLOURS = ("#1f6fb2", "#d9730d", "#2b8a3e", "#c2255c", "#6741d9", "#5c5f66")
_LEFT, _RIGHT, _TOP, _BOTTOM = 84, 400, 34, 220


class Chart(NamedTuple):
    title: str
    across: str
    lines: dict[str, tuple[Sequence[float], Sequence[float]]]
    log: bool = False


def history_charts(result: Result) -> list[Chart]:
    if "history" not in result:
        raise ValueError("This result has no history. Solve with options={'history': True}.")
    history = result.history
    values = np.array(history["fun"])
    spread = len(values) and values.min() > 0 and values.max() > 1e3 * values.min()
    charts = [
        Chart(title, "iteration", {"": (history["nit"], history[key])}, bool(log))
        for title, key, log in (
            ("Objective", "fun", spread),
            ("Optimality", "optimality", True),
            ("Radius", "radius", True),
        )
    ]
    if any(history.get("constr_violation", ())):  # an earlier release's history has no such list
        charts.append(_by_phase("Constraint violation", history, "constr_violation"))
    if "step" in history:
        charts.append(_by_phase("Step length", history, "step"))
    return charts


def _by_phase(title: str, history: dict[str, list[Any]], key: str) -> Chart:
    """One line for each phase, with gaps. Each stretch begins where the one before has ended."""
    phases = np.array(history["phase"])
    lines: dict[str, Any] = {}
    for phase in dict.fromkeys(history["phase"]):
        is_drawn = (phases == phase) | np.append(phases[1:] == phase, False)
        lines[phase] = history["nit"], np.where(is_drawn, history[key], np.nan).tolist()
    return Chart(title, "iteration", lines or {"": ([], [])}, log=True)


def to_svg(chart: Chart) -> str:
    with np.errstate(all="ignore"):
        lines = [
            np.array([x, np.log10(y) if chart.log else y], float) for x, y in chart.lines.values()
        ]
    places = [np.flatnonzero(np.isfinite(line).all(axis=0)) for line in lines]
    gaps = [np.cumsum(np.isnan(line[1]))[kept] for line, kept in zip(lines, places)]
    lines = [line[:, kept] for line, kept in zip(lines, places)]
    parts = [
        _label((_LEFT + _RIGHT) / 2, 20, chart.title, extra='font-size="15" font-weight="bold"')
    ]
    points, named = np.hstack(lines), [name for name in chart.lines if name]
    if not points.size:
        parts.append(_label((_LEFT + _RIGHT) / 2, 130, "This run has none."))
    else:
        across, up = _ticks(points[0], True), _ticks(points[1], chart.log)
        for value, x in zip(across, np.linspace(_LEFT, _RIGHT, len(across))):
            parts.append(_label(x, _BOTTOM + 17, f"{value:g}"))
        for value, y in zip(up, np.linspace(_BOTTOM, _TOP, len(up))):
            parts.append(f'<path d="M{_LEFT} {y:.1f}H{_RIGHT}" stroke="#ddd"/>')
            parts.append(
                _label(
                    _LEFT - 6, y + 4, f"1e{value:.0f}" if chart.log else f"{value + 0:.7g}", "end"
                )
            )
        parts.append(_label((_LEFT + _RIGHT) / 2, _BOTTOM + 36, chart.across))
        for i, (name, (x, y)) in enumerate(zip(chart.lines, lines)):
            shown = np.unique(np.linspace(0, len(x) - 1, min(len(x), 2000)).astype(int))
            x = np.interp(x[shown], across[[0, -1]], (_LEFT, _RIGHT))
            y = np.interp(y[shown], up[[0, -1]], (_BOTTOM, _TOP))
            colour = _COLOURS[i % len(_COLOURS)]
            for piece in np.split(np.c_[x, y], np.flatnonzero(np.diff(gaps[i][shown])) + 1):
                path = " ".join(f"{a:.1f},{b:.1f}" for a, b in piece)
                parts.append(
                    f'<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="2"/>'
                )
            parts += [
                f'<circle cx="{a:.1f}" cy="{b:.1f}" r="3" fill="{colour}"/>'
                for a, b in zip(x[-1:], y[-1:])
            ]
            if name:
                parts.append(
                    _label(_LEFT, _BOTTOM + 56 + 16 * i, f"— {name}", "start", f'fill="{colour}"')
                )
    height = 265 + 18 * len(named)
    frame = f'xmlns="http://www.w3.org/2000/svg" viewBox="0 0 420 {height}" width="420" role="img"'
    background = '<rect width="100%" height="100%" fill="white"/>'
    return (
        f'<svg {frame} font-family="sans-serif" font-size="12">{background}{"".join(parts)}</svg>'
    )


def _label(x: float, y: float, text: str, anchor: str = "middle", extra: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" {extra}>{escape(text)}</text>'


def _ticks(values: Array, whole: bool) -> Array:
    """A few round numbers that enclose the values."""
    low, high = float(values.min()), float(values.max())
    rough = max((high - low) / 5, 1.0 if whole else 1e-6 * abs(high)) or 1.0
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(k * power for k in (1, 2, 5, 10) if k * power >= rough)
    first = math.floor(low / step)
    return step * np.arange(first, max(math.ceil(high / step), first + 1) + 1, dtype=float)
