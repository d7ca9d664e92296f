"""Complex variables and residuals."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import NonlinearConstraint

import trframe

rng = np.random.default_rng(0)
A, b = rng.normal(size=(6, 3, 2)) @ [1, 1j], rng.normal(size=(6, 2)) @ [1, 1j]
BEST, Z0 = np.linalg.lstsq(A, b)[0], np.zeros(3, complex)


def cost(z):
    return (abs(A @ z - b) ** 2).sum()


def gradient(z):
    return 2 * A.conj().T @ (A @ z - b)


@pytest.mark.parametrize("jac", [None, gradient])
def test_the_gradient_holds_the_derivatives_in_both_parts(jac):
    assert np.allclose(trframe.minimize(cost, Z0, jac=jac).x, BEST, atol=1e-6)
    start = trframe.minimize(cost, Z0, jac=jac, options={"maxiter": 0})
    assert np.allclose(start.jac, gradient(Z0), atol=1e-5)


def test_the_checker_finds_the_other_convention():
    report = trframe.check_derivatives(cost, Z0, jac=lambda z: gradient(z).conj())
    assert str(report).startswith("jac[x[0].imag]") and len(report.wrong) == 3


@pytest.mark.parametrize("library", ["jax", "torch"])
def test_each_librarys_own_gradient_and_the_automatic_one(library):
    module = pytest.importorskip(library)
    if library == "jax":
        fun, x0, own = lambda z: (abs(A @ z - b) ** 2).sum(), Z0, module.grad
    else:
        M, y, x0 = map(module.tensor, (A, b, Z0))
        fun, own = lambda z: (abs(M @ z - y) ** 2).sum(), module.func.grad
    with module.enable_x64() if library == "jax" else module.enable_grad():
        for jac in (library, own(fun), own(lambda z: fun(z)) if library == "torch" else _in_jax):
            assert np.allclose(trframe.minimize(fun, x0, jac=jac).x, BEST, atol=1e-6)
            start = trframe.minimize(fun, x0, jac=jac, options={"maxiter": 0})
            assert np.allclose(start.jac, gradient(Z0))


def _in_jax(z):
    from jax import numpy as jnp

    return jnp.asarray(gradient(z))


def test_bounds_are_a_rectangle_and_equal_ones_fix():
    def fun(p):
        return abs(p["z"] - (3 + 4j)) ** 2 + abs(p["w"] - 1j) ** 2

    result = trframe.minimize(fun, {"z": 0j, "w": 0j}, bounds={"z": (None, 5 + 1j), "w": (2, 2)})
    assert np.allclose(list(result.x.values()), [3 + 1j, 2])
    with pytest.raises(ValueError, match="z is complex, so its bounds must be too"):
        trframe.minimize(fun, {"z": 0j, "w": 0j}, bounds={"z": (0, 5)})


@pytest.mark.parametrize("jac", ["2-point", lambda z: 2 * z])
def test_the_largest_eigenvalue_of_a_hermitian_matrix(jac):
    H, unit = A.conj().T @ A, NonlinearConstraint(lambda z: np.vdot(z, z).real, 1, 1, jac)
    result = trframe.minimize(lambda z: -np.vdot(z, H @ z).real, [1, 1j, 1], constraints=unit)
    assert result.success and np.isclose(-result.fun, np.linalg.eigvalsh(H)[-1])


@pytest.mark.parametrize(
    "given",
    [{"fun": lambda z: np.vdot(z, z)}, {"constraints": {"type": "eq", "fun": sum}}, {"jac": "cs"}],
)
def test_what_must_be_real(given):
    with pytest.raises(ValueError, match="real"):
        trframe.minimize(**{"fun": cost, "x0": Z0} | given)


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"jac": lambda z: A},
        {"jac": lambda z: sparse.csr_array(A)},
        {"jac": lambda z: np.kron(A, [1, 1j])},
        {"jac_sparsity": np.ones((6, 3))},
        {"jac": "jax"},
    ],
)
def test_linear_least_squares(given):
    pytest.importorskip("jax" if given.get("jac") == "jax" else "numpy")
    result = trframe.least_squares(lambda z: A @ z - b, Z0, **given)
    assert np.allclose(result.x, BEST, atol=1e-6) and np.allclose(result.fun, A @ result.x - b)
    assert np.isclose(result.cost, cost(BEST) / 2) and result.summary().dof == 6


@pytest.mark.parametrize("jac", [None, lambda x: A, "jax", "torch"])
def test_real_variables_with_complex_residuals(jac):
    M, y = A, b
    if isinstance(jac, str) and (module := pytest.importorskip(jac)) and jac == "torch":
        M, y = module.tensor(A), module.tensor(b)
    result = trframe.least_squares(lambda x: (M * x).sum(1) - y, [0, 0, 0], jac, (-9, 9))
    best = np.linalg.lstsq(np.r_[A.real, A.imag], np.r_[b.real, b.imag])[0]
    assert result.x.dtype == float and np.allclose(result.x, best)


@pytest.mark.parametrize(("start", "root"), [(1 + 1j, 2), (-1 + 1j, -1 + 3**0.5 * 1j), (3 + 0j, 2)])
@pytest.mark.parametrize("jac", [None, lambda z: 3 * z**2, True])
def test_cube_roots(start, root, jac):
    fun = (lambda z: (z**3 - 8, 3 * z**2)) if jac is True else lambda z: z**3 - 8
    result = trframe.root(fun, start, jac=jac)
    assert result.success and type(result.x) is complex and abs(result.x - root) < 1e-9


def test_a_real_start_does_not_reach_a_complex_root():
    assert not trframe.root(lambda x: x - (1 + 1j), [0.0]).success
    assert np.allclose(trframe.root(lambda X: X * 1j - 2j, np.zeros((2, 2))).x, np.full((2, 2), 2))


def impedance(w, series, parallel, capacity):
    return series + parallel / (1 + 1j * w * parallel * capacity)


@pytest.mark.parametrize("sigma", [None, 0.5, np.full(30, 0.5 + 2j), np.eye(30) + 0.3])
@pytest.mark.parametrize("p0", [[5, 50, 1e-6], {"series": 5, "parallel": 50, "capacity": 1e-6}])
def test_an_impedance_fits_as_its_stacked_parts_do(p0, sigma):
    from scipy.optimize import curve_fit

    w = np.geomspace(10, 1e6, 30)
    y = impedance(w, 10, 100, 2e-6) + np.random.default_rng(1).normal(0, 0.5, (30, 2)) @ [1, 1j]
    best, covariance = trframe.curve_fit(impedance, w, y, p0, sigma)
    stack = lambda z: np.r_[z.real, z.imag]  # noqa: E731
    weights = None if np.ndim(sigma) == 0 else stack(sigma)
    weights = np.kron(np.eye(2), sigma) if np.ndim(sigma) == 2 else weights
    its = curve_fit(lambda *at: stack(impedance(*at)), w, stack(y), [10, 100, 2e-6], weights)
    assert np.allclose(list(best.values()) if isinstance(p0, dict) else best, its[0], 1e-5, 0)
    assert np.allclose(covariance, its[1], 1e-2, 0)


def test_a_complex_amplitude_and_a_complex_model_of_real_data():
    t = np.linspace(0, 1, 20)
    model = lambda t, c, w: c * np.exp(1j * w * t)  # noqa: E731
    slopes = lambda t, c, w: {"c": model(t, 1, w), "w": 1j * t * model(t, c, w)}  # noqa: E731
    for jac in (None, slopes):
        fit = trframe.curve_fit(model, t, model(t, 1 - 2j, 3), {"c": 1 + 0j, "w": 2.5}, jac=jac)
        assert np.allclose(list(fit[0].values()), [1 - 2j, 3])
    assert fit.summary().names == ["c.real", "c.imag", "w"]
    with pytest.raises(ValueError, match="real numbers"):
        trframe.curve_fit(model, t, np.cos(3 * t), [1, 2.5])


def test_a_constraints_jacobian_from_jax_is_refused_as_ambiguous():
    jax = pytest.importorskip("jax")
    length = lambda z: (abs(z) ** 2).sum()  # noqa: E731
    with pytest.raises(ValueError, match="conjugate"):
        trframe.minimize(
            cost, BEST, constraints=NonlinearConstraint(length, 0, 1, jax.grad(length))
        )
