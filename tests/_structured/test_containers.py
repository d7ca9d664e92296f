"""JAX's pytrees as the variables."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import trframe

jax = pytest.importorskip("jax")
jnp = jax.numpy


@jax.tree_util.register_dataclass
@dataclass
class Layer:
    weights: object
    shift: object
    activation: object
    label: str = field(default="", metadata={"static": True})


class Pair(NamedTuple):
    u: float
    v: float


def test_a_registered_class_with_parts_that_are_no_numbers():
    def fun(tree):
        (layer,), rest = tree["layers"], tree["rest"]
        assert layer.label == "first" and tree["nothing"] is None
        return (
            ((layer.activation(layer.weights) - 0.5) ** 2).sum()
            + (layer.shift - rest.u) ** 2
            + (rest.u - 2) ** 2
            + rest.v**2
        )

    x0 = {
        "rest": Pair(0.0, 1.0),
        "layers": [Layer(jnp.zeros((2, 2)), 0, jnp.tanh, "first")],
        "nothing": None,
    }
    result = trframe.minimize(fun, x0, jac="jax", bounds={"layers": [{"shift": (None, 1)}]})
    layer = result.x["layers"][0]
    assert np.allclose(layer.weights, np.arctanh(0.5)) and layer.shift == 1
    assert result.x["rest"].u == pytest.approx(1.5) and "x.layers[0].weights" in repr(result)


def test_a_named_tuple_of_numbers_at_each_entry_point():
    def misses(x):
        return jnp.array([x.u - 1, x.v - 2])

    x0 = Pair(0.0, 0.0)
    problem = trframe.prepare(
        lambda x, p: (x.u - p.u) ** 2 + (x.v - p.v) ** 2, x0, Pair(1, 2), "jax"
    )
    for result in (
        trframe.minimize(lambda x: (misses(x) ** 2).sum(), x0, jac="jax"),
        trframe.least_squares(misses, x0, "jax"),
        trframe.root(misses, x0, jac="jax"),
        problem.solve(),
    ):
        assert type(result.x) is Pair and np.allclose(result.x, [1, 2])


def test_jaxs_own_derivatives_fit_although_it_sorts_the_keys():
    def fun(p):
        return ((p["z"] - jnp.array([3.0, 0])) ** 2).sum() + (p["a"] - 4) ** 2

    def rows(p):
        return jnp.array([p["z"] @ p["z"] + p["a"] ** 2, p["a"]])

    with jax.enable_x64():
        ball = NonlinearConstraint(rows, -np.inf, [1, 9], jax.jacobian(rows))
        result = trframe.minimize(
            jax.value_and_grad(fun), {"z": [0, 0], "a": 0}, jac=True, constraints=ball
        )
    assert list(result.x) == ["z", "a"] and np.allclose(
        [*result.x["z"], result.x["a"]], [0.6, 0, 0.8]
    )


def test_a_large_sparse_problem_keeps_its_pattern():
    def steps(p):
        return jnp.diff(p["y"]) - 0.01 * jnp.sin(p["u"])

    x0 = {"y": np.zeros(101), "u": np.zeros(100)}
    rows = NonlinearConstraint(steps, 0, 0, "jax")
    cost = lambda p: p["u"] @ p["u"] / 100 + p["y"][0] ** 2 + (p["y"][-1] - 1) ** 2  # noqa: E731
    result = trframe.minimize(cost, x0, jac="jax", constraints=rows)
    u = result.x["u"]
    assert np.allclose(2 * u, (1 - np.sin(u)) * np.cos(u), atol=1e-4)
