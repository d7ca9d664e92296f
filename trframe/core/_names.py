"""Names in messages."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

_LISTED = 8


def unknown(what: str, name: object, known: Iterable[str]) -> ValueError:
    """An error that suggests the nearest known name and lists the others."""
    choices = sorted(known)
    nearest = get_close_matches(str(name).lower(), choices, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return ValueError(f"Unknown {what} {name!r}.{hint} Known: {', '.join(choices) or 'none'}.")


def listed(noun: str, indices: Any) -> str:
    more = f" and {len(indices) - _LISTED} more" if len(indices) > _LISTED else ""
    return f"{noun}{'s' * (len(indices) > 1)} {', '.join(map(str, indices[:_LISTED]))}{more}"
