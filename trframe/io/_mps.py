"""MPS and QPS text, free or fixed.

HiGHS's reader skips unknown names, reads a misspelt number as zero and accepts a file with no end.
"""

import math
import re
from collections.abc import Callable, Iterable
from itertools import compress, count
from typing import Any

import numpy as np
from scipy import sparse

from .._modelling.problems import QuadraticProgram
from ..core import Array, Matrix
from ..core._names import listed, warn_caller
from ._cards import REFUSED, Cards, Section, as_word, cards, number, sections, spelt
from ._text import Fault, as_limits, check_integers

_KEEP, _VALUE = math.nan, 0.5  # stand-ins in this table
_BOUNDS = {
    **dict.fromkeys(("LO", "LI"), (_VALUE, _KEEP)),
    **dict.fromkeys(("UP", "UI"), (_KEEP, _VALUE)),
    "FX": (_VALUE, _VALUE),
    "FR": (-math.inf, math.inf),
    "MI": (-math.inf, _KEEP),
    "PL": (_KEEP, math.inf),
    "BV": (0.0, 1.0),
}


def read_mps(pieces: Callable[[], Iterable[str]], relax_integers: bool) -> QuadraticProgram:
    """`pieces` gives the text from its start, in whole lines. It is never held all at once."""
    faults = []
    for fixed in (False, True):
        model = _Model(fixed)
        try:
            for section in sections(pieces()):
                model.read(section)
            program = model.program()
        except Fault as fault:
            for _ in sections(pieces()):  # a cut leaves a broken line, but is the real cause
                pass
            faults.append(fault)
            continue
        check_integers([program.names[j] for j in np.flatnonzero(model.integer)], relax_integers)
        for note in model.notes:
            warn_caller(note)
        return program
    raise max(faults, key=lambda fault: fault.line)  # the format that got further is the file's


class _Model:
    """Matrices are gathered as arrays of rows, columns, values and the lines that gave them."""

    def __init__(self, fixed: bool) -> None:
        self.fixed, self.section, self.maximize = fixed, "", False
        self.objective: tuple[str, int] | None = None
        self.rows: dict[str, int] = {}
        self.columns: dict[str, int] = {}
        self.kinds: list[str] = []
        self.marked: list[Array] = []
        self.is_marked = False
        self.entries: dict[str, list[tuple[Array, ...]]] = {}
        self.sets: dict[str, str] = {}
        self.notes: dict[str, None] = {}

    def read(self, section: Section) -> None:
        self.section = name = "OBJSENSE" if section.name == "OBJSENS" else section.name
        if name in REFUSED:
            raise Fault(section.line, f"the section {name} is not supported")
        if name == "QSECTION" and section.title and as_word(section.title) != self._objective():
            raise Fault(section.line, "quadratic constraints are not supported")
        if name in ("NAME", "OBJSENSE", "OBJNAME"):
            return self._settings(section)
        found = cards(section.text, section.line, self.fixed, self._uncommented)
        found.refuse(found.counts == 1, "{} is neither a section nor a whole entry")
        if len(found.lines):
            getattr(self, "_quadratic" if name[0] == "Q" else f"_{name.lower()}")(found)

    def _settings(self, section: Section) -> None:
        title = section.title if self.section != "NAME" else ""
        for line, text in enumerate((title + section.text).split("\n")):
            word, line = (text.split() or ["*"])[0].upper(), line + section.line
            if self.section == "NAME" and (pulp := re.match(r"(?i)\* ?SENSE: ?(MIN|MAX)", text)):
                self.maximize = pulp[1].upper() == "MAX"  # PuLP writes it in this comment alone
            if word[0] in "*$" or word == "NAME":
                continue
            if self.section == "OBJNAME":
                self.objective = as_word(text.strip()), line
            elif self.section == "OBJSENSE" and word[:3] in ("MIN", "MAX"):
                self.maximize = word[:3] == "MAX"
            else:
                raise Fault(line, f"{text.strip()!r:.50} is neither a section nor a whole entry")

    def _uncommented(self, line: str) -> str:
        """Names may begin with * or $ too, so what is declared decides."""
        words = line.split()
        for i, word in enumerate(words):
            is_name = word in self.rows or word in self.columns
            if word[0] == "$" and not is_name and (i > 1 or word == "$"):
                words = words[:i]
                break
        if words and words[0][0] == "*":
            known = self.columns if self.section[0] == "Q" else self.rows
            fits = len(words) in (3, 5) and words[1] in known and not math.isnan(number(words[2]))
            if line[0] == "*" or not fits:
                return ""
        return " ".join(words)

    def _rows(self, found: Cards) -> None:
        kinds, names = list(map(str.upper, found.word(0))), found.word(1)
        wrong = (found.counts != 2) | ~np.isin(kinds, list("NELG"))
        found.refuse(wrong, "a row needs a type (N, E, L or G) and a name")
        known = len(self.kinds)
        places = np.fromiter(map(self.rows.setdefault, names, count(known)), int)
        found.refuse(places != known + np.arange(len(names)), "{} appears twice in ROWS", 1)
        self.kinds += "".join(kinds)

    def _columns(self, found: Cards) -> None:
        marked, is_entry = np.full(len(found.lines), self.is_marked), found.counts > 0
        lasts = found.word(found.counts - 1)
        for i, word in enumerate(lasts if "INT" in "".join(lasts).upper() else ()):
            if (word := word.strip("'\"").upper()) in ("INTORG", "INTEND"):
                self.is_marked = marked[i:] = word == "INTORG"
                is_entry[i] = False
        found, marked = found[is_entry], marked[is_entry]
        wrong = (found.counts != 3) & (found.counts != 5)
        found.refuse(wrong, "an entry of {} needs one or two pairs of a row and a value")
        known, pairs = self.columns, found.pairs(1)
        columns = np.array([known.setdefault(name, len(known)) for name in found.word(0)], np.int32)
        self.marked.append(columns[marked])
        rows, columns = pairs.indices(0, self.rows, "row"), np.repeat(columns, found.counts // 2)
        self._keep(rows, columns, pairs.numbers(1), pairs.lines)

    def _rhs(self, found: Cards) -> None:
        found.refuse(found.counts > 5, "an entry needs one or two pairs of a row and a value")
        found = found[self._in_first_set(found, found.counts % 2 == 1, 0)]
        pairs = found.pairs(found.counts % 2)
        rows = pairs.indices(0, self.rows, "row")
        self._keep(rows, 0 * rows, pairs.numbers(1, finite=False), pairs.lines)

    _ranges = _rhs

    def _bounds(self, found: Cards) -> None:
        kinds = np.array(list(map(str.upper, found.word(0))))
        found.refuse(np.isin(kinds, ("SC", "SI")), "semicontinuous variables are not supported")
        found.refuse(~np.isin(kinds, list(_BOUNDS)), "{} is no type of bound")
        limits = np.array(list(map(_BOUNDS.get, kinds.tolist())))
        ends_in_name = np.array(list(map(self.columns.__contains__, found.word(found.counts - 1))))
        valued = (limits == _VALUE).any(axis=1) | (found.counts == 4)
        for i in np.flatnonzero(~valued & (found.counts == 3) & ~ends_in_name):
            valued[i] = not math.isnan(number(found[[i]].word(2)[0]))
        place = found.counts - 1 - valued
        wrong = (place < 1) | (place > 2)
        found.refuse(wrong, "a bound needs a type, a set, a variable and a value")
        values = np.zeros(len(kinds))
        values[valued] = found[valued].numbers(place[valued] + 1, finite=False)
        columns = found.indices(place, self.columns, "variable")
        limits = np.where(limits == _VALUE, values[:, None], limits)
        kept = self._in_first_set(found, place == 2, 1)
        self.marked.append(columns[kept & np.isin(kinds, ("BV", "LI", "UI"))])
        self._keep(columns[kept], *limits[kept].T, found.lines[kept])

    def _quadratic(self, found: Cards) -> None:
        wrong = (found.counts != 3) & (found.counts != 5)
        found.refuse(wrong, "an entry needs two variables and a value")
        pairs = found.pairs(1)
        i = np.repeat(found.indices(0, self.columns, "variable"), found.counts // 2)
        j = pairs.indices(0, self.columns, "variable")
        if self.section != "QMATRIX":  # one triangle, which may be either
            self.section, i, j = "QUADOBJ", np.maximum(i, j), np.minimum(i, j)
        self._keep(i, j, pairs.numbers(1), pairs.lines)

    def _in_first_set(self, found: Cards, named: Array, place: int) -> Array:
        """A file may hold several right-hand sides or sets of bounds. The first one counts."""
        names = np.array(found.word(place), object)
        if named.any():
            first = self.sets.setdefault(self.section, names[named][0])
            if not (kept := ~named | (names == first)).all():
                note = f"Of the sets in {self.section}, only the first, {spelt(first)!r}, is read."
                self.notes[note] = None
                return kept
        return np.ones(len(names), bool)

    def _keep(self, *arrays: Array) -> None:
        self.entries.setdefault(self.section, []).append(arrays)

    def _gathered(self, section: str) -> list[Array]:
        none = np.empty(0, np.int32)
        pieces = self.entries.pop(section, [(none, none, np.empty(0), none)])
        parts = list(zip(*pieces))
        del pieces  # so that each part's memory is free once it is joined
        return [np.concatenate(parts.pop(0)) for _ in range(4)]

    def _matrix(self, section: str, rows: Any, columns: Any) -> Matrix:
        """Between these names, with no entry given twice."""
        i, j, values, lines = self._gathered(section)
        M = sparse.csr_array((values, (i, j)), shape=(len(rows), len(columns)))
        if M.nnz < len(values):
            k = np.setdiff1d(np.arange(len(i)), np.unique([i, j], True, axis=1)[1])[0]
            entry = spelt(f"{list(columns)[j[k]]} {list(rows)[i[k]]}".strip())
            raise Fault(int(lines[k]), f"{entry!r:.60} appears twice in {section}")
        if section == "QMATRIX" and M.nnz:
            for k in np.flatnonzero((values != 0) & (M[j, i] == 0))[:1]:
                raise Fault(int(lines[k]), "QMATRIX needs both triangles; QUADOBJ takes one")
        return M

    def _objective(self) -> str | None:
        if self.objective is None:
            return next((name for name, kind in zip(self.rows, self.kinds) if kind == "N"), None)
        name, line = self.objective
        if name not in self.rows or self.kinds[self.rows[name]] != "N":
            raise Fault(line, f"OBJNAME names {spelt(name)!r:.40}, which is no row of type N")
        return name

    def _limits(self, kinds: Array) -> tuple[Array, Array, Array]:
        """The right-hand side, and the rows' lower and upper limits."""
        given = self._matrix("RHS", self.rows, [""]).toarray()[:, 0]
        ranges, rhs = self._matrix("RANGES", self.rows, [""]).tocoo(), as_limits(given)
        lb, ub = np.where(kinds == "L", -np.inf, rhs), np.where(kinds == "G", np.inf, rhs)
        i, widths = ranges.row, as_limits(ranges.data)
        down = (kinds[i] == "L") | ((kinds[i] == "E") & (widths < 0))
        lb[i[down]], ub[i[~down]] = (rhs[i] - abs(widths))[down], (rhs[i] + abs(widths))[~down]
        return given, lb, ub

    def _box(self, names: list[str]) -> tuple[Array, Array]:
        columns, *given, _ = self._gathered("BOUNDS")
        lower, upper = np.full((2, len(names)), np.nan)
        for limits, values in zip((lower, upper), given):
            limits[columns[~np.isnan(values)]] = as_limits(values[~np.isnan(values)])
        self.integer = np.isin(np.arange(len(names)), np.concatenate(self.marked))
        if bare := [
            names[j] for j in np.flatnonzero(self.integer & np.isnan(lower) & np.isnan(upper))
        ]:
            self.notes[
                f"No bound is given for the integer {listed('variable', bare)}. The convention "
                "here is [0, infinity); HiGHS takes [0, 1]. A bound UP or PL settles it."
            ] = None
        lower = np.where(np.isnan(lower), np.where(upper < 0, -np.inf, 0.0), lower)
        return lower, np.where(np.isnan(upper), np.inf, upper)

    def _names(self, words: Iterable[str]) -> list[str]:
        return list(map(spelt, words) if self.fixed else words)

    def program(self) -> QuadraticProgram:
        if not self.columns:
            raise ValueError("it has no variables")
        names, kinds = self._names(self.columns), np.array(self.kinds, "U1")
        target, kept = self._objective(), np.flatnonzero(kinds != "N")
        A = self._matrix("COLUMNS", self.rows, names)
        rhs, lb, ub = self._limits(kinds)
        q, r = np.zeros(len(names)), 0.0
        if target is not None:
            q, r = A[[self.rows[target]]].toarray()[0], 0.0 - rhs[self.rows[target]]
        whole, half = (self._matrix(section, names, names) for section in ("QMATRIX", "QUADOBJ"))
        P = (whole + whole.T) / 2 + half + sparse.tril(half, -1).T
        rows = self._names(compress(self.rows, kinds != "N"))
        limits = lb[kept], ub[kept], *self._box(names)
        return QuadraticProgram(names, P, q, r, A[kept], *limits, self.maximize, rows)
