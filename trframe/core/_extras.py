"""Packages that only some users need."""

from importlib import import_module
from typing import Any


class MissingExtra(ImportError, ValueError):
    """Also a ValueError, since an argument has asked for what is not there."""


def optional(module: str, purpose: str, extra: str = "") -> Any:
    """The module, or an error with the command that installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        wanted = f'"trframe[{extra}]"' if extra else package
        raise MissingExtra(
            f"{purpose} needs the package {package} ({error}). Install it: pip install {wanted}"
        ) from error
