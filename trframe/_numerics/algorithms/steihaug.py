"""Conjugate gradients, cut off at the trust region's boundary."""

import math

from ...core import Vector, scalars_for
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
    value = xx = xp = at_edge = 0.0
    rr = pp = squared = norm * norm
    goal, is_over = wanted * wanted, s.lookout(0, _WASTED)
    count = 0
    while count < limit:
        # Once it is over rr stays zero, and with it each step.
        if is_over(count, rr := s.where(rr > goal, rr, 0.0), goal):
            break
        Hp, count = pencil.product(p), count + 1
        bend = s.dot(p, Hp)
        if offset is not None:
            total = backend.combine((1.0, offset), (1.0, x))
            xx, xp = s.dot(total, total), s.dot(total, p)
        room = s.larger(radius * radius - xx, 0.0)
        root = s.root(xp * xp + pp * room)
        edge = s.where(xp > 0, s.over(room, root + xp), s.over(root - xp, pp))
        stays = bend * edge > rr
        t = s.where(rr > 0, s.where(stays, s.over(rr, bend), edge), 0.0)
        x, value = backend.combine((1.0, x), (t, p)), value + t * (t * bend / 2 - rr)
        at_edge = s.where(stays | (rr == 0), at_edge, 1.0)
        if s.are_free and at_edge:
            break
        r, z = pencil.precondition(backend.combine((1.0, r), (t, Hp)))
        previous, squared = rr, s.dot(r, z)
        rr = s.where(stays & (rr > 0), squared, 0.0)
        p = backend.combine((-1.0, z), (ratio := s.over(rr, previous), p))
        xx, xp = xx + t * (2 * xp + t * pp), ratio * (xp + t * pp)
        pp = rr + ratio * ratio * pp
    value, xx, squared, at_edge = s.read(value, xx, squared, at_edge)
    if not 0 <= squared < math.inf:
        pencil.whiten(r)  # raises, unless round-off explains it
    if value != value:
        pencil.whiten(Hp)  # likewise, as the product is not finite
    if at_edge:
        return Solution(x, value, radius, 0.0, False, False)
    return Solution(x, value, max(xx, 0.0) ** 0.5, 0.0, False, squared <= goal, count)
