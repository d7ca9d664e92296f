"""The records of an AMPL .nl file after its header, in text or in binary."""

import re
import struct
from typing import Any

from ._text import Fault

CUT = "the file ends too soon, so it is cut off"
_COMMENT = re.compile(r"[ \t]*#.*")
_KINDS = {"i": int, "h": int, "d": float, "s": str}


class TextRecords:
    def __init__(self, text: str, first_line: int) -> None:
        self._lines, self._first = _COMMENT.sub("", text).rstrip().split("\n"), first_line
        self._next = 0
        self._rest: str | None = None

    def fault(self, cause: str) -> ValueError:
        return Fault(self._first + max(self._next - 1, 0), cause)

    def has_more(self) -> bool:
        return self._next < len(self._lines) and bool(self._lines[-1])

    def key(self) -> str:
        """The letter or digit with which a record starts. `fields` then gives the rest."""
        line = self._line()
        self._rest = line[1:]
        return line[0]

    def fields(self, kinds: str) -> list[Any]:
        """Integers (i, h), doubles (d) and names (s)."""
        words, self._rest = (self._line() if self._rest is None else self._rest).split(), None
        try:
            if len(words) == len(kinds):
                return [_KINDS[kind](word) for kind, word in zip(kinds, words)]
        except ValueError:
            pass
        wanted = ", ".join({"d": "a number", "s": "a name"}.get(k, "an integer") for k in kinds)
        hint = "" if self.has_more() else "; the file may be cut off"
        raise self.fault(f"expected {wanted or 'nothing more'}, not {' '.join(words)!r:.40}{hint}")

    def _line(self) -> str:
        while self._next < len(self._lines):
            self._next += 1
            if line := self._lines[self._next - 1].strip():
                return line
        raise self.fault(CUT)


class BinaryRecords:
    def __init__(self, data: bytes, start: int, order: str) -> None:
        self._data, self._at, self._order = data, start, order

    def fault(self, cause: str) -> ValueError:
        return ValueError(f"byte {self._at}: {cause}")

    def has_more(self) -> bool:
        return self._at < len(self._data)

    def key(self) -> str:
        return self._unpack("c")[0].decode("latin-1")

    def fields(self, kinds: str) -> list[Any]:
        if not kinds.endswith("s"):
            return self._unpack(kinds)
        *numbers, length = self._unpack(kinds[:-1] + "I")
        return [*numbers, self._unpack(f"{length}s")[0].decode("latin-1")]

    def _unpack(self, layout: str) -> list[Any]:
        try:
            values = struct.unpack_from(self._order + layout, self._data, self._at)
        except struct.error:
            raise self.fault(CUT) from None
        self._at += struct.calcsize(self._order + layout)
        return list(values)
