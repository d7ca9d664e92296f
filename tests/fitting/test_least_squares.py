import itertools

import numpy as np
import pytest
import scipy.optimize
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, lsq_linear
from scipy.sparse.linalg import aslinearoperator

from tests.helpers import PRESETS
from trframe import Solver, least_squares, minimize
from trframe.core._registry import registry
from trframe.problems._bundle import Bundle
from trframe.problems._nist import MODELS, digits, regression
from trframe.sets import Ball, Simplex

T = np.linspace(0, 3, 30)
Y = 2 * np.exp(-1.3 * T) + 0.5 + np.random.default_rng(0).normal(0, 0.02, 30)
TIGHT = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15)
START = [1.0, 1.0, 1.0]


def decay(p, y=Y):
    return p[0] * np.exp(-p[1] * T) + p[2] - y


def decay_jac(p, y=Y):
    return np.c_[np.exp(-p[1] * T), -p[0] * T * np.exp(-p[1] * T), T**0]


BEST = scipy.optimize.least_squares(decay, START, decay_jac, **TIGHT).x


def by_slsqp(**constraints):
    return scipy.optimize.minimize(
        lambda p: decay(p) @ decay(p) / 2, START, method="SLSQP", tol=1e-15, **constraints
    ).x


@pytest.mark.parametrize("name", MODELS)
def test_nist_with_tight_tolerances(data, name):
    p = regression(name)
    for start in p.starts:
        result = least_squares(p.residuals, start, p.jacobian, **TIGHT)
        assert result.success and digits(result.x, p.certified) > 8


@pytest.mark.parametrize(
    "jac",
    [
        *(None, "3-point", "cs", decay_jac),
        lambda p: sparse.coo_array(decay_jac(p)),
        lambda p: aslinearoperator(decay_jac(p)),
    ],
)
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, [9, 1.2, 9])])
def test_every_form_of_jacobian_gives_scipys_fields(jac, bounds):
    result = least_squares(decay, START, jac, bounds)
    wanted = scipy.optimize.least_squares(decay, START, decay_jac, bounds, "dogbox", **TIGHT)
    assert result.success and result.status > 0 and wanted.keys() <= result.keys()
    for key in ("x", "cost", "fun", "grad", "active_mask"):
        assert result[key] == pytest.approx(wanted[key], abs=1e-4)
    assert result.jac @ np.eye(3) == pytest.approx(wanted.jac, abs=1e-4)


@pytest.mark.parametrize("library", ["jax", "torch"])
def test_automatic_jacobians(library):
    pytest.importorskip(library)
    result = least_squares(
        lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0], x[0] - x[1]], [-1, 1], library
    )
    assert result.success and result.x == pytest.approx([1, 1])


@pytest.mark.parametrize(
    "loss", ["soft_l1", "huber", "cauchy", "arctan", lambda z: np.array([z, z**0, 0 * z])]
)
def test_robust_losses(loss):
    given = {"loss": loss, "f_scale": 0.05, "kwargs": {"y": Y + 3 * (np.arange(30) % 7 == 3)}}
    result = least_squares(decay, [2, 1, 0.5], **given)
    wanted = scipy.optimize.least_squares(decay, result.x, decay_jac, **given, **TIGHT)
    assert result.success and result.x == pytest.approx(wanted.x, rel=1e-5) and result.nfev < 40
    assert result.cost == pytest.approx(wanted.cost)
    assert result.jac == pytest.approx(wanted.jac, abs=1e-3)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_random_bounded_linear_fits_in_random_units(seed, form):
    rng = np.random.default_rng(seed)
    A, b, unit = (
        rng.standard_normal((15, 8)),
        4 * rng.standard_normal(15),
        10 ** rng.uniform(-6, 6, 8),
    )

    def fun(x):
        assert (np.abs(x) <= unit / 2).all()
        return A @ (x / unit) - b

    result = least_squares(fun, 0 * unit, lambda x: form(A / unit), (-unit / 2, unit / 2))
    wanted = lsq_linear(A, b, (-0.5, 0.5), "bvls")
    assert result.success and result.x / unit == pytest.approx(wanted.x, abs=1e-3)
    assert result.cost == pytest.approx(wanted.cost) and result.nfev < 30


CONSTRAINTS = {
    "equality": LinearConstraint([1, 0, 1], 2.4, 2.4),
    "rows": LinearConstraint([[1, 1, 0], [0, 1, 1]], ub=[3, 9]),
    "curved": NonlinearConstraint(lambda p: p[0] * p[1], 0, 2.2),
}


@pytest.mark.parametrize("strategy", ["auto", "sqp", "barrier", "augmented-lagrangian"])
@pytest.mark.parametrize("kind", CONSTRAINTS)
@pytest.mark.parametrize("unit", [np.ones(3), np.array([1e-4, 1e3, 1])], ids=["own", "others"])
def test_constraints_under_every_strategy(strategy, kind, unit):
    given = CONSTRAINTS[kind]
    if kind == "curved":
        scaled = NonlinearConstraint(lambda p: given.fun(p / unit), given.lb, given.ub)
    else:
        scaled = LinearConstraint(given.A / unit, given.lb, given.ub)
    method = Solver(strategy=strategy)
    result = least_squares(lambda p: decay(p / unit), unit, method=method, constraints=scaled)
    assert result.success and result.x / unit == pytest.approx(
        by_slsqp(constraints=given), rel=1e-4
    )
    assert result.solver["model"]["name"] == "gauss-newton"


def test_sets():
    ball = least_squares(decay, START, constraints=Ball(2))
    inside = NonlinearConstraint(lambda p: p @ p, 0, 4)
    assert ball.success and ball.x == pytest.approx(by_slsqp(constraints=inside), rel=1e-4)
    simplex = least_squares(lambda x: x - [0.9, 0.5, -1], START, constraints=Simplex())
    assert simplex.success and simplex.x == pytest.approx([0.7, 0.3, 0], abs=1e-6)


def test_every_mix_fits_or_is_refused():
    names, solved = registry().entries, 0
    for subproblem, search in itertools.product(names["subproblem"], names["globalization"]):
        try:
            solver = Solver("gauss-newton", subproblem=subproblem, globalization=search)
            result = least_squares(decay, START, decay_jac, method=solver)
        except ValueError as refusal:
            assert "requires the capability" in str(refusal)
            continue
        assert result.success and result.x == pytest.approx(BEST, rel=1e-4), solver
        solved += 1
    assert solved >= 30
    with pytest.raises(ValueError, match="Call least_squares"):
        minimize(np.sum, [1.0], method=Solver("gauss-newton"))


@pytest.mark.parametrize("method", [*PRESETS, "barrier", "trf", "lm"])
def test_presets(method):
    result = least_squares(decay, START, method=method)
    assert result.success and result.x == pytest.approx(BEST, rel=1e-4)


def test_large_residuals_are_corrected_for():
    t = np.arange(1, 21) / 5

    def fun(x):  # Brown and Dennis
        return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2

    corrected, plain = (
        least_squares(fun, [25, 5, -5, -1], method=Solver(model), max_nfev=200)
        for model in ("gauss-newton", {"name": "gauss-newton", "correct": False})
    )
    assert corrected.success and 2 * corrected.cost == pytest.approx(85822.2016)
    assert 2 * corrected.nfev < plain.nfev


@pytest.mark.parametrize(
    ("fun", "start", "cost"),
    [
        (lambda x: x**2 + 1, [1.0], 0.5),
        (lambda x: [x[0] + 10 * x[1], (x[1] - x[0]) ** 2], [3.0, -1.0], 0),
        (lambda x: [x[0] + x[1] + x[2] - 1], [3.0, 0.0, 5.0], 0),
        (lambda x: 1e9 + x * T - (1e9 + 0.3 * T), [1.0], 0),
    ],
)
def test_singular_and_noisy_minima(fun, start, cost):
    result = least_squares(fun, start)
    assert result.success and result.cost == pytest.approx(cost, abs=1e-11) and result.nfev < 400


def test_a_sparse_problem_with_a_free_gauge():
    p = Bundle(12, 300)
    for given in ({"jac": p.jacobian}, {"jac_sparsity": p.sparsity}):
        result = least_squares(p.residuals, p.x0, **given)
        cosines = result.grad / sparse.linalg.norm(result.jac, axis=0) / np.linalg.norm(result.fun)
        assert result.success and np.abs(cosines).max() < 1e-4 and result.nfev < 100


def test_many_parameters_do_not_hold_the_small_ones_back():
    p = Bundle(60, 3000, seed=1)
    assert least_squares(p.residuals, p.x0, p.jacobian, ftol=1e-4).nfev <= 6


def test_no_false_success():
    assert not least_squares(decay, START, lambda p: decay_jac(p) * [1, -1, 1]).success
    assert not least_squares(lambda p: np.exp(-((T - p) ** 2)) - Y, [100.0]).success
    limited = least_squares(decay, START, max_nfev=2)
    assert (limited.success, limited.status, limited.nfev) == (False, 0, 2)
    apart = LinearConstraint([[1, 0, 0]] * 2, [0, 2], [1, 3])
    assert "infeasible" in least_squares(decay, START, constraints=apart).message


def test_a_plateau_is_left():
    t, y = np.array([1, 2, 3, 5, 7, 10.0]), np.array([109, 149, 149, 191, 213, 224.0])
    result = least_squares(lambda p: p[0] * (1 - np.exp(-p[1] * t)) - y, [1, 1], x_scale=[1, 1e3])
    assert result.success and result.x == pytest.approx([213.80940889, 0.54723748542], rel=1e-5)


def test_a_trial_that_is_not_finite_only_shortens_the_step():
    seen = []

    def fun(x):
        seen.append(x[0])
        return [np.log(x[0]) + 8 if x[0] > 0 else np.nan]

    assert least_squares(fun, [5.0]).x == pytest.approx(np.exp(-8)) and min(seen) <= 0


def test_the_callback_and_the_display(capsys):
    def stop(intermediate_result):
        state = intermediate_result
        assert state.cost == pytest.approx(state.fun @ state.fun / 2)
        raise StopIteration

    assert least_squares(decay, START, callback=stop, verbose=2).status == -2
    assert "callback" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"fun": lambda p: [1, np.inf]}, "fun is not finite at the start x0, in the value 1"),
        ({"fun": lambda p: np.ones((2, 2))}, "fun must return a vector"),
        ({"fun": lambda p: ["text"]}, "real numbers"),
        ({"x0": [1, np.nan, 1]}, "x0 must be finite"),
        ({"jac": lambda p: np.ones((3, 30))}, "jac returned the shape"),
        ({"jac": lambda p: np.full((30, 3), np.nan)}, "Jacobian of fun is not finite"),
        ({"bounds": [(0, 1)] * 3}, "bounds must be the pair"),
        ({"loss": "hubert"}, "Did you mean 'huber'"),
        ({"f_scale": 0}, "f_scale"),
        ({"x_scale": [1, -1, 1]}, "x_scale"),
        ({"ftol": -1}, "ftol"),
    ],
)
def test_bad_input_is_named(given, cause):
    with pytest.raises(ValueError, match=cause):
        least_squares(**{"fun": decay, "x0": START} | given)


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (-0.01, 0.02)])
def test_a_tall_linear_fit_agrees_with_a_direct_solution(bounds):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((2000, 6)), rng.standard_normal(2000)
    found = least_squares(lambda x: A @ x - b, np.zeros(6), bounds=bounds)
    best = lsq_linear(A, b, bounds, method="bvls").x
    assert found.success and np.allclose(found.x, best, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    "limit", [{"max_nfev": 30}, {"max_nfev": 460}, {"options": {"maxiter": 150}}]
)
def test_limits_and_counts_hold_across_a_plateau(limit):
    t, calls, seen = np.linspace(1, 10, 20), [], []

    def residuals(p):
        calls.append(p)
        return p[0] * np.exp(-p[1] * t) + p[2] - 2 * np.exp(-0.3 * t) - 1

    def jac(p):
        return np.c_[np.exp(-p[1] * t), -p[0] * t * np.exp(-p[1] * t), t**0]

    with np.errstate(over="ignore", invalid="ignore"):
        result = least_squares(residuals, [-5, 4, 3], jac, callback=seen.append, **limit)
    assert result.nfev == len(calls) <= limit.get("max_nfev", np.inf)
    assert result.nit == len(seen) <= limit.get("options", {}).get("maxiter", np.inf)
    assert result.criterion == ("fit" if result.success else None)


@pytest.mark.parametrize("has_jacobian", [False, True])
def test_a_masked_residual_counts_for_nothing(has_jacobian):
    t, y = np.arange(1.0, 6), np.ma.array([2, 4, 0, 8, 10], mask=[0, 0, 1, 0, 0])
    result = least_squares(
        lambda p: p * t - y, [1.0], (lambda p: t[:, None]) if has_jacobian else None
    )
    assert result.x == pytest.approx([2]) and result.jac.ravel() == pytest.approx([1, 2, 0, 4, 5])
