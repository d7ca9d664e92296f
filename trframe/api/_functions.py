"""The objective and the starting point, in all their spellings."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._numerics.derivatives.automatic import LIBRARIES, differentiator, has_second_derivatives
from .._numerics.derivatives.differences import SCHEMES, Differences
from .._numerics.derivatives.given import steps
from ..core import Array, Backend, Options, Problem, Vector
from ..core._names import unknown


def start_vector(backend: Backend, x0: Any, name: str = "x0") -> Vector:
    def convert() -> Vector:
        if len(getattr(x0, "shape", ())) > 1 and math.prod(x0.shape) > max(x0.shape):
            raise ValueError(f"{name} must have one dimension, not the shape {tuple(x0.shape)}.")
        try:
            x = backend.vector(x0)
        except (TypeError, ValueError) as error:
            if "backend" in str(error):
                raise
            raise TypeError(f"{name} must be a vector of real numbers: {error}") from None
        if getattr(x, "ndim", 1) != 1:
            raise ValueError(f"{name} must have one dimension, not the shape {x.shape}.")
        return x

    x = backend.together(convert)
    if backend.size(x) == 0:
        raise ValueError(f"{name} is empty.")
    if not math.isfinite(backend.norm_inf(x)):
        bad = np.flatnonzero(~np.isfinite(backend.to_host(x)))
        where = f": index {bad[0]} is {backend.to_host(x)[bad[0]]}" if len(bad) else ""
        raise ValueError(f"{name} must be finite, with no NaN{where}.")
    return x


def bind(function: Any, args: Any, name: str) -> Any:
    """The function with its extra arguments filled in."""
    if not callable(function):
        raise TypeError(f"{name} must be a function, not {function!r:.60}.")
    args = args if isinstance(args, tuple) else (args,)
    return partial(with_args, function, args) if args else function


def with_args(function: Any, args: tuple[Any, ...], *first: Any) -> Any:
    return function(*first, *args)


def objective(
    x0: Vector,
    fun: Any,
    args: Any,
    derivatives: tuple[Any, Any, Any],
    bounds: Callable[[], tuple[Array, Array]],
    backend: Backend,
    options: Options,
    wants_matrix: bool = False,
) -> Problem:
    """The problem without its constraints. `derivatives` is (jac, hess, hessp).

    An automatic Hessian comes as products, and as a matrix too if the caller `wants_matrix`.
    """
    fun, (jac, hess, hessp) = bind(fun, args, "fun"), derivatives
    hess = bind(hess, args, "hess") if callable(hess) else None
    hessp = None if hessp is None else bind(hessp, args, "hessp")
    jac = bool(jac) if isinstance(jac, np.bool_) else jac
    jac = "2-point" if jac is None or jac is False else jac
    if not isinstance(jac, str):
        jac = jac if jac is True else bind(jac, args, "jac")
    elif jac in LIBRARIES:
        library = differentiator(jac)
        is_local_block = backend.size(x0) != x0.shape[0]  # differences would need all ranks
        has_second = is_local_block or has_second_derivatives(jac, "fun", fun, x0, bounds)
        if has_second and wants_matrix and not (hess or hessp) and "host" in backend.provides:
            hess = library.hessian(fun, x0)
        (fun, product), jac = library.objective(fun), True
        hessp = hessp or (product if has_second else None)
    elif jac not in SCHEMES:
        raise unknown("jac", jac, (*SCHEMES, *LIBRARIES))
    elif "host" not in backend.provides:
        raise ValueError(f"The backend {backend.name!r} needs jac: it has no finite differences.")
    else:
        names = ("eps", "finite_diff_rel_step")
        jac = Differences(jac, bounds(), *(steps(getattr(options, k), len(x0), k) for k in names))
    return Problem(x0, fun, jac, hess, hessp)
