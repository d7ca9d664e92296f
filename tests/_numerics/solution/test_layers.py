import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from tests.parametric import P, ball, by_differences
from trframe import prepare

WEIGHTS = np.array([1.0, 2.0, -1.0, 0.5])


@pytest.fixture(scope="module")
def wanted():
    """The gradient of the weighted solution, at two sets of parameters."""
    return [WEIGHTS @ by_differences(prepare(**ball()), p)[0] for p in (P, 1.1 * P)]


def impossible_below_zero():
    inside = NonlinearConstraint(lambda x, p: x @ x - p, -np.inf, 0, lambda x, p: 2 * x)
    return prepare(lambda x, p: x[0], [0.1], 1.0, constraints=inside)


@pytest.mark.parametrize("is_in_jax", [False, True])
def test_jax(wanted, is_in_jax):
    jax = pytest.importorskip("jax")
    problem = prepare(**ball(jax.numpy if is_in_jax else np))
    layer, both = problem.as_jax(), np.array([P, 1.1 * P])
    gradient = jax.grad(lambda p: layer(p) @ WEIGHTS)
    assert jax.jit(layer)(P) == pytest.approx(problem.solve().x, abs=1e-6)
    for transformed in (gradient, jax.jit(gradient)):
        assert np.array(transformed(P)) == pytest.approx(wanted[0], abs=1e-5)
        assert np.array(jax.vmap(transformed)(both)) == pytest.approx(np.array(wanted), abs=1e-5)
    total = jax.jit(jax.grad(lambda p: (jax.vmap(layer)(p) @ WEIGHTS).sum()))
    assert np.array(total(both)) == pytest.approx(np.array(wanted), abs=1e-5)
    assert WEIGHTS @ np.array(jax.jacrev(layer)(P)) == pytest.approx(wanted[0], abs=1e-5)
    with pytest.raises(ValueError, match="p has 3 entries"):
        layer(P[:3])


def test_a_failure_in_jax_is_nan_with_a_warning():
    jax = pytest.importorskip("jax")
    layer = impossible_below_zero().as_jax()
    both = jax.jit(jax.vmap(jax.value_and_grad(lambda p: layer(p)[0])))
    with pytest.warns(RuntimeWarning, match="has failed|NaN"):
        values, slopes = map(np.array, both(np.array([4.0, -1.0, np.nan])))
    assert values == pytest.approx([-2, np.nan, np.nan], nan_ok=True)
    assert slopes == pytest.approx([-0.25, np.nan, np.nan], nan_ok=True, abs=1e-5)


@pytest.mark.parametrize("is_in_torch", [False, True])
def test_torch(wanted, is_in_torch):
    torch = pytest.importorskip("torch")
    layer = prepare(**ball(torch if is_in_torch else np)).as_torch()
    for dtype in (torch.float32, torch.float64):
        p = torch.tensor(np.array([P, 1.1 * P]), dtype=dtype, requires_grad=True)
        (layer(p) @ torch.tensor(WEIGHTS, dtype=dtype)).sum().backward()
        assert p.grad.numpy() == pytest.approx(np.array(wanted), abs=1e-5)
    with pytest.raises(ValueError, match="p has 3 entries"):
        layer(torch.ones(3))


def test_a_failure_in_torch_raises():
    torch = pytest.importorskip("torch")
    with pytest.raises(RuntimeError, match="has failed"):
        impossible_below_zero().as_torch()(torch.tensor(-1.0))


def test_torch_has_no_silent_second_derivative():
    torch = pytest.importorskip("torch")
    layer = prepare(lambda x, p: ((x - p**2) ** 2).sum(), [0.0], [3.0]).as_torch()
    p, functional = torch.tensor([3.0], dtype=torch.float64), torch.autograd.functional
    with pytest.raises(NotImplementedError, match="no second derivative"):
        functional.hessian(lambda p: layer(p).sum(), p)
    assert functional.jvp(layer, p, p)[1].item() == pytest.approx(18, rel=1e-5)
