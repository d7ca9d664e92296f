import numpy as np
import pytest

from tests.plugins.strategies.programs import first_order, is_kkt, random_program
from trframe import Solver, Status, minimize
from trframe.plugins.strategies.sqp import _course


@pytest.fixture(params=[dict, first_order])
def problem(request, monkeypatch):
    """One on which `sqp` gives up after two iterations."""
    monkeypatch.setattr(_course, "_BUDGET", 2 - 3 * 8)
    return request.param(random_program(1))


def test_another_strategy_goes_on_and_the_result_says_so(problem):
    seen = []
    result = minimize(**problem, callback=seen.append)
    assert result.success and is_kkt(problem, result.x) and result.nit == len(seen)
    assert "'sqp' stalled, and 'barrier' went on" in result.message
    assert [mix["strategy"]["name"] for mix in result.solver["continued"]] == ["barrier"]
    again = minimize(**problem, method=Solver.from_config(result.solver))
    assert np.array_equal(again.x, result.x) and again.solver == result.solver


def test_a_chosen_strategy_stays(problem):
    result = minimize(**problem, method=Solver(strategy="sqp"))
    assert result.success and "continued" not in result.solver


def test_limits_count_both(problem):
    result = minimize(**problem, options={"maxiter": 5})
    assert (result.status, result.nit) == (
        Status.MAX_ITERATIONS,
        5,
    ) and "continued" in result.solver


def test_a_checkpoint_resumes_in_the_successor(problem, tmp_path):
    whole, options, seen = minimize(**problem), {"checkpoint": tmp_path / "run.npz"}, []
    minimize(**problem, options=options | {"maxiter": 5})
    resumed = minimize(**problem, callback=seen.append, options=options)
    assert np.array_equal(resumed.x, whole.x) and len(seen) == whole.nit - 5
    assert resumed.solver["strategy"] == whole.solver["strategy"] and "continued" in resumed.solver
