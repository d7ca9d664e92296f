import pytest

from tests.helpers import ROSENBROCK
from trframe import minimize, plot_history


def test_plots_the_history():
    result = minimize(**ROSENBROCK, options={"history": True})
    drawn = [list(axes.lines[0].get_ydata()[1:]) for axes in plot_history(result).axes]
    assert drawn == [result.history[key][1:] for key in ("fun", "optimality", "radius", "step")]
    with pytest.raises(ValueError, match="history"):
        plot_history(minimize(**ROSENBROCK))


def test_a_history_without_steps_and_phases_is_plotted():
    result = minimize(**ROSENBROCK, options={"history": True})
    result.history = {key: result.history[key] for key in ("nit", "fun", "optimality", "radius")}
    assert len(plot_history(result).axes) == 3
