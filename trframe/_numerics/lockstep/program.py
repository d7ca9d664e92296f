"""An objective and its constraints, as one vector function whose first value is the objective."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from .arrays import filled, namespace, swapped, to_last
from .functions import Function
from .linalg import transposed_times
from .members import Members, Rows


class Constraint(NamedTuple):
    function: Function
    limits: Callable[[int], tuple[Rows, Rows]]
    """It gives the lower and the upper limits, once the number of values is known."""
    matrix: Any = None
    """On the host, if the constraint is linear."""


class Sample(NamedTuple):
    """The functions at a point. Their first row is the objective."""

    x: Any
    values: Any
    jacobian: Any
    y: Any
    hessian: Any
    """Of the Lagrangian f + yᵀc."""
    reduced: Any
    """The Lagrangian's gradient."""


def with_objective(y: Any) -> Any:
    """Return the weights of all rows in the Lagrangian."""
    return namespace(y).concat([filled(y, 1.0)[None, :], y])


class Program:
    def __init__(self, objective: Function, constraints: Sequence[Constraint] = ()) -> None:
        self.objective, self.constraints = objective, constraints
        self.functions = [objective, *(constraint.function for constraint in constraints)]

    @property
    def m(self) -> int:
        return sum(function.size for function in self.functions[1:])

    def limits(self, members: Members) -> tuple[Any, Any]:
        pairs = [one.limits(one.function.size) for one in self.constraints]
        none, xp = members.start[:0, :], namespace(members.ids)
        lb, ub = ([none, *(pair[side].columns(members.ids) for pair in pairs)] for side in (0, 1))
        return xp.concat(lb), xp.concat(ub)

    def values(self, members: Members, x: Any) -> Any:
        return namespace(x).concat([one.values(members.ids, x).T for one in self.functions])

    def jacobian(self, members: Members, x: Any, values: Any) -> Any:
        found = [one.gradients(members, x, values[rows, :].T) for one, rows in self.with_rows()]
        return to_last(swapped(namespace(x).concat(found, axis=2)))

    def sample(self, members: Members, x: Any, values: Any, jacobian: Any, y: Any) -> Sample:
        weights, is_curved = (
            with_objective(y),
            [True, *(c.matrix is None for c in self.constraints)],
        )
        terms = [
            one.hessian(members, x, *_share(rows, values, jacobian), weights[rows, :])
            for (one, rows), has_hessian in zip(self.with_rows(), is_curved)
            if has_hessian
        ]
        return Sample(
            x,
            values,
            jacobian,
            y,
            to_last(sum(terms[1:], terms[0])),
            transposed_times(jacobian, weights),
        )

    def errors(self, members: Members, at: Sample) -> Any:
        """Return bounds on the errors that differences leave in the Lagrangian's gradient."""
        found, weights = namespace(at.x).zeros_like(at.x), abs(with_objective(at.y))
        for one, rows in self.with_rows():
            if not one.jac:
                errors = one.errors(members, at.x, *_share(rows, at.values, at.jacobian))
                found = found + transposed_times(to_last(swapped(errors)), weights[rows, :])
        return found

    def with_rows(self) -> Iterator[tuple[Function, slice]]:
        first = 0
        for function in self.functions:
            yield function, slice(first, first := first + function.size)


def _share(rows: slice, values: Any, jacobian: Any) -> tuple[Any, Any]:
    """Return some rows' values and gradients, as a `Function` has them."""
    return values[rows, :].T, namespace(values).permute_dims(jacobian[rows, ...], (2, 1, 0))
