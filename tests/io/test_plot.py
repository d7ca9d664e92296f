import pytest

from tests.helpers import ROSENBROCK
from trframe import minimize, plot_history


def test_plots_the_history():
    result = minimize(**ROSENBROCK, options={"history": True})
    drawn = [list(axes.lines[0].get_ydata()) for axes in plot_history(result).axes]
    assert drawn == [result.history[key] for key in ("fun", "optimality", "radius")]
    with pytest.raises(ValueError, match="history"):
        plot_history(minimize(**ROSENBROCK))
