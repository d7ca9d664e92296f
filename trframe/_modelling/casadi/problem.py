"""`from_casadi`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..._numerics.solution.measured import Measured
from ..._numerics.solution.sensitivity import Dependence
from ...api._hints import MethodLike
from ...api._layout import Layout
from ...api._minimize import Arguments
from ...api._prepared import Inputs, Prepared, warm_start_for
from ...core import Array, Options
from ...core._names import named
from ...core._ownership import changed
from ...core._result import Result
from ...core._workspace import Workspace
from ..nonlinear import NonlinearProgram, opened
from ..problems import check_limits, default_names
from .bound_rows import BoundRows, Limits
from .compiled import Compiled, library, vector
from .model import Model, as_function
from .symbols import Symbols, is_of_opti, opti_arguments

if TYPE_CHECKING:
    import casadi


class _Default(float):
    """A default of `nlpsol`, which an `Opti`'s own data replace."""


_ZERO, _LOWEST, _HIGHEST = _Default(0.0), _Default("-inf"), _Default("inf")


def from_casadi(
    nlp: Mapping[str, Any] | casadi.Opti | casadi.Function,
    *,
    x0: ArrayLike = _ZERO,
    lbx: ArrayLike | casadi.SX | casadi.MX = _LOWEST,
    ubx: ArrayLike | casadi.SX | casadi.MX = _HIGHEST,
    lbg: ArrayLike | casadi.SX | casadi.MX = _LOWEST,
    ubg: ArrayLike | casadi.SX | casadi.MX = _HIGHEST,
    p: ArrayLike = _ZERO,
    lam_x0: ArrayLike | None = None,
    lam_g0: ArrayLike | None = None,
) -> CasadiProblem:
    """Prepare a CasADi model, to solve it for many parameters with exact sparse derivatives.

    The arguments and their defaults are those of CasADi's `nlpsol`, and of the call of its solver.
    For an `Opti`, the limits, the initial guess and the parameters are read from it at this call.

    Args:
        nlp: A dict of SX or MX expressions, with the keys "x", "f", "g" and "p"; an `Opti`; or a
            `Function` from (x, p) to (f, g).
        x0: The start.
        lbx: The lower bounds of x. Here and below, a number stands for all entries, and a limit
            may be an expression in the parameters.
        ubx: The upper bounds of x.
        lbg: The lower limits of g.
        ubg: The upper limits of g.
        p: The values of the parameters.
        lam_x0: Multipliers of the bounds. Nonzero ones request a warm start, which recomputes them
            from `lam_g0`.
        lam_g0: Multipliers of g from an earlier solve, for a warm start.

    Returns:
        A `CasadiProblem`, with `solve`, `value`, `sensitivity`, `as_jax` and `as_torch`.

    Raises:
        ValueError: If an argument has the wrong size, or a lower limit exceeds its upper one.
        ImportError: If CasADi is not installed.

    Examples:
        >>> import casadi
        >>> import trframe
        >>> x, p = casadi.SX.sym("x", 2), casadi.SX.sym("p")
        >>> nlp = {"x": x, "p": p, "f": x[0] + x[1], "g": casadi.sumsqr(x) - p}
        >>> problem = trframe.from_casadi(nlp, ubg=0, p=2)
        >>> problem.solve().x.round(4), problem.solve(p=8).x.round(4)
        (array([-1., -1.]), array([-2., -2.]))

    See Also:
        `prepare`, for functions in NumPy, JAX or PyTorch.
    """
    given = {"x0": x0, "lbx": lbx, "ubx": ubx, "lbg": lbg, "ubg": ubg, "p": p, "lam_g0": lam_g0}
    opti, own = nlp if isinstance(nlp, library().Opti) else None, dict[str, Any]()
    if opti is not None:
        nlp, own = opti_arguments(opti)
        given |= {k: v for k, v in own.items() if isinstance(given[k], _Default | None)}
    function, symbols = as_function(nlp)
    read = partial(vector, stretches_lists=True)
    n, count, m = function.numel_in(0), function.numel_in(1), function.numel_out(1)
    if isinstance(p, _Default) and symbols and is_of_opti(symbols[1]):
        p = own.get("p", np.full(count, np.nan))
    else:
        p = read(p, "p", count)
    sizes = dict(zip(Limits._fields, (n, n, m, m)))
    moving = {k: _MovingLimit.of(given[k], k, size, symbols) for k, size in sizes.items()}
    lbx, ubx, lbg, ubg = [
        one.value(p) if (one := moving[k]) else read(given[k], k, sizes[k]) for k in sizes
    ]
    x0, y0 = read(given["x0"], "x0", n), _multipliers(given["lam_g0"], lam_x0, m, n, None, read)
    model = Model(function, np.clip(x0, lbx, ubx), p)
    problem = CasadiProblem(
        default_names(n),
        partial(model.at, p),
        x0,
        lbx,
        ubx,
        lbg,
        ubg,
        y0=y0,
        p=p,
        _model=model,
        _symbols=Symbols(symbols if opti is None else [*symbols, opti.lam_g]),
        _moving={name: one for name, one in moving.items() if one},
        _bound_rows=BoundRows(function) if opti is not None and m else None,
    )
    if not problem._moving:
        check_limits(problem)
    return problem


@dataclass
class _MovingLimit:
    """One of the four limits, as a function of p."""

    value: Compiled
    slopes: Compiled

    @classmethod
    def of(cls, given: Any, name: str, size: int, symbols: list[Any]) -> _MovingLimit | None:
        """None if it holds only numbers."""
        casadi, given = library(), getattr(given, "cat", given)
        is_listed = isinstance(given, list | tuple)
        if is_listed and any(isinstance(one, casadi.SX | casadi.MX) for one in given):
            given = casadi.vertcat(*given)
        if not (isinstance(given, casadi.SX | casadi.MX) and casadi.symvar(given)):
            return None
        if given.numel() not in (1, size):
            raise ValueError(f"{name} has {given.numel()} entries, but {size} are needed.")
        values = casadi.repmat(casadi.vec(given), size // given.numel())
        try:
            slopes = casadi.jacobian(values, symbols[1]).T
            return cls(Compiled.of(symbols[1:], values), Compiled.of_matrix(symbols[1:], slopes))
        except (RuntimeError, NotImplementedError, IndexError):
            raise ValueError(
                f"{name} depends on symbols that are not in nlp['p']: {given!s:.60}. Add them "
                "there, or pass an Opti itself as nlp."
            ) from None


def _multipliers(lam_g0: Any, lam_x0: Any, m: int, n: int, default: Any, read: Any = vector) -> Any:
    """Return the multipliers of g, or None for a cold start, which to CasADi zeros mean too."""
    if lam_g0 is None and lam_x0 is None:
        return default
    y = np.zeros(m) if lam_g0 is None else read(lam_g0, "lam_g0", m)
    has_z = lam_x0 is not None and np.count_nonzero(read(lam_x0, "lam_x0", n))
    return y if has_z or np.count_nonzero(y) else None


@dataclass(kw_only=True)
class CasadiProblem(NonlinearProgram, Prepared):
    """A CasADi model, as `from_casadi` returns it. Several threads may use it at once.

    Attributes:
        x0: The default start.
        p: The default parameters.
        lower: The default lower bounds of x.
        upper: The default upper bounds of x.
        lb: The default lower limits of g.
        ub: The default upper limits of g.
    """

    p: Array
    _model: Model = field(repr=False)
    _symbols: Symbols = field(repr=False)
    _moving: dict[str, _MovingLimit] = field(repr=False)
    _bound_rows: BoundRows | None = field(repr=False)
    _workspace: Workspace = field(default_factory=Workspace, repr=False)

    def solve(
        self,
        method: MethodLike = "auto",
        options: Mapping[str, Any] | None = None,
        *,
        p: ArrayLike | Mapping[Any, ArrayLike] | None = None,
        x0: ArrayLike | Mapping[Any, ArrayLike] | None = None,
        lbx: ArrayLike | None = None,
        ubx: ArrayLike | None = None,
        lbg: ArrayLike | None = None,
        ubg: ArrayLike | None = None,
        lam_x0: ArrayLike | None = None,
        lam_g0: ArrayLike | None = None,
    ) -> Result:
        """Solve the problem. The keywords replace those of `from_casadi`, for this call only.

        Args:
            method: As for `minimize`.
            options: As for `minimize`. `{"warm_start": earlier}` makes solving again fast.
            p: The parameters. With MX, also a dict from some of their symbols to values.
            x0: The start, also as such a dict. If `warm_start` is given too, `x0` replaces that
                result's x.
            lbx: The lower bounds of x.
            ubx: The upper bounds of x.
            lbg: The lower limits of g.
            ubg: The upper limits of g.
            lam_x0: Multipliers of the bounds, which ask for a warm start.
            lam_g0: Multipliers of g, for a warm start. They replace those of a `warm_start`.

        Returns:
            A `Result`. Its `v` is the pair of `lam_g` and `lam_x`, with CasADi's signs, and its
            `inputs` holds the parameters and limits for `sensitivity`.
        """
        inputs = self._inputs(p, (lbx, ubx, lbg, ubg))
        p, (m, n), limits = inputs["p"], (len(self.lb), len(self.x0)), self._limits(inputs)
        earlier = options.get("warm_start") if isinstance(options, Mapping) else None
        x0 = None if x0 is None else self._vector(0, getattr(earlier, "x", self.x0), x0, "x0")
        y0 = _multipliers(lam_g0, lam_x0, m, n, self.y0)
        start, functions = self.x0 if x0 is None else x0, partial(self._model.at, p)
        program = NonlinearProgram(
            self.names, functions, start, *limits, self.maximize, self.row_names, y0
        )
        if not (lbx is ubx is lbg is ubg is None):
            check_limits(program)
        if self._bound_rows:
            limits, owners = self._bound_rows.as_bounds(limits, p)
            program.lower, program.upper, program.lb, program.ub = limits
        settle = partial(self._settings, program, p, x0, None if lam_g0 is None else y0)
        result = program._solve(method, options, settle, self._workspace)
        if self._bound_rows and result.v:
            result.v = self._bound_rows.as_rows(result.v, owners)
        result.inputs = inputs
        return result

    def value(self, expression: Any, result: Result) -> Any:
        """Evaluate an expression at a result, as `OptiSol.value` does.

        Args:
            expression: An expression in the variables and parameters, or an `Opti`'s `dual(...)`.
            result: A result of this problem's `solve`.

        Returns:
            A number, a vector or a matrix, in the shape of the expression.

        Raises:
            ValueError: If `result` belongs to another problem.
        """
        has_inputs = isinstance(result, Result) and "inputs" in result
        if not (has_inputs and len(result.x) == len(self.x0)):
            raise ValueError("result is not from this problem's solve.")
        y = result.v[0] if result.v else np.nan * self.lb
        return self._symbols.value(expression, [result.x, result.inputs["p"], y])

    def _settings(
        self, program: NonlinearProgram, p: Array, x0: Any, y0: Any, given: Options
    ) -> Options:
        earlier = warm_start_for(given.warm_start, p, x0, None if y0 is None else [y0])
        v = getattr(earlier, "v", None)
        if self._bound_rows and v and np.shape(v[0]) == program.lb.shape:
            has_limit = (program.lb > -np.inf) | (program.ub < np.inf)
            earlier = Result(earlier, v=[v[0] * has_limit])  # the others are bounds now
        return changed(given, warm_start=earlier)

    def _vector(self, which: int, default: Array, given: Any, name: str) -> Array:
        """Of x or p. A dict changes only a part of the default."""
        size = len(self.p if which else self.x0)
        if isinstance(given, dict):
            return self._symbols.replaced(which, default, given, name)
        return vector(given, name, size)

    def _inputs(self, p: Any, given: tuple[Any, ...]) -> Inputs:
        """A limit that is a function of p is left out, unless this call replaces it."""
        inputs = {"p": self.p.copy() if p is None else self._vector(1, self.p, p, "p")}
        if np.count_nonzero(is_unset := np.isnan(inputs["p"])):
            raise ValueError(
                f"p has no value at index {is_unset.argmax()}. Give p; or call the Opti's "
                "set_value, and then pass the Opti itself to from_casadi."
            )
        defaults = self.lower, self.upper, self.lb, self.ub
        for name, new, old in zip(Limits._fields, given, defaults):
            if new is not None:
                inputs[name] = vector(new, name, len(old))
            elif name not in self._moving:
                inputs[name] = np.array(old, float)
        return inputs

    def _limits(self, inputs: Inputs) -> Limits:
        moved = {k: one.value(inputs["p"]) for k, one in self._moving.items() if k not in inputs}
        for name in (name for name, values in moved.items() if np.isnan(values).any()):
            raise ValueError(f"{name} is NaN at index {np.isnan(moved[name]).argmax()} for this p.")
        lbx, ubx, lbg, ubg = (moved[k] if k in moved else inputs[k] for k in Limits._fields)
        return Limits(*opened(lbx, ubx), *opened(lbg, ubg))

    def _arguments(self, inputs: Inputs) -> Arguments:
        """With all rows as rows, so that a sensitivity is in the user's terms."""
        functions = partial(self._model.at, inputs["p"])
        return NonlinearProgram([], functions, self.x0, *self._limits(inputs))._stated(functions())

    def _dependence(self, inputs: Inputs, at: Measured, layout: Layout) -> Dependence:
        p, moving, limits = inputs["p"], self._moving.keys() - inputs.keys(), None
        if moving:
            sizes = {"lbx": len(at.x), "lbg": len(at.c), "ubx": len(at.x), "ubg": len(at.c)}
            blocks = [
                self._moving[name].slopes(p) if name in moving else sparse.csr_array((size, len(p)))
                for name, size in sizes.items()
            ]
            limits = sparse.vstack(blocks, "csr")
        return Dependence(self._model.in_parameters(at.x, at.y, p), limits)

    def _renamed(self, message: str) -> str:
        return named(message, self.row_names, self.names)
