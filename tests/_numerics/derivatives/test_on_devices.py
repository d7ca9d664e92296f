"""PyTorch's and JAX's arrays on a device. PyTorch's `meta` is one that holds no values."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import trframe
from trframe.sets import Polyhedron

torch = pytest.importorskip("torch")
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Sparse")]
A = np.array([[1.0, 1, 0], [0, 1, 2]])
COPIES_OUT = pytest.raises(NotImplementedError, match="copy out of meta")
"""The code has got as far as the copy to the host, which on a GPU would succeed."""


def test_a_function_may_compute_on_a_device():
    from trframe._numerics.derivatives import by_torch

    values, jac, hess = by_torch.constraint(lambda x: x.to("meta") ** 2, x := np.ones(2))
    for call in (lambda: values(x), lambda: jac(x), lambda: hess(x, x)):
        with COPIES_OUT:
            call()


@pytest.mark.parametrize("form", ["clone", "to_sparse", "to_sparse_csr", "requires_grad_", "float"])
def test_a_polyhedron_takes_a_tensor(form):
    rows = Polyhedron(getattr(torch.tensor(A), form)(), [1, 2], [1, 2])
    result = trframe.minimize(lambda x: x @ x, torch.zeros(3), jac="torch", constraints=rows)
    assert result.success and result.x.numpy() == pytest.approx(np.linalg.pinv(A) @ [1, 2])
    with COPIES_OUT:
        Polyhedron(torch.tensor(A, device="meta"), 1, 1)


@pytest.mark.parametrize("method", ["auto", "al-lmtr"])
def test_constraints_on_tensors_get_their_derivatives(method):
    target = torch.linspace(1, 2, 30, dtype=torch.float64)
    ball = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, "torch")
    result = trframe.minimize(
        lambda x: ((x - target) ** 2).sum(),
        0 * target,
        method=method,
        jac="torch",
        constraints=ball,
    )
    assert result.success and torch.allclose(result.x, target / target.norm(), atol=1e-6)


def test_a_sparse_tensor_as_a_jacobian():
    rows = torch.tensor(A)
    limits = NonlinearConstraint(lambda x: rows @ x, 1, 1, lambda x: rows.to_sparse())
    result = trframe.minimize(
        lambda x: (x @ x, 2 * x), torch.zeros(3), jac=True, constraints=limits
    )
    assert result.success and result.x.numpy() == pytest.approx(
        np.linalg.pinv(A) @ [1, 1], abs=1e-6
    )


def test_as_torch_under_torch_func():
    solution = trframe.prepare(
        lambda x, p: ((x - p**2) ** 2).sum(), np.zeros(2), [1.0, 1.0], jac="torch"
    )
    solution, p = solution.as_torch(), torch.tensor([0.5, 2.0], dtype=torch.float64)
    batch, func = torch.stack([p, 3 * p]), torch.func
    assert torch.allclose(func.grad(lambda p: solution(p).sum())(p), 2 * p)
    assert torch.allclose(func.jacrev(solution)(p), torch.diag(2 * p), atol=1e-6)
    assert torch.allclose(func.grad(lambda ps: func.vmap(solution)(ps).sum())(batch), 2 * batch)
    with pytest.raises(NotImplementedError, match="grad outside vmap"):
        func.vmap(func.grad(lambda p: solution(p).sum()))(batch)
    with pytest.raises(NotImplementedError, match="no second derivative"):
        func.jacrev(func.grad(lambda p: solution(p).sum()))(p)


def test_a_jax_array_on_an_accelerator_is_moved_with_a_word(monkeypatch):
    x0 = pytest.importorskip("jax.numpy").ones(2)
    assert trframe.minimize(lambda x: x @ x, x0).success  # a warning would be an error here
    monkeypatch.setattr(type(x0), "devices", lambda self: [SimpleNamespace(platform="gpu")])
    with pytest.warns(UserWarning, match="works on the host"):
        trframe.minimize(lambda x: x @ x, x0)
