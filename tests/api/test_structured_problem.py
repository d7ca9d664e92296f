import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import trframe

X0, P = {"w": np.zeros(2), "b": 0.0}, {"target": np.array([1.0, 2.0]), "limit": 0.5}


def fun(x, p):
    return ((x["w"] - p["target"]) ** 2).sum() + (x["b"] - 1) ** 2


def prepared(jac=None):
    rows = NonlinearConstraint(lambda x, p: x["b"] - p["limit"], -np.inf, 0, jac or "2-point")
    return trframe.prepare(fun, X0, P, jac, constraints=rows)


def test_solving_again_and_the_sensitivity():
    problem = prepared()
    first = problem.solve()
    second = problem.solve(p={"limit": 0.25}, x0={"b": 0.2}, options={"warm_start": first})
    assert second.x["b"] == pytest.approx(0.25) and np.allclose(second.x["w"], [1, 2])
    assert np.allclose(problem.sensitivity(second).x @ np.eye(3), np.eye(3), atol=1e-5)
    assert problem.p["limit"] == 0.5 and problem.solve(options={"warm_start": first}).nit == 0
    assert np.allclose(problem.solve(bounds={"w": (0, 1.5)}).x["w"], [1, 1.5])
    with pytest.raises(ValueError, match="Did you mean 'limit'"):
        problem.solve(p={"limits": 1})
    with pytest.raises(ValueError, match=r"shape \(3,\) for target"):
        problem.solve(p={"target": [1, 2, 3]})


def test_bounds_that_move_and_a_degenerate_solution_by_name():
    problem = trframe.prepare(fun, X0, P, bounds=lambda p: {"b": (None, p["limit"])})
    assert np.allclose(problem.sensitivity(problem.solve()).x @ [0, 0, 1], [0, 0, 1], atol=1e-5)
    with pytest.warns(UserWarning, match="the bounds of variable b"):
        problem.sensitivity(problem.solve(p={"limit": 1}))


def test_only_one_of_the_two_has_a_structure():
    by_p = trframe.prepare(
        lambda x, p: ((x - p["a"]) ** 2).sum(), [0, 0], {"a": 3}, bounds=[(0, 1), (0, 9)]
    )
    assert np.allclose(by_p.solve(x0=[1, 1]).x, [1, 3])
    by_x = trframe.prepare(
        lambda X, p: ((X - p) ** 2).sum(), np.zeros((2, 2)), np.eye(2), lambda X, p: 2 * (X - p)
    )
    assert np.allclose(by_x.solve(p=2 * np.eye(2)).x, 2 * np.eye(2))


@pytest.mark.parametrize("jac", [None, "jax"])
def test_as_jax(jac):
    jax = pytest.importorskip("jax")
    layer = prepared(jac).as_jax()
    slopes = jax.grad(lambda p: (x := layer(p))["w"][1] * x["b"])(P)
    assert np.allclose([*slopes["target"], slopes["limit"]], [0, 0.5, 2], atol=1e-4)
    mapped = jax.jit(jax.vmap(lambda limit: layer({"limit": limit})))(np.array([0.2, 0.4, 3]))
    assert np.allclose(mapped["b"], [0.2, 0.4, 1], atol=1e-5) and mapped["w"].shape == (3, 2)


@pytest.mark.parametrize("jac", [None, "torch"])
def test_as_torch(jac):
    torch = pytest.importorskip("torch")
    limits = torch.tensor([0.2, 0.4, 3], requires_grad=True)
    x = prepared(jac).as_torch()({"limit": limits})
    x["b"].sum().backward()
    assert np.allclose(limits.grad, [1, 1, 0], atol=1e-4)
    assert x["w"].shape == (3, 2) and x["w"].dtype == torch.float32
