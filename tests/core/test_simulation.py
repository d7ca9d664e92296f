"""A model that keeps its state is run once at each point, and left at the result."""

import numpy as np
import pytest
from scipy.optimize import Bounds, NonlinearConstraint

from trframe import Solver, compat, minimize

STRATEGIES = "auto", "sqp", "barrier", "augmented-lagrangian", "sequential-convex"


class Model:
    """Only `fun` runs it. The nearest point of the unit ball to a target."""

    def __init__(self, n=4):
        self.target, self.calls, self.x = np.arange(1.0, n + 1), [], None
        self.answer = self.target / np.linalg.norm(self.target)

    def fun(self, x):
        self.x = x.copy()
        return self._read("fun", x, (x - self.target) @ (x - self.target))

    def _read(self, name, x, value):
        assert np.array_equal(x, self.x), f"{name} has read a stale state"
        assert name in ("fun", "c") or self.calls[-1][0] != "fun"
        self.calls.append((name, x.tobytes()))
        return value

    def arguments(self, has_gradient=True, has_jacobian=True):
        ball = NonlinearConstraint(
            lambda x: self._read("c", x, self.x @ self.x),
            -np.inf,
            1,
            (lambda x: self._read("J", x, 2 * self.x)) if has_jacobian else "2-point",
        )
        jac = lambda x: self._read("g", x, 2 * (self.x - self.target))  # noqa: E731
        given = {"fun": self.fun, "jac": jac if has_gradient else None, "constraints": ball}
        return given | {"x0": np.zeros(len(self.target)), "bounds": Bounds(-5, 5)}

    def points(self, name):
        return [x for called, x in self.calls if called == name]


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("has_gradient", [True, False])
@pytest.mark.parametrize("has_jacobian", [True, False])
def test_the_order_of_calls(strategy, has_gradient, has_jacobian):
    given = (model := Model()).arguments(has_gradient, has_jacobian)
    result = minimize(**given, method=Solver(strategy=strategy))
    assert result.success and result.x == pytest.approx(model.answer, abs=1e-5)
    assert np.array_equal(model.x, result.x) and result.nfev == len(model.points("fun"))


@pytest.mark.parametrize("method", ["SLSQP", "trust-constr"])
def test_compat_keeps_it_even_with_hessians(method):
    given = (model := Model()).arguments() | {"hess": lambda x: 2 * np.eye(4)}
    result = compat.minimize(**given, method=method)
    assert result.x == pytest.approx(model.answer, abs=1e-5) and np.array_equal(model.x, result.x)


@pytest.mark.parametrize("options", [{"maxiter": 2}, {"maxfev": 4}])
def test_a_limit_leaves_the_model_at_the_result_too(options):
    result = minimize(**(model := Model()).arguments(), options=options)
    assert not result.success and np.array_equal(model.x, result.x)
    assert result.nfev <= options.get("maxfev", np.inf)


def test_no_point_is_simulated_twice_on_the_way():
    result = minimize(**(model := Model(30)).arguments())
    points = model.points("fun")[:-1]
    assert result.success and len(set(points)) == len(points)


def test_differences_share_their_points_and_their_workers():
    batches, model = [], Model()

    def workers(function, points):
        batches.extend(points := list(points))
        return map(function, points)

    result = minimize(**model.arguments(False, False), options={"workers": workers, "maxiter": 3})
    assert model.points("fun") == model.points("c")
    assert result.nfev - len(batches) <= 8 < len(batches)


@pytest.mark.parametrize("jac", ["2-point", "cs"])
def test_a_constraint_that_needs_no_model_costs_no_simulations(jac):
    target, calls = np.arange(1.0, 31), []

    def fun(x):
        assert x.dtype == float
        calls.append(x)
        return (x - target) @ (x - target), 2 * (x - target)

    ball = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, jac)
    result = minimize(fun, np.full(30, 0.1), jac=True, constraints=ball)
    assert result.success and result.x == pytest.approx(target / np.linalg.norm(target), abs=1e-5)
    assert len(calls) < 30


def test_a_constraint_that_reads_the_model_in_part_is_found_out():
    state = {}

    def fun(x):
        state["square"] = x[0] ** 2
        return -x.sum(), -np.ones(2)

    disk = NonlinearConstraint(lambda x: state["square"] + x[1] ** 2, -np.inf, 2)
    result = minimize(fun, [0.5, 0.2], jac=True, constraints=disk)
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-5)
