"""Charts drawn by Matplotlib."""

from typing import Any

import numpy as np

from ..core._extras import optional
from ..core._result import Result
from ._charts import Chart, history_charts


def plot_history(result: Result) -> Any:
    """Plot the objective, optimality and radius of a run that had the option `history`.

    Returns:
        The Matplotlib figure.
    """
    return figure_of(history_charts(result))


def figure_of(charts: list[Chart]) -> Any:
    pyplot = optional("matplotlib.pyplot", "A plot", extra="plot")
    figure, grid = pyplot.subplots(
        1, len(charts), figsize=(4 * len(charts), 3.2), squeeze=False, layout="constrained"
    )
    for axes, chart in zip(grid[0], charts):
        for name, (x, y) in chart.lines.items():
            axes.plot(x, y, label=name.replace("$", r"\$"), marker="." if len(x) < 2 else "")
            if chart.log and (np.array(y) > 0).any():
                axes.set_yscale("log", nonpositive="mask")
        axes.set(title=chart.title, xlabel=chart.across)
        axes.grid(alpha=0.3)
        if any(chart.lines):
            axes.legend()
    return figure
