"""AMPL's .nl files, as Gay (2005), Writing .nl Files, describes them."""

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._modelling.nonlinear import FINITE, Functions, NonlinearProgram, opened
from ..._modelling.problems import default_names
from ...core import Array
from ...core._files import decode
from ...core._names import warn_caller
from .._limits import check_shape
from .._text import Fault, check_integers
from ._records import CUT, BinaryRecords, Records, TextRecords
from ._segments import Segments

HEADER = re.compile(r"\s*[gbzhGBZH] ?\d[^\n]*(\n\s*\d+[^\S\n]+\d|\s*$)")
_COUNTS = 5, 2, 2, 3, 2, 2, 2, 2, 5  # the fewest numbers on the header's lines after the first
_BOUND_MULTIPLIERS = "ipopt_zL_in", "ipopt_zU_in"


@dataclass
class Header:
    options: list[str]
    """The numbers on the first line, which a .sol file repeats."""
    numbers: list[list[int]]
    """By line, from the second."""
    goal: int = 0
    """The objective that is solved for, from zero."""
    factors: tuple[float, Array, Array] | None = None
    """The suffix `scaling_factor`, which only an option puts to use."""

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


class Reading(NamedTuple):
    """The caller's choices."""

    relax_integers: bool = False
    objective: int | None = None
    """Its number, from one. Zero stands for none, and None for the first."""
    names: tuple[Any, Any] | None = None
    """Sequences for the variables and the constraints, in place of the files .col and .row."""
    finite: tuple[float, float] = FINITE
    """Limits at or beyond these are infinite."""


def read_nl(content: str | bytes, stub: Path, reading: Reading) -> tuple[NonlinearProgram, Header]:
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
    goal = (min(objectives, 1) if reading.objective is None else reading.objective) - 1
    if not -1 <= goal < objectives:
        raise ValueError(f"objno is {goal + 1}, but it has {objectives} objectives")
    if not (labels := reading.names) and any(header.numbers[7]):
        labels = _names(stub, ".col", n), _names(stub, ".row", m + objectives)[:m]
    names, row_names = labels or ([], [])
    names = names or default_names(n)
    check_integers([names[i] for i in header.integers()], reading.relax_integers)
    if isinstance(content, bytes):
        order = ">" if header.numbers[4][2] == 2 else "<"
        records: Records = BinaryRecords(content, len(content) - len(body), order, n, m)
    else:
        records = TextRecords(lines[-1], len(lines))
    model = Segments(header.numbers, records, goal)
    if isinstance(content, str) and "\n" not in content[len(content.rstrip()) :]:
        warn_caller("The last line has no end. If the file is cut off, its last number is wrong.")
    if objectives > 1 and reading.objective is None:
        warn_caller(f"Of the {objectives} objectives, only the first counts.")
    functions = partial(Functions.of_graph, model.objective, model.constraints)
    bounds, limits = (opened(*pair, reading.finite) for pair in (model.bounds, model.limits))
    program = NonlinearProgram(
        names, functions, model.x0, *bounds, *limits, model.maximize, row_names
    )
    program.y0, header.goal, header.factors = (
        _multipliers(model),
        max(goal, 0),
        _factors(model, goal),
    )
    return program, header


def _multipliers(model: Segments) -> Array | None:
    """Return the constraints' multipliers for a warm start. The bounds' only ask for one."""
    of_bounds = (model.suffixes.get((name, 0), np.empty(0)) for name in _BOUND_MULTIPLIERS)
    is_warm = model.duals.any() or any(z.any() for z in of_bounds)
    return (model.duals if model.maximize else -model.duals) if is_warm else None


def _factors(model: Segments, goal: int) -> tuple[float, Array, Array] | None:
    """Of the objective, the variables and the rows. One that is not positive counts as 1."""
    sizes = len(model.x0), len(model.duals), goal + 2
    given = (model.suffixes.get(("scaling_factor", k), np.ones(n)) for k, n in enumerate(sizes))
    variables, rows, goals = (np.where((v > 0) & np.isfinite(v), v, 1.0) for v in given)
    objective = float(goals[goal]) if goal >= 0 else 1.0
    is_given = objective != 1 or (variables != 1).any() or (rows != 1).any()
    return (objective, variables, rows) if is_given else None


_functions = Functions.of_graph  # pickled programs have it under this name


def _names(stub: Path, ending: str, count: int) -> list[str]:
    """Empty unless the file has one for each."""
    path = Path(f"{stub}{ending}")
    try:
        names = [line.strip() for line in decode(path.read_bytes()).split("\n") if line.strip()]
    except OSError:
        return []
    except ValueError:
        names = []
    if len(names) == len(set(names)) == count:
        return names
    warn_caller(f"{path.name} does not hold {count} distinct names, so numbers stand for them.")
    return []
