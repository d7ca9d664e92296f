"""Robust losses. Each takes the squares z of the residuals, and gives ρ(z), ρ′(z) and ρ″(z)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core import Array
from ..core._names import unknown

Loss = Callable[[Array], Any]


def _soft_l1(z: Array) -> Any:
    root = np.sqrt(1 + z)
    return 2 * z / (root + 1), 1 / root, -0.5 / root**3


def _huber(z: Array) -> Any:
    root = np.sqrt(np.maximum(z, 1.0))
    return np.where(z > 1, 2 * root - 1, z), 1 / root, -0.5 * (z > 1) / root**3


def _cauchy(z: Array) -> Any:
    return np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2


def _arctan(z: Array) -> Any:
    return np.arctan(z), 1 / (1 + z**2), -2 * z / (1 + z**2) ** 2


_LOSSES = {"soft_l1": _soft_l1, "huber": _huber, "cauchy": _cauchy, "arctan": _arctan}


def parse_loss(loss: Any, f_scale: Any) -> Loss | None:
    """r ↦ for each residual: twice its cost, and its weights in the gradient and the curvature."""
    if not callable(loss) and loss not in ("linear", *_LOSSES):
        raise unknown("loss", loss, ["linear", *_LOSSES])
    if not (np.ndim(f_scale) == 0 and 0 < f_scale < np.inf):
        raise ValueError(f"f_scale must be a positive number, not {f_scale!r}.")
    if loss == "linear":
        return None
    rho = loss if callable(loss) else _LOSSES[loss]

    def terms(r: Array) -> tuple[Array, Array, Array]:
        z = (r / f_scale) ** 2
        found = np.asarray(rho(z), float)
        if found.shape != (3, len(z)):
            raise ValueError(f"loss must return the shape {(3, len(z))}, not {found.shape}.")
        return f_scale**2 * found[0], found[1], found[1] + 2 * z * found[2]

    return terms
