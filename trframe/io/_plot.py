"""Charts drawn by Matplotlib."""

from typing import Any

import numpy as np

from ..core._extras import optional
from ..core._result import Result
from ._charts import Chart, history_charts


def plot_history(result: Result) -> Any:
    """Plot a run that had the option `history`.

    The panels show the objective, the optimality and the radius; and by phase, the constraint
    violation if there was any, and the step length.

    Returns:
        The Matplotlib figure.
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
