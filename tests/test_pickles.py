"""What a release has pickled opens, and works as a new object does."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, rosen, rosen_der

from trframe import Solver, minimize, solve_trs

STORED = sorted(Path(__file__).with_name("stored").glob("pickles-*.pickle"))
BOUNDED = {"fun": rosen, "x0": np.zeros(3), "jac": rosen_der, "bounds": [(None, 0.9)] * 3}


@pytest.fixture(params=STORED, ids=lambda path: path.stem)
def stored(request):
    pickles = pickle.loads(request.param.read_bytes())
    return {label: pickle.loads(data) for label, data in pickles.items()}


def test_each_release_has_a_sample():
    assert len(STORED) == 3


@pytest.mark.filterwarnings("ignore:The preset")  # the first release's `sqp` had no funnel
def test_solvers(stored):
    for label in (label for label in stored if label.count(" ") == 2 and "solver" in label):
        _, kind, name = label.split()
        new = Solver.from_config({kind: name if kind == "preset" else {"name": name}})
        assert type(stored[label]) is Solver and stored[label].rules == new.rules, label
        if kind != "preset":
            assert type(getattr(stored[label], kind)) is type(getattr(new, kind)), label
    for preset in ("auto", "lmtr", "sqp"):
        old = minimize(**BOUNDED, method=stored[f"solver preset {preset}"])
        assert old.success and old.x == pytest.approx(
            minimize(**BOUNDED, method=preset).x, abs=1e-6
        )


def test_a_factorization(stored):
    if solver := stored.get("solver factorized"):  # the first release could not pickle one
        row = LinearConstraint(np.eye(1, 3), 2, 2)
        result = minimize(lambda x: x @ x, np.ones(3), method=solver, constraints=row)
        assert result.x == pytest.approx([2, 0, 0], abs=1e-6)


def test_results(stored):
    earlier = stored["result"]
    again = minimize(**BOUNDED, options={"warm_start": earlier})
    assert "SOLVED" in repr(earlier) and again.success and again.nit <= 3
    assert minimize(**BOUNDED, method=Solver.from_config(earlier.solver)).success
    step = solve_trs(np.diag([1.0, 2, 3]), np.ones(3), 0.5)
    assert stored["result of solve_trs"].x == pytest.approx(step.x)


def test_problems(stored):
    assert stored["program"].solve().fun == pytest.approx(1)
    assert stored["set"].project([2.0, -1, 0]) == pytest.approx([1, 0, 0], abs=1e-9)
