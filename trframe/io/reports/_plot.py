"""Charts drawn by Matplotlib."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ...core._extras import optional
from ...core._result import Result
from ._charts import Chart, history_charts

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_history(result: Result) -> Figure:
    """Plot the progress of a run.

    The panels show the objective, the optimality, the trust-region radius, the step length, and the
    constraint violation if there was any.

    Args:
        result: The result of a run with the option `history`.

    Returns:
        The Matplotlib figure.

    Raises:
        ValueError: If the result has no history.
        ImportError: If Matplotlib is not installed.

    Examples:
        >>> import trframe
        >>> from scipy.optimize import rosen
        >>> result = trframe.minimize(rosen, [0, 0], options={"history": True})
        >>> trframe.plot_history(result).savefig("history.png")

    See Also:
        The option `disp` of `minimize`, which prints the same numbers during the run.
    """
    return figure_of(history_charts(result))


def figure_of(charts: list[Chart]) -> Any:
    pyplot = optional("matplotlib.pyplot", "A plot", extra="plot")
    across = 2 if len(charts) == 4 else min(len(charts), 3)
    down = -(-len(charts) // across)
    figure = pyplot.figure(figsize=(4 * across, 3.2 * down), layout="constrained")
    for place, chart in enumerate(charts, 1):
        axes = figure.add_subplot(down, across, place)
        for name, (x, y) in chart.lines.items():
            axes.plot(x, y, label=name.replace("$", r"\$"), marker="." if len(x) < 2 else "")
            if chart.log and (np.array(y) > 0).any():
                axes.set_yscale("log", nonpositive="mask")
        axes.set(title=chart.title, xlabel=chart.across)
        axes.grid(alpha=0.3)
        if any(chart.lines):
            axes.legend()
    return figure
