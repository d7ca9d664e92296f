import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import spsolve

from trframe import Solver, Status, minimize

NEWTON = Solver(strategy="newton")


def never(*_):
    raise AssertionError("a Hessian was asked for")


def system(fun, jac, x0, hess=never, **more):
    """fun(x) = 0, without an objective."""
    zeros = np.zeros(len(fun(np.array(x0, float))))
    equations = NonlinearConstraint(fun, zeros, zeros, jac, hess)
    return (
        {"fun": lambda x: 0.0, "jac": np.zeros_like, "x0": x0}
        | more
        | {"constraints": [equations, *more.get("constraints", [])]}
    )


def bratu(n):
    L = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n), format="csr") * n**2
    return lambda u: L @ u - 3 * np.exp(u), lambda u: L - sparse.diags_array(3 * np.exp(u))


@pytest.mark.parametrize("n", [20, 2000])
def test_auto_takes_it_for_a_square_system_and_asks_for_no_hessian(n):
    fun, jac = bratu(n)
    result, u = minimize(**system(fun, jac, np.zeros(n))), np.zeros(n)
    for _ in range(8):
        u -= spsolve(jac(u), fun(u))
    assert result.success and result.solver["strategy"]["name"] == "newton"
    assert result.x == pytest.approx(u, abs=1e-8) and result.nit <= 6


def test_the_multipliers_balance_an_objective():
    fun, jac = bratu(20)
    problem = system(fun, jac, np.zeros(20)) | {"fun": lambda u: u @ u, "jac": lambda u: 2 * u}
    result = minimize(**problem, method=NEWTON)
    assert result.success
    assert jac(result.x).T @ result.v[0] == pytest.approx(-2 * result.x, abs=1e-9)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e6])
def test_damping_does_not_depend_on_the_units_of_an_equation(unit):
    """From 10, whole Newton steps on arctan diverge."""
    units = np.array([unit, 1])
    problem = system(
        lambda x: units * np.arctan(x - 1), lambda x: np.diag(units / (1 + (x - 1) ** 2)), [10, 1.5]
    )
    result = minimize(**problem, method=NEWTON)
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-7)


def test_every_call_lies_inside_the_bounds_and_on_the_linear_equations():
    calls = []

    def fun(x):
        calls.append(x.copy())
        return np.log(x[:1] * x[1:2]) + 9

    linear = [LinearConstraint([[1, 1, 0], [0, 1, -1]], [1, 0], [1, 0])]
    problem = system(fun, lambda x: [[1 / x[0], 1 / x[1], 0]], [0.3, 0.7, 0.7], constraints=linear)
    result, calls = minimize(**problem, bounds=Bounds(0, 1), method=NEWTON), np.array(calls)
    assert result.success and result.x[0] * result.x[1] == pytest.approx(np.exp(-9))
    assert calls.min() > 0 and abs(calls[:, 0] + calls[:, 1] - 1).max() < 1e-12


def test_a_fixed_variable_needs_no_equation():
    problem = system(lambda x: x[:1] ** 2 - x[1:], lambda x: [[2 * x[0], -1]], [1, 0])
    result = minimize(**problem, bounds=Bounds([0, 9], [np.inf, 9]), method=NEWTON)
    assert result.success and result.x == pytest.approx([3, 9])


def test_a_root_that_violates_an_inequality_is_no_success():
    outside = NonlinearConstraint(lambda x: x**3, [-np.inf], [0], lambda x: np.diag(3 * x**2))
    problem = system(lambda x: x**2 - 4, lambda x: np.diag(2 * x), [1.0], constraints=[outside])
    assert minimize(**problem, method=NEWTON).status == Status.NOT_FOUND


def test_auto_goes_on_where_the_jacobian_is_singular():
    problem = system(lambda x: x**2 - 4, lambda x: np.diag(2 * x), [0.0, 1.0], hess=None)
    assert not minimize(**problem, method=NEWTON).success
    result = minimize(**problem)
    assert result.success and abs(result.x) == pytest.approx([2, 2])


def test_a_run_resumes(tmp_path):
    problem = system(lambda x: np.arctan(x - 1), lambda x: np.diag(1 / (1 + (x - 1) ** 2)), [30.0])
    whole, path = minimize(**problem, method=NEWTON), tmp_path / "run"
    minimize(**problem, method=NEWTON, options={"maxiter": 2, "checkpoint": path})
    resumed = minimize(**problem, method=NEWTON, options={"checkpoint": path})
    assert whole.nit == resumed.nit > 2 and resumed.x == whole.x


@pytest.mark.parametrize(
    ("constraint", "cause"),
    [
        (NonlinearConstraint(lambda x: x @ x, 1, 1), "as many equations as free variables"),
        (LinearConstraint(np.eye(2), 0, 1), "no linear inequalities"),
    ],
)
def test_refusals(constraint, cause):
    with pytest.raises(ValueError, match=cause):
        minimize(lambda x: 0.0, [1.0, 1.0], method=NEWTON, constraints=constraint)
