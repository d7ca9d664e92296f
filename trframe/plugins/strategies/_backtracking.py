"""The step lengths of a strategy that searches along its own Newton direction."""

from collections.abc import Iterator

from ...core import check_time


def fractions(longest: float, shortest: float) -> Iterator[float]:
    """Yield `longest`, and then halve it for as long as it stays at or above `shortest`."""
    yield (part := longest)
    while (part := part / 2) >= shortest and part > 0:
        check_time()
        yield part
