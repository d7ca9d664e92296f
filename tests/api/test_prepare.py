import gc
import logging
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint
from scipy.optimize import minimize as scipy_minimize

from tests.parametric import P, ball, chain
from trframe import Solver, prepare
from trframe.plugins.linear_solvers._qdldl import Qdldl


def by_scipy(p):
    given = ball()
    line, rows = given["constraints"]
    constraints = [line, NonlinearConstraint(lambda x: rows.fun(x, p), rows.lb, rows.ub)]
    where = {"bounds": given["bounds"], "constraints": constraints}
    return scipy_minimize(given["fun"], given["x0"], (p,), "SLSQP", tol=1e-13, **where).x


@pytest.mark.parametrize("library", ["numpy", "jax.numpy", "torch"])
def test_new_parameters_hold_for_one_call(library):
    problem = prepare(**ball(pytest.importorskip(library)))
    first = problem.solve()
    again = problem.solve(p=1.05 * P, options={"warm_start": first})
    assert again.success and again.x == pytest.approx(by_scipy(1.05 * P), abs=1e-6)
    assert again.solver["strategy"]["name"] == "active-set-newton" and again.nit <= 4
    assert problem.solve(bounds=[(0, 0.2)] * 4, x0=np.ones(4)).x.max() == pytest.approx(0.2)
    assert np.array_equal(problem.solve().x, first.x)
    assert first.x == pytest.approx(by_scipy(P), abs=1e-6)


def test_a_start_beside_a_warm_start_replaces_its_x():
    problem = prepare(**ball())
    options = {"warm_start": problem.solve(), "maxiter": 0}
    assert problem.solve(options=options).success
    assert list(problem.solve(x0=[0, 0, 0, 0.1], options=options).x) == [0, 0, 0, 0.1]


def test_a_dicts_args_come_before_p():
    rule = {"type": "eq", "fun": lambda x, a, p: a * x[0] - p, "args": (2.0,)}
    assert prepare(lambda x, p: x @ x, [1, 1], 3.0, constraints=rule).solve().x[0] == pytest.approx(
        1.5
    )


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"p": [1.0, 2.0]}, "p has 2 entries, but 4"),
        ({"p": 1.0}, "p has 1 entries"),
        ({"p": np.ones((2, 2))}, r"p has the shape \(2, 2\)"),
        ({"p": [1, np.nan, 1, 1]}, "p has NaN at index 1"),
        ({"p": {"a": 1}}, "p must be"),
        ({"x0": [1.0]}, "x0 has 1 entries"),
        ({"x0": [np.nan] * 4}, "x0 must be finite"),
        ({"bounds": [(0, 1)] * 3}, "bounds has 3"),
    ],
)
def test_bad_input_is_named_and_harms_nothing(given, cause):
    problem = prepare(**ball())
    before = problem.solve()
    with pytest.raises((ValueError, TypeError), match=cause):
        problem.solve(**given)
    assert np.array_equal(problem.solve().x, before.x)


def test_the_users_arrays_are_not_shared():
    def fun(x, p):
        p += 0.0 if p[0] > 5 else 10.0
        return x @ x

    problem = prepare(fun, [1.0], given := np.zeros(1))
    assert problem.solve().inputs["p"][0] == problem.p[0] == given[0] == 0


@dataclass(frozen=True)
class Counting(Qdldl):
    _seen: list = field(default_factory=list, compare=False)

    def analyse(self, pattern):
        self._seen.append(pattern.shape)
        return super().analyse(pattern)


def test_a_pattern_is_analysed_once():
    problem, counting = prepare(**chain(300)), Counting()
    method = Solver(linear_solver=counting)
    result, count = problem.solve(method), len(counting._seen)
    for scale in (1.01, 1.02):
        assert problem.solve(method, p=scale * problem.p).success
        assert problem.solve(method, {"warm_start": result}, p=scale * problem.p).success
    assert 0 < count == len(counting._seen)


@pytest.mark.parametrize("linear_solver", ["auto", "feral", "supernodal"])
def test_earlier_solves_change_no_result(linear_solver):
    used, method = prepare(**chain(300)), Solver(linear_solver=linear_solver)
    options = {"warm_start": used.solve(method)}
    used.sensitivity(used.solve(method, options, p=[1.0, -1.0, 2.0]))
    for given in (options, None):
        found, fresh = (
            one.solve(method, given, p=[1, 0.7, 0.5]) for one in (used, prepare(**chain(300)))
        )
        assert np.array_equal(found.x, fresh.x) and found.solver == fresh.solver


def test_threads_get_their_own_answers():
    problem = prepare(**chain(300))
    options = {"warm_start": problem.solve()}

    def work(k):
        result = problem.solve(p=problem.p * (1 + k / 200), options=options if k % 4 else None)
        return np.append(result.x, problem.sensitivity(result).x @ np.ones(3))

    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(work, range(24))), list(map(work, range(24))))


def test_solving_again_leaves_no_garbage():
    problem = prepare(**chain(300))
    options = {"warm_start": problem.solve()}
    problem.sensitivity(problem.solve(options=options, p=1.01 * problem.p))
    while gc.collect():  # what other tests have left may take several passes
        pass
    gc.disable()
    try:
        problem.solve(options=options, p=1.02 * problem.p)
        assert gc.collect() == 0
    finally:
        gc.enable()


@pytest.mark.parametrize("n", [6, 150])
def test_jax_compiles_nothing_after_prepare(n, caplog):
    jax = pytest.importorskip("jax")
    pytest.importorskip("asdex")
    rows = NonlinearConstraint(lambda x, p: x[1:] ** 2 + p[0] * x[:-1], -np.inf, 1, "jax")
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        problem = prepare(
            lambda x, p: ((x - p[1]) ** 2).sum(), np.zeros(n), [1, 2], "jax", constraints=rows
        )
        assert "Compiling" in caplog.text
        caplog.clear()
        result = problem.solve(p=[1.1, 2.1], options={"warm_start": problem.solve()})
    assert "Compiling" not in caplog.text and result.success
    assert (result.x[1:] ** 2 + 1.1 * result.x[:-1]).max() == pytest.approx(1)
