import numpy as np
import pytest

from tests.plugins.strategies.programs import program, quadric
from trframe import Solver, minimize, plot_history


def test_a_square_system_shows_its_violation_and_steps(capsys):
    problem = program(
        0,
        [0, 0],
        [3, 1],
        quadric([2 * np.eye(2), [[0, 1], [1, 0]]], np.zeros((2, 2)), [5, 2], [5, 2]),
    )
    result = minimize(**problem, options={"history": True, "disp": True, "return_all": True})
    history, iterates = result.history, np.array(result.allvecs)
    violations = [abs(problem["constraints"][0].fun(x) - [5, 2]).max() for x in iterates]
    assert history["constr_violation"] == pytest.approx(violations)
    assert history["step"][1:] == pytest.approx(abs(np.diff(iterates, axis=0)).max(axis=1))
    header, first, *rest = (line.split() for line in capsys.readouterr().out.splitlines())
    shown = dict(zip(header, first))
    assert (float(shown["violation"]), shown["phase"]) == (5, "newton")
    assert "strategy=newton" in rest[-1]


@pytest.mark.parametrize("strategy", ["sqp", "barrier"])
def test_restoration_is_a_phase_of_its_own(strategy):
    problem = program(0, [1, 1], [3, 1], quadric(2 * np.eye(2), [0, 0], -np.inf, -1))
    result = minimize(**problem, method=Solver(strategy=strategy), options={"history": True})
    assert list(dict.fromkeys(result.history["phase"])) == [strategy, "restoration"]
    panel = plot_history(result).axes[3]
    assert (
        panel.get_title() == "Constraint violation" and panel.lines[1].get_label() == "restoration"
    )
