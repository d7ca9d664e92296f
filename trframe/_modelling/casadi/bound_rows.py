"""Rows of the form a·xᵢ + b(p), which an `Opti` has in place of bounds."""

from typing import Any, NamedTuple

import numpy as np

from ...core import NOISE, Array
from .compiled import Compiled, library

_PROBED = -1e30, -np.pi, np.pi, 1e30  # values of x on both sides of any kink


class Limits(NamedTuple):
    lbx: Array
    ubx: Array
    lbg: Array
    ubg: Array


class BoundRows:
    """They stay in g with infinite limits, so that one set of derivatives serves both forms."""

    def __init__(self, function: Any) -> None:
        """`function` takes (x, p) to (f, g)."""
        casadi = library()
        x, p = (casadi.MX.sym(name, function.sparsity_in(i)) for i, name in enumerate("xp"))
        g = function.call([x, p], True, False)[1]
        by_rows = casadi.jacobian_sparsity(g, x).T
        starts, columns = np.array(by_rows.colind(), int), np.array(by_rows.row(), int)
        is_curved = np.array(casadi.which_depends(g, casadi.vertcat(x, p), 2, True), bool)
        rows = np.flatnonzero((np.diff(starts) == 1) & ~is_curved)
        zero, any_p = np.zeros(x.numel()), np.full(p.numel(), 0.5)
        slopes = Compiled.of([x, p], casadi.jtimes(g, x, zero + 1))(zero, any_p)[rows]
        values, columns = Compiled.of([x, p], g), columns[starts[rows]]
        offsets, is_line = values(zero, any_p)[rows], slopes != 0
        for size in _PROBED:  # to CasADi, a row that is linear only piecewise is linear too
            errors = np.abs(values(zero + size, any_p)[rows] - offsets - slopes * size)
            is_line &= errors <= NOISE * (np.abs(slopes * size) + np.abs(offsets))
        self.rows, self.columns, self.slopes = rows[is_line], columns[is_line], slopes[is_line]
        self._offsets = Compiled.of([p], casadi.substitute(g[self.rows.tolist()], x, zero))

    def as_bounds(self, limits: Limits, p: Array) -> tuple[Limits, Array]:
        """The limits with these rows as bounds, and for each bound the row that gives it, or −1.

        A variable whose bounds would cross keeps its rows, which a tolerance may reconcile.
        """
        rows, columns, offsets = self.rows, self.columns, self._offsets(p)
        one, other = ((side[rows] - offsets) / self.slopes for side in (limits.lbg, limits.ubg))
        low, high = np.where(self.slopes > 0, (one, other), (other, one))
        lbx, ubx, lbg, ubg = (side.copy() for side in limits)
        np.maximum.at(lbx, columns, low)
        np.minimum.at(ubx, columns, high)
        is_crossed = ~(lbx <= ubx)
        lbx[is_crossed], ubx[is_crossed] = limits.lbx[is_crossed], limits.ubx[is_crossed]
        is_moved, owners = ~is_crossed[columns], np.full((2, len(lbx)), -1)
        lbg[rows[is_moved]], ubg[rows[is_moved]] = -np.inf, np.inf
        for owner, ends, bounds in zip(owners, (low, high), (lbx, ubx)):
            tightest = (is_moved & (ends == bounds[columns])).nonzero()[0]
            owner[columns[tightest]] = tightest
        return Limits(lbx, ubx, lbg, ubg), owners

    def as_rows(self, v: list[Array], owners: Array) -> list[Array]:
        """The multipliers of g and of the bounds, with each bound's given back to its row."""
        y, z = v[0].copy(), v[1].copy()
        owner = np.where(z > 0, owners[1], owners[0])
        moved = (owner >= 0).nonzero()[0]
        y[self.rows[owner[moved]]] = z[moved] / self.slopes[owner[moved]]
        z[moved] = 0.0
        return [y, z]
