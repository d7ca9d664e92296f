"""The solution as a function that PyTorch's autograd can differentiate."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import torch

from .layers import Layer


def function(layer: Layer) -> Callable[[Any], Any]:
    return partial(_solutions, layer)


def _solutions(layer: Layer, p: Any) -> Any:
    """Axes before those of the parameters are a batch."""
    p, axes = torch.as_tensor(p), len(layer.shape)
    p = p if p.is_floating_point() else p.double()
    if p.ndim > axes and p.shape[p.ndim - axes :] == layer.shape:
        rows = [_solutions(layer, one) for one in p]
        return torch.stack(rows) if rows else p.new_zeros(*p.shape[: p.ndim - axes], layer.n)
    if p.numel() != math.prod(layer.shape):
        raise ValueError(f"p has {p.numel()} entries, but {math.prod(layer.shape)} are needed.")
    return _Solution.apply(p.reshape(layer.shape), layer)


class _Solution(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, p: Any, layer: Layer) -> Any:
        context.layer, context.sensitivity = layer, None
        context.result = layer.solved(p.detach().cpu().double().numpy())
        context.save_for_backward(p)
        return p.new_tensor(context.result.x)

    @staticmethod
    def backward(context: Any, weights: Any) -> Any:
        context.sensitivity = context.sensitivity or context.layer.sensitivity(context.result)
        gradient = _Product.apply(weights, context.sensitivity.x.T).reshape(context.layer.shape)
        if torch.is_grad_enabled():  # the caller may go on to a second derivative
            gradient = gradient + _NoSecondDerivative.apply(*context.saved_tensors)
        return gradient, None


class _Product(torch.autograd.Function):
    """The product of a constant operator with a vector."""

    @staticmethod
    def forward(context: Any, v: Any, operator: Any) -> Any:
        context.operator = operator
        return v.new_tensor(operator @ v.detach().cpu().double().numpy())

    @staticmethod
    def backward(context: Any, weights: Any) -> Any:
        return _Product.apply(weights, context.operator.T), None


class _NoSecondDerivative(torch.autograd.Function):
    """Zero. It stands for the gradient's dependence on p, which autograd would leave out."""

    @staticmethod
    def forward(context: Any, p: Any) -> Any:
        return torch.zeros_like(p)

    @staticmethod
    def backward(context: Any, weights: Any) -> Any:
        raise NotImplementedError(
            "The solution from as_torch has no second derivative in p. Take differences of its "
            "gradient."
        )
