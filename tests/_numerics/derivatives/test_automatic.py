import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import NonlinearConstraint

from trframe import Solver, check_derivatives, least_squares, minimize, prepare
from trframe._numerics.derivatives.automatic import differentiator
from trframe._numerics.linalg.matrices import dense


@pytest.fixture(params=["jax", "torch"])
def library(request):
    pytest.importorskip(request.param)
    return request.param


def rows(x):
    """Banded, but for a full first column and a full last row."""
    return [x[0] * x[1:-1] * x[2:] + x[1:-1] ** 3, (x * x).sum()]


@pytest.mark.parametrize("n", [5, 300, 2500])
def test_the_derivatives_of_a_constraint(library, n):
    x, y, v = np.random.default_rng(n).standard_normal((3, n))
    fun, jac, hess = differentiator(library).constraint(rows, np.zeros(n))
    J, H, y = jac(x), hess(x, y[1:]), y[1:]
    assert fun(x) == pytest.approx(np.hstack(rows(x)), rel=1e-14)
    assert J @ v == pytest.approx(np.hstack(rows(x + 1e-30j * v)).imag * 1e30)
    assert H @ v == pytest.approx(y @ (jac(x + 1e-4 * v) - jac(x - 1e-4 * v)) / 2e-4, abs=1e-5)
    if library == "jax" and n > 100:
        assert max(J.nnz, H.nnz) < 6 * n


@pytest.mark.parametrize("n", [4, 250])
def test_a_constrained_solve_is_newtons(library, n):
    def fun(x):
        return ((x - 2) ** 2).sum()

    pairs = NonlinearConstraint(lambda x: x[:-1] ** 2 + x[1:] ** 2, -np.inf, 2, jac=library)
    result = minimize(fun, np.zeros(n), jac=library, constraints=pairs)
    assert result.success and result.nit < 40 and result.fun == pytest.approx(n, rel=1e-6)
    assert check_derivatives(fun, np.arange(4.0), jac=library, constraints=pairs)


def test_what_jax_cannot_trace_is_dense_with_a_warning():
    pytest.importorskip("jax")
    x = np.linspace(1, 2, 150)
    with pytest.warns(UserWarning, match="dense"):
        _, jac, hess = differentiator("jax").constraint(lambda x: x**2 if x[0] > 0 else x, x)
    assert jac(x) == pytest.approx(np.diag(2 * x)) and hess(x, x) == pytest.approx(np.diag(2 * x))


def test_a_full_hessian_stays_an_operator_and_a_zero_one_is_empty():
    pytest.importorskip("jax")
    x, jax = np.ones(30_000), differentiator("jax")
    assert jax.hessian(lambda x: x.sum() ** 2, x) is None
    assert sparse.issparse(H := jax.hessian(lambda x: x.sum(), x)(x)) and not H.nnz
    assert dense(jax.constraint(lambda x: x.sum(), x)[1](x)) == pytest.approx(x[None])


def one_mode_only(jax, mode):
    """A function whose derivatives JAX can take in that mode alone, and the k at which it is ½."""
    from jax.experimental.ode import odeint

    def decayed(k):
        return odeint(lambda c, t, k: -k * c, 1.0, jax.numpy.array([0.0, 1.0]), k, rtol=1e-11)[1]

    def root(a):
        heron = (lambda r: abs(r * r - a) > 1e-14 * a), (lambda r: (r + a / r) / 2)
        return jax.lax.while_loop(*heron, a + 1)

    return (decayed, np.log(2)) if mode == "reverse" else (root, 0.25)


@pytest.mark.parametrize("mode", ["reverse", "forward"])
def test_jax_with_one_mode_only(mode):
    F, answer = one_mode_only(pytest.importorskip("jax"), mode)
    where = {"x0": [0.1], "jac": "jax", "bounds": [(0.01, 9)]}
    half = NonlinearConstraint(lambda x: F(x[0]), 0.5, 0.5, "jax")
    for result in (
        minimize(lambda x: (F(x[0]) - 0.5) ** 2, **where),
        minimize(lambda x: x @ x, **where | {"x0": [0.1, 1]}, constraints=half),
        least_squares(lambda x: F(x[0]) - 0.5, [0.1], "jax", (0.01, 9)),
    ):
        assert result.success and result.x[0] == pytest.approx(answer, abs=1e-5)
    problem = prepare(lambda x, p: (F(x[0]) - p) ** 2, p=0.5, **where)
    slopes, slope = problem.sensitivity(problem.solve()), -2 if mode == "reverse" else 1
    assert np.r_[slopes.x @ [1], slopes.x.T @ [1]] == pytest.approx([slope] * 2, abs=1e-4)


def test_jax_through_a_solution_that_has_only_first_derivatives():
    pytest.importorskip("jax")
    layer = prepare(lambda x, p: (x[0] - p[0] ** 3) ** 2, [0], [1.0], "cs").as_jax()
    result = minimize(lambda p: (layer(p)[0] - 8) ** 2, [1.5], jac="jax")
    assert result.success and result.x == pytest.approx([2])


def test_a_constraint_in_single_precision_gets_its_cure():
    jnp = pytest.importorskip("jax.numpy")
    sphere = NonlinearConstraint(lambda x: jnp.sum(jnp.square(x)), 40, 40)
    with pytest.warns(UserWarning, match=r"constraints\[0\] returns single precision.*jac='jax'"):
        minimize(jnp.sum, [1, 5], jac="jax", constraints=sphere, options={"maxiter": 1})


def chain(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


def test_second_derivatives_wait_until_gradients_prove_slow(library):
    x0 = np.random.default_rng(0).uniform(0, 0.5, 30)
    easy = minimize(chain, x0, jac=library)
    assert easy.success and easy.nhev == 0 and np.allclose(easy.x, 1, atol=1e-4)
    weights, seen = np.geomspace(1, 1e9, 120), []

    def hard(x):
        mixed = (x - 1).cumsum(0)
        return (mixed**2 * (x.new_tensor(weights) if library == "torch" else weights)).sum()

    given = {"x0": np.random.default_rng(0).normal(size=120), "jac": library}
    result = minimize(hard, **given, callback=seen.append)
    assert result.success and result.nhev > 0 and 1000 < result.nit == len(seen) < 1200
    assert "went on with second derivatives" in result.message and np.allclose(result.x, 1)
    again = minimize(hard, **given, method=Solver.from_config(result.solver))
    assert np.array_equal(again.x, result.x) and again.nit == result.nit
    assert minimize(hard, **given, options={"maxiter": 200}).success


def test_they_do_not_wait_at_a_symmetric_start_or_if_they_are_asked_for(library):
    def wells(x):  # on the line of equal entries, its least point is a saddle
        return ((x - 1) ** 2).sum() + (((x[::2] - x[1::2]) ** 2 - 4) ** 2).sum()

    result = minimize(wells, np.zeros(30), jac=library)
    assert result.success and (abs(result.x[::2] - result.x[1::2]) > 1.9).all()
    for method in (Solver(model="exact"), "gltr"):
        assert minimize(chain, np.linspace(0, 1, 30), jac=library, method=method).nhev > 0


def test_products_from_pytorch_follow_the_point_and_the_data():
    torch = pytest.importorskip("torch")
    factor, x, v = torch.ones(1), np.array([1.0, 2.0]), np.ones(2)
    both, product = differentiator("torch").objective(lambda z: (factor * z**3).sum())
    assert np.allclose(product(x, v), [6, 12]) and np.allclose(product(x, 2 * v), [12, 24])
    x *= 2
    assert np.allclose(product(x, v), [12, 24])
    factor = 2 * factor
    both(x)
    assert np.allclose(product(x, v), [24, 48])


def test_a_dense_constraint_of_few_rows_on_many_variables_takes_products(library):
    A = np.eye(250) + np.random.default_rng(0).normal(size=(250, 250)) / 100

    def length(x):
        return (((x.new_tensor(A) if library == "torch" else A) @ x) ** 2).sum()

    rows = NonlinearConstraint(length, -np.inf, 1, library)
    result = minimize(lambda x: x.sum(), np.zeros(250), jac=library, constraints=rows)
    way = np.linalg.solve(A.T @ A, np.ones(250))
    assert np.allclose(result.x, -way / way.sum() ** 0.5, atol=1e-5)
    hess = differentiator(library).constraint(length, result.x)[2](result.x, np.ones(1))
    assert hasattr(hess, "matvec") and np.allclose(hess @ way, 2)
