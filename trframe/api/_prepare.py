"""`prepare`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from .._numerics.derivatives.automatic import LIBRARIES, differentiator, has_second_derivatives
from .._numerics.derivatives.confirmation import Bounds
from .._numerics.solution.measured import Measured
from .._numerics.solution.parameters import ByDifferences, operator
from .._numerics.solution.sensitivity import Dependence
from .._structured.recognition import NoNames, structure_of, wants_fields
from .._structured.structure import Structure
from ..backends import NumpyBackend
from ..core import Array, Matrix, Options
from ..core._ownership import changed
from ..core._problem import Nonlinear
from ..core._result import Result
from ..core._types import SEED
from ..core._workspace import Workspace
from ..sets import Box
from ._constraints import Constraint, as_records, differentiated, parse_bounds, tightest_box
from ._functions import bind, objective, start_vector
from ._hints import (
    BoundsLike,
    ConstraintsLike,
    FirstDerivative,
    Function,
    MethodLike,
    SecondDerivative,
    Variables,
)
from ._layout import Layout
from ._minimize import Arguments, solve
from ._monitor import Monitor
from ._prepared import Inputs, Prepared, warm_start_for
from ._scipy import translate
from ._structured_problem import StructuredProblem

_NARROW = 1e-4  # the room between two bounds, relative to x, that is too little for differences


def prepare(
    fun: Function,
    x0: Variables,
    p: Variables,
    jac: FirstDerivative = None,
    hess: SecondDerivative = None,
    hessp: Function | None = None,
    bounds: BoundsLike | Function = None,
    constraints: ConstraintsLike = (),
) -> PreparedProblem:
    """Set up a problem with parameters p, to solve it many times and differentiate its solution.

    The arguments are those of `minimize`, but every function takes p as its last argument.
    Derivatives from JAX are compiled here, once, and all solves share the orderings of sparse
    matrices.

    Args:
        fun: `fun(x, p)` returns the objective, or with `jac=True` the pair (value, gradient).
        x0: The default start, in any form that `minimize` takes.
        p: The default parameters: a number, an array of any shape, a dict or a pytree.
        jac: `jac(x, p)`, `True`, `"jax"`, `"torch"`, or a scheme of finite differences.
        hess: `hess(x, p)` returns the Hessian in x.
        hessp: `hessp(x, v, p)` returns the product of that Hessian with `v`.
        bounds: As for `minimize`, or a function `bounds(p)` that returns such bounds.
        constraints: As for `minimize`, with `fun(x, p)`, `jac(x, p)` and `hess(x, v, p)`.

    Returns:
        A `PreparedProblem`, with the methods `solve`, `sensitivity`, `as_jax` and `as_torch`.

    Raises:
        ValueError: If p holds a NaN, or for any cause that `minimize` has.
        TypeError: If p is not made of real numbers.

    Examples:
        The point of the unit square that is nearest to p, and its derivative in p:

        >>> import numpy as np
        >>> import trframe
        >>> problem = trframe.prepare(
        ...     lambda x, p: (x - p) @ (x - p), [0, 0], p=[0.5, 2], bounds=[(0, 1)] * 2
        ... )
        >>> result = problem.solve()
        >>> result.x.round(4)
        array([0.5, 1. ])
        >>> abs(problem.sensitivity(result).x @ np.eye(2)).round(4)
        array([[1., 0.],
               [0., 0.]])
        >>> problem.solve(p=[0.6, 2], options={"warm_start": result}).x.round(4)
        array([0.6, 1. ])

    See Also:
        `from_casadi`, which prepares a CasADi model in the same way, and `minimize`.
    """
    given = Arguments(fun, x0, p, jac, hess, hessp, bounds, constraints)
    of_x, of_p = structure_of(x0), structure_of(p, "p")
    while True:
        try:
            if not (of_x or of_p):
                return PreparedProblem(given)
            return StructuredProblem(PreparedProblem, given, of_x, of_p)  # type: ignore[return-value]
        except (AttributeError, NoNames) as error:
            if not of_x and wants_fields(error, x0):
                of_x = Structure(x0)
            elif not of_p and wants_fields(error, p):
                of_p = Structure(p, "p", keeps_tensors=False)
            else:
                raise


class PreparedProblem(Prepared):
    """A problem with parameters, as `prepare` returns it. Several threads may use it at once.

    Attributes:
        x0: The default start.
        p: The default parameters.
    """

    def __init__(self, given: Arguments) -> None:
        self.x0, self.p = start_vector(NumpyBackend(), given.x0), _parameters(given.args)
        self._workspace, n, p = Workspace(), len(self.x0), self.p.copy()[()]
        items = as_records(given.constraints, n, _bind_before_p)
        bounds = given.bounds if callable(given.bounds) else parse_bounds(given.bounds, n)
        curved = [item for item in items if isinstance(item, Nonlinear)]
        libraries = {_library(jac) for jac in (given.jac, *(item.jac for item in curved))}
        self._library, self._in_parameters = "", None
        """The library that all functions are written in, and its derivatives in p."""
        self._functions = [*(item.fun for item in curved), given.fun]
        if len(libraries) == 1 and (library := libraries.pop()):
            self._library = library
            self._in_parameters = differentiator(library).in_parameters(self._functions)

        def box() -> tuple[Array, Array]:
            own = parse_bounds(bounds(p), n) if callable(bounds) else bounds
            return tightest_box([*items, own], n)

        ready = [_differentiated_constraint(item, self.x0, box, p) for item in items]
        given = _differentiated(given, self.x0, box, p)
        self._given = given._replace(bounds=bounds, constraints=ready)

    def solve(
        self,
        method: MethodLike = "auto",
        options: Mapping[str, Any] | None = None,
        *,
        p: Variables = None,
        x0: Variables = None,
        bounds: BoundsLike = None,
    ) -> Result:
        """Solve the problem. The arguments hold for this call only.

        Args:
            method: As for `minimize`.
            options: As for `minimize`. `{"warm_start": earlier}` makes solving again fast.
            p: The parameters, in place of the default ones. A dict may leave some out.
            x0: The start. If `warm_start` is given too, `x0` replaces that result's x.
            bounds: Bounds in place of those given to `prepare`.

        Returns:
            A `Result`, whose field `inputs` holds the parameters and bounds for `sensitivity`.

        Raises:
            ValueError: If `p` or `x0` has the wrong size, or `p` holds a NaN.
        """
        inputs: Inputs = {"p": self.p.copy() if p is None else _parameters(p, self.p.shape)}
        if bounds is not None:
            inputs["bounds"] = parse_bounds(bounds, len(self.x0))
        start = None if x0 is None else start_vector(NumpyBackend(), x0)
        if start is not None and len(start) != len(self.x0):
            raise ValueError(f"x0 has {len(start)} entries, but {len(self.x0)} are needed.")
        solver, ours, notes = translate(method, options)
        settings = Options.parse(ours)
        earlier = warm_start_for(settings.warm_start, inputs["p"], start)
        settings = changed(settings, warm_start=earlier)
        given = self._arguments(inputs)._replace(x0=self.x0 if start is None else start)
        result = solve(given, solver, settings, partial(Monitor, None), workspace=self._workspace)
        result.update(notes, inputs=inputs)
        return result

    def _arguments(self, inputs: Inputs) -> Arguments:
        given, args = self._given, (inputs["p"].copy()[()],)
        bounds = inputs.get("bounds", given.bounds)
        return given._replace(
            args=args,
            bounds=bounds(*args) if callable(bounds) else bounds,
            constraints=[_bound(item, args) for item in given.constraints],
        )

    def _together(self, method: Any, options: Any) -> Any:
        from ._together import Together

        given = self._given
        items, curved = (
            [*given.constraints, given.bounds],
            (c for c in given.constraints if isinstance(c, Nonlinear)),
        )
        has_hessians = (given.hess or given.hessp) and all(item.hess for item in curved)
        if self._library and has_hessians and Together.suits(items, len(self.x0), method, options):
            return Together(self._library, self._functions, items, self.x0, Options.parse(options))
        return None

    def _dependence(self, inputs: Inputs, at: Measured, layout: Layout) -> Dependence:
        p, size = inputs["p"], len(at.x) + len(at.c)
        has_moving_bounds = callable(inputs.get("bounds", self._given.bounds))
        limits = self._of_bounds(p, layout, len(at.c)) if has_moving_bounds else None
        if self._library:
            if differentiator(self._library).in_parameters_is_reliable(
                self._functions, at.x, p, at.box
            ):
                return Dependence(self._by_library(p, at), limits)
            at.has_hessians = False  # differences of the gradients stand in for them too
        solution = Result(x=at.x, v=dict(zip(layout.relaxed, at.constraints.split(at.y))))

        reach = Box._of_checked(*at.reach)

        def functions(moved: Array) -> Array:
            # The bounds stay where they are, so that x stays within them.
            near = {"p": moved.reshape(p.shape), "bounds": reach}
            there = self._measured(near, solution)[0]
            return np.concatenate([there.reduced, there.c, [there.f]])

        return Dependence(
            ByDifferences(functions, p.ravel(), size + 1, not at.has_gradients), limits
        )

    def _reach(self, inputs: Inputs, x: Array, box: Box | None) -> Box | None:
        """A variable that its bounds fix may take other values, if those bounds move with p."""
        if not (box and callable(inputs.get("bounds", self._given.bounds))):
            return box
        lower, upper = tightest_box([box], n := len(x))
        if not (is_fixed := upper - lower <= _NARROW * np.where(x != 0, np.abs(x), 1.0)).any():
            return box
        slopes = self._of_bounds(inputs["p"], Layout([], box, n, NumpyBackend()), 0)
        changes = slopes @ np.random.default_rng(SEED).uniform(0.5, 1.0, slopes.shape[1])
        is_open = is_fixed & changes.reshape(2, n).any(axis=0)
        return Box._of_checked(np.where(is_open, -np.inf, lower), np.where(is_open, np.inf, upper))

    def _by_library(self, p: Array, at: Measured) -> Matrix:
        """The library knows only the nonlinear constraints, and the others do not depend on p."""
        assert self._in_parameters
        (forward, reverse), is_curved = self._in_parameters, ~at.constraints.is_linear
        known = np.concatenate([np.ones(len(at.x), bool), is_curved, [True]])
        point = at.x, np.append(at.y[is_curved], 1.0), p

        def spread(dp: Array) -> Array:
            change = np.zeros(len(known))
            change[known] = forward(*point, dp)
            return change

        return operator((len(known), p.size), spread, lambda w: reverse(*point, w[known]))

    def _of_bounds(self, p: Array, layout: Layout, m: int) -> Matrix:
        """Only a bound that is finite, and tighter than any set's, moves a limit."""
        n = layout.n

        def limits(moved: Array) -> list[Array]:
            box = parse_bounds(self._given.bounds(moved.reshape(p.shape)[()]), n)
            sides = (box.lower, box.upper) if box else (-np.inf, np.inf)
            return [np.broadcast_to(side, n) for side in sides]

        counts = [
            (own == side) & np.isfinite(side) for own, side in zip(limits(p.copy()), layout.box())
        ]

        def moving(moved: Array) -> Array:
            sides = (np.where(mask, side, 0.0) for mask, side in zip(counts, limits(moved)))
            return np.concatenate([np.pad(side, (0, m)) for side in sides])

        return ByDifferences(moving, p.ravel(), 2 * (n + m))


def _parameters(given: Any, shape: tuple[int, ...] | None = None) -> Array:
    try:
        p = np.array(given.detach().cpu().numpy() if hasattr(given, "detach") else given)
        if p.dtype.kind not in "fiub":
            raise TypeError
    except (TypeError, ValueError):
        raise TypeError(
            f"p must be a number or an array of real ones, not {given!r:.60}."
        ) from None
    if np.isnan(p).any():
        raise ValueError(f"p has NaN at index {np.isnan(p).argmax()}.")
    shape = p.shape if shape is None else shape
    if p.size != (size := math.prod(shape)):
        raise ValueError(f"p has {p.size} entries, but {size} are needed.")
    if p.shape != shape and p.squeeze().ndim > 1:
        raise ValueError(f"p has the shape {p.shape}, but {shape} is needed.")
    return p.astype(float).reshape(shape)


def _library(jac: Any) -> str:
    return jac if isinstance(jac, str) and jac in LIBRARIES else ""


def _differentiated(given: Arguments, x0: Array, box: Bounds, p: Any) -> Arguments:
    """With the objective's derivatives from its library, if it names one."""
    if not (name := _library(given.jac)):
        unbounded = lambda: (np.full(len(x0), -np.inf), np.full(len(x0), np.inf))  # noqa: E731
        derivatives = given.jac, given.hess, given.hessp
        # Only to refuse bad arguments now, and not at the first solve.
        objective(x0, given.fun, (), derivatives, unbounded, NumpyBackend(), Options())
        return given
    library, fun = differentiator(name), bind(given.fun, (), "fun")
    both, product = library.objective(fun)
    if not has_second_derivatives(name, "fun", fun, x0, box, p):
        return given._replace(fun=both, jac=True)
    hess = given.hess or (None if given.hessp else library.hessian(fun, x0, p))
    hessp = given.hessp or (None if callable(hess) else product)
    if name == "jax":  # each is compiled by its first call
        both(x0, p)
        if not (given.hess or given.hessp):
            hess(x0, p) if hess else product(x0, x0, p)
    return given._replace(fun=both, jac=True, hess=hess, hessp=hessp)


def _differentiated_constraint(item: Constraint, x0: Array, box: Bounds, p: Any) -> Constraint:
    found = differentiated(item, x0, box, p)
    if isinstance(item, Nonlinear) and isinstance(found, Nonlinear) and _library(item.jac) == "jax":
        found.jac(x0, p)
        if not item.hess:
            found.hess(x0, found.fun(x0, p), p) @ x0
    return found


def _bind_before_p(function: Any, args: Any, name: str) -> Any:
    """A dict's `args` come between x and p."""
    function, args = bind(function, (), name), args if isinstance(args, tuple) else (args,)
    return partial(_with_p_last, function, args) if args else function


def _with_p_last(function: Any, args: tuple[Any, ...], x: Any, p: Any) -> Any:
    return function(x, *args, p)


def _bound(item: Constraint, args: tuple[Any]) -> Constraint:
    if not isinstance(item, Nonlinear):
        return item
    functions = {"fun": item.fun, "jac": item.jac, "hess": item.hess}
    return changed(item, **{k: bind(f, args, k) for k, f in functions.items() if callable(f)})
