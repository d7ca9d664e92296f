"""The check that a graph has the values that its modelling tool computes."""

from collections.abc import Callable

import numpy as np

from ...core import Array
from ...core._types import SEED

_MOVE = 1e-2  # of the second point, relative to max(|x|, 1)
_OF_VALUE, _OF_CHANGE = 1e-9, 1e-6


@np.errstate(all="ignore")
def agrees(ours: Callable[[Array], Array], theirs: Callable[[Array], Array], x: Array) -> bool:
    """Whether the two functions have the same values at x, and at a random point near it.

    A start is often zero, which would hide a wrong coefficient. The difference may be 1e-9 of the
    value plus 1e-6 of its change between the points. Where one is not finite, both must be so.
    """
    move = _MOVE * np.random.default_rng(SEED).random(len(x)) * np.maximum(np.abs(x), 1.0)
    found, wanted = (np.array([function(x), function(x + move)]) for function in (ours, theirs))
    change = np.nan_to_num(np.abs(wanted[1] - wanted[0]), posinf=0.0)
    is_close = np.abs(found - wanted) <= _OF_VALUE * np.abs(wanted) + _OF_CHANGE * change
    return bool(np.where(np.isfinite(wanted), is_close, ~np.isfinite(found)).all())
