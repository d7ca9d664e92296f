import numpy as np

from tests.io.nl_samples import model
from trframe import Status, read_problem


def message(tmp_path, rows, n, **limits):
    (path := tmp_path / "model.nl").write_text(model(rows, n))
    problem = read_problem(path)
    for name, values in limits.items():
        getattr(problem, name)[:] = values
    result = problem.solve()
    assert result.status in (Status.INFEASIBLE, Status.NOT_FOUND)
    return result.message


def test_a_bound_and_a_row_that_could_each_move(tmp_path):
    text = message(tmp_path, ["o5 v0 n3"], 1, ub=8, lower=3)
    assert "with the upper limit of row 0 up by 19." in text
    assert "the lower bound of x0 down by 0.7037." in text  # 19 over the slope of 27


def test_one_move_stands_for_a_long_chain(tmp_path):
    n = 300  # xᵢ₊₁ = xᵢ + 1 from x₀ ≥ 0, and the last is at most 250
    lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
    lower[0], upper[-1] = 0, 250
    rows = [f"o1 v{i + 1} v{i}" for i in range(n - 1)]
    text = message(tmp_path, rows, n, lb=1, ub=1, lower=lower, upper=upper)
    assert "the upper bound of x299 up by 49" in text and " more" not in text and len(text) < 500


def test_two_conflicts_need_two_moves(tmp_path):
    text = message(tmp_path, ["o5 v0 n2", "o46 v1"], 2, lb=[-np.inf, 3], ub=[-5, np.inf], x0=1)
    assert (
        "the upper limit of row 0 up by 5" in text and "the lower limit of row 1 down by 2" in text
    )


def test_a_bound_that_guards_a_root_stays(tmp_path):
    text = message(tmp_path, ["o0 o39 v0 o5 v1 n2"], 2, ub=-1, lower=[0, -np.inf], x0=1)
    assert "the upper limit of row 0 up by 1" in text
