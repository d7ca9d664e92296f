"""Sorts constraints into one feasible set and the rest, and their multipliers back again."""

from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np
from scipy import sparse

from .._numerics.derivatives.differences import Differences
from .._numerics.derivatives.given import steps
from .._numerics.linalg.matrices import as_sparse, dense, explicit, stacked
from ..core import Array, Backend, Linear, Matrix, Multipliers, Options, Vector, listed
from ..core._problem import Equalities, Nonlinear, Rows
from ..core._remote import placed_matrix
from ..sets import Box, ConvexSet, Polyhedron
from ..sets._base import stretched
from ..sets._bounded import BoundedSet
from ..sets._knapsack import BoxSlab
from ._constraints import BOXED, Constraint, tightest_box


class Layout:
    """`feasible` is kept exactly by a projector; `relaxed` is the strategy's to handle.

    Constraints are known by their place in the input, with the bounds last.
    """

    def __init__(
        self,
        constraints: list[Constraint],
        bounds: Box | None,
        n: int,
        backend: Backend,
        keeps: str = "linear",
        options: Options | None = None,
    ) -> None:
        self.n, self.backend, self.options = n, backend, options or Options()
        self.items = [*constraints, *([bounds] if bounds else [])]
        self.names = [f"constraints[{i}]" for i in range(len(constraints))] + ["bounds"]
        self.rows: dict[int, Rows] = {}
        self.boxes: dict[int, tuple[Array, Array]] = {}
        self.relaxed: dict[int, Rows | Nonlinear] = {}
        self.clash = np.empty(0, int)
        """The variables on which two boxes do not meet."""
        self.whole: int | None = None
        """The place of a set that is the feasible set as it stands."""
        sets = [i for i, item in enumerate(self.items) if isinstance(item, ConvexSet)]
        curved = [i for i in sets if not isinstance(self.items[i], BOXED)]
        if len(curved) > 1:
            raise ValueError(
                f"{self.names[curved[0]]} and {self.names[curved[1]]} are both sets, and their "
                "intersection has no cheap projection. Pass one as a NonlinearConstraint."
            )
        # A Polyhedron is merged like rows, since it may turn out to be something simpler.
        has_rows = any(isinstance(item, Rows | Polyhedron) for item in self.items)
        relax_rows, self._only_bounds = keeps != "linear", keeps == "bounds"
        if curved or (len(sets) == 1 and (relax_rows or not has_rows) and not self._only_bounds):
            self.whole = (curved or sets)[0]
        for i, item in enumerate(self.items):
            if i != self.whole:
                self._sort(i, item, relax_rows or self.whole is not None)
        self.feasible: Any = self._merge()
        if self.whole is not None:
            box, self.feasible = self.feasible, self.items[self.whole]
            if box and self._bounded(box.lower, box.upper):
                self.feasible = BoundedSet(self.feasible, box.lower, box.upper)
        if isinstance(self.feasible, Box) and not self._bounded(
            self.feasible.lower, self.feasible.upper
        ):
            self.feasible = None

    def _sort(self, i: int, item: Any, relax: bool) -> None:
        if isinstance(item, Nonlinear) or (relax and isinstance(item, Rows)):
            self.relaxed[i] = item
        elif isinstance(item, Rows):
            self.rows[i] = item
        else:
            rows, box = self._parts(item, self.names[i])
            self.boxes[i] = box
            if rows:
                is_kept = self.whole is None and not self._only_bounds
                (self.rows if is_kept else self.relaxed)[i] = rows

    def _parts(self, item: Any, name: str) -> tuple[Rows | None, tuple[Array, Array]]:
        box = stretched(item.lower, self.n, name), stretched(item.upper, self.n, name)
        if isinstance(item, BoxSlab):
            low, high = (np.array([limit]) for limit in item._limits)
            return Rows(stretched(item.c, self.n, name)[None], low, high), box
        return (Rows(item.A, item.lb, item.ub) if isinstance(item, Polyhedron) else None), box

    def _bounded(self, lower: Array, upper: Array) -> bool:
        has_bound = np.count_nonzero(lower > -np.inf) or np.count_nonzero(upper < np.inf)
        return bool(self.backend.largest(bool(has_bound)))

    def box(self) -> tuple[Array, Array]:
        """The tightest bounds among all that were given."""
        return tightest_box(self.items, self.n)

    def constraints(self) -> tuple[Rows | Nonlinear, ...]:
        """`relaxed`, ready to be evaluated."""
        ready: list[Rows | Nonlinear] = []
        for i, part in self.relaxed.items():
            if isinstance(part, Rows):
                part = replace(part, A=explicit(part.A), name=self.names[i])
            elif isinstance(part.jac, str):
                # Errors in a Jacobian are multiplied by the multipliers, so start at second order.
                scheme = "cs" if part.jac == "cs" else "3-point"
                given = {key: value for key, value in part.differences.items() if value is not None}
                if "relative_step" not in given:
                    given["step"] = steps(self.options.eps, self.n, "eps")
                    given["relative_step"] = steps(
                        self.options.finite_diff_rel_step, self.n, "finite_diff_rel_step"
                    )
                part = replace(part, jac=Differences(scheme, self.box(), **given))
            ready.append(part)
        return tuple(ready)

    def linear(self) -> Linear:
        """All rows and bounds together."""
        rows = list(self.rows.values())
        if self.whole is not None:
            own = self._parts(self.items[self.whole], self.names[self.whole])[0]
            rows = [own] if own else []
        joined = stack(rows) if rows else Rows(np.empty((0, self.n)), np.empty(0), np.empty(0))
        return Linear(explicit(joined.A), joined.lb, joined.ub, *self.box())

    def _merge(self) -> Any:
        if not (self.boxes or self.rows):
            return None
        lower, upper = self.box() if self.boxes else (np.array(-np.inf), np.array(np.inf))
        self.clash = np.atleast_1d(lower > upper).nonzero()[0]
        if len(self.clash):
            return None
        rows = [part for part in self.rows.values() if len(part.lb)]
        if not rows:
            return Box._of_checked(lower, upper)
        joined = stack(rows)
        if (joined.lb == joined.ub).all() and not self._bounded(lower, upper):
            return Equalities(joined.A, joined.lb)
        if len(joined.lb) == 1:
            return BoxSlab(dense(joined.A)[0], joined.lb.item(), joined.ub.item(), lower, upper)
        return Polyhedron(joined.A, joined.lb, joined.ub, lower, upper)

    def multipliers(self, kept: Multipliers, relaxed: list[Array], x: Vector) -> list[Any]:
        """One array for each constraint. That of a set or of the bounds is a normal vector."""
        zero = self.backend.combine((0.0, x)) if self.boxes or self.whole is not None else None
        normal = zero if kept.normal is None else kept.normal
        if not isinstance(kept.rows, np.ndarray):  # they have stayed on the device until now
            kept = kept._replace(rows=self.backend.to_host(kept.rows))
        v: dict[int, Any] = {}
        for i, y in zip(self.relaxed, relaxed):
            part = self.relaxed[i]
            is_set = isinstance(part, Rows) and isinstance(self.items[i], ConvexSet)
            v[i] = part.A.T @ y if is_set else y  # type: ignore[union-attr]
        if isinstance(self.feasible, BoundedSet) and self.whole is not None:
            v[self.whole] = kept.rows
        elif self.whole is not None:
            v[self.whole], normal = normal, zero
            if len(kept.rows):
                A = self._parts(self.items[self.whole], self.names[self.whole])[0].A  # type: ignore[union-attr]
                v[self.whole] = v[self.whole] + self.backend.vector(A.T @ kept.rows, x)
        start = 0
        for i, rows in self.rows.items():
            v[i], start = kept.rows[start : start + len(rows.lb)], start + len(rows.lb)
        if len(self.boxes) == 1 and not self.boxes.keys() & v.keys():
            v |= dict.fromkeys(self.boxes, normal)
        elif self.boxes:
            left, (lower, upper) = self.backend.to_host(normal), self.box()
            for i, (low, high) in self.boxes.items():  # each entry goes to the tightest bound
                share = left * np.where(left > 0, high == upper, low == lower)
                left = left - share
                of_rows = self.rows[i].A.T @ v[i] if i in self.rows else v.get(i, 0)
                v[i] = self.backend.vector(share + of_rows, x)
        return [v[i] for i in range(len(self.items))]

    def spreading(self, sizes: list[int], is_upper: Array) -> Matrix:
        """`multipliers` as a matrix, from those of the bounds and then of the relaxed rows.

        It is for a layout that keeps only bounds. `sizes` are the relaxed constraints' lengths, and
        `is_upper` tells which of a variable's bounds is active.
        """
        n, size = self.n, self.n + sum(sizes)
        places = dict(zip(self.relaxed, zip(sizes, accumulate(sizes, initial=n))))
        blocks, (lower, upper), is_left = (
            [sparse.csr_array((0, size))],
            self.box(),
            np.ones(n, bool),
        )
        for i in range(len(self.items)):
            count, start = places.get(i, (0, 0))
            block = sparse.eye_array(count, size, k=start, format="csr")
            if i in self.boxes:
                low, high = self.boxes[i]
                share = is_left & np.where(is_upper, high == upper, low == lower)
                is_left, of_rows = is_left & ~share, block
                block = sparse.diags_array(1.0 * share, shape=(n, size), format="csr")
                if count:
                    block = block + as_sparse(self.relaxed[i].A).T @ of_rows  # type: ignore[union-attr]
            blocks.append(block)
        return sparse.vstack(blocks, "csr")

    def values(self, x: Vector) -> list[Any]:
        """Return the values of each constraint. For a set or the bounds, that is x itself."""

        is_on_host = "host" in self.backend.provides
        for_user = getattr(self.backend, "_for_user", self.backend.copy)

        def value(item: Constraint) -> Any:
            if isinstance(item, Nonlinear):
                found = item.fun(for_user(x))
                return np.array(found, float).reshape(-1) if is_on_host else found
            if isinstance(item, Rows) and not is_on_host:
                return placed_matrix(self.backend, item.A, x) @ x
            return item.A @ x if isinstance(item, Rows) else self.backend.copy(x)

        return list(map(value, self.items))

    def describe(self, rows: Any, variables: Any) -> str:
        """Names the rows of the feasible set, and the variables' bounds, that conflict."""
        rows, parts, start = np.asarray(rows, int), [], 0
        sizes = {i: len(part.lb) for i, part in self.rows.items()}
        for i, size in (
            sizes.items() if self.whole is None else [(self.whole, rows.max(initial=0) + 1)]
        ):
            mine = rows[(rows >= start) & (rows < start + size)] - start
            parts += [f"{self.names[i]} ({listed('row', mine)})"] if len(mine) else []
            start += size
        if len(variables):
            parts.append(f"the bounds of {listed('variable', variables)}")
        return f"In conflict: {' and '.join(parts)}."


def stack(parts: list[Rows]) -> Rows:
    if len(parts) == 1:
        return parts[0]
    lb, ub = np.concatenate([p.lb for p in parts]), np.concatenate([p.ub for p in parts])
    return Rows(stacked([p.A for p in parts]), lb, ub)
