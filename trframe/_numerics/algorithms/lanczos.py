"""The Lanczos process in the M inner product, on any backend's vectors."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from ...core import Backend, check_curvature
from ...core._types import HALF_DIGITS, NOISE, Array, Block, LinearMap, Term, Vector
from .tridiagonal import Tridiagonal

_LEAST_PIVOT = 1e-6  # relative to T: CG divides by it, and would lose more digits than it can spare

Preconditioner = Callable[[Vector], tuple[Vector, Vector]]
"""Maps a residual r to (r without the part that constraints absorb, M⁻¹ of that)."""

Whitened = tuple[Vector, Vector, float]

_CHUNK = 16  # vectors: enough for block products to pay, and few to leave unused


@dataclass(frozen=True)
class Pencil:
    """The operators H and M⁻¹, and what the process may spend on them."""

    backend: Backend
    product: LinearMap
    precondition: Preconditioner
    dimension: int
    capacity: int
    """How many basis vectors may be stored."""

    def whiten(self, r: Vector) -> Whitened:
        """The preconditioner's pair, and the M⁻¹ norm of r."""
        r, z = self.precondition(r)
        squared = self.backend.dot(r, z)
        check_curvature(squared)  # free here, and `solve_trs` has no model to do it
        if squared < 0 and squared < -HALF_DIGITS * self.backend.norm(r) * self.backend.norm(z):
            raise ValueError("M is not positive definite.")
        return r, z, math.sqrt(max(squared, 0.0))


class Basis:
    """Stored vectors, each with a factor, in blocks that are allocated as they are needed."""

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self.blocks: list[Block] = []
        self.scales: list[float] = []
        self._built: Vector = None

    def __len__(self) -> int:
        return len(self.scales)

    def _next_row(self, like: Vector) -> tuple[Block, int]:
        if len(self) == _CHUNK * len(self.blocks):
            self.blocks.append(self.backend.block(like, _CHUNK))
        return self.blocks[-1], len(self) % _CHUNK

    def build(self, *terms: Term) -> Vector:
        """Σ terms, formed in the next row, so that appending it takes no copy."""
        self._built = self.backend.combine_into(*self._next_row(terms[0][1]), *terms)
        return self._built

    def append(self, v: Vector, scale: float) -> None:
        if v is not self._built:
            self.backend.store(*self._next_row(v), v)
        self.scales.append(scale)

    def dots(self, v: Vector) -> Array:
        sizes = (min(_CHUNK, len(self) - start) for start in range(0, len(self), _CHUNK))
        parts = [self.backend.block_dots(*part, v) for part in zip(self.blocks, sizes)]
        return np.concatenate(parts) * self.scales

    def combine(self, weights: Array, total: Vector | None = None) -> Vector:
        weights = weights * self.scales[: len(weights)]
        for block, start in zip(self.blocks, range(0, len(weights), _CHUNK)):
            terms = () if total is None else ((1.0, total),)
            total = self.backend.block_combine(block, weights[start : start + _CHUNK], *terms)
        return total


class Bases:
    """V and MV, which are one where M is the identity."""

    def __init__(self, pencil: Pencil, start: Vector, first: Whitened, orthogonal: bool) -> None:
        r, z, _ = first
        self.pencil, self.orthogonal, self.V = pencil, orthogonal, Basis(pencil.backend)
        self.MV = self.V if r is z else Basis(pencil.backend)
        self._builds = r is z is start and not orthogonal

    def advance(self, r: Vector, z: Vector, scale: float, *terms: Term) -> Whitened:
        """Store the present vector if there is room, and whiten the next, which is Σ terms."""
        pencil = self.pencil
        if self.orthogonal or len(self.V) < pencil.capacity:
            self.V.append(z, scale)
            if self.MV is not self.V:
                self.MV.append(r, scale)
        in_place = self._builds and len(self.V) < pencil.capacity
        w = self.V.build(*terms) if in_place else pencil.backend.combine(*terms)
        for _ in range(2 if self.orthogonal else 0):
            w = self.MV.combine(-self.V.dots(w), w)
        return pencil.whiten(w)


class Lanczos:
    """An M-orthonormal basis V of the Krylov space of a start vector, and T = VᵀHV.

    It runs as conjugate gradients while the Newton step is wanted and they do not break down.
    Then it changes to the three-term recurrence, which moves fewer vectors. With `orthogonal` it
    uses that recurrence throughout, and keeps the stored vectors orthogonal.
    """

    def __init__(self, pencil: Pencil, start: Vector, orthogonal: bool) -> None:
        self.pencil, self.backend, self.orthogonal = pencil, pencil.backend, orthogonal
        self._first = _, _, self.norm = pencil.whiten(start)
        self.diagonal: list[float] = []
        self.beside: list[float] = []
        bases = Bases(pencil, start, self._first, orthogonal)
        self.V, self.MV, self.exhausted = bases.V, bases.MV, self.norm == 0
        self._wishes: list[bool] = []
        self._steps = _recurrence(pencil, self._first, self._wishes, bases.advance)
        self._lengths: list[float] = []  # of CG's moves
        self._size, self._iterate = 0.0, None

    def extend(self, as_cg: bool = False) -> Tridiagonal:
        """Add one vector, at the cost of one product."""
        self._wishes.append(as_cg and not self.orthogonal)
        *_, alpha, beta, move = next(self._steps)
        if move:
            if len(self.V) <= len(self.diagonal):  # the basis is full, so carry the iterate
                so_far = [(1.0, self.newton())] if self.diagonal else []
                self._iterate = self.backend.combine(*so_far, move)
            self._lengths.append(move[0])
        self.diagonal.append(alpha)
        self.beside.append(beta)
        self._size = max(self._size, abs(alpha), beta)
        complete = self.orthogonal and len(self.diagonal) >= self.pencil.dimension
        self.exhausted = complete or beta <= NOISE * self._size
        return self.matrix()

    def matrix(self) -> Tridiagonal:
        return Tridiagonal(self.diagonal, self.beside)

    def newton(self) -> Vector | None:
        """The CG iterate, if every step so far was one of CG."""
        if len(self._lengths) < len(self.diagonal):
            return None
        if self._iterate is not None:
            return self._iterate
        # Each direction of CG sums the vectors so far, so a weight sums the moves that follow.
        scales = self.norm * np.array(self.V.scales)
        later = np.cumsum((self._lengths / scales / scales)[::-1])[::-1]
        return self.V.combine(self.norm * scales * later)

    def expand(self, h: Array) -> tuple[Vector, Vector]:
        """Vh and MVh. Vectors beyond the memory limit are made again, in a second pass."""
        stored, combine = min(len(self.V), len(h)), self.backend.combine
        x = self.V.combine(h[:stored])
        Mx = x if self.MV is self.V else self.MV.combine(h[:stored])
        if stored < len(h):
            again = _recurrence(
                self.pencil,
                self._first,
                self._wishes,
                lambda r, z, scale, *terms: self.pencil.whiten(combine(*terms)),
            )
            for i, (weight, (scale, r, z, *_)) in enumerate(zip(h, again)):
                if i >= stored:
                    x = combine((1.0, x), (weight * scale, z))
                    Mx = x if r is z else combine((1.0, Mx), (weight * scale, r))
        return x, Mx


def _recurrence(
    pencil: Pencil, first: Whitened, as_cg: list[bool], advance: Callable[..., Whitened]
) -> Iterator[tuple]:
    """Yields scale, r and z with v = scale·z and Mv = scale·r; T's entries; CG's move.

    `as_cg` has an entry for each step, by the time that it is taken.
    """
    backend, (r, z, norm) = pencil.backend, first
    p, Hp = z, None  # p points uphill
    sign, ratio, carried, beta, size, before = 1.0, 0.0, 0.0, 0.0, 0.0, (0.0, r)
    for k in count():
        if not as_cg[k]:
            Hz = pencil.product(z)
            break
        p = backend.combine((1.0, z), (ratio, p)) if k else z
        previous, Hp = Hp, pencil.product(p)
        pivot = backend.dot(p, Hp) / norm / norm
        size = max(size, abs(pivot + carried), beta)
        if not pivot > _LEAST_PIVOT * size:
            # As z = p − ratio·(previous p), its product is known already.
            Hz = backend.combine((1.0, Hp), (-ratio, previous)) if k else Hp
            break
        next_r, next_z, next_norm = advance(r, z, sign / norm, (1.0, r), (-1 / pivot, Hp))
        beta = pivot * next_norm / norm
        yield sign / norm, r, z, pivot + carried, beta, (-1 / pivot, p)
        ratio, before = (next_norm / norm) ** 2, (sign / norm, r)
        r, z, norm, sign, carried = next_r, next_z, next_norm, -sign, ratio * pivot
    scale, p, Hp, previous = sign / norm, None, None, None
    while True:
        alpha = backend.dot(z, Hz) * scale * scale
        terms = [(scale, Hz), (-alpha * scale, r), (-beta * before[0], before[1])]
        before, (next_r, next_z, beta) = (scale, r), advance(r, z, scale, *terms)
        del Hz, terms  # so that the next product gets the same memory, still in the cache
        yield scale, r, z, alpha, beta, None
        r, z, scale = next_r, next_z, 1 / beta
        Hz = pencil.product(z)
