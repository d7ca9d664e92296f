"""AMPL's .nl files, as Gay (2005), Writing .nl Files, describes them."""

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from .._derivatives.graph.function import GraphFunction
from ..core._names import warn_caller
from ._limits import check_shape
from ._nl_records import CUT, BinaryRecords, Records, TextRecords
from ._nl_segments import Segments
from ._nonlinear import Functions, NonlinearProgram
from ._problems import default_names
from ._text import Fault, check_integers

HEADER = re.compile(r"\s*[gb] ?\d[^\n]*(\n\s*\d+[^\S\n]+\d|\s*$)")
_COUNTS = 5, 2, 2, 3, 2, 2, 2, 2, 5  # the fewest numbers on the header's lines after the first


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
    else:
        header = Header.parse(lines := content.lstrip().split("\n", len(_COUNTS) + 1))
    n, m, objectives = header.numbers[0][:3]
    check_shape("the header", (n, m, objectives, sum(header.numbers[8])))
    if not n:
        raise ValueError("it has no variables")
    if n + m + objectives + sum(header.numbers[8]) > len(content):  # each has a record
        raise ValueError(
            f"{CUT}: the header announces {n} variables, {m} constraints, {objectives} objectives "
            f"and {sum(header.numbers[8])} defined variables"
        )
    is_named = any(header.numbers[7])
    names = (is_named and _names(stub, ".col", n)) or default_names(n)
    row_names = (is_named and _names(stub, ".row", m + objectives)) or []
    check_integers([names[i] for i in header.integers()], relax_integers)
    if isinstance(content, bytes):
        order = ">" if header.numbers[4][2] == 2 else "<"
        records: Records = BinaryRecords(content, len(content) - len(body), order, n, m)
    else:
        records = TextRecords(lines[-1], len(lines))
    model = Segments(header.numbers, records)
    if isinstance(content, str) and "\n" not in content[len(content.rstrip()) :]:
        warn_caller("The last line has no end. If the file is cut off, its last number is wrong.")
    if objectives > 1:
        warn_caller(f"Of the {objectives} objectives, only the first counts.")
    functions, limits = partial(_functions, model.objective, model.constraints), model.limits
    program = NonlinearProgram(
        names, functions, model.x0, *model.bounds, *limits, model.maximize, row_names[:m]
    )
    return program, header


def _functions(f: GraphFunction, g: GraphFunction) -> Functions:
    of_objective = lambda x: f.values(x)[0], f.gradient, partial(f.hessian, y=np.ones(1))
    return Functions(*of_objective, g.values, g.jacobian, g.hessian, f.is_quadratic, g.is_linear)


def _names(stub: Path, ending: str, count: int) -> list[str] | None:
    try:
        names = Path(f"{stub}{ending}").read_text("utf-8-sig", "replace").splitlines()
    except OSError:
        return None
    return names if len(names) == len(set(names)) == count else None
