"""Derivatives from PyTorch. Its matrices are dense, as it cannot tell their pattern."""

import threading
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy.sparse.linalg import LinearOperator

from ...core import Array
from ...core._types import SEED
from ..linalg.matrices import Products
from .automatic import (
    DENSE_ENTRIES,
    GRAPH_IS_CUT,
    OUTSIDE_DOMAIN,
    BatchDerivatives,
    ByProducts,
    Function,
    is_foreign,
    products_repay,
    shared,
)
from .confirmation import Bounds, Segment

_NO_GRAPH = f"With jac='torch', fun must compute a tensor from x by PyTorch. {GRAPH_IS_CUT}"
_SAME = 1e-4  # the relative gap between two ways to one derivative, in single precision too


@torch.enable_grad()
def reliable_order(fun: Function, x0: Any, bounds: Bounds, *rest: Array) -> int:
    """Autograd skips a cut graph, and a `once_differentiable` function, without a word."""
    like = _tensor(x0).detach()
    segment = Segment(_host(like), bounds())

    def weighted(z: Any, *others: Any) -> Any:
        values = _vector(fun(z, *others), z)
        weights = np.random.default_rng(SEED).uniform(0.5, 1.0, len(values))
        return (values * values.new_tensor(weights)).sum()

    leaf, value = _evaluate(weighted, like.new_tensor(segment.centre), *rest)
    if torch.autograd.grad(value, leaf, allow_unused=True, retain_graph=True)[0] is None:
        raise TypeError(_NO_GRAPH)
    gradient, (both, product) = _host(_gradient(value, leaf)), objective(weighted)
    answers = [both(like.new_tensor(x), *rest) for x in segment.points]
    values, gradients = ([_host(v) for v in part] for part in zip(*answers))
    terms = np.abs(gradient) @ np.abs(segment.centre)
    if segment.refutes(gradient @ segment.direction, values, terms):
        return 0
    try:
        changes = product(*map(like.new_tensor, (segment.centre, segment.direction)), *rest)
    except RuntimeError:  # as NotImplementedError is, for an operation with no second derivative
        return 1
    return 1 if segment.refutes(_host(changes), gradients) else 2


def in_parameters_is_reliable(functions: list[Function], x: Array, p: Array, box: Any) -> bool:
    def joined(z: Any) -> Any:
        return [_vector(fun(z[: len(x)], z[len(x) :].reshape(p.shape)), z) for fun in functions]

    # A parameter moves away from zero, where the functions may end.
    signs = np.where(p < 0, -np.inf, p), np.where(p < 0, p, np.inf)
    lower, upper = map(np.append, box, signs)
    try:
        return reliable_order(joined, np.append(x, p), lambda: (lower, upper)) == 2
    except OUTSIDE_DOMAIN:  # or a function has made a NumPy array of p
        return False


def objective(fun: Function) -> tuple[Function, Function]:
    @torch.enable_grad()
    def both(x: Any, *rest: Array) -> tuple[Any, Any]:
        last.graph = None  # the user's data may have changed since an earlier solve
        leaf, value = _evaluate(fun, x, *rest)
        return value.detach(), _like(x, _gradient(value, leaf))

    @torch.enable_grad()
    def product(x: Any, v: Any, *rest: Array) -> Any:
        """The products at one point share the gradient's graph, which is most of their cost."""
        point, known = [_tensor(a) for a in (x, *rest)], getattr(last, "graph", None)
        if not (known and all(map(torch.equal, point, known[0]))):
            last.graph, point = None, [a.detach().clone() for a in point]
            leaf, value = _evaluate(fun, *point)
            last.graph = known = point, leaf, _gradient(value, leaf, create_graph=True)
        _, leaf, gradient = known
        return _like(x, _gradient(gradient @ _tensor(v), leaf, retain_graph=True))

    last = threading.local()
    return both, product


def hessian(fun: Function, x0: Array, *_: Array) -> Function | None:
    @torch.enable_grad()
    def matrix(x: Array, *rest: Array) -> Array:
        leaf, value = _evaluate(fun, x, *rest)
        return _like(x, _jacobian(_gradient(value, leaf, create_graph=True), leaf))

    return matrix if len(x0) ** 2 <= DENSE_ENTRIES else None


def jacobian(fun: Function, x0: Array, *_: Array) -> tuple[Function, Function]:
    @torch.enable_grad()  # a function may itself differentiate, as the residual of a PDE does
    def values(*arrays: Array) -> Array:
        z, *rest = map(_tensor, arrays)
        return _like(arrays[0], _vector(fun(z, *rest), z))

    @torch.enable_grad()
    def jac(x: Array, *rest: Array) -> Array:
        leaf, c = _evaluate(lambda *at: _vector(fun(*at), at[0]), x, *rest)
        J = _by_columns(c, leaf) if len(c) > len(leaf) else None
        return _like(x, _jacobian(c, leaf) if J is None else J)

    return values, jac


def _by_columns(c: Any, leaf: Any) -> Any:
    """A tall Jacobian, as the derivative of Jᵀy in y. None if autograd cannot take that."""
    y = torch.linspace(0.5, 1.0, len(c), dtype=c.dtype, device=c.device, requires_grad=True)
    with suppress(RuntimeError):
        pulled = _gradient(c @ y, leaf, create_graph=True)
        J = _jacobian(pulled, y).T.double()
        is_off = abs(y.double() @ J - pulled) > _SAME * (y.double() @ abs(J))
        return None if is_off.any() else J
    return None


def constraint(fun: Function, x0: Array, *rest: Array) -> tuple[Function, Function, Function]:
    values, jac = jacobian(fun, x0)
    is_operator = False
    with suppress(*OUTSIDE_DOMAIN):
        is_operator = not is_foreign(x0) and products_repay(len(x0), lambda: len(values(x0)), rest)

    def hess(x: Array, y: Array, *rest: Array) -> Any:
        def weighted(z: Any) -> Any:
            return (_vector(fun(z, *map(torch.as_tensor, rest)), z) * z.new_tensor(y)).sum()

        product = objective(weighted)[1]
        if is_foreign(x):
            return Products(partial(product, x))
        if not is_operator and (matrix := hessian(weighted, x)):
            return matrix(x)
        return LinearOperator((len(x),) * 2, lambda v: product(x, v.ravel()), dtype=float)

    return values, jac, ByProducts(hess) if is_operator else hess


def in_parameters(functions: list[Function]) -> tuple[Function, Function]:
    def joined(x: Array, w: Array, p: Array) -> tuple[Any, Any]:
        z, q = (torch.tensor(v, requires_grad=True) for v in (x, p))
        c = _vector([_vector(fun(z, q), z) for fun in functions], z).double()
        return q, torch.cat([_gradient(c @ torch.as_tensor(w), z, create_graph=True), c])

    @torch.enable_grad()
    def forward(x: Array, w: Array, p: Array, dp: Array) -> Array:
        q, values = joined(x, w, p)
        weights = torch.zeros_like(values, requires_grad=True)  # the transpose is linear in them
        pulled = _gradient(values @ weights, q, create_graph=True).reshape(-1)
        return _host(_gradient(pulled @ torch.as_tensor(dp), weights))

    @torch.enable_grad()
    def reverse(x: Array, w: Array, p: Array, weights: Array) -> Array:
        q, values = joined(x, w, p)
        return _host(_gradient(values @ torch.as_tensor(weights), q).reshape(-1))

    return forward, reverse


def for_batches(fun: Function, n: int, is_vectorized: bool) -> BatchDerivatives:
    """The members are independent, so the gradient of their sum has a row for each."""
    many = fun if is_vectorized else _mapped(lambda *at: _vector(fun(*at), at[0]))

    def graph(x: Any, *rows: Any) -> tuple[Any, Any]:
        leaf, c = _evaluate(many, x, *map(_tensor, rows))
        return leaf, c.reshape(len(leaf), -1)

    def by_rows(outputs: Any, leaf: Any) -> Any:
        rows = [_gradient(one.sum(), leaf, retain_graph=True) for one in outputs.unbind(1)]
        return torch.stack(rows, 1)

    @torch.no_grad()
    def values(*arrays: Any) -> Any:
        found = many(*map(_tensor, arrays))
        return _like(arrays[0], found) if torch.is_tensor(found) else found

    @torch.enable_grad()
    def jac(x: Any, *rows: Any) -> Any:
        leaf, c = graph(x, *rows)
        if c.shape[1] > n:  # as in `_by_columns`
            y = torch.linspace(0.5, 1.0, c.shape[1]).to(c).expand_as(c).clone().requires_grad_()
            with suppress(RuntimeError):
                pulled = _gradient((c * y).sum(), leaf, create_graph=True)
                J, w = by_rows(pulled, y).mT.double(), y.double()[..., None]
                if not (abs((w * J).sum(1) - pulled) > _SAME * (w * abs(J)).sum(1)).any():
                    return _like(x, J)
        return _like(x, by_rows(c, leaf))

    @torch.enable_grad()
    def hess(x: Any, w: Any, *rows: Any) -> Any:
        leaf, c = graph(x, *rows)
        return _like(x, by_rows(_gradient((c * _tensor(w)).sum(), leaf, create_graph=True), leaf))

    @torch.enable_grad()
    def in_parameters(*arrays: Any) -> Any:
        x, w, dx, dw, p = map(_tensor, arrays)
        leaf, c = graph(x, p := p.detach().requires_grad_())
        slopes = _gradient((c * w).sum(), leaf, create_graph=True)
        return _like(arrays[0], _gradient((slopes * dx).sum() + (c * dw).sum(), p))

    return BatchDerivatives(values, jac, hess, in_parameters)


def _mapped(fun: Function) -> Function:
    """A function that branches on its values cannot be mapped, and is called in a loop."""
    ways = [torch.vmap(fun)]

    def many(*arrays: Any) -> Any:
        if ways:
            with suppress(RuntimeError):
                return ways[0](*arrays)
            ways.clear()
        return torch.stack([fun(*one) for one in zip(*arrays)])

    return many


def _vector(values: Any, like: Any) -> Any:
    """On the device of `like`: a function may compute on another one."""
    parts = values if isinstance(values, list | tuple) else [values]
    return torch.cat([torch.as_tensor(part).reshape(-1).to(like.device) for part in parts])


def _evaluate(fun: Function, x: Any, *rest: Array) -> tuple[Any, Any]:
    leaf = _tensor(x).detach().requires_grad_()
    value = fun(leaf, *map(torch.as_tensor, rest))
    if not (isinstance(value, torch.Tensor) and value.requires_grad):
        raise TypeError(_NO_GRAPH)
    return leaf, value


def _gradient(output: Any, leaf: Any, **options: Any) -> Any:
    if not output.requires_grad:
        return torch.zeros_like(leaf)
    return torch.autograd.grad(output, leaf, materialize_grads=True, **options)[0]


def _jacobian(outputs: Any, leaf: Any) -> Any:
    J = None
    if len(outputs) == 1:  # a batched pass costs more, and its first one imports SymPy
        J = _gradient(outputs[0], leaf, retain_graph=True)[None]
    elif outputs.requires_grad:
        seeds = torch.eye(len(outputs), dtype=outputs.dtype, device=outputs.device)
        kept = {"retain_graph": True}
        try:
            J = torch.autograd.grad(
                outputs, leaf, seeds, is_grads_batched=True, allow_unused=True, **kept
            )[0]
        except RuntimeError:  # a user's own backward function may not take a batch
            J = torch.stack([_gradient(one, leaf, **kept) for one in outputs])
    return leaf.new_zeros(len(outputs), len(leaf)) if J is None else J.detach()


def _host(tensor: Any) -> Array:
    return tensor.detach().cpu().numpy()


def _tensor(v: Any) -> Any:
    return torch.from_dlpack(v) if is_foreign(v) and not torch.is_tensor(v) else torch.as_tensor(v)


def _like(x: Any, tensor: Any) -> Any:
    if torch.is_tensor(x):
        return tensor.detach()
    return shared(tensor.detach().contiguous(), x) if is_foreign(x) else _host(tensor)
