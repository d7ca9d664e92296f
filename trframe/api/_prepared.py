"""What all problems share that are prepared once and solved for many parameters."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from copy import deepcopy
from functools import partial
from importlib import import_module
from typing import Any

from .._numerics.solution.layers import Layer
from .._numerics.solution.measured import Measured
from .._numerics.solution.sensitivity import Dependence, Linearised, Sensitivity
from ..backends import NumpyBackend
from ..core import Array, Options
from ..core._extras import optional
from ..core._result import Result
from ..core._workspace import Workspace
from ..selection._defaults import choose_linear_solver
from ..sets import Box
from ._constraints import parse_bounds
from ._functions import objective
from ._hints import MethodLike
from ._layout import Layout
from ._minimize import Arguments, measured

Inputs = dict[str, Any]
"""The parameters and limits of one solve, under the names of its arguments."""


class Prepared(ABC):
    """A problem with parameters p, whose derivatives and orderings serve all of its solves."""

    x0: Array
    p: Any
    _workspace: Workspace

    @abstractmethod
    def solve(
        self,
        method: MethodLike = "auto",
        options: Mapping[str, Any] | None = None,
        *,
        p: Any = None,
        x0: Any = None,
    ) -> Result: ...

    @abstractmethod
    def _arguments(self, inputs: Inputs) -> Arguments:
        """The problem of one solve, with its constraints parsed."""

    @abstractmethod
    def _dependence(self, inputs: Inputs, at: Measured, layout: Layout) -> Dependence: ...

    def _reach(self, inputs: Inputs, x: Array, box: Box | None) -> Box | None:
        """Return the bounds within which differences may call the functions."""
        return box

    def _together(self, method: Any, options: Any) -> Callable[[Array], Any] | None:
        """Return what solves the problem for many parameters in lockstep, if anything can."""
        return None

    def _renamed(self, message: str) -> str:
        return message

    def sensitivity(self, result: Result) -> Sensitivity:
        """Differentiate a solution with respect to the parameters, by one sparse factorization.

        Where the derivatives do not exist or are not unique, a warning names the constraints.

        Args:
            result: A successful result of this problem's `solve`.

        Returns:
            A `Sensitivity`, with the fields `x`, `v`, `fun`, `degenerate` and `message`.

        Raises:
            ValueError: If `result` has no success, or belongs to another problem.
        """
        if not isinstance(result, Result):
            raise TypeError(f"result must be a Result of this problem's solve, not {result!r:.60}.")
        if not result.get("success"):
            raise ValueError(f"result has no success, so it has no sensitivity. {result.message}")
        inputs, foreign = result.get("inputs"), "result is not from this problem's solve"
        if not inputs or (inputs["p"].shape, result.x.shape) != (self.p.shape, self.x0.shape):
            raise ValueError(f"{foreign}.")
        inputs = deepcopy(inputs)  # products are taken later, when the user may have reused these
        at, layout = self._measured(inputs, Result(x=result.x.copy(), v=result.v))
        if not at.has_value(result.fun, result.scales["value"]):
            raise ValueError(f"{foreign}, or its data have changed: f is {at.f}, not {result.fun}.")
        solver = choose_linear_solver({}, layout.backend, needs_inertia=True)
        system = Linearised(at, self._dependence(inputs, at, layout), solver, self._workspace)
        sizes = [len(piece) for piece in at.constraints.split(at.c)]
        spreading = partial(layout.spreading, sizes, system.is_upper[: layout.n])
        return Sensitivity(system, spreading, self._renamed)

    def _measured(self, inputs: Inputs, result: Result) -> tuple[Measured, Layout]:
        given, backend, n = self._arguments(inputs), NumpyBackend(), len(result.x)
        box = parse_bounds(given.bounds, n)
        layout = wide = Layout(given.constraints, box, n, backend, "bounds")
        if (reach := self._reach(inputs, result.x, box)) is not box:
            wide = Layout(given.constraints, reach, n, backend, "bounds")
        if layout.whole is not None:
            raise ValueError(
                f"{layout.names[layout.whole]} is a ball or a custom set, which has no "
                "sensitivity. Give it as a NonlinearConstraint."
            )
        derivatives = given.jac, given.hess, given.hessp
        plain = objective(self.x0, given.fun, given.args, derivatives, wide.box, backend, Options())
        at = measured(plain, wide, result.x, result.v)
        at.box = at.box if wide is layout else layout.box()
        return at, layout

    def as_jax(
        self, method: MethodLike = "auto", options: Mapping[str, Any] | None = None
    ) -> Callable[[Any], Any]:
        """Return the solution as a function of p that works under `jax.grad`, `jit` and `vmap`.

        Where a solve fails, the solution and its derivatives are NaN, and a `RuntimeWarning` gives
        the cause. Derivatives are of the first order, in reverse mode.

        Args:
            method: The method of each solve, as for `minimize`.
            options: The options of each solve. With `warm_start`, every solve starts from that
                result.
        """
        return self._function_in("jax", method, options)

    def as_torch(
        self, method: MethodLike = "auto", options: Mapping[str, Any] | None = None
    ) -> Callable[[Any], Any]:
        """Return the solution as a function of the tensor p, which autograd can differentiate once.

        Leading axes of p are a batch. A solve that fails raises a `RuntimeError` with the cause.

        Args:
            method: The method of each solve, as for `minimize`.
            options: The options of each solve. With `warm_start`, every solve starts from that
                result.
        """
        return self._function_in("torch", method, options)

    def _function_in(self, library: str, method: Any, options: Any) -> Callable[[Any], Any]:
        optional(library, f"as_{library}", extra="jax" if library == "jax" else "")
        solve = lambda p, x0: self.solve(method, options, p=p, x0=x0)  # noqa: E731
        together = self._together(method, options)
        layer = Layer(solve, self.sensitivity, self.p.shape, len(self.x0), together)
        return import_module(f"trframe._numerics.solution.{library}_layer").function(layer)


def warm_start_for(earlier: Any, p: Array, x0: Array | None, v: Any = None) -> Any:
    """The option `warm_start`, with the `x0` and `v` that the call has given beside it.

    An earlier solution keeps its scales, and so its verdict, only for the same parameters.
    """
    inputs = earlier.get("inputs") if isinstance(earlier, Result) else None
    is_same = x0 is None and v is None and inputs and inputs["p"].tobytes() == p.tobytes()
    if earlier is None or is_same:
        return earlier
    v, success = getattr(earlier, "v", None) if v is None else v, getattr(earlier, "success", True)
    return Result(x=earlier.x if x0 is None else x0, v=v, success=success)
