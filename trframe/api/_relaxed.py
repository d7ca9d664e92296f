"""The constraints that the augmented Lagrangian handles, as one function lb ≤ c(x) ≤ ub."""

from typing import Any

import numpy as np
from scipy import sparse

from .._derivatives.differences import Differences
from .._linalg.matrices import dense
from ..core._objective import Objective
from ..core._types import Array, Matrix
from ..sets._base import stretched
from ._constraints import Nonlinear, Rows
from ._layout import Layout, listed, stack_matrices


class Relaxed:
    def __init__(self, layout: Layout, objective: Objective, x: Array) -> None:
        self.layout, self.parts, self.call = layout, layout.relaxed, objective.call
        self.sizes: dict[int, int] = {}
        for i, part in self.parts.items():
            self.sizes[i] = len(self._values(i, part, x))
        limits = [
            [
                stretched(limit, self.sizes[i], f"A limit of {layout.names[i]}")
                for limit in (part.lb, part.ub)
            ]
            for i, part in self.parts.items()
        ]
        self.lb, self.ub = (np.concatenate(side) for side in zip(*limits))
        self.is_linear = np.repeat(
            [isinstance(p, Rows) for p in self.parts.values()], list(self.sizes.values())
        )
        # Errors in the Jacobian are multiplied by the multipliers, so start at second order.
        self.differences = {
            i: Differences("cs" if part.jac == "cs" else "3-point", *layout.box())
            for i, part in self.parts.items()
            if isinstance(part, Nonlinear) and isinstance(part.jac, str)
        }

    def split(self, stacked: Array) -> dict[int, Array]:
        return dict(zip(self.parts, np.split(stacked, np.cumsum(list(self.sizes.values()))[:-1])))

    def values(self, x: Array) -> Array:
        return np.concatenate([self._values(i, part, x) for i, part in self.parts.items()])

    def violations(self, c: Array) -> Array:
        return c - np.clip(c, self.lb, self.ub)

    def jacobian(self, x: Array, c: Array) -> Matrix:
        return stack_matrices([self._jacobian(i, x, values) for i, values in self.split(c).items()])

    def hessians(self, x: Array, y: Array) -> list[Matrix]:
        """Those terms of Σ yᵢ∇²cᵢ that the user has given."""
        pairs = ((getattr(self.parts[i], "hess", None), part) for i, part in self.split(y).items())
        return [self.call(hess, x.copy(), part.copy()) for hess, part in pairs if hess]

    def without_hessian(self) -> Array:
        lacking = [isinstance(part, Nonlinear) and not part.hess for part in self.parts.values()]
        return np.repeat(lacking, list(self.sizes.values()))

    def describe(self, marked: Array) -> str:
        rows = (
            (self.layout.names[i], np.flatnonzero(part)) for i, part in self.split(marked).items()
        )
        return " and ".join(f"{name} ({listed('row', part)})" for name, part in rows if len(part))

    def _values(self, i: int, part: Rows | Nonlinear, x: Array) -> Array:
        if isinstance(part, Rows):
            return part.A @ x
        answer = self.call(part.fun, x.copy())
        try:
            values = np.array(answer, dtype=x.dtype).reshape(-1)
        except (TypeError, ValueError):
            raise ValueError(
                f"The fun of {part.name} must return numbers, not {answer!r:.60}."
            ) from None
        if len(values) != self.sizes.get(i, len(values)):
            raise ValueError(
                f"The fun of {part.name} returned {self.sizes[i]} values, then {len(values)}."
            )
        return values

    def _jacobian(self, i: int, x: Array, values: Array) -> Matrix:
        part, shape = self.parts[i], (len(values), len(x))
        if isinstance(part, Rows):
            return dense(part.A) if hasattr(part.A, "matvec") else part.A
        if i in self.differences:
            return self.differences[i](lambda point: self._values(i, part, point), x, values)
        J: Any = self.call(part.jac, x.copy())
        J = (
            sparse.csr_array(J, dtype=float, copy=True)
            if sparse.issparse(J)
            else np.array(dense(J), float)
        )
        if J.ndim < 2 and J.size == shape[0] * shape[1] and 1 in shape:
            J = J.reshape(shape)
        if J.shape != shape:
            raise ValueError(f"The jac of {part.name} returned the shape {J.shape}, not {shape}.")
        return J
