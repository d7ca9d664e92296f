"""Names in messages."""

import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass
from difflib import get_close_matches
from typing import Any

_LISTED = 8
_LIST = r"(?:constraints\[0\] \((rows?)|(variables?)) (\d+(?:, \d+)*)( and \d+ more)?\)?"


def unknown(what: str, name: object, known: Iterable[str], where: str = "") -> ValueError:
    """An error that suggests the nearest known name, and lists all or says `where` they are."""
    choices = sorted(known)
    spellings = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(str(name).lower(), spellings, n=1, cutoff=0.5)
    hint = f" Did you mean {spellings[nearest[0]]!r}?" if nearest else ""
    where = where or f"Known: {', '.join(choices) or 'none'}."
    return ValueError(f"Unknown {what} {name!r}.{hint} {where}")


def warn_caller(text: str, category: type[Warning] = UserWarning) -> None:
    """A warning that points at the first line outside this package."""
    frame: Any = sys._getframe()
    level = 1
    while frame and str(frame.f_globals.get("__name__")).partition(".")[0] == "trframe":
        frame, level = frame.f_back, level + 1
    warnings.warn(text, category, stacklevel=level)


def joined(items: Any) -> str:
    """The first few, fit to be printed."""
    more = f" and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return printable(", ".join(map(str, items[:_LISTED]))) + more


def listed(noun: str, items: Any) -> str:
    """Return a phrase for a message, such as "rows 1, 2"."""
    return f"{noun}{'s' * (len(items) > 1)} {joined(items)}"


def named(message: str, rows: Sequence[str], variables: Sequence[str]) -> str:
    """A message about a file's problem, with names for the numbers that `listed` has put in."""

    def rename(found: re.Match[str]) -> str:
        noun, names = (found[1], rows) if found[1] else (found[2], variables)
        chosen = [names[int(i)] if names else i for i in found[3].split(", ")]
        return f"{'the ' * (names is rows)}{noun} {joined(chosen)}{found[4] or ''}"

    return re.sub(_LIST, rename, message)


def renumbered(message: str, name_of: Callable[[int], str]) -> str:
    """A message with the names of the variables, for the numbers that `listed` has put in."""

    def rename(found: re.Match[str]) -> str:
        return f"{found[1]} {', '.join(name_of(int(i)) for i in found[2].split(', '))}"

    return re.sub(r"\b(variables?|parameters?) (\d+(?:, \d+)*)\b", rename, message)


def named_arrays(x: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the names and the arrays of a dict, a list, a named tuple or a module."""
    if hasattr(x, "named_parameters"):
        x = dict(x.named_parameters())
    elif hasattr(x, "_asdict") or is_dataclass(x):
        keys = x._fields if hasattr(x, "_asdict") else [field.name for field in fields(x)]
        x = {key: getattr(x, key) for key in keys}
    if isinstance(x, Mapping | list | tuple):
        for key, part in x.items() if isinstance(x, Mapping) else enumerate(x):
            step = f".{key}" if isinstance(key, str) else f"[{key!r}]"
            yield from named_arrays(part, (name or "x" * (step[0] == "[")) + step)
    elif hasattr(x, "shape") or isinstance(x, float | complex):
        yield printable(name.removeprefix(".")) or "x", x


def printable(text: str) -> str:
    """With escapes for control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
