"""AMPL's .nl files, as Gay (2005), Writing .nl Files, describes them.

CasADi builds the expressions. It trusts its input, and can crash on a damaged file or take a cut
one for whole. So every record is checked here first, and CasADi gets a clean copy of the graphs.
"""

import math
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ..core._extras import optional
from ..core._names import warn_caller
from ._casadi import NonlinearProgram
from ._limits import check_shape
from ._nl_records import CUT, BinaryRecords, TextRecords
from ._problems import default_names
from ._text import Fault, check_integers

HEADER = re.compile(r"\s*[gb] ?\d[^\n]*(\n\s*\d+[^\S\n]+\d|\s*$)")
_COUNTS = 5, 2, 2, 3, 2, 2, 2, 2, 5  # the fewest numbers on the header's lines after the first
_SUM = 54  # the format's code for a sum
_MAX_DEPTH = 1000  # CasADi recurses, and a thread's stack may be as small as 1 MB
_ARITIES = {
    **dict.fromkeys((13, 14, 15, 16, 34, *range(37, 47), 49, 51, 53), 1),
    **dict.fromkeys((0, 1, 2, 3, 5, *range(20, 25), 28, 29, 30, 48), 2),
}
_LACKING = {
    4: "mod",
    6: "less",
    11: "min",
    12: "max",
    35: "if-then-else",
    47: "atanh",
    50: "asinh",
    52: "acosh",
    55: "div",
    56: "precision",
    57: "round",
    58: "trunc",
    64: "piecewise linear",
}
_LIMITS = {"0": "dd", "1": "d", "2": "d", "3": "", "4": "d"}


@dataclass
class Header:
    options: list[str]
    """Those of the first line, which a .sol file repeats."""
    numbers: list[list[int]]
    """By line, from the second."""

    @classmethod
    def parse(cls, lines: list[str]) -> "Header":
        numbers = []
        for place, (line, fewest) in enumerate(zip(lines[1:], _COUNTS), 2):
            words = line.partition("#")[0].split()
            if len(words) < fewest or not all(word.isdecimal() for word in words):
                is_last = place == len(lines)
                raise Fault(place, CUT if is_last else f"the header needs {fewest} counts here")
            numbers.append([*map(int, words), 0, 0, 0, 0])
        if len(lines) <= len(_COUNTS) + 1:
            raise Fault(len(lines), CUT)
        return cls(lines[0].partition("#")[0].strip()[1:].split(), numbers)

    def integers(self) -> list[int]:
        """Each kind of variable has its integers last."""
        n, (in_rows, in_objective, in_both) = self.numbers[0][0], self.numbers[3][:3]
        binary, linear, *nonlinear = self.numbers[5][:5]
        ends = n, in_both, in_rows, max(in_rows, in_objective)
        if max(ends) > n or any(k > end for k, end in zip((binary + linear, *nonlinear), ends)):
            raise Fault(7, "the header counts more variables here than there are")
        counts = binary + linear, *nonlinear
        return sorted(i for end, count in zip(ends, counts) for i in range(end - count, end))


def read_nl(
    content: str | bytes, stub: Path, relax_integers: bool
) -> tuple[NonlinearProgram, Header]:
    """`content` is bytes for the binary form. Names come from the files `stub`.col and .row."""
    if isinstance(content, bytes):
        *head, body = content.split(b"\n", len(_COUNTS) + 1)
        header = Header.parse([line.decode("latin-1") for line in head] + [""])
        order = ">" if header.numbers[4][2] == 2 else "<"
        records: Any = BinaryRecords(content, len(content) - len(body), order)
    else:
        lines = content.lstrip().split("\n", len(_COUNTS) + 1)
        header, records = Header.parse(lines), TextRecords(lines[-1], len(lines))
    n, m, objectives = header.numbers[0][:3]
    check_shape("the header", (n, m, objectives, sum(header.numbers[8])))
    if not n:
        raise ValueError("it has no variables")
    if n + m > len(content):  # each has a record of its limits
        raise ValueError(f"{CUT}: the header announces {n} variables and {m} constraints")
    is_named = any(header.numbers[7])
    names = (is_named and _names(stub, ".col", n)) or default_names(n)
    row_names = (is_named and _names(stub, ".row", m + objectives)) or []
    check_integers([names[i] for i in header.integers()], relax_integers)
    model = _Model(header, records)
    if isinstance(content, str) and "\n" not in content[len(content.rstrip()) :]:
        warn_caller("The last line has no end. If the file is cut off, its last number is wrong.")
    if objectives > 1:
        warn_caller(f"Of the {objectives} objectives, only the first counts.")
    (lower, upper), (lb, ub) = model.limits["b"], model.limits["r"]
    program = NonlinearProgram(
        names, model.expressions(), model.x0, lower, upper, lb, ub, model.maximize, row_names[:m]
    )
    return program, header


def _names(stub: Path, ending: str, count: int) -> list[str] | None:
    try:
        names = Path(f"{stub}{ending}").read_text("utf-8-sig", "replace").splitlines()
    except OSError:
        return None
    return names if len(names) == len(set(names)) == count else None


class _Model:
    """All segments of a file."""

    def __init__(self, header: Header, records: TextRecords | BinaryRecords) -> None:
        self.records, (self.n, self.m, self.objectives) = records, header.numbers[0][:3]
        self.shared = sum(header.numbers[8])
        self.defined: set[int] = set()
        self.graphs: list[str] = []
        self.seen: set[tuple[str, int]] = set()
        self.x0, self.maximize = np.zeros(self.n), False
        self.limits = {"r": np.empty((2, 0))}
        self.terms: dict[str, list[tuple[int, int, float]]] = {"J": [], "G": []}
        while records.has_more():
            self._segment(records.key())
        needed = [("b", 0), *[("r", 0)] * bool(self.m), *(("C", i) for i in range(self.m))]
        for key, i in (*needed, *(("O", i) for i in range(self.objectives))):
            if (key, i) not in self.seen:
                raise ValueError(f"it is cut off or damaged: it lacks the segment {key}{i or ''}")
        for (key, terms), count in zip(self.terms.items(), header.numbers[6]):
            if len(terms) != count:
                raise ValueError(
                    f"it is cut off or damaged: its {key} segments have {len(terms)} entries, "
                    f"and its header announces {count}"
                )

    def _segment(self, key: str) -> None:
        fields, fault = self.records.fields, self.records.fault
        if key == "C":
            self.graphs += f"C{self._once(key, fields('i')[0], self.m)}", *self._graph()
        elif key == "O":
            i, sense = fields("ii")
            self._once(key, i, self.objectives)
            graph = self._graph()
            if i == 0:
                self.maximize, self.graphs = bool(sense), [*self.graphs, "O0 0", *graph]
        elif key == "V":
            i, count, _ = fields("iii")
            self._once(key, i - self.n, self.shared)
            linear = [f"{j} {a!r}" for j, a in self._pairs(count, self.n, self.defined)]
            self.graphs += f"V{i} {count} 0", *linear, *self._graph()
            self.defined.add(i)
        elif key in "JG":
            i, count = fields("ii")
            self._once(key, i, self.m if key == "J" else self.objectives)
            self.terms[key] += ((i, j, a) for j, a in self._pairs(count, self.n))
        elif key in "rb":
            fields("")
            self._once(key, 0, 1)
            count = self.m if key == "r" else self.n
            self.limits[key] = np.reshape([self._limit() for _ in range(count)], (-1, 2)).T
        elif key == "x":
            for j, value in self._pairs(fields("i")[0], self.n):
                self.x0[j] = value
        elif key == "d":
            self._pairs(fields("i")[0], self.m)
        elif key == "k":
            for _ in range(*fields("i")):
                fields("i")
        elif key == "S":
            kind, count, name = fields("iis")
            if name in ("sosno", "sos"):
                raise fault("special ordered sets are not supported")
            for _ in range(count):
                fields("id" if kind & 4 else "ii")
        elif key == "F":
            raise fault(f"the external function {fields('iiis')[3]!r} is not supported")
        elif key == "L":
            raise fault("logical constraints are not supported")
        else:
            raise fault(f"no segment starts with {key!r}")

    def _once(self, key: str, index: int, count: int) -> int:
        if not 0 <= index < count:
            raise self.records.fault(f"the header announces no such segment {key}")
        if (key, index) in self.seen:
            raise self.records.fault(f"this segment {key} comes twice")
        self.seen.add((key, index))
        return index

    def _pairs(self, count: int, size: int, also: Any = ()) -> list[list[Any]]:
        if count < 0:
            raise self.records.fault("a count is negative")
        pairs = []
        for _ in range(count):
            pairs.append(pair := self.records.fields("id"))
            if not (0 <= pair[0] < size or pair[0] in also):
                raise self.records.fault(f"the index {pair[0]} is out of range")
            self._finite(pair[1])
        return pairs

    def _finite(self, value: float) -> float:
        if not math.isfinite(value):
            raise self.records.fault(f"the number {value} is not finite")
        return value

    def _limit(self) -> tuple[float, float]:
        if (kind := self.records.key()) not in _LIMITS:
            lacking = "complementarity constraints are not supported"
            raise self.records.fault(
                lacking if kind == "5" else f"no limit is of the kind {kind!r}"
            )
        values = self.records.fields(_LIMITS[kind])
        if any(map(math.isnan, values)):
            raise self.records.fault("a limit is NaN")
        return values[0] if kind in "024" else -np.inf, values[-1] if kind in "014" else np.inf

    def _graph(self) -> list[str]:
        """One expression, in prefix order. `waiting` counts the operands due at each depth."""
        records, lines, waiting = self.records, [], [1]
        while waiting:
            waiting[-1] -= 1
            if (key := records.key()) == "v":
                if not (0 <= (i := records.fields("i")[0]) < self.n or i in self.defined):
                    raise records.fault(f"there is no variable {i}")
                lines.append(f"v{i}")
            elif key in "nls":
                value = records.fields({"n": "d", "l": "i", "s": "h"}[key])[0]
                lines.append(f"n{self._finite(value)!r}")
            elif key != "o":
                raise records.fault(f"an expression cannot go on with {key!r}")
            elif (code := records.fields("i")[0]) == _SUM:
                waiting.append(max(records.fields("i")[0], 0))
                lines.append(f"o{code}\n{waiting[-1]}")
            elif code in _ARITIES:
                waiting.append(_ARITIES[code])
                lines.append(f"o{code}")
            else:
                name = _LACKING.get(code, "unknown or logical")
                raise records.fault(f"the operator o{code} ({name}) is not supported")
            if len(waiting) > _MAX_DEPTH:
                raise records.fault(f"an expression is nested past the limit of {_MAX_DEPTH}")
            while waiting and not waiting[-1]:
                waiting.pop()
        return lines

    def expressions(self) -> tuple[Any, Any, Any]:
        casadi, n, m = optional("casadi", "A .nl file", extra="casadi"), self.n, self.m
        head = ["g3 1 1 0", f"{n} {m} 1 0 0", "0 0", "0 0", "0 0 0", "0 0 0 1", "0 0 0 0 0"]
        head += "0 0", "0 0", "0 0 0 0 0", *(() if self.objectives else ("O0 0", "n0"))
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "graphs.nl")).write_text("\n".join([*head, *self.graphs, ""]))
            (built := casadi.NlpBuilder()).import_nl(str(path))
        graphs = casadi.Function("nl", [casadi.vertcat(*built.x)], [built.f, casadi.vcat(built.g)])
        x = casadi.SX.sym("x", n)
        f, g = graphs(x)
        linear = []
        for terms, height in zip(self.terms.values(), (m, max(self.objectives, 1))):
            i, j, a = np.reshape([term for term in terms if term[2]], (-1, 3)).T
            A = sparse.csc_array((a, (i.astype(int), j.astype(int))), (height, n))
            pattern = casadi.Sparsity(height, n, A.indptr.tolist(), A.indices.tolist())
            linear.append(casadi.mtimes(casadi.DM(pattern, A.data), x))
        f, g = f + linear[1][0], casadi.reshape(g, m, 1) + linear[0]
        return x, -f if self.maximize else f, g
