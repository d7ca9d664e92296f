"""Ordinary inputs from code that was written for SciPy."""

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeResult, rosen, rosen_der

import trframe
from trframe import Solver

DISK = {"type": "ineq", "fun": lambda x: 1 - x @ x}
ON_DISK = [0.786415, 0.617698]


@pytest.fixture(params=["trframe", "scipy"])
def minimize(request):
    if request.param == "trframe":
        return trframe.minimize
    return lambda *args, **keywords: scipy.optimize.minimize(*args, method=Solver(), **keywords)


def test_scipys_options_need_no_method(minimize):
    result = minimize(rosen, [0, 0], options={"ftol": 1e-9, "maxcor": 3, "return_all": True})
    assert result.success and result.ignored_options == ["ftol"] and result.maxcv == 0
    assert result.solver["model"]["memory"] == 3
    assert len(result.allvecs) == result.nit + 1 and not result.allvecs[0].any()
    assert np.array_equal(result.allvecs[-1], result.x)


def test_an_option_replaces_no_chosen_part():
    result = trframe.minimize(rosen, [0, 0], method=Solver(model="lsr1"), options={"maxcor": 3})
    assert result.solver["model"]["name"] == "lsr1" and result.ignored_options == ["maxcor"]


def test_pandas(minimize):
    pd = pytest.importorskip("pandas")
    start, disk = pd.Series([0.0, 0.0], ["a", "b"]), DISK | {"fun": lambda x: pd.Series(1 - x @ x)}
    result = minimize(
        lambda x: pd.Series([rosen(x)], ["cost"]),
        start,
        jac=lambda x: pd.Series(rosen_der(x), start.index),
        constraints=disk,
    )
    assert result.x == pytest.approx(ON_DISK, abs=1e-5)


def test_other_keys_of_a_constraint(minimize):
    assert minimize(rosen, [0, 0], constraints=DISK | {"name": "disk", 1: 2}).success
    with pytest.warns(UserWarning, match="Did you mean 'jac'"):
        minimize(rosen, [0, 0], constraints=DISK | {"jacob": None})


@pytest.mark.parametrize("strategy", ["auto", "barrier", "augmented-lagrangian"])
@pytest.mark.parametrize("jac", [None, lambda x: np.empty((0, 2)), lambda x: []])
@pytest.mark.parametrize("others", [[], [DISK]])
@pytest.mark.parametrize("kind", ["eq", "ineq"])
def test_an_empty_constraint(strategy, jac, others, kind):
    empty = {"type": kind, "fun": lambda x: np.array([]), "jac": jac}
    method = Solver(strategy=strategy)
    result = trframe.minimize(rosen, [0, 0], method=method, constraints=[empty, *others])
    assert result.success and result.x == pytest.approx(ON_DISK if others else [1, 1], abs=1e-4)
    assert result.v[0].shape == (0,)


@pytest.mark.parametrize(("x", "holds"), [([1, 1], True), ([0.5, 0.5], False)])
def test_a_custom_method_is_called_and_its_claim_tested(x, holds):
    def method(fun, x0, args, pace, **rest):
        return OptimizeResult(x=np.array(x), success=True, pace=pace)

    result = trframe.minimize(rosen, [0, 0], method=method, options={"pace": 3})
    assert (result.pace, list(result.x), result.success) == (3, x, holds)


@pytest.mark.parametrize("constraints", [None, DISK])
def test_inside_shgo(constraints):
    result = scipy.optimize.shgo(
        rosen, [(0, 2)] * 2, constraints=constraints, minimizer_kwargs={"method": Solver()}
    )
    assert result.x == pytest.approx(ON_DISK if constraints else [1, 1], abs=1e-4)


def test_the_state_of_a_callback(minimize):
    seen, row = [], LinearConstraint([1, -1], 0.3, 1)
    constraints = [NonlinearConstraint(lambda x: x @ x, 0, 1), row]
    result = minimize(
        rosen, [3, 2], jac=rosen_der, constraints=constraints, callback=lambda x, s: seen.append(s)
    )
    first, last = seen[0], seen[-1]
    assert first.constr_violation == pytest.approx(first.constr[0][0] - 1) and first.maxcv > 0
    assert first.niter == 1 and first.nfev < last.nfev <= result.nfev and last.execution_time > 0
    assert last.grad == pytest.approx(rosen_der(last.x))
    assert np.hstack(last.v) == pytest.approx(np.hstack(result.v), abs=1e-5)


def test_keep_feasible_is_not_dropped_in_silence(minimize):
    disk = NonlinearConstraint(lambda x: x @ x, 0, 1, keep_feasible=True)
    with pytest.warns(UserWarning, match="keep_feasible"):
        assert minimize(rosen, [0, 0], constraints=disk).success
