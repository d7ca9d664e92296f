"""Gradients and Hessian products from JAX and PyTorch, in double precision."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

Function = Callable[..., Any]


def differentiate(library: str, fun: Function) -> tuple[Function, Function]:
    """x ↦ (value, gradient), and (x, v) ↦ the Hessian's product with v."""
    try:
        module = import_module(library)
    except ImportError as error:
        raise ValueError(f"jac={library!r} needs the package {library}: {error}") from error
    return (_jax if library == "jax" else _torch)(module, fun)


def _jax(jax: Any, fun: Function) -> tuple[Function, Function]:
    double = (jax if hasattr(jax, "enable_x64") else import_module("jax.experimental")).enable_x64

    def compiled(function: Function) -> Function:
        versions = [jax.jit(function), function]

        def call(*vectors: Any) -> Any:
            with double(True):
                arrays = [jax.numpy.asarray(v) for v in vectors]
                try:
                    answer = versions[0](*arrays)
                except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):
                    versions[0] = function  # it branches on values, so it cannot be compiled
                    answer = function(*arrays)
                return jax.tree.map(np.asarray, answer)

        return call

    def scalar(x: Any) -> Any:
        return jax.numpy.reshape(fun(x), ())

    def product(x: Any, v: Any) -> Any:
        return jax.jvp(jax.grad(scalar), (x,), (v,))[1]

    return compiled(jax.value_and_grad(scalar)), compiled(product)


def _torch(torch: Any, fun: Function) -> tuple[Function, Function]:
    def gradient(output: Any, x: Any, **options: Any) -> Any:
        if not output.requires_grad:
            return torch.zeros_like(x)
        return torch.autograd.grad(output, x, materialize_grads=True, **options)[0]

    def evaluate(x: Any) -> tuple[Any, Any]:
        leaf = torch.as_tensor(x).detach().requires_grad_()
        value = fun(leaf)
        if not (isinstance(value, torch.Tensor) and value.requires_grad):
            raise TypeError("With jac='torch', fun must compute a tensor from x by PyTorch.")
        return leaf, value

    def like(x: Any, tensor: Any) -> Any:
        return tensor.detach() if isinstance(x, torch.Tensor) else tensor.detach().numpy()

    @torch.enable_grad()
    def both(x: Any) -> tuple[Any, Any]:
        leaf, value = evaluate(x)
        return value.detach(), like(x, gradient(value, leaf))

    @torch.enable_grad()
    def product(x: Any, v: Any) -> Any:
        leaf, value = evaluate(x)
        return like(
            x, gradient(gradient(value, leaf, create_graph=True) @ torch.as_tensor(v), leaf)
        )

    return both, product
