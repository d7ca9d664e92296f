"""Derivatives from PyTorch. Its matrices are dense, as it cannot tell their pattern."""

from typing import Any

import torch
from scipy.sparse.linalg import LinearOperator

from ..core import Array
from .automatic import DENSE_ENTRIES, Function, is_foreign, shared


def objective(fun: Function) -> tuple[Function, Function]:
    @torch.enable_grad()
    def both(x: Any, *rest: Array) -> tuple[Any, Any]:
        leaf, value = _evaluate(fun, x, *rest)
        return value.detach(), _like(x, _gradient(value, leaf))

    @torch.enable_grad()
    def product(x: Any, v: Any, *rest: Array) -> Any:
        leaf, value = _evaluate(fun, x, *rest)
        slope = _gradient(value, leaf, create_graph=True) @ _tensor(v)
        return _like(x, _gradient(slope, leaf))

    return both, product


def hessian(fun: Function, x0: Array, *_: Array) -> Function | None:
    @torch.enable_grad()
    def matrix(x: Array, *rest: Array) -> Array:
        leaf, value = _evaluate(fun, x, *rest)
        return _jacobian(_gradient(value, leaf, create_graph=True), leaf)

    return matrix if len(x0) ** 2 <= DENSE_ENTRIES else None


def jacobian(fun: Function, x0: Array, *_: Array) -> tuple[Function, Function]:
    @torch.no_grad()
    def values(*arrays: Array) -> Array:
        return _vector(fun(*map(torch.as_tensor, arrays))).numpy()

    @torch.enable_grad()
    def jac(x: Array, *rest: Array) -> Array:
        leaf, c = _evaluate(lambda *at: _vector(fun(*at)), x, *rest)
        if len(c) <= len(x):
            return _jacobian(c, leaf)
        y = torch.zeros_like(c, requires_grad=True)  # Jᵀy is linear in y, and has fewer entries
        return _jacobian(_gradient(c @ y, leaf, create_graph=True), y).T

    return values, jac


def constraint(fun: Function, x0: Array, *_: Array) -> tuple[Function, Function, Function]:
    def hess(x: Array, y: Array, *rest: Array) -> Any:
        def weighted(z: Any) -> Any:
            return (_vector(fun(z, *map(torch.as_tensor, rest))) * torch.as_tensor(y)).sum()

        if matrix := hessian(weighted, x):
            return matrix(x)
        product = objective(weighted)[1]
        return LinearOperator((len(x),) * 2, lambda v: product(x, v.ravel()), dtype=float)

    return *jacobian(fun, x0), hess


def in_parameters(functions: list[Function]) -> tuple[Function, Function]:
    def joined(x: Array, w: Array, p: Array) -> tuple[Any, Any]:
        z, q = (torch.tensor(v, requires_grad=True) for v in (x, p))
        c = _vector([_vector(fun(z, q)) for fun in functions]).double()
        return q, torch.cat([_gradient(c @ torch.as_tensor(w), z, create_graph=True), c])

    @torch.enable_grad()
    def forward(x: Array, w: Array, p: Array, dp: Array) -> Array:
        q, values = joined(x, w, p)
        weights = torch.zeros_like(values, requires_grad=True)  # the transpose is linear in them
        pulled = _gradient(values @ weights, q, create_graph=True).reshape(-1)
        return _gradient(pulled @ torch.as_tensor(dp), weights).numpy()

    @torch.enable_grad()
    def reverse(x: Array, w: Array, p: Array, weights: Array) -> Array:
        q, values = joined(x, w, p)
        return _gradient(values @ torch.as_tensor(weights), q).reshape(-1).numpy()

    return forward, reverse


def _vector(values: Any) -> Any:
    parts = values if isinstance(values, list | tuple) else [values]
    return torch.cat([torch.as_tensor(part).reshape(-1) for part in parts])


def _evaluate(fun: Function, x: Any, *rest: Array) -> tuple[Any, Any]:
    leaf = _tensor(x).detach().requires_grad_()
    value = fun(leaf, *map(torch.as_tensor, rest))
    if not (isinstance(value, torch.Tensor) and value.requires_grad):
        raise TypeError("With jac='torch', fun must compute a tensor from x by PyTorch.")
    return leaf, value


def _gradient(output: Any, leaf: Any, **options: Any) -> Any:
    if not output.requires_grad:
        return torch.zeros_like(leaf)
    return torch.autograd.grad(output, leaf, materialize_grads=True, **options)[0]


def _jacobian(outputs: Any, leaf: Any) -> Array:
    J = None
    if outputs.requires_grad:
        seeds = torch.eye(len(outputs), dtype=outputs.dtype)
        J = torch.autograd.grad(outputs, leaf, seeds, is_grads_batched=True, allow_unused=True)[0]
    return (leaf.new_zeros(len(outputs), len(leaf)) if J is None else J).detach().numpy()


def _tensor(v: Any) -> Any:
    return torch.from_dlpack(v) if is_foreign(v) and not torch.is_tensor(v) else torch.as_tensor(v)


def _like(x: Any, tensor: Any) -> Any:
    if torch.is_tensor(x):
        return tensor.detach()
    return shared(tensor.detach().contiguous(), x) if is_foreign(x) else tensor.detach().numpy()
