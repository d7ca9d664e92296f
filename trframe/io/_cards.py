"""MPS text as sections, and their lines as arrays of words, which are handled all at once."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from ..core import Array
from ._text import Fault

REFUSED = ("QCMATRIX", "CSECTION", "SOS", "SETS", "INDICATORS", "GENCONS", "PWLOBJ", "LAZYCONS")
_TITLED = "NAME|OBJSENSE?|OBJNAME|QSECTION|QCMATRIX|CSECTION|ENDATA"
_NAMES = {
    *("NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS"),
    *("QUADOBJ", "QMATRIX", "QSECTION", "ENDATA", *REFUSED),
}
# A header stands alone on its line, or starts the line and has a title.
_HEADER = rf"(?:(?=[A-Za-z])((?i:{_TITLED}))[ \t]++(.*)|[ \t]*+([A-Za-z]{{3,}}+)[ \t]*+(?!.))"
_FIRST, _LATER = re.compile(_HEADER), re.compile(r"\n" + _HEADER)
_BREAK = "\x01"  # stands for the end of a line; no text has it
_SPACE = "\x02"  # stands for a space in a name
_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 37), (39, 47), (49, 72))
_GAPS = ((0, 1), (3, 4), (12, 14), (22, 24), (37, 39), (47, 49))
_MARKED = re.compile(r"(?m)^(?:[ \t]*+\*|[^\n$]*+\$)[^\n]*")


class Section(NamedTuple):
    """A section, or a further part of one, whose text begins on `line`."""

    name: str
    title: str
    line: int
    text: str


def sections(pieces: Iterable[str]) -> Iterator[Section]:
    """Yield the sections up to ENDATA. Only text that is no part of a model may follow that."""
    name, line = "NAME", 1
    for piece in pieces:
        start, title = 0, ""
        found = (_FIRST.match(piece), *_LATER.finditer(piece))
        for header in (*(h for h in found if h and (h[1] or h[3]).upper() in _NAMES), None):
            if name != "ENDATA":
                yield Section(name, title, line, piece[start : header and header.start()])
            line += piece.count("\n", start, header and header.end())
            if header:
                word, title = (header[1] or header[3]).upper(), (header[2] or "").strip()
                if name == "ENDATA" and word not in ("NAME", "ENDATA"):
                    raise Fault(line, f"the section {word} follows ENDATA, and would be lost")
                name, start = name if name == "ENDATA" else word, header.end()
    if name != "ENDATA":
        raise Fault(line, "the file is cut off: it has no line ENDATA")


class Cards:
    """Each card is a line of `counts` words, which begin at `starts`."""

    def __init__(self, words: Array, starts: Array, counts: Array, lines: Array) -> None:
        self.words, self.starts, self.counts, self.lines = words, starts, counts, lines

    def __getitem__(self, which: Any) -> "Cards":
        return Cards(self.words, self.starts[which], self.counts[which], self.lines[which])

    def word(self, place: Any) -> list[str]:
        return self.words[self.starts + place].tolist()

    def refuse(self, wrong: Array, cause: str, place: Any = 0) -> None:
        """Raise for the first wrong card, with its word at `place` for {} in the cause."""
        for i in np.flatnonzero(wrong)[:1]:
            word = self.words[(self.starts + place)[i]]
            raise Fault(int(self.lines[i]), cause.format(f"{spelt(word)!r:.40}"))

    def indices(self, place: Any, known: Mapping[str, int], noun: str) -> Array:
        found = np.fromiter(map(known.get, self.word(place), repeat(-1)), np.int32, len(self.lines))
        self.refuse(found < 0, f"the {noun} {{}} is not declared", place)
        return found

    def numbers(self, place: Any, finite: bool = True) -> Array:
        words = self.word(place)
        try:
            values = np.fromiter(map(number if "_" in "".join(words) else float, words), float)
        except ValueError:
            values = np.fromiter(map(number, words), float)
        wrong = ~np.isfinite(values) if finite else np.isnan(values)
        self.refuse(wrong, "{} is not a finite number", place)
        return values

    def pairs(self, skipped: Any) -> "Cards":
        """A card for each pair of words that follows the `skipped` ones."""
        counts = (self.counts - skipped) // 2
        starts = np.repeat(self.starts + skipped, counts)
        starts[np.cumsum(counts)[counts == 2] - 1] += 2
        return Cards(self.words, starts, np.full(len(starts), 2), np.repeat(self.lines, counts))


def cards(text: str, line: int, fixed: bool, uncomment: Callable[[str], str]) -> Cards:
    """Return the cards of a text that begins on this line."""
    if fixed:
        text = "\n".join(map(_by_columns, text.split("\n")))
    if "*" in text or "$" in text:
        text = _MARKED.sub(lambda found: uncomment(found[0]), text)
    pieces = f"{text}\n".replace("\n", f" {_BREAK} ").split()
    words = np.fromiter(pieces, object, len(pieces))
    ends = np.flatnonzero(words == _BREAK)
    counts, lines = np.diff(ends, prepend=-1) - 1, np.arange(line, line + len(ends), dtype=np.int32)
    return Cards(words, ends - counts, counts, lines)[counts > 0]


def _by_columns(line: str) -> str:
    """A line of the fixed format in the free one. One that does not fit it stays as it is."""
    card = line.expandtabs().partition("  $ ")[0]
    if "'MARKER'" in card.upper() or any(card[a:b].strip() for a, b in _GAPS):
        return line
    return " " + " ".join(card[a:b].strip().replace(" ", _SPACE) for a, b in _FIELDS)


def spelt(name: str) -> str:
    """A name as the file has it."""
    return name.replace(_SPACE, " ")


def as_word(name: str) -> str:
    return name.replace(" ", _SPACE)


def number(word: str) -> float:
    """NaN if it is none. Fortran's exponent D counts, and Python's underscores do not."""
    try:
        return float(re.sub("[dD]", "e", word).replace("_", "?").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return math.nan
