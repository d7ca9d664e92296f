"""The solution as a function that PyTorch's autograd can differentiate."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import torch

from .layers import Layer, Solutions


def function(layer: Layer) -> Callable[[Any], Any]:
    return partial(_solutions, layer)


def _solutions(layer: Layer, p: Any) -> Any:
    """Axes before those of the parameters are a batch."""
    p, axes = torch.as_tensor(p), len(layer.shape)
    p = p if p.is_floating_point() else p.double()
    is_batch = p.ndim > axes and p.shape[p.ndim - axes :] == layer.shape
    if not is_batch and p.numel() != math.prod(layer.shape):
        raise ValueError(f"p has {p.numel()} entries, but {math.prod(layer.shape)} are needed.")
    shape = p.shape[: p.ndim - axes] if is_batch else ()
    if not math.prod(shape):
        return p.new_zeros(*shape, layer.n)
    found = _Solution.apply(p.reshape(math.prod(shape), *layer.shape), _Solve(layer))
    return found.reshape(*shape, layer.n)


class _Solve:
    """Carries the solves from `forward` to `backward`, as torch.func gives `forward` no context."""

    found: Any

    def __init__(self, layer: Layer) -> None:
        self.layer = layer


def _raise(failure: str) -> None:
    raise RuntimeError(failure)


def _array(tensor: Any) -> Any:
    return tensor.detach().cpu().double().numpy()


class _Solution(torch.autograd.Function):
    @staticmethod
    def forward(p: Any, solve: _Solve) -> Any:
        if (p != p).any():
            raise ValueError("p has NaN.")
        solve.found = Solutions(solve.layer, _array(p).copy(), _raise)
        return p.new_tensor(solve.found.x)

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        context.solve = inputs[1]
        context.save_for_backward(inputs[0])

    @staticmethod
    def backward(context: Any, weights: Any) -> Any:
        gradient = _Product.apply(weights, context.solve, True)
        if torch.is_grad_enabled():  # the caller may go on to a second derivative
            gradient = gradient + _NoSecondDerivative.apply(*context.saved_tensors)
        return gradient, None

    @staticmethod
    def vmap(info: Any, axes: Any, p: Any, solve: _Solve) -> Any:
        """The members share no sensitivity, so their derivative is taken outside the map."""
        solve.found = None
        return _solutions(solve.layer, p.movedim(axes[0], 0)), 0


class _Product(torch.autograd.Function):
    """The product of dx/dp, or of its transpose, with a vector."""

    @staticmethod
    def forward(v: Any, solve: _Solve, is_transposed: bool) -> Any:
        if solve.found is None:
            raise NotImplementedError("Write grad outside vmap, or give as_torch a batch of p.")
        product = solve.found.pulled_back if is_transposed else solve.found.pushed_forward
        return v.new_tensor(product(_array(v)))

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        _, context.solve, context.is_transposed = inputs

    @staticmethod
    def backward(context: Any, weights: Any) -> Any:
        return _Product.apply(weights, context.solve, not context.is_transposed), None, None

    @staticmethod
    def vmap(info: Any, axes: Any, v: Any, *rest: Any) -> Any:
        return torch.stack([_Product.apply(one, *rest) for one in v.movedim(axes[0], 0)]), 0


class _NoSecondDerivative(torch.autograd.Function):
    """Zero. It stands for the gradient's dependence on p, which autograd would leave out."""

    generate_vmap_rule = True

    @staticmethod
    def forward(p: Any) -> Any:
        return torch.zeros_like(p)

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        """Nothing is needed."""

    @staticmethod
    def backward(context: Any, weights: Any) -> Any:
        raise NotImplementedError(
            "The solution from as_torch has no second derivative in p. Take differences of its "
            "gradient."
        )
