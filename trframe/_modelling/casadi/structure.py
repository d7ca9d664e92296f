"""What the expressions of a CasADi problem show of its structure."""

from contextlib import suppress
from typing import Any

from .compiled import library

_POLYNOMIAL = ("ADD", "SUB", "MUL", "DIV", "NEG", "SQ", "TWICE", "CONST", "INPUT", "OUTPUT")
_MOVING = (
    "INPUT",
    "OUTPUT",
    "VERTCAT",
    "HORZCAT",
    "VERTSPLIT",
    "HORZSPLIT",
    "RESHAPE",
    "GETNONZEROS",
)
_PER_UNKNOWN = 200  # scalar operations for each variable and row, above which matrices are at work


def is_polynomial(e: Any, x: Any, p: Any, degree: int) -> bool:
    """Whether it is known to have at most this degree in x, which is one or two."""
    casadi = library()
    test = casadi.is_linear if degree == 1 else casadi.is_quadratic
    if not e.numel() or not isinstance(x, casadi.SX) or not test(e, x):
        return not e.numel()
    # To CasADi, a function that is so only piecewise passes too.
    function, allowed = casadi.Function("e", [x, p], [e]), _codes(_POLYNOMIAL)
    codes = list(map(function.instruction_id, range(function.n_instructions())))
    if allowed.issuperset(codes) or not p.numel():
        return allowed.issuperset(codes)
    has_x: dict[int, bool] = {}  # for each register; anything may be done to p alone
    for k, code in enumerate(codes):
        sources = function.instruction_input(k)
        depends = sources[0] == 0 if code == casadi.OP_INPUT else any(map(has_x.get, sources))
        if depends and code not in allowed:
            return False
        if code != casadi.OP_OUTPUT:
            has_x |= dict.fromkeys(function.instruction_output(k), depends)
    return True


def expanded(function: Any, most: float) -> Any:
    """An MX function in scalar operations, which run several times faster, unless they are many."""
    if function.is_a("MXFunction"):
        limit = min(_PER_UNKNOWN * (function.nnz_in(0) + function.nnz_out(1)), most)
        with suppress(RuntimeError):  # some operations have no scalar form
            return function.expand() if _operations(function, limit, {}) <= limit else function
    return function


def _operations(function: Any, limit: float, known: dict[int, float]) -> float:
    """About how many scalar ones it takes, counted only up to the limit."""
    casadi, key = library(), hash(function)
    if key in known:
        return known[key]
    total: float = 0
    if function.is_a("SXFunction"):
        total = function.n_instructions()
    elif function.class_name() == "Map":
        inner = function.get_function("f")
        total = function.nnz_out() / max(inner.nnz_out(), 1) * _operations(inner, limit, known)
    elif not function.is_a("MXFunction"):  # an integrator, a table or a callback
        total = limit + 1
    else:
        moving = _codes(_MOVING)
        for k in range(function.n_instructions()):
            if (code := function.instruction_id(k)) in moving:
                continue
            node = function.instruction_MX(k)
            if code == casadi.OP_CALL:
                total += _operations(node.which_function(), limit, known)
            else:
                total += node.nnz() * (_row_length(node.dep(1)) if code == casadi.OP_MTIMES else 1)
            if total > limit:
                break
    known[key] = total
    return total


def _row_length(matrix: Any) -> float:
    return float(matrix.nnz() / max(matrix.size1(), 1))


def _codes(names: tuple[str, ...]) -> set[int]:
    return {getattr(library(), f"OP_{name}") for name in names}
