"""Checks MPS text, and writes it again in the one spelling that HiGHS cannot misread.

HiGHS skips unknown names, reads a misspelt number as zero and accepts a file with no end.
Names are replaced by numbered ones, since free format has no way to write a space.
"""

import math
import re

_QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION")
_SECTIONS = (
    "NAME",
    "OBJSENSE",
    "OBJNAME",
    "ROWS",
    "COLUMNS",
    "RHS",
    "RANGES",
    "BOUNDS",
    *_QUADRATIC,
)
_UNSUPPORTED = (
    "QCMATRIX",
    "CSECTION",
    "SOS",
    "SETS",
    "INDICATORS",
    "GENCONS",
    "PWLOBJ",
    "LAZYCONS",
)
_VALUED, _BARE = ("UP", "LO", "FX", "LI", "UI"), ("FR", "MI", "PL", "BV")
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 37), (39, 47), (49, 72))


def canonical(text: str) -> tuple[str, list[str]]:
    """The rewritten text, and the names of the variables."""
    # Comments may follow the end. Looking only there refuses a cut-off file at once.
    if not re.search(r"(?im)^[ \t]*ENDATA(\s*+(?<=\s)\*.*+)*+\Z", text.rstrip()[-100_000:]):
        raise ValueError("the file is cut off: its last line is not ENDATA")
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip() and not line.lstrip().startswith("*")
    ]
    failures = []
    for fixed in (False, True):
        writer, number = _Writer(fixed), 0
        try:
            for number, line in lines[:-1]:  # noqa: B007
                writer.take(line)
            return writer.finish()
        except ValueError as error:
            failures.append((number, not fixed, str(error)))
    number, _, reason = max(failures)  # the format that got further is the file's
    raise ValueError(f"line {number}: {reason}")


class _Writer:
    def __init__(self, fixed: bool) -> None:
        self.fixed, self.section, self.sense, self.objective = fixed, "", "MIN", ""
        self.rows: dict[str, str] = {}
        self.free_rows: set[str] = set()
        self.columns: dict[str, list[str]] = {}
        self.integers: set[str] = set()
        self.is_integer = False
        self.bounds: dict[str, list[float | None]] = {}
        self.sets: dict[str, str] = {}
        self.seen: set[tuple[str, str, str]] = set()
        self.out: dict[str, list[str]] = {name: [] for name in _SECTIONS}
        self.numbers: dict[str, str] = {}

    def take(self, line: str) -> None:
        words = line.split()
        head = words[0].upper()
        titled = head in ("NAME", "OBJSENSE", "OBJNAME", "QSECTION", "QCMATRIX", "CSECTION")
        if len(words) == 1 or (titled and (not line[0].isspace() or not self.section)):
            if head in _UNSUPPORTED:
                raise ValueError(f"the section {head} is not supported")
            if head in _SECTIONS:
                self.section, words = head, words[1:]
                if head == "QSECTION" and words and words[0] != self.objective:
                    raise ValueError("quadratic constraints are not supported")
                if head not in ("OBJSENSE", "OBJNAME") or not words:
                    return
        if self.section == "OBJSENSE" and words[0].upper()[:3] in ("MIN", "MAX"):
            self.sense = words[0].upper()[:3]
        elif self.section == "OBJNAME":
            self.objective = words[0]
        elif self.section in _SECTIONS[3:] and len(words) > 1:
            if self.fixed and "'MARKER'" not in line.upper():
                words = [word for a, b in _FIXED_FIELDS if (word := line.expandtabs()[a:b].strip())]
            getattr(
                self, "_quadratic" if self.section in _QUADRATIC else f"_{self.section.lower()}"
            )(words)
        else:
            raise ValueError(f"{line.strip()!r:.50} is neither a section nor a whole entry")

    def _rows(self, words: list[str]) -> None:
        if len(words) != 2 or words[0].upper() not in ("N", "E", "L", "G"):
            raise ValueError("a row needs a type (N, E, L or G) and a name")
        kind, name = words[0].upper(), words[1]
        self._once("", name)
        self.rows[name] = f"r{len(self.rows)}"
        self.objective = self.objective or (name if kind == "N" else "")
        if kind == "N" and name != self.objective:
            self.free_rows.add(name)
        else:
            self.out["ROWS"].append(f" {kind} {self.rows[name]}")

    def _columns(self, words: list[str]) -> None:
        if (
            len(words) >= 3
            and words[-2].strip("'\"").upper() == "MARKER"
            and "INT" in words[-1].upper()
        ):
            self.is_integer = "INTORG" in words[-1].upper()
            return
        label = self.numbers.setdefault(words[0], f"c{len(self.numbers)}")
        entries = self.columns.setdefault(words[0], [])
        entries += [f" {label} {pair}" for pair in self._pairs(words[0], words[1:])]
        if self.is_integer:
            self.integers.add(words[0])

    def _rhs(self, words: list[str]) -> None:
        if self._in_first_set(words[0] if len(words) % 2 else ""):
            self.out[self.section] += [
                f" set {pair}" for pair in self._pairs("", words[len(words) % 2 :])
            ]

    _ranges = _rhs

    def _bounds(self, words: list[str]) -> None:
        kind, rest = words[0].upper(), words[1:]
        if kind not in (*_VALUED, *_BARE):
            reason = "semicontinuous variables are not supported"
            raise ValueError(
                reason if kind in ("SC", "SI") else f"{kind!r:.20} is no type of bound"
            )
        has_value = (
            kind in _VALUED or len(rest) == 3 or (len(rest) == 2 and rest[1] not in self.columns)
        )
        value = _number(rest.pop(), finite=False) if has_value and rest else 0.0
        if len(rest) not in (1, 2):
            raise ValueError("a bound needs a type, a set, a variable and a value")
        self._column(name := rest[-1])
        if not self._in_first_set(rest[0] if len(rest) == 2 else ""):
            return
        limits = self.bounds.setdefault(name, [None, None])
        lower = {"LO": value, "LI": value, "FX": value, "FR": -math.inf, "MI": -math.inf, "BV": 0.0}
        upper = {"UP": value, "UI": value, "FX": value, "FR": math.inf, "PL": math.inf, "BV": 1.0}
        limits[:] = lower.get(kind, limits[0]), upper.get(kind, limits[1])
        if kind in ("BV", "LI", "UI"):
            self.integers.add(name)

    def _quadratic(self, words: list[str]) -> None:
        if len(words) not in (3, 5):
            raise ValueError("an entry needs two variables and a value")
        for other, value in zip(words[1::2], words[2::2]):
            self._once(
                *((words[0], other) if self.section == "QMATRIX" else sorted((words[0], other)))
            )
            pair = f"{self._column(words[0])} {self._column(other)}"
            self.out["QMATRIX" if self.section == "QMATRIX" else "QUADOBJ"].append(
                f" {pair} {_number(value)!r}"
            )

    def _pairs(self, owner: str, words: list[str]) -> list[str]:
        if len(words) not in (2, 4):
            raise ValueError("an entry needs one or two pairs of a row and a value")
        pairs = []
        for row, value in zip(words[::2], words[1::2]):
            if row not in self.rows:
                raise ValueError(f"the row {row!r:.40} is not declared")
            self._once(owner, row)
            number = _number(value, finite=self.section == "COLUMNS")
            pairs += [] if row in self.free_rows else [f"{self.rows[row]} {number!r}"]
        return pairs

    def _column(self, name: str) -> str:
        if name not in self.numbers:
            raise ValueError(f"the variable {name!r:.40} is not declared")
        return self.numbers[name]

    def _once(self, first: str, second: str) -> None:
        if (self.section, first, second) in self.seen:
            raise ValueError(f"{f'{first} {second}'.strip()!r:.60} appears twice in {self.section}")
        self.seen.add((self.section, first, second))

    def _in_first_set(self, name: str) -> bool:
        """A file may hold several right-hand sides or sets of bounds. The first one counts."""
        return (
            self.sets.setdefault(self.section, name) == name
            or not name
            or not self.sets[self.section]
        )

    def finish(self) -> tuple[str, list[str]]:
        out, target = self.out, self.rows.get(self.objective, "objective")
        out["OBJSENSE"] = [f" {self.sense}"]
        out["ROWS"] += [] if self.objective in self.rows else [" N objective"]
        for name, entries in self.columns.items():
            label, (lower, upper) = self.numbers[name], self.bounds.get(name, (None, None))
            entries = entries or [f" {label} {target} 0"]
            if name in self.integers:
                entries = [" M 'MARKER' 'INTORG'", *entries, " M 'MARKER' 'INTEND'"]
            out["COLUMNS"] += entries
            upper = math.inf if upper is None else upper
            lower = lower if lower is not None else -math.inf if upper < 0 else 0.0
            if (lower, upper) != (0, math.inf) or name in self.integers:
                out["BOUNDS"] += [f" LO set {label} {lower!r}", f" UP set {label} {upper!r}"]
        sections = (line for name, lines in out.items() if lines for line in (name, *lines))
        return "\n".join(["NAME problem", *sections, "ENDATA\n"]), list(self.columns)


def _number(word: str, finite: bool = True) -> float:
    try:
        value = float(
            re.sub("[dD]", "e", word).replace("\N{MINUS SIGN}", "-") if "_" not in word else ""
        )
    except ValueError:
        value = math.nan
    if math.isnan(value) or (finite and math.isinf(value)):
        raise ValueError(f"{word!r:.40} is not a finite number")
    return value
