"""Calls one of the user's functions for some members, and checks what it returns."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...core import EPS
from ...core._failures import EvaluationError
from ..derivatives.noise import SINGLE
from .arrays import NUMPY, Part, all_finite, constant, namespace, to_first
from .members import Rows

ANY_LENGTH = -1
"""In a shape: the length that the first answer has."""
_OF_ONE_MEMBER = EvaluationError, np.linalg.LinAlgError, ArithmeticError
_SAME = 100  # the difference between a value alone and in a batch ÷ half of its digits
_CONVENTION = (
    "It is called with k members at a time, and k changes. So x has the shape (k, n), its first "
    "variable is x[:, 0], sums need axis=-1, and arrays that differ between members belong in "
    "`data`. For a function of one member, pass vectorized=False."
)


class Caller(NamedTuple):
    """How the functions of one batch are called."""

    data: Sequence[Rows]
    is_vectorized: bool
    check_time: Callable[[], None]
    may_mix: bool = True
    """False if a library has vectorized the functions, so that the members are sure to be apart."""

    def has_finite_data(self, ids: Any) -> Any:
        xp, found = namespace(ids), ids >= 0
        for rows in (rows.of(ids) for rows in self.data):
            if rows.dtype == xp.float64:
                found = found & all_finite(xp.reshape(rows, (ids.shape[0], -1)).T)
        return found


class Call:
    """`shape` is that of one member's answer. With `stretches`, a length of 1 may broadcast."""

    precision = EPS
    count = 0
    """The number of evaluations for one member each."""

    def __init__(
        self,
        function: Callable[..., Any],
        name: str,
        shape: tuple[int, ...],
        caller: Caller,
        stretches: bool = False,
    ) -> None:
        self.function, self.name, self.shape, self.caller = function, name, shape, caller
        self.stretches, self._is_confirmed = (
            stretches,
            not (caller.is_vectorized and caller.may_mix),
        )

    def __call__(self, ids: Any, *arguments: Any) -> Any:
        """Return the answers, with the members first. A member at which the call fails gets NaN."""
        self.caller.check_time()
        self.count += ids.shape[0]
        try:
            found = self._answers(ids, arguments)
        except Exception as error:
            if not self._may_be_one_members(error, ids):
                if self.caller.is_vectorized and isinstance(error, ValueError | IndexError):
                    error.add_note(f"This is from {self.name}. {_CONVENTION}")
                raise
            return self._in_halves(ids, arguments)
        if not self._is_confirmed:
            self._confirm(ids, arguments, found)
        return found

    def _answers(self, ids: Any, arguments: Sequence[Any]) -> Any:
        xp, rows = namespace(ids), [rows.of(ids) for rows in self.caller.data]
        if self.caller.is_vectorized:
            copies = [xp.asarray(to_first(array), copy=True) for array in arguments]
            return self._checked(self.function(*copies, *rows), ids)
        copies = [xp.stack(xp.unstack(array), axis=1) for array in arguments]
        each = zip(*(map(xp.unstack, (*copies, *rows))))
        answers, check_time = [], self.caller.check_time
        for one in each:
            check_time()
            answers.append(_as_array(xp, self.function(*one)))
        if len(shapes := {tuple(answer.shape) for answer in answers}) > 1:
            raise ValueError(f"{self.name} returned the shapes {sorted(shapes)} for its members.")
        return self._checked(np.array(answers) if xp is NUMPY else xp.stack(answers), ids)

    def _checked(self, answer: Any, ids: Any) -> Any:
        xp, count = namespace(ids), ids.shape[0]
        found = np.ma.filled(answer, np.nan) if isinstance(answer, np.ma.MaskedArray) else answer
        found = xp.asarray(found.detach() if hasattr(found, "detach") else found)
        if found.dtype != xp.float64:
            if not xp.isdtype(found.dtype, ("real floating", "integral")):
                raise ValueError(f"{self.name} must return real numbers, not {answer!r:.60}.")
            self.precision = max(self.precision, SINGLE * (found.dtype == xp.float32))
        given, shape = tuple(found.shape), self.shape
        if given != (count, *shape):
            if shape == (ANY_LENGTH,) and given[:1] == (count,) and len(given) <= 2 and all(given):
                self.shape = shape = (math.prod(given[1:]),)
            if given[:1] == (count,) and _squeezed(given[1:]) == _squeezed(shape):
                found = xp.reshape(found, (count, *shape))
            elif self.stretches and given[:1] == (count,) and math.prod(given[1:2]) == 1:
                found = xp.reshape(found, (count, 1, *given[2:]))
                found = xp.broadcast_to(found, (count, *shape))
            else:
                raise ValueError(self._wrong_shape(given, count))
        return xp.astype(found, xp.float64, copy=True)  # the function may reuse its buffer

    def _wrong_shape(self, given: tuple[int, ...], count: int) -> str:
        wanted = tuple("m" if length == ANY_LENGTH else length for length in self.shape)
        wanted = wanted[1:] if wanted[:1] == (1,) else wanted
        given, wanted = (
            (given, (count, *wanted)) if self.caller.is_vectorized else (given[1:], wanted)
        )
        return f"{self.name} returned the shape {given}, not {wanted}.".replace("'m'", "m")

    def _may_be_one_members(self, error: Exception, ids: Any) -> bool:
        if isinstance(error, _OF_ONE_MEMBER):
            return True
        has_bad_data = not namespace(ids).all(self.caller.has_finite_data(ids))
        return has_bad_data and isinstance(error, ValueError | RuntimeError)

    def _in_halves(self, ids: Any, arguments: Sequence[Any]) -> Any:
        xp, half = namespace(ids), ids.shape[0] // 2
        if not half:
            return constant(np.full((1, *map(abs, self.shape)), np.nan), ids)
        parts = slice(0, half), slice(half, None)
        found = [self(ids[part], *(array[..., part] for array in arguments)) for part in parts]
        # A half that has failed before the length was known has a length of one.
        shape = tuple(map(abs, self.shape))
        return xp.concat([xp.broadcast_to(one, (one.shape[0], *shape)) for one in found])

    def _confirm(self, ids: Any, arguments: Sequence[Any], found: Any) -> None:
        """A sum or a maximum over the wrong axis mixes the members, and yet has the right shape."""
        xp = namespace(ids)
        found = xp.reshape(found, (ids.shape[0], -1))
        if ids.shape[0] == 1 or not (finite := Part(all_finite(found.T))):
            return
        self._is_confirmed, found = True, finite.of(found, axis=0)
        allowed = _SAME * self.precision**0.5 * xp.max(abs(found))
        for place in (0, -1):  # one member may be the very maximum
            one = Part(ids == finite.of(ids)[place])
            alone = xp.reshape(self(one.of(ids), *one.of(tuple(arguments))), (-1,))
            if xp.max(abs(alone - found[place, :])) <= allowed:
                continue
            if xp.all(alone == xp.reshape(self(one.of(ids), *one.of(tuple(arguments))), (-1,))):
                raise ValueError(
                    f"What {self.name} returns for one member depends on the others. {_CONVENTION}"
                )


def _as_array(xp: Any, answer: Any) -> Any:
    if xp is NUMPY:
        return np.array(answer)
    if isinstance(answer, list | tuple):
        return xp.stack([_as_array(xp, part) for part in answer])
    return xp.asarray(answer.detach() if hasattr(answer, "detach") else answer, copy=True)


def _squeezed(shape: tuple[int, ...]) -> list[int]:
    return [length for length in shape if length != 1]
