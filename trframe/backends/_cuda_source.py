"""The CUDA source of one pass. It is plain C++ otherwise, so tests can run it on a CPU."""

import math
from typing import Any

from ._tracing import REDUCTIONS, Node, Pass

NAME, THREADS = "fused", 256
OPTIONS = ("--fmad=false",)
"""Each operation is then rounded as NumPy rounds it."""
_FORMULAS = {
    "add": "{} + {}",
    "sub": "{} - {}",
    "mul": "{} * {}",
    "truediv": "{} / {}",
    "lt": "{} < {}",
    "le": "{} <= {}",
    "gt": "{} > {}",
    "ge": "{} >= {}",
    "eq": "{} == {}",
    "and": "{} * {}",
    "or": "larger({}, {})",
    "where": "{} != 0 ? {} : {}",
    "neg": "-{}",
    "abs": "fabs({})",
    "sqrt": "sqrt({})",
    "maximum": "larger({}, {})",
    "minimum": "smaller({}, {})",
}
_SHARED = f"""\
// Unlike fmax and fmin, these keep a NaN.
__device__ inline double larger(double a, double b) {{ return a > b || a != a ? a : b; }}
__device__ inline double smaller(double a, double b) {{ return a < b || a != a ? a : b; }}
__device__ double join(double a, double b, bool adds) {{ return adds ? a + b : larger(a, b); }}

__device__ double over_block(double value, bool adds) {{
    __shared__ double values[{THREADS}];
    __syncthreads();
    values[threadIdx.x] = value;
    for (unsigned width = blockDim.x / 2; width; width /= 2) {{
        __syncthreads();
        if (threadIdx.x < width)
            values[threadIdx.x] = join(values[threadIdx.x], values[threadIdx.x + width], adds);
    }}
    __syncthreads();
    return values[0];
}}

// The block that finishes last joins the results of all, in a fixed order, so runs repeat exactly.
// The first `sums` values are added, and the others compared. True in the thread that has them.
__device__ bool over_grid(double* own, int sums, int count, double* partial, unsigned* finished) {{
    __shared__ bool is_last;
    for (int k = 0; k < count; k++) {{
        double value = over_block(own[k], k < sums);
        if (threadIdx.x == 0) partial[k * gridDim.x + blockIdx.x] = value;
    }}
    if (threadIdx.x == 0) {{
        __threadfence();
        is_last = atomicInc(finished, gridDim.x - 1) == gridDim.x - 1;  // it wraps round to zero
    }}
    __syncthreads();
    if (!is_last) return false;
    for (int k = 0; k < count; k++) {{
        double value = 0;
        for (unsigned j = threadIdx.x; j < gridDim.x; j += blockDim.x)
            value = join(value, ((volatile double*)partial)[k * gridDim.x + j], k < sums);
        own[k] = over_block(value, k < sums);
    }}
    return threadIdx.x == 0;
}}
"""


def reductions(one: Pass) -> list[Node]:
    return [node for op in REDUCTIONS for node in one.loop if node.op == op]


def source(one: Pass, inputs: list[Node], vectors: list[Node], scalars: list[Node]) -> str:
    """The kernel takes n, room for the `scalars`, two work arrays, the inputs and the `vectors`."""
    names = {node.index: f"t{k}" for k, node in enumerate([*inputs, *one.nodes])}
    targets = {node.args[0].index for node in one.loop if node.op == "put"}
    sums = reductions(one)

    def name(arg: Any) -> str:
        return names[arg.index] if isinstance(arg, Node) else _literal(arg)

    def statement(node: Node) -> str:
        args = list(map(name, node.args))
        if node.op == "put":
            return f"{args[0]}_at[i] = {args[1]};"
        if node.op in REDUCTIONS:
            return f"{name(node)} = join({name(node)}, {args[0]}, {int(node.op == 'sum')});"
        return f"const double {name(node)} = {_FORMULAS[node.op].format(*args)};"

    parameters = ["long long n", "double* results", "double* partial", "unsigned* finished"]
    parameters += [
        f"double {name(node)}" if node.op == "number" else f"double* {name(node)}_at"
        for node in (*inputs, *vectors)
    ]
    given = [node for node in inputs if node.op != "number" and node.index not in targets]
    loop = [f"const double {name(v)} = {name(v)}_at[i];" for v in given if v.like is not None]
    loop += [*map(statement, one.loop), *(f"{name(v)}_at[i] = {name(v)};" for v in vectors)]
    body = [f"const double {name(a)} = *{name(a)}_at;" for a in given if a.like is None]
    body += [*map(statement, one.before), *(f"double {name(node)} = 0;" for node in sums)]
    body += [
        "const long long stride = blockDim.x * gridDim.x;",
        "for (long long i = blockIdx.x * blockDim.x + threadIdx.x; i < n; i += stride) {",
        *(f"    {line}" for line in loop),
        "}",
    ]
    if sums:
        added = sum(node.op == "sum" for node in sums)
        body += [
            f"double own[] = {{{', '.join(map(name, sums))}}};",
            f"if (!over_grid(own, {added}, {len(sums)}, partial, finished)) return;",
            *(f"{name(node)} = own[{k}];" for k, node in enumerate(sums)),
        ]
    else:
        body.append("if (blockIdx.x || threadIdx.x) return;")
    body += map(statement, one.after)
    body += [f"results[{k}] = {name(node)};" for k, node in enumerate(scalars)]
    lines = "".join(f"    {line}\n" for line in body)
    return f'{_SHARED}\nextern "C" __global__ void {NAME}({", ".join(parameters)}) {{\n{lines}}}\n'


def _literal(value: float) -> str:
    if not math.isfinite(value):
        raise ValueError("A fused function takes an infinite number only as an argument.")
    return f"({float(value)!r})"
