"""Conjugate gradients, cut off at the trust region's boundary."""

import math
from typing import Any, NamedTuple

from ...core import Scalar, Scalars, Vector, scalars_for
from .gltr import Solution
from .lanczos import Pencil

_WASTED = 0.25  # the most products that a device takes in vain, beside the useful ones


def iteration_limit(n: int) -> int:
    """n iterations would do without round-off, which delays convergence several times over."""
    return 5 * n + 20


def truncated_cg(
    pencil: Pencil, g: Vector, radius: float, tolerance: float, limit: int, offset: Vector = None
) -> Solution:
    """Decreases gᵀx + ½xᵀHx while ‖offset + x‖_M ≤ radius. An offset needs M = I."""
    backend, s = pencil.backend, scalars_for(pencil.backend, g)
    r, z, norm = pencil.whiten(g)
    x, p, wanted = backend.combine((0.0, z)), backend.combine((-1.0, z)), tolerance * norm
    squared, goal, is_over = norm * norm, wanted * wanted, s.lookout(0, _WASTED)
    at = _Scalars(squared if squared > goal else 0.0, squared, squared)
    move, turn, count = s.fused(_move), s.fused(_turn), 0
    while count < limit and not is_over(count, at.rr, goal):
        Hp, count = pencil.product(p), count + 1
        x, moved, t, at = move(x, r, p, Hp, offset, radius, at)
        if s.are_free and at.at_edge:
            break
        r, z = pencil.precondition(moved)
        p, at = turn(r, z, p, t, goal, at)
    value, xx, squared, at_edge = s.read(at.value, at.xx, at.squared, at.at_edge)
    if not 0 <= squared < math.inf:
        pencil.whiten(r)  # raises, unless round-off explains it
    if value != value:
        pencil.whiten(Hp)  # likewise, as the product is not finite
    if at_edge:
        return Solution(x, value, radius, 0.0, False, False)
    return Solution(x, value, max(xx, 0.0) ** 0.5, 0.0, False, squared <= goal, count)


class _Scalars(NamedTuple):
    """Products in the norm of M. At the end rr stays zero, and so does each step."""

    rr: Scalar
    pp: Scalar
    squared: Scalar
    """The true rr."""
    xx: Scalar = 0.0
    xp: Scalar = 0.0
    value: Scalar = 0.0
    at_edge: Scalar = 0.0


def _move(
    s: Scalars, x: Vector, r: Vector, p: Vector, Hp: Vector, offset: Any, radius: Any, at: _Scalars
) -> tuple[Vector, Vector, Scalar, _Scalars]:
    """Along p to the minimum or to the boundary. Returns x, r, the length and the scalars."""
    rr, pp, squared, xx, xp, value, at_edge = at
    bend = s.dot(p, Hp)
    if offset is not None:
        total = s.combine((1.0, offset), (1.0, x))
        xx, xp = s.dot(total, total), s.dot(total, p)
    room = s.larger(radius * radius - xx, 0.0)
    root = s.root(xp * xp + pp * room)
    edge = s.where(xp > 0, s.over(room, root + xp), s.over(root - xp, pp))
    stays = bend * edge > rr
    t = s.where(rr > 0, s.where(stays, s.over(rr, bend), edge), 0.0)
    value, at_edge = value + t * (t * bend / 2 - rr), s.where(stays | (rr == 0), at_edge, 1.0)
    x, r = s.combine((1.0, x), (t, p)), s.combine((1.0, r), (t, Hp))
    return x, r, t, _Scalars(rr, pp, squared, xx, xp, value, at_edge)


def _turn(
    s: Scalars, r: Vector, z: Vector, p: Vector, t: Scalar, goal: float, at: _Scalars
) -> tuple[Vector, _Scalars]:
    squared = s.dot(r, z)
    rr = s.where((at.at_edge == 0) & (at.rr > 0), squared, 0.0)
    p = s.combine((-1.0, z), (ratio := s.over(rr, at.rr), p))
    xx, xp = at.xx + t * (2 * at.xp + t * at.pp), ratio * (at.xp + t * at.pp)
    pp = rr + ratio * ratio * at.pp
    return p, _Scalars(s.where(rr > goal, rr, 0.0), pp, squared, xx, xp, at.value, at.at_edge)
