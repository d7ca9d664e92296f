"""The records of an AMPL .nl file after its header, in text or in binary, as one table."""

import re
import struct
from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np

from ...core import Array
from .._text import Fault
from ._scanner import scanned

CUT = "the file ends too soon, so it is cut off"
MIN, MAX, SUM, PIECEWISE, ALL, ANY = COUNTED = 11, 12, 54, 64, 70, 71
"""The codes of the operators that a count follows."""
SEGMENTS = {"C": "i", "O": "ii", "V": "iii", "J": "ii", "G": "ii", "r": "", "b": ""}
SEGMENTS |= {"x": "i", "d": "i", "k": "i", "S": "ii", "F": "iii", "L": "i"}
"""The fields of each segment's first record. S and F have a name too."""
LIMITS = "dd", "d", "d", "", "d", "ii"
"""The fields of a limit, by its kind."""
_OPERANDS = {"o": "i", "v": "i", "n": "d", "l": "l", "s": "h"}
_COMMENT = re.compile(r"#.*")
_FILLED = re.compile(rb"[^\0- ].*")
_BLOCK = 1 << 18  # bytes that are scanned at once, so that all temporaries stay in the cache
_LARGEST = 2**31  # of an integer field


class Records:
    """Each has a key, which is a letter's code or 0, and some numbers."""

    keys: Array
    counts: Array
    """How many numbers each has, or −1 if one of its words is no number."""
    starts: Array
    numbers: Array
    names: dict[int, str]

    def fault(self, record: int, cause: str) -> ValueError:
        raise NotImplementedError

    def quote(self, record: int) -> str:
        return " ".join(map(str, self.numbers[self.starts[record] :][: self.counts[record]]))

    def require(self, holds: Array, records: Array, cause: str | Callable[[int], str]) -> None:
        """Raise at the first of `records` for which it fails. `cause` may take that one's place."""
        if not holds.all():
            i = int(holds.argmin())
            raise self.fault(int(records[i]), cause if isinstance(cause, str) else cause(i))

    def fields(self, records: Array, kinds: str) -> list[Array]:
        """One array for each field of these records: integers (i) or doubles (d)."""

        def unexpected(i: int) -> str:
            wanted = ", ".join("a number" if kind == "d" else "an integer" for kind in kinds)
            hint = "; the file may be cut off" * (int(records[i]) == len(self.keys) - 1)
            return f"expected {wanted or 'nothing more'}, not {self.quote(records[i])!r:.40}{hint}"

        self.require(self.counts[records] == len(kinds), records, unexpected)
        columns = [self.numbers[self.starts[records] + place] for place in range(len(kinds))]
        for place in (place for place, kind in enumerate(kinds) if kind == "i"):
            column = columns[place]
            self.require(
                (column == np.floor(column)) & (abs(column) < _LARGEST), records, unexpected
            )
            columns[place] = column.astype(np.intp)
        return columns


class TextRecords(Records):
    """One for each line that is not blank."""

    def __init__(self, text: str, first_line: int) -> None:
        text = _COMMENT.sub("", text) if "#" in text else text
        self._data = data = b"\n" + text.encode("utf-8", "replace") + b"\n"
        self._first, self.names, blocks, start, count = first_line, {}, [], 0, 0
        while start < len(data) - 1:
            stop = data.find(b"\n", min(start + _BLOCK, len(data) - 1))
            *block, names = scanned(data[start : stop + 1])
            self.names |= {count + record: name for record, name in names.items()}
            blocks.append(block)
            start, count = stop, count + len(block[0])
        self.keys, self.counts, is_bad, self.numbers = map(np.concatenate, zip(*blocks))
        self.starts = np.cumsum(self.counts) - self.counts
        self.counts[is_bad] = -1

    def _line(self, record: int) -> tuple[int, bytes]:
        """Its number from zero, and its text. Only a fault needs them."""
        found = next(islice(_FILLED.finditer(self._data), record, None))
        return self._data.count(b"\n", 1, found.start()), found[0]

    def fault(self, record: int, cause: str) -> ValueError:
        return Fault(self._first + self._line(record)[0], cause)

    def quote(self, record: int) -> str:
        line = " ".join(self._line(record)[1].decode("utf-8", "replace").split())
        return line[1:].lstrip() if self.keys[record] else line


class BinaryRecords(Records):
    """Most have no key in the file, so the segment's first record has to tell what follows.

    The file's first letter gives the widths: z and h have operators of two bytes, and h has
    integers of eight.
    """

    def __init__(self, data: bytes, start: int, order: str, n: int, m: int) -> None:
        form = chr(data[0]).lower()
        self._layouts = SEGMENTS | _OPERANDS | ({} if form == "b" else {"o": "h"})
        self._integer = "q" if form == "h" else "i"
        self._data, self._at, self._order, self.names = data, start, order, {}
        self._table: list[tuple[int, int, int]] = []
        self._numbers: list[float] = []
        while self._at < len(data):
            self._read(n, m)
        self.keys, self.counts, self._places = np.array(self._table, np.intp).reshape(-1, 3).T
        self.starts, self.numbers = np.cumsum(self.counts) - self.counts, np.array(self._numbers)

    def fault(self, record: int, cause: str) -> ValueError:
        return ValueError(f"byte {self._places[record]}: {cause}")

    def _read(self, n: int, m: int) -> None:
        """A record that has a key, and those without one that follow it."""
        key = chr(self._unpack("B")[0])
        if (layout := self._layouts.get(key)) is None:
            raise ValueError(f"byte {self._at}: no record starts with {key!r}")
        fields = self._add(ord(key), self._unpack(layout))
        if key in "SF":
            name = self._unpack(f"{self._unpack('I')[0]}s")[0]
            self.names[len(self._table) - 1] = name.decode("latin-1")
        if key in "rb":
            for _ in range(m if key == "r" else n):
                kind = self._unpack("B")[0] - ord("0")
                self._add(0, (kind, *self._unpack(LIMITS[kind] if 0 <= kind < len(LIMITS) else "")))
        elif key in "VJGSxdk" or (key == "o" and fields[0] in COUNTED):
            count = 1 if key == "o" else fields[key in "VJGS"]
            layout = "i" if key in "ko" else "ii" if key == "S" and not fields[0] & 4 else "id"
            for _ in range(count):
                self._add(0, self._unpack(layout))

    def _add(self, key: int, fields: tuple[Any, ...]) -> tuple[Any, ...]:
        self._table.append((key, len(fields), self._at))
        self._numbers += fields
        return fields

    def _unpack(self, layout: str) -> tuple[Any, ...]:
        layout = layout.replace("i", self._integer)
        try:
            values = struct.unpack_from(self._order + layout, self._data, self._at)
        except struct.error:
            raise ValueError(f"byte {self._at}: {CUT}") from None
        self._at += struct.calcsize(self._order + layout)
        return values
