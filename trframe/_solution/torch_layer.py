"""The solution as a function that PyTorch's autograd can differentiate."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch.autograd.function import once_differentiable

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
        return p.new_tensor(context.result.x)

    @staticmethod
    @once_differentiable
    def backward(context: Any, weights: Any) -> Any:
        context.sensitivity = context.sensitivity or context.layer.sensitivity(context.result)
        gradient = context.sensitivity.x.T @ weights.cpu().double().numpy()
        return weights.new_tensor(gradient).reshape(context.layer.shape), None
