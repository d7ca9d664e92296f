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
from .own_graph import OwnGraph
from .structure import expanded, is_polynomial

# The scalar operations up to which an MX model is expanded.
_MOST_FOR_CASADI = 500_000  # with more, its derivatives take many seconds to build
_MOST_FOR_THE_GRAPH = 20_000_000  # a few gigabytes of CasADi's nodes


class Model:
    """From a `Function` of (x, p) that gives (f, g)."""

    _graph: OwnGraph | None = None
    forward: Compiled | None = None
    reverse: Compiled | None = None
    """Products with the matrix of `in_parameters`, and with its transpose."""

    def __init__(self, function: Any, x0: Array, p: Array) -> None:
        """A large model goes to trframe's own graph, if that agrees with CasADi near (x0, p)."""
        self.n, self.count, self.m = len(x0), len(p), function.numel_out(1)
        scalar = expanded(function, _MOST_FOR_THE_GRAPH)
        self._graph = OwnGraph.of(scalar, x0, p)
        if self._graph:
            self._function = scalar
        else:
            is_light = scalar.is_a("SXFunction") and scalar.n_instructions() <= _MOST_FOR_CASADI
            self._differentiate(scalar if is_light else function)

    def _differentiate(self, function: Any) -> None:
        casadi, ((x, y, p), f, g) = library(), self._expressions(function)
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

    def _expressions(self, function: Any) -> tuple[list[Any], Any, Any]:
        """Return new symbols for x, the multipliers and p; and f and g in them."""
        casadi = library()
        kind: Any = casadi.SX if function.is_a("SXFunction") else casadi.MX
        x, p, y = kind.sym("x", self.n), kind.sym("p", self.count), kind.sym("y", self.m)
        inputs = [casadi.reshape(v, function.size_in(i)) for i, v in enumerate((x, p))]
        is_inlined = function.is_a("SXFunction") or function.is_a("MXFunction")
        f, g = (casadi.densify(casadi.vec(e)) for e in function.call(inputs, is_inlined, False))
        return [x, y, p], f, g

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
        if self._graph:
            return self._graph.at(p)
        functions = self.fun, self.jac, self.hess, self.g, self.g_jac, self.g_hess
        bound = (F and partial(with_args, F, (p,)) for F in functions)
        return Functions._make([*bound, self.f_is_quadratic, self.g_is_linear])

    def in_parameters(self, x: Array, y: Array, p: Array) -> Matrix:
        """The derivatives of the Lagrangian's gradient, of g and of f, one below the other."""
        size, casadi = self.n + self.m + 1, library()
        if self._graph and self.count and not self.reverse:  # only a sensitivity waits for these
            inputs, f, g = self._expressions(self._function)
            gradient = casadi.gradient(f + casadi.dot(inputs[1], g), inputs[0])
            self._differentiate_in_p(inputs, casadi.vertcat(gradient, g, f))
        if self.forward and self.reverse:
            products = (partial(F, x, y, p) for F in (self.forward, self.reverse))
            return operator((size, self.count), *products)

        def values(q: Array) -> Array:
            at = self.at(q)
            return np.hstack([at.jac(x) + y @ at.g_jac(x), at.g(x), at.fun(x)])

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
