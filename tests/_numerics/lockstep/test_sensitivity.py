"""Layers that solve a mapped batch in lockstep. Differences of single solves judge them."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import trframe
from trframe.sets import Simplex

pytestmark = pytest.mark.slow
P = np.random.default_rng(0).normal(size=(6, 3))
WEIGHTS = np.random.default_rng(1).normal(size=(6, 3))


def fun(x, p):
    return ((x - p) ** 2).sum() + 0.1 * (x**4).sum() + 0.2 * x[0] * x[1] * p[2]


def both_passes(problem, library, p, weights):
    if library == "torch":
        torch = pytest.importorskip("torch")
        x = problem.as_torch()(p := torch.tensor(p, requires_grad=True))
        return x.detach().numpy(), torch.autograd.grad(x, p, torch.tensor(weights))[0].numpy()
    jax = pytest.importorskip("jax")
    with jax.enable_x64():
        x, pull_back = jax.vjp(jax.vmap(problem.as_jax()), p)
        return np.array(x), np.array(pull_back(weights)[0])


def counted(problem):
    solve, calls = problem.solve, []
    problem.solve = lambda *args, **given: calls.append(given["p"]) or solve(*args, **given)
    return calls


@pytest.mark.parametrize("library", ["jax", "torch"])
@pytest.mark.parametrize("kind", ["free", "box", "simplex", "curved"])
def test_solutions_and_gradients(library, kind):
    pytest.importorskip(library)
    curved = NonlinearConstraint(
        lambda x, p: (x * x).sum() + 0.1 * p[0] * x[1], -np.inf, 1, library
    )
    where = {
        "free": {},
        "box": {"bounds": [(-0.5, 0.5), (0.2, 0.2), (None, 0)]},
        "simplex": {"constraints": Simplex()},
        "curved": {"constraints": [LinearConstraint([1, 1, 0], 0.2, 0.2), curved]},
    }[kind]
    problem = trframe.prepare(fun, np.zeros(3), P[0], library, **where)
    calls = counted(problem)
    x, gradients = both_passes(problem, library, P, WEIGHTS)
    assert not calls
    alone = lambda p: problem.solve(options={"gtol": 1e-11}, p=p).x  # noqa: E731
    for i, p in enumerate(P):
        slopes = [(alone(p + step) - alone(p - step)) / 2e-4 for step in 1e-4 * np.eye(3)]
        assert x[i] == pytest.approx(alone(p), abs=1e-5)
        assert gradients[i] == pytest.approx(slopes @ WEIGHTS[i], abs=1e-4)


@pytest.mark.parametrize("library", ["jax", "torch"])
def test_a_degenerate_member_gets_the_warning_of_a_single_solve(library):
    pytest.importorskip(library)
    problem = trframe.prepare(lambda x, p: ((x - p) ** 2).sum(), [1], [1], library, bounds=[(0, 2)])
    calls = counted(problem)
    with pytest.warns(UserWarning, match="zero multiplier"):
        gradients = both_passes(problem, library, np.array([[1.0], [0], [-1]]), np.ones((3, 1)))[1]
    assert gradients[::2, 0] == pytest.approx([1, 0]) and np.ravel(calls).tolist() == [0]


def test_a_double_root_is_not_taken_for_regular():
    pytest.importorskip("torch")
    problem = trframe.prepare(lambda x, p: (x**4 / 4 - p * x).sum(), [2], [1], "torch")
    with pytest.warns(UserWarning, match="singular"):
        gradients = both_passes(problem, "torch", np.array([[1.0], [0]]), np.ones((2, 1)))[1]
    assert gradients[0] == pytest.approx(1 / 3, 1e-4)


def test_jacobians_nested_maps_and_nan_under_jit():
    jax = pytest.importorskip("jax")
    layer = trframe.prepare(lambda x, p: ((x - p**2) ** 2).sum(), np.ones(3), P[0], "jax").as_jax()
    p = P.reshape(2, 3, 3).copy()
    p[1, 1, 0] = np.nan
    with pytest.warns(RuntimeWarning, match="p has NaN"):
        found = np.array(jax.jit(jax.vmap(jax.vmap(jax.jacrev(layer))))(p))
    expected = 2 * p[..., None] * np.eye(3)
    expected[1, 1] = np.nan
    assert found == pytest.approx(expected, abs=1e-5, nan_ok=True)


def test_a_product_in_forward_mode_by_two_backward_passes():
    torch = pytest.importorskip("torch")
    layer = trframe.prepare(
        lambda x, p: ((x - p**2) ** 2).sum(), np.ones(3), P[0], "torch"
    ).as_torch()
    change = torch.autograd.functional.jvp(layer, torch.tensor(P), torch.tensor(WEIGHTS))[1]
    assert change.numpy() == pytest.approx(2 * P * WEIGHTS, abs=1e-6)
