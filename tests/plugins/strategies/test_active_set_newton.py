import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from tests.helpers import definite, quadratic
from tests.parametric import P, ball, chain
from trframe import Solver, Status, minimize, prepare, solve_qp

ALONE = Solver(strategy={"name": "active-set-newton", "fallback": False})


def strategies(result):
    mixes = [result.solver, *result.solver.get("continued", [])]
    return [
        mix["strategy"]["name"] if isinstance(mix["strategy"], dict) else mix["strategy"]
        for mix in mixes
    ]


@pytest.mark.parametrize("seed", range(20))
def test_any_guess_of_the_active_set_is_corrected(seed):
    rng, n = np.random.default_rng(seed), 12
    H, q, A = definite(rng, n), 3 * rng.standard_normal(n), rng.standard_normal((20, n))
    where = {"bounds": Bounds(-0.5, 1), "constraints": LinearConstraint(A, -1, 1)}
    earlier = solve_qp(H, 3 * rng.standard_normal(n), **where)
    given = quadratic(H, q) | where | {"x0": 0 * q, "hess": lambda x: H}
    result = minimize(**given, method=ALONE, options={"warm_start": earlier})
    assert result.success and result.nit == 1
    assert result.x == pytest.approx(solve_qp(H, q, **where).x, abs=1e-7)


def test_thousands_of_changes_take_few_factorizations():
    problem, p = prepare(**chain(10_000)), np.array([0.7, -1.0, 0.2])
    earlier, cold = problem.solve(), problem.solve(p=p)
    result = problem.solve(ALONE, {"warm_start": earlier}, p=p)
    assert np.count_nonzero((result.x > 0.8 - 1e-6) != (earlier.x > 0.8 - 1e-6)) > 1000
    assert result.success and result.x == pytest.approx(cold.x, abs=1e-4)


def test_bounds_and_linear_rows_hold_at_every_call():
    given, seen = ball(), []
    problem = prepare(**given | {"fun": lambda x, p: seen.append(x.copy()) or given["fun"](x, p)})
    options = {"warm_start": problem.solve()}
    seen.clear()
    assert problem.solve(
        ALONE, options, p=1.3 * P, x0=options["warm_start"].x - [0, 1, 0.1, 0]
    ).success
    assert all(x[1] >= -0.2 and abs(x[2] - x[3] + 0.1) <= 1e-8 for x in seen)


def pitchfork():
    """For p > 0 the minimum has x₁ = 0. For p < 0 that is a saddle, one Newton step away."""
    return prepare(
        *(lambda x, p: (x[0] - p) ** 2 + x[0] * x[1] ** 2 / 2 + x[1] ** 4, [1.0, 0.0], 1.0),
        lambda x, p: np.array([2 * (x[0] - p) + x[1] ** 2 / 2, x[0] * x[1] + 4 * x[1] ** 3]),
        lambda x, p: np.array([[2, x[1]], [x[1], x[0] + 12 * x[1] ** 2]]),
        bounds=Bounds(-2, 2),
    )


def test_a_saddle_is_not_taken_for_a_minimum():
    problem = pitchfork()
    options = {"warm_start": problem.solve()}
    alone, result = (problem.solve(method, options, p=-1.0) for method in (ALONE, "auto"))
    assert not alone.success and "no minimum" in alone.message
    assert (
        result.success and abs(result.x[1]) > 0.4 and strategies(result)[0] == "active-set-newton"
    )


def test_a_bound_without_a_multiplier_hides_no_saddle():
    """The objective has the same value and gradient for both p."""
    functions = (
        lambda x, p: p * x @ x,
        [0.0],
        1.0,
        lambda x, p: 2 * p * x,
        lambda x, p: 2 * p * np.eye(1),
    )
    problem = prepare(*functions, bounds=[(0, 1)])
    result = problem.solve(p=-1.0, options={"warm_start": problem.solve()})
    assert result.success and result.x == pytest.approx([1.0])


@pytest.mark.parametrize("n", [2, 30])
def test_it_hands_over_and_the_record_repeats_that(n):
    """Newton's method diverges on √(1 + x²) from afar."""
    problem = prepare(
        *(lambda x, p: np.sqrt(1 + (x - p) ** 2).sum(), np.zeros(n), 0.0),
        lambda x, p: (x - p) / np.sqrt(1 + (x - p) ** 2),
        lambda x, p: sparse.diags_array((1 + (x - p) ** 2) ** -1.5),
        constraints=NonlinearConstraint(
            lambda x, p: x[0] ** 3,
            -np.inf,
            1e5,
            lambda x, p: 3 * x**2 * np.eye(1, n),
            lambda x, v, p: np.diag(6 * v * x * np.eye(n)[0]),
        ),
    )
    given = {"p": 30.0, "options": {"warm_start": problem.solve()}}
    result = problem.solve(**given)
    assert result.success and result.x == pytest.approx(30, abs=1e-4)
    assert strategies(result)[:2] == ["active-set-newton", "sqp" if n == 2 else "barrier"]
    assert np.array_equal(problem.solve(Solver.from_config(result.solver), **given).x, result.x)
    assert "does not converge" in problem.solve(ALONE, **given).message


def test_new_data_without_a_solution_get_their_status():
    problem = prepare(**ball())
    result = problem.solve(p=P * [1, 1, -1, 1], options={"warm_start": problem.solve()})
    assert result.status in (Status.INFEASIBLE, Status.NOT_FOUND)


def test_auto_takes_it_only_after_a_success_with_hessians():
    exact, rough = prepare(**ball()), prepare(**ball(derivatives=1))
    for problem, earlier, is_taken in [
        (exact, exact.solve(), True),
        (exact, exact.solve(options={"maxiter": 1}), False),
        (rough, rough.solve(), False),
    ]:
        result = problem.solve(p=1.01 * P, options={"warm_start": earlier})
        assert result.success and (strategies(result) == ["active-set-newton"]) == is_taken
    with pytest.raises(ValueError, match="needs hess"):
        rough.solve(ALONE)


def test_a_large_problem_that_needs_no_factorization_gets_none():
    d = np.linspace(1, 2, 3000)
    given = {"x0": 0 * d, "hess": lambda x: sparse.diags_array(d), "bounds": Bounds(-0.8, 0)}
    options = {"warm_start": minimize(**quadratic(sparse.diags_array(d), d**0), **given)}
    result = minimize(**quadratic(sparse.diags_array(d), d**0.1), **given, options=options)
    assert strategies(result) == ["feasible"] and result.x == pytest.approx(
        -np.minimum(d**-0.9, 0.8), abs=1e-5
    )


def test_it_resumes_from_a_checkpoint(tmp_path):
    problem = prepare(**ball())
    options = {"warm_start": problem.solve()}
    whole = problem.solve(p=1.5 * P, options=options)
    for maxiter in (1, 2, 99):
        saving = options | {"checkpoint": tmp_path / "run.npz", "maxiter": maxiter}
        result = problem.solve(p=1.5 * P, options=saving)
    assert whole.nit == result.nit > 2 and np.array_equal(whole.x, result.x)
