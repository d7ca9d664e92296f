"""Problems as CasADi's expressions, with exact sparse derivatives."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..core import Array
from ..core._extras import optional
from ..core._names import unknown, warn_caller
from ._nonlinear import Functions, NonlinearProgram
from ._problems import check_limits, default_names

_POLYNOMIAL = ("ADD", "SUB", "MUL", "DIV", "NEG", "SQ", "TWICE", "CONST", "INPUT", "OUTPUT")


def from_casadi(
    nlp: Any,
    *,
    x0: Any = 0.0,
    lbx: Any = -np.inf,
    ubx: Any = np.inf,
    lbg: Any = -np.inf,
    ubg: Any = np.inf,
    p: Any = 0.0,
    lam_x0: Any = None,
    lam_g0: Any = None,
) -> NonlinearProgram:
    """A problem whose `.solve(method=..., options=...)` gives a `Result`.

    The arguments and their defaults are those of CasADi's `nlpsol`, and of the call of its solver.
    The result's `v` is the pair of `lam_g` and `lam_x`, with CasADi's signs.

    Args:
        nlp: A dict of SX or MX expressions, with the keys "x", "f", "g" and "p"; or a `Function`
            from (x, p) to (f, g).
        x0: The start.
        lbx: The lower bounds of x. Here and below, a number stands for all entries.
        ubx: The upper bounds of x.
        lbg: The lower limits of g.
        ubg: The upper limits of g.
        p: The values of the parameters.
        lam_x0: Accepted for CasADi's sake. These multipliers follow from the others.
        lam_g0: Multipliers of g from an earlier solve, for a warm start.
    """
    casadi = optional("casadi", "from_casadi", extra="casadi")
    model = _function(casadi, nlp)
    n, m = model.numel_in(0), model.numel_out(1)
    x = (casadi.SX if model.is_a("SXFunction") else casadi.MX).sym("x", n)
    values = _vector(casadi, p, "p", model.numel_in(1))
    inputs = (casadi.reshape(v, model.size_in(i)) for i, v in enumerate((x, type(x)(values))))
    f, g = model.call(list(inputs), model.is_a("SXFunction") or model.is_a("MXFunction"), False)
    given = ((x0, "x0", n), (lbx, "lbx", n), (ubx, "ubx", n), (lbg, "lbg", m), (ubg, "ubg", m))
    y0 = None if lam_g0 is None else _vector(casadi, lam_g0, "lam_g0", m)
    x0, lbx, ubx, lbg, ubg = (_vector(casadi, *one) for one in given)
    functions = _Model((x, f, casadi.vec(g)))
    y0 = y0 if y0 is not None and y0.any() else None
    program = NonlinearProgram(default_names(n), functions, x0, lbx, ubx, lbg, ubg, y0=y0)
    check_limits(program)
    return program


def _function(casadi: Any, nlp: Any) -> Any:
    model = nlp
    if isinstance(nlp, Mapping):
        for key in nlp.keys() - {"x", "p", "f", "g"}:
            raise unknown("key of nlp:", key, ("x", "p", "f", "g"))
        kind: Any = type(getattr(nlp.get("x"), "cat", nlp.get("x")))
        if kind not in (casadi.SX, casadi.MX):
            raise TypeError(f"nlp['x'] must be a symbol of CasADi, not {nlp.get('x')!r:.60}.")
        try:
            whole = {"f": 0.0, "p": kind(0, 1), "g": kind(0, 1)} | dict(nlp)
            parts = {key: kind(getattr(part, "cat", part)) for key, part in whole.items()}
            model = casadi.Function("nlp", parts, ["x", "p"], ["f", "g"])
        except (RuntimeError, NotImplementedError) as error:
            raise ValueError(
                "nlp must hold expressions in its symbols 'x' and 'p' alone, all SX or all MX: "
                + " ".join(str(error).split())[-300:]
            ) from None
    if not (isinstance(model, casadi.Function) and model.n_in() == model.n_out() == 2):
        raise TypeError("nlp must be a dict of expressions, or a Function from (x, p) to (f, g).")
    if model.numel_out(0) != 1:
        raise ValueError(f"nlp['f'] must be a scalar, not of the shape {model.size_out(0)}.")
    return model


def _vector(casadi: Any, given: Any, name: str, size: int) -> Array:
    given = getattr(given, "cat", given)
    try:
        given = casadi.evalf(given) if isinstance(given, casadi.MX | casadi.SX) else given
        if isinstance(given, list | tuple) and any(isinstance(v, casadi.DM) for v in given):
            given = casadi.vertcat(*given)
        values = np.array(given.full() if isinstance(given, casadi.DM) else given, float).ravel("F")
    except (RuntimeError, TypeError, ValueError):
        raise TypeError(f"{name} must hold numbers, not {given!r:.60}.") from None
    if len(values) not in (1, size):
        raise ValueError(f"{name} has {len(values)} entries, but {size} are needed.")
    if np.isnan(values).any():
        raise ValueError(f"{name} has NaN at index {np.isnan(values).argmax()}.")
    return np.resize(values, size)


@dataclass
class _Model:
    """x, f and g. Their derivatives are built for the first solve."""

    _expressions: tuple[Any, Any, Any]

    def __call__(self) -> Functions:
        compiled: Any = (F and Compiled(F) for F in self._functions)
        g_is_linear = self._is_polynomial(2, degree=1)
        is_quadratic = g_is_linear and self._is_polynomial(1, degree=2)
        return Functions._make([*compiled, is_quadratic, g_is_linear])

    @cached_property
    def _functions(self) -> list[Any]:
        """f and g, each with its first and second derivatives."""
        casadi, (x, f, g) = optional("casadi", "This problem"), self._expressions
        y, f, g = type(x).sym("y", g.numel()), casadi.densify(f), casadi.densify(g)
        gradient = casadi.densify(casadi.gradient(f, x))
        try:
            hess = casadi.Function("matrix", [x], [casadi.hessian(f, x)[0]])
            g_hess = casadi.Function("matrix", [x, y], [casadi.hessian(casadi.dot(y, g), x)[0]])
        except RuntimeError as error:
            warn_caller(f"The model has no second derivatives: {str(error).splitlines()[-1]}")
            hess = g_hess = None
        fun, jac, values = (casadi.Function("vector", [x], [e]) for e in (f, gradient, g))
        J = casadi.Function("matrix", [x], [casadi.jacobian(g, x).T])
        return [fun, jac, hess, values, J, g_hess]

    def _is_polynomial(self, which: int, degree: int) -> bool:
        casadi, x = optional("casadi", "This problem"), self._expressions[0]
        e = self._expressions[which]
        test = casadi.is_linear if degree == 1 else casadi.is_quadratic
        if not e.numel() or not isinstance(x, casadi.SX) or not test(e, x):
            return not e.numel()
        # To CasADi, a function that is so only piecewise passes too.
        function = casadi.Function("e", [x], [e])
        used = set(map(function.instruction_id, range(function.n_instructions())))
        return used <= {getattr(casadi, f"OP_{name}") for name in _POLYNOMIAL}


class Compiled:
    """A CasADi function of NumPy vectors. One named "matrix" gives its transpose, as CSR."""

    def __init__(self, function: Any) -> None:
        self._buffer, self._evaluate = function.buffer()
        self._inputs = [np.empty(function.numel_in(i) + 1) for i in range(function.n_in())]
        self._output = np.zeros(function.nnz_out(0) + 1)  # an empty buffer is refused
        for i, array in enumerate(self._inputs):
            self._buffer.set_arg(i, array.data)
        self._buffer.set_res(0, self._output.data)
        self._shape = function.size_out(0)[::-1] if function.name() == "matrix" else None
        pattern = function.sparsity_out(0)
        self._places = np.array(pattern.row(), np.int32), np.array(pattern.colind(), np.int32)

    def __call__(self, *vectors: Array) -> Any:
        for array, v in zip(self._inputs, vectors):
            array[:-1] = v
        self._evaluate()
        values = self._output[:-1] * (np.nan if self._buffer.ret() else 1.0)
        return sparse.csr_array((values, *self._places), self._shape) if self._shape else values
