"""An objective of structured variables, and the convention of its gradient."""

from collections.abc import Callable
from typing import Any

import numpy as np

from . import functions
from .arrays import library_of
from .structure import Structure

_STEP = 1e-3  # relative to x. Only a sign is read from it, also in single precision


def flat_objective(
    structure: Structure, fun: Any, jac: Any, hess: Any, hessp: Any, bounds: Any
) -> dict[str, Any]:
    """Return those arguments of `minimize` for the flat vector. `bounds` are flat already."""
    functions.check_scheme(jac, structure.has_complex)
    found = {
        "fun": functions.adapted(functions.scalar, structure, fun),
        "jac": jac,
        "hess": functions.adapted(functions.hessian, structure, hess),
        "hessp": functions.adapted(functions.product, structure, hessp),
    }
    if callable(fun) and (callable(jac) or jac is True or jac is np.True_):
        given = _Gradient(structure, fun, jac, bounds)
        found |= {"jac": given.alone} if callable(jac) else {"fun": given.with_value}
    return found


class _Gradient:
    """The user's own gradient, which for a complex z is ∂f/∂Re z + i·∂f/∂Im z, as PyTorch's is.

    `jax.grad` returns the conjugate, and a formula in JAX's arrays may follow either rule. So one
    difference tells which, the first time that such a gradient has an imaginary part.
    """

    def __init__(self, structure: Structure, fun: Any, jac: Any, bounds: Any) -> None:
        self.structure, self.fun, self.jac = structure, fun, jac
        self.box = getattr(bounds, "lb", -np.inf), getattr(bounds, "ub", np.inf)
        self.is_conjugate: bool | None = None if structure.has_complex else False

    def alone(self, x: Any, *rest: Any) -> Any:
        value_at = lambda z: functions.scalar(self.structure, self.fun, z, *rest)  # noqa: E731
        return self._flat(self.structure.call(self.jac, x, *rest), x, value_at)

    def with_value(self, x: Any, *rest: Any) -> tuple[Any, Any]:
        value, gradient = self._pair(x, *rest)
        return value, self._flat(gradient, x, lambda z: self._pair(z, *rest)[0])

    def _pair(self, x: Any, *rest: Any) -> tuple[Any, Any]:
        answer = self.structure.call(self.fun, x, *rest)
        if not (isinstance(answer, list | tuple) and len(answer) == 2):
            raise TypeError("With jac=True, fun must return a pair (value, gradient).")
        return functions.real_value(answer[0], x, "fun"), answer[1]

    def _flat(self, given: Any, x: Any, value_at: Callable[[Any], Any]) -> Any:
        g = self.structure.packed(given, "The gradient", x)
        if self.is_conjugate is False:
            return g
        if all(library_of(part) != "jax" for part in self.structure.parts(given, "The gradient")):
            self.is_conjugate = False
            return g
        is_imaginary = functions.imaginary_entries(self.structure)
        if self.is_conjugate is None and (direction := g * is_imaginary).any():
            step = _STEP * (np.abs(x).max() or 1.0) * direction / np.abs(direction).max()
            ahead, behind = (np.clip(x + sign * step, *self.box) for sign in (1, -1))
            if np.isfinite(change := float(value_at(ahead)) - float(value_at(behind))) and change:
                self.is_conjugate = change < 0
        return np.where(is_imaginary, -g, g) if self.is_conjugate else g
