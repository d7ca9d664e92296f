"""Conjugate gradients, cut off at the trust region's boundary."""

from ..core._types import Vector
from .gltr import Solution
from .lanczos import Pencil
from .secular import to_boundary


def iteration_limit(n: int) -> int:
    """n iterations would do without round-off, which delays convergence several times over."""
    return 5 * n + 20


def truncated_cg(
    pencil: Pencil, g: Vector, radius: float, tolerance: float, limit: int, offset: Vector = None
) -> Solution:
    """Decreases gᵀx + ½xᵀHx while ‖offset + x‖_M ≤ radius. An offset needs M = I."""
    backend = pencil.backend
    r, z, norm = pencil.whiten(g)
    x, p, wanted = backend.combine((0.0, z)), backend.combine((-1.0, z)), tolerance * norm
    value = xx = xp = 0.0
    pp = norm * norm
    for _ in range(limit):
        if norm <= wanted:
            break
        Hp = pencil.product(p)
        bend = backend.dot(p, Hp)
        if offset is not None:
            total = backend.combine((1.0, offset), (1.0, x))
            xx, xp = backend.dots((total, total), (total, p))
        edge = to_boundary(xx, xp, pp, radius)
        t = min(norm * norm / bend, edge) if bend > 0 else edge
        x = backend.combine((1.0, x), (t, p))
        value += t * (t * bend / 2 - norm * norm)
        if t == edge:
            if bend != bend:
                pencil.whiten(Hp)  # raises, as the product is not finite
            return Solution(x, value, radius, 0.0, False, False)
        previous, (r, z, norm) = norm, pencil.whiten(backend.combine((1.0, r), (t, Hp)))
        ratio = (norm / previous) ** 2
        p = backend.combine((-1.0, z), (ratio, p))
        xx, xp = xx + t * (2 * xp + t * pp), ratio * (xp + t * pp)
        pp = norm * norm + ratio * ratio * pp
    return Solution(x, value, max(xx, 0.0) ** 0.5, 0.0, False, norm <= wanted)
