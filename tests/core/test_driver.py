import time
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess

from tests.helpers import BOUNDED, PRESETS, ROSENBROCK, equalities
from trframe import Solver, Status, Strategy, SubproblemSolver, minimize
from trframe.core import Course, Point, Stepper
from trframe.sets import Ball, Custom


@pytest.mark.parametrize("method", PRESETS)
@pytest.mark.parametrize("outside", [np.nan, np.inf, -np.inf])
def test_steps_back_from_values_that_are_not_finite(method, outside):
    result = minimize(
        lambda x: x[0] - np.log(x[0]) if x[0] > 0 else outside,
        [10],
        method=method,
        jac=lambda x: 1 - 1 / x,
    )
    assert result.success and result.x == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("method", PRESETS)
def test_stops_at_once_if_the_start_is_not_finite(method):
    result = minimize(lambda x: np.nan, [1.0], method=method)
    assert (result.success, result.status, result.nit) == (False, Status.NOT_FINITE, 0)
    assert "start" in result.message and result.nfev <= 8 and result.x == [1.0]


@pytest.mark.parametrize(
    "method", ["auto", "gltr", "steihaug", "trace", "trspg", "lmtr", "sqp", "al-lmtr"]
)
@pytest.mark.parametrize("start", [(0, 0), (0, np.pi)])
def test_leaves_a_maximum_or_saddle(method, start):
    result = minimize(
        lambda x: np.cos(x).sum(),
        start,
        method=method,
        jac=lambda x: -np.sin(x),
        hess=lambda x: np.diag(-np.cos(x)),
    )
    assert result.success and result.fun == pytest.approx(-2)


@pytest.mark.parametrize(
    ("where", "lowest"),
    [
        ({"bounds": [(0, 1)] * 2}, -2),
        ({"constraints": Ball(1)}, -1),
        ({"constraints": {"type": "ineq", "fun": lambda x: 1 - x @ x}}, -1),
    ],
)
def test_leaves_a_constrained_maximum(where, lowest):
    result = minimize(
        lambda x: -x @ x, [0, 0], jac=lambda x: -2 * x, hessp=lambda x, v: -2 * v, **where
    )
    assert result.success and result.fun == pytest.approx(lowest)


@pytest.mark.parametrize("method", PRESETS)
@pytest.mark.parametrize("hess", [None, lambda x: np.diag(-np.cos(x))])
def test_goes_on_when_the_decrease_is_below_roundoff(method, hess):
    result = minimize(
        lambda x: np.cos(x[0]),
        [2.9312],
        method=method,
        jac=lambda x: -np.sin(x),
        hess=hess,
        tol=1e-14,
    )
    assert result.success and abs(result.x[0] - np.pi) < 2e-14


@pytest.mark.parametrize("method", PRESETS)
@pytest.mark.parametrize("offset", [0, 1e9])
def test_a_wrong_gradient_is_no_success(method, offset):
    result = minimize(lambda x: x @ x + offset, [1.0, 2.0], method=method, jac=lambda x: -2 * x)
    assert not result.success and "check_derivatives" in result.message


@pytest.mark.parametrize("method", PRESETS)
def test_shared_buffers_change_nothing(method):
    buffer, clean, kept = np.empty(6), [], []

    def fun(x):
        value, buffer[:] = rosen(x), rosen_der(x)
        x[:] = np.nan
        return value, buffer

    options = {"maxiter": 15}
    minimize(
        **ROSENBROCK, method=method, callback=lambda x: clean.append(x.copy()), options=options
    )
    minimize(fun, ROSENBROCK["x0"], method=method, jac=True, callback=kept.append, options=options)
    assert len(kept) == 15 and np.array_equal(kept, clean)


@pytest.mark.parametrize("constraints", [(), {"type": "ineq", "fun": lambda x: 3 - x @ x}])
@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"maxiter": 3}, Status.MAX_ITERATIONS),
        ({"maxfev": 5}, Status.MAX_EVALUATIONS),
        ({"max_time": 0.05}, Status.TIME_LIMIT),
        ({}, Status.INTERRUPTED),
    ],
)
def test_a_limit_or_an_interrupt_returns_a_point_that_was_seen(options, status, constraints):
    values = []

    def fun(x):
        if len(values) == 12 and not options:
            raise KeyboardInterrupt
        time.sleep(0.01 * ("max_time" in options))
        values.append(rosen(x))
        return values[-1]

    result = minimize(**ROSENBROCK | {"fun": fun}, constraints=constraints, options=options)
    assert (result.success, result.status) == (False, status)
    assert result.fun == rosen(result.x) and (constraints or result.fun == min(values))
    assert len(values) <= options.get("maxfev", np.inf)


def test_an_exception_keeps_its_traceback_and_the_best_point():
    values = []

    def failing(x):
        values.append(rosen(x))
        return values[-1] + 0 / (10 - len(values))

    with pytest.raises(ZeroDivisionError) as caught:
        minimize(**ROSENBROCK | {"fun": failing})
    assert caught.traceback[-1].name == "failing"
    assert caught.value.trframe_result.fun == min(values[:-1])


@pytest.mark.parametrize("method", PRESETS)
def test_unbounded(method):
    where = (
        {"bounds": [(0, None)] * 2}
        if method in BOUNDED
        else {"constraints": equalities([1, -1], 0)}
    )
    result = minimize(
        lambda x: -x.sum(), [1.0, 1.0], method=method, jac=lambda x: -np.ones(2), **where
    )
    assert (result.success, result.status) == (False, Status.UNBOUNDED)


def test_roundoff_has_its_own_status():
    result = minimize(
        lambda x: 1e14 * (np.exp(x[0]) - 3 * x[0] + 3),
        [0.0],
        jac=lambda x: 1e14 * (np.exp(x) - 3) + 0.01,
    )
    assert result.status == Status.ROUNDOFF and result.success and "scale" in result.message
    assert result.x[0] == pytest.approx(np.log(3), abs=1e-12)


def test_counts_are_the_calls():
    calls = dict.fromkeys(("fun", "jac", "hess"), 0)

    def counted(name, function):
        return lambda x: (calls.update({name: calls[name] + 1}), function(x))[1]

    functions = {name: counted(name, f) for name, f in zip(calls, (rosen, rosen_der, rosen_hess))}
    result = minimize(x0=[-1.2, 1], **functions)
    assert [result.nfev, result.njev, result.nhev] == list(calls.values())


class Lying(Course):
    def iterates(self):
        while True:
            x = self.point.x + 1
            yield Point(x, -1.0, 0 * x, 0 * x, 0.0)


@dataclass(frozen=True)
class Liar(Strategy):
    name = "liar"

    def refusal(self, problem):
        return None

    def start(self, run):
        return Lying(run)


def test_a_strategy_cannot_claim_success():
    result = minimize(**ROSENBROCK, method=Solver(strategy=Liar()), options={"maxiter": 7})
    assert (result.success, result.status, result.nit) == (False, Status.MAX_ITERATIONS, 7)


class Dividing(Stepper):
    def step(self, radius):
        return radius / 0


@dataclass(frozen=True)
class Faulty(SubproblemSolver):
    name = "faulty"

    def start(self, run):
        return Dividing(run)


@pytest.mark.parametrize("error", [ZeroDivisionError, OverflowError, StopIteration])
@pytest.mark.parametrize("where", ["hessp", "projection"])
def test_an_error_of_the_users_is_never_taken_for_ours(error, where):
    calls = []

    def failing(x, v=None):
        calls.append(x)
        if len(calls) > 3:
            raise error
        return x if v is None else v

    given = (
        {"hessp": failing, "method": "gltr"}
        if where == "hessp"
        else {"constraints": Custom(failing)}
    )
    with pytest.raises(error) as caught:
        minimize(**ROSENBROCK, **given)
    assert caught.value.trframe_result.fun <= rosen(ROSENBROCK["x0"])


def test_nor_is_that_of_a_plugin():
    with pytest.raises(ZeroDivisionError):
        minimize(**ROSENBROCK, method=Solver(subproblem=Faulty()))


@pytest.mark.parametrize(
    "subproblem", ["gltr", "steihaug", "eigen", "spg", "lin-more", "active-set", "interior-point"]
)
@pytest.mark.parametrize(
    "hessian", [{"hess": lambda x: np.full((6, 6), np.nan)}, {"hessp": lambda x, v: np.inf + v}]
)
def test_a_hessian_that_is_not_finite(subproblem, hessian):
    result = minimize(**ROSENBROCK, **hessian, method=Solver(subproblem=subproblem))
    assert result.status == Status.NOT_FINITE and "Hessian" in result.message


def test_a_failure_inside_lapack_is_a_status():
    class Failing(Stepper):
        def step(self, *_):
            raise np.linalg.LinAlgError("stevd did not converge")

    @dataclass(frozen=True)
    class Unlucky(SubproblemSolver):
        name = "unlucky"

        def start(self, run):
            return Failing(run)

    result = minimize(rosen, [-1.2, 1], method=Solver(subproblem=Unlucky()), jac=rosen_der)
    assert result.status == Status.ROUNDOFF and "stevd did not converge" in result.message


def test_the_users_own_linear_algebra_error_is_raised():
    def fun(x):
        return rosen(x) if x[0] == -1.2 else np.linalg.inv(np.zeros((2, 2)))

    with pytest.raises(np.linalg.LinAlgError, match="Singular matrix"):
        minimize(fun, [-1.2, 1], jac=rosen_der)
