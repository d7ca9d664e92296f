"""Runs a recorded function on CuPy, as one kernel for each pass."""

import operator
import threading
from collections.abc import Callable
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..core._names import warn_caller
from . import _cuda_source as cuda
from ._tracing import REDUCTIONS, Node, Pass, is_number, leaves, mapped, record, schedule

_BLOCKS = 1024  # enough to fill any card, and few enough for one block to join their sums
SAME = 1e-10  # the most that the order of a sum may change it, relative to its terms
_COMPARISONS = "lt", "le", "gt", "ge", "eq"
FALLS_BACK = (
    "A GPU kernel of trframe {}. CuPy's own operations take its place, so the run is right but "
    "slower. Please report this, with the output of `trframe device`."
)
_counters = threading.local()
traffic = SimpleNamespace(bytes=0)
"""What the kernels have read and written, for `trframe device`."""


def run_fused(cupy: Any, function: Callable[..., Any], *args: Any) -> Any:
    """Return function(s, *args). A list in the answer is read, and comes back as floats."""
    values, lengths = list(leaves(args)), dict[int, int]()
    kinds = tuple(_kind(value, lengths) for value in values)
    programs = _programs(cupy, function)
    if (key := (mapped(lambda _: None, args), kinds)) not in programs:
        programs[key] = Program(cupy, *record(function, args))
    return programs[key](dict(enumerate(values)))


@cache
def _programs(cupy: Any, function: Callable[..., Any]) -> dict[Any, "Program"]:
    return {}


def _kind(value: Any, lengths: dict[int, int]) -> Any:
    """What a recording depends on. Of vectors, that is only which have the same length."""
    if isinstance(value, bool | None):
        return repr(value)
    if is_number(value) or callable(value):
        return "number" if is_number(value) else "call"
    return lengths.setdefault(value.shape[0], len(lengths)) if value.ndim else "scalar"


class Program:
    def __init__(self, cupy: Any, nodes: list[Node], answer: Any) -> None:
        self.answer, steps = answer, schedule(nodes, answer)
        kept = {leaf.index for leaf in leaves(answer) if isinstance(leaf, Node)}
        self.steps: list[Kernel | Node] = []
        for step in reversed(steps):
            self.steps.insert(0, Kernel(cupy, step, kept) if isinstance(step, Pass) else step)
            own = step.nodes if isinstance(step, Pass) else [step]
            kept |= {arg.index for node in own for arg in node.operands}
        for node in nodes:  # the first call's vectors must not stay alive
            node.like = None if node.like is None else ()

    def __call__(self, values: dict[int, Any]) -> Any:
        results: dict[int, tuple[Any, int]] = {}
        for step in self.steps:
            if isinstance(step, Node):
                values[step.index] = values[step.args[0].index](values[step.args[1].index])
            else:
                found = step(values)
                results |= {node.index: (found, k) for k, node in enumerate(step.scalars)}
        read: dict[int, list[float]] = {}

        def value(leaf: Any) -> Any:
            if not isinstance(leaf, list):
                return values[leaf.index] if isinstance(leaf, Node) else leaf
            places = [results[node.index] for node in leaf]
            for found, _ in places:
                read[id(found)] = read.get(id(found)) or found.get().tolist()
            return [read[id(found)][k] for found, k in places]

        return mapped(value, self.answer)


class Kernel:
    """At its first use it is compared with CuPy's own operations, which then may replace it."""

    is_right: bool | None = None

    def __init__(self, cupy: Any, one: Pass, kept: set[int]) -> None:
        self.cupy, self.nodes, self.sums = cupy, one.nodes, cuda.reductions(one)
        inside = {node.index for node in one.nodes}
        operands = {arg.index: arg for node in one.nodes for arg in node.operands}
        self.inputs = [arg for index, arg in operands.items() if index not in inside]
        wanted = [node for node in one.nodes if node.index in kept or node.op in REDUCTIONS]
        self.vectors = [node for node in wanted if node.like is not None]
        self.scalars = [node for node in wanted if node.like is None]
        self.streams = sum(node.like is not None for node in (*self.inputs, *self.vectors))
        self.source = cuda.source(one, self.inputs, self.vectors, self.scalars)
        self.launch = cupy.RawKernel(self.source, cuda.NAME, options=cuda.OPTIONS)

    def __call__(self, values: dict[int, Any]) -> Any:
        """Add its outputs to `values`, and return the array that holds the scalar ones."""
        if self.is_right is None:
            fault = self._fault(values)
            self.is_right = not fault
            if fault:
                warn_caller(FALLS_BACK.format(fault))
        return self._fused(values) if self.is_right else self._plain(values)

    def _fused(self, values: dict[int, Any]) -> Any:
        cupy, args, n = self.cupy, [], 0
        for node in self.inputs:
            value = values[node.index]
            if node.like is not None:  # a kernel knows nothing of strides
                value, n = cupy.ascontiguousarray(value, np.float64), value.shape[0]
            args.append(np.float64(value) if node.op == "number" else value)
        blocks = min(max(-(-n // cuda.THREADS), 1), _BLOCKS)
        results, partial = cupy.empty(len(self.scalars)), cupy.empty(len(self.sums) * blocks)
        vectors = [cupy.empty(n) for _ in self.vectors]
        first = np.int64(n), results, partial, _counter(cupy)
        self.launch((blocks,), (cuda.THREADS,), (*first, *args, *vectors))
        traffic.bytes += 8 * n * self.streams
        values |= {node.index: v for node, v in zip(self.vectors, vectors)}
        values |= {node.index: results[k] for k, node in enumerate(self.scalars)}
        return results

    def _plain(self, values: dict[int, Any]) -> Any:
        for node in self.nodes:
            values[node.index] = _evaluate(self.cupy, node, values)
        return (
            self.cupy.stack([values[node.index] for node in self.scalars]) if self.scalars else None
        )

    def _fault(self, given: dict[int, Any]) -> str:
        """The plain operations go on from the kernel's sums, so all else has to be equal."""
        cupy, plain, fused = self.cupy, dict(given), dict(given)
        try:
            self._fused(fused)
        except (cupy.cuda.compiler.CompileException, RuntimeError) as error:
            return f"could not be run ({error})"
        for node in self.nodes:
            if node.op == "put":
                found, wanted = (plain[arg.index] for arg in node.args)
            else:
                plain[node.index] = wanted = _evaluate(cupy, node, plain)
                found = fused.get(node.index, wanted)
            size = cupy.sum(cupy.abs(plain[node.args[0].index])) if node.op == "sum" else 0.0
            if found is not wanted:
                is_finite = cupy.abs(wanted) + size < np.inf
                is_off = ~(cupy.abs(found - wanted) <= SAME * (cupy.abs(wanted) + size))
                if cupy.sum(cupy.where(is_finite, is_off, cupy.abs(found) + size < np.inf)):
                    return f"differs from CuPy's own operations in a '{node.op}'"
                plain[node.index] = found
        return ""


def _evaluate(cupy: Any, node: Node, values: dict[int, Any]) -> Any:
    args = [values[arg.index] if isinstance(arg, Node) else arg for arg in node.args]
    first, *rest = (cupy.asarray(arg, np.float64) for arg in args)
    match node.op:
        case "put":
            first[:] = rest[0]
            return first
        case "where":
            return cupy.where(first != 0, *rest)
        case op if op in _COMPARISONS:
            return getattr(operator, op)(first, *rest).astype(np.float64)
        case op:
            op = {"and": "mul", "or": "maximum", "largest": "max"}.get(op, op)
            return (getattr(operator, op, None) or getattr(cupy, op))(first, *rest)


def _counter(cupy: Any) -> Any:
    """Of the blocks that have finished. Kernels that may run at the same time need their own."""
    key = cupy, cupy.cuda.runtime.getDevice(), cupy.cuda.get_current_stream().ptr
    if key not in (counters := vars(_counters).setdefault("by_stream", {})):
        counters[key] = cupy.zeros(1, np.uint32)
    return counters[key]
