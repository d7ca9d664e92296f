"""The options of one run."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from ._names import unknown
from ._ownership import changed

_NUMBERS = "gtol", "ctol", "maxiter", "maxfev", "max_time"


@dataclass(frozen=True)
class Options:
    """The options of one run. The docstring of `trframe.minimize` describes them."""

    gtol: float = 1e-6
    ctol: float = 1e-8
    maxiter: float = 100_000
    maxfev: float = math.inf
    max_time: float = math.inf
    disp: bool = False
    history: bool = False
    return_all: bool = False
    warm_start: Any = None
    checkpoint: str | os.PathLike[str] | None = None
    eps: Any = None
    finite_diff_rel_step: Any = None
    workers: Any = None
    M: Any = None
    M_inv: Any = None
    is_unit_free: bool = field(default=False, kw_only=True)
    """Whether gtol was left open, so that success takes the test that is free of units too."""

    @property
    def has_inner_product(self) -> bool:
        """Whether `M` or `M_inv` is given."""
        return self.M is not None or self.M_inv is not None

    def __post_init__(self) -> None:
        self._check(_NUMBERS)

    def _check(self, names: Iterable[str]) -> None:
        for name in filter(_NUMBERS.__contains__, names):
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, (float, int, Real)):
                raise TypeError(f"Option {name!r} must be a number, not {value!r}.")
            if not float(value) >= 0:
                raise ValueError(f"Option {name!r} must not be negative or NaN, but is {value}.")
        if self.warm_start is not None and not hasattr(self.warm_start, "x"):
            raise TypeError("Option 'warm_start' must be the Result of an earlier run.")
        if not (self.checkpoint is None or isinstance(self.checkpoint, str | os.PathLike)):
            raise TypeError(f"Option 'checkpoint' must be a path, not {self.checkpoint!r}.")

    @classmethod
    def parse(cls, given: Mapping[str, Any] | None, **defaults: Any) -> "Options":
        """Options from a user's dict, in which None stands for the default."""
        if not (given is None or isinstance(given, Mapping)):
            raise TypeError(f"options must be a dict, not {given!r}.")
        for name in given or {}:
            if name not in _PUBLIC:
                raise unknown("option", name, _PUBLIC)
        items = (*defaults.items(), *(given or {}).items())
        chosen = {name: value for name, value in items if value is not None}
        options = changed(
            DEFAULTS if cls is Options else cls(), **chosen, is_unit_free="gtol" not in chosen
        )
        options._check(chosen)
        return options


DEFAULTS = Options()
_PUBLIC = vars(DEFAULTS).keys() - {"is_unit_free"}
