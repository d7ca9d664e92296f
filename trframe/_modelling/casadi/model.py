"""The functions of a CasADi problem and their derivatives, which are built once."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ..._numerics.solution.parameters import ByDifferences, operator
from ...api._functions import with_args
from ...core import Array, Matrix
from ...core._names import unknown, warn_caller
from ..nonlinear import Functions
from .compiled import Compiled, library
from .structure import expanded, is_polynomial


class Model:
    """From a `Function` of (x, p) that gives (f, g)."""

    forward: Compiled | None = None
    reverse: Compiled | None = None
    """Products with the matrix of `in_parameters`, and with its transpose."""

    def __init__(self, function: Any) -> None:
        casadi, function = library(), expanded(function)
        kind: Any = casadi.SX if function.is_a("SXFunction") else casadi.MX
        self.n, self.count, self.m = (
            function.numel_in(0),
            function.numel_in(1),
            function.numel_out(1),
        )
        x, p, y = kind.sym("x", self.n), kind.sym("p", self.count), kind.sym("y", self.m)
        inputs = [casadi.reshape(v, function.size_in(i)) for i, v in enumerate((x, p))]
        is_inlined = function.is_a("SXFunction") or function.is_a("MXFunction")
        f, g = (casadi.densify(casadi.vec(e)) for e in function.call(inputs, is_inlined, False))
        gradient = casadi.gradient(f, x)
        self.fun, self.jac, self.g = (Compiled.of([x, p], e) for e in (f, gradient, g))
        self.g_jac = Compiled.of_matrix([x, p], casadi.jacobian(g, x).T)
        self.g_is_linear = is_polynomial(g, x, p, degree=1)
        self.f_is_quadratic = self.g_is_linear and is_polynomial(f, x, p, degree=2)
        self.hess = self.g_hess = None
        try:
            bends, of_rows = casadi.hessian(casadi.dot(y, g), x)
            self.g_hess = Compiled.of_matrix([x, y, p], bends)
            self.hess = Compiled.of_matrix([x, p], casadi.hessian(f, x)[0])
        except RuntimeError as error:
            warn_caller(f"The model has no second derivatives: {str(error).splitlines()[-1]}")
            self.g_hess = None
        else:
            self._differentiate_in_p([x, y, p], casadi.vertcat(gradient + of_rows, g, f))

    def _differentiate_in_p(self, inputs: list[Any], values: Any) -> None:
        """Where CasADi cannot, differences stand in."""
        casadi, p = library(), inputs[-1]
        dp, weights = type(p).sym("dp", self.count), type(p).sym("weights", values.numel())
        if self.count:
            with suppress(RuntimeError):
                self.forward, self.reverse = (
                    Compiled.of([*inputs, dp], casadi.jtimes(values, p, dp)),
                    Compiled.of([*inputs, weights], casadi.jtimes(values, p, weights, True)),
                )

    def at(self, p: Array) -> Functions:
        functions = self.fun, self.jac, self.hess, self.g, self.g_jac, self.g_hess
        bound = (F and partial(with_args, F, (p,)) for F in functions)
        return Functions._make([*bound, self.f_is_quadratic, self.g_is_linear])

    def in_parameters(self, x: Array, y: Array, p: Array) -> Matrix:
        """The derivatives of the Lagrangian's gradient, of g and of f, one below the other."""
        size = self.n + self.m + 1
        if self.forward and self.reverse:
            products = (partial(F, x, y, p) for F in (self.forward, self.reverse))
            return operator((size, self.count), *products)

        def values(q: Array) -> Array:
            gradient = self.jac(x, q) + y @ self.g_jac(x, q)
            return np.concatenate([gradient, self.g(x, q), self.fun(x, q)])

        return ByDifferences(values, p, size)


def as_function(nlp: Any) -> tuple[Any, list[Any]]:
    """The `Function` from (x, p) to (f, g), and the symbols x and p if `nlp` has them."""
    casadi, model, symbols = library(), nlp, []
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
        symbols = [parts["x"], parts["p"]]
    if not (isinstance(model, casadi.Function) and model.n_in() == model.n_out() == 2):
        raise TypeError(
            "nlp must be a dict of expressions, an Opti, or a Function from (x, p) to (f, g)."
        )
    if model.numel_out(0) != 1:
        raise ValueError(f"nlp['f'] must be a scalar, not of the shape {model.size_out(0)}.")
    return model, symbols
