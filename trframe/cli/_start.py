"""Shortens the start of a process that is trframe's own. Imports take longer than many solves."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any

# `scipy.optimize` imports these, for a quarter of its time, and no solve uses them.
_UNUSED = ["numpy.f2py", "numpy.testing", "numpy.ma", "numpy.polynomial"]
_UNUSED += ["scipy.spatial", "scipy.linalg.interpolative"]


class _Deferred(ModuleType):
    """Stands in for a module until one of its attributes is wanted.

    `importlib.util.LazyLoader` would load it at each `import` statement, before Python 3.12.
    """

    def __getattr__(self, name: str) -> Any:
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(import_module(self.__name__), name)


@contextmanager
def quick_imports() -> Iterator[None]:
    """Modules hold no garbage, so the collector need not search them, now or at the exit."""
    gc.disable()
    try:
        for name in _UNUSED:
            if (spec := find_spec(name)) and name not in sys.modules:
                package, _, own = name.rpartition(".")
                sys.modules[name] = module = _Deferred(name)
                module.__spec__ = spec
                setattr(sys.modules[package], own, module)
        yield
    finally:
        gc.freeze()
        gc.enable()
