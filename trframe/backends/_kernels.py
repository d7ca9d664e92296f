"""Compiled kernels of the numba backend.

Each works on the entries start:stop without the GIL, so that threads can share a vector.
Kernels that touch many rows go tile by tile: what they reuse stays in the cache,
and memory is read once.
"""

import numpy as np

from .._numerics.linalg.jit import in_place, summing, summing_in_place
from ..core import Array

_TILE = 4096


@summing_in_place
def _dot(u: Array, v: Array) -> float:
    total = 0.0
    for i in range(len(u)):
        total += u[i] * v[i]
    return total


@summing_in_place
def dot(start: int, stop: int, u: Array, v: Array) -> float:
    return _dot(u[start:stop], v[start:stop])


@in_place
def largest_bits(start: int, stop: int, bits: Array) -> int:
    """Magnitudes order as their bit patterns do, NaN above all; and integer maxima vectorise."""
    part, largest = bits[start:stop], 0
    for i in range(len(part)):
        largest = max(largest, part[i] & 0x7FFFFFFFFFFFFFFF)
    return largest


@in_place
def scale(start: int, stop: int, out: Array, a: float, u: Array) -> None:
    out, u = out[start:stop], u[start:stop]
    for i in range(len(out)):
        out[i] = a * u[i]


@in_place
def add_two(start: int, stop: int, out: Array, a: float, u: Array, b: float, v: Array) -> None:
    out, u, v = out[start:stop], u[start:stop], v[start:stop]
    for i in range(len(out)):
        out[i] = a * u[i] + b * v[i]


@in_place
def add_three(
    start: int, stop: int, out: Array, a: float, u: Array, b: float, v: Array, c: float, w: Array
) -> None:
    out, u, v, w = out[start:stop], u[start:stop], v[start:stop], w[start:stop]
    for i in range(len(out)):
        out[i] = a * u[i] + b * v[i] + c * w[i]


@in_place
def _accumulate(out: Array, a: float, u: Array) -> None:
    for i in range(len(out)):
        out[i] += a * u[i]


@in_place
def _accumulate_four(out: Array, w: Array, W: Array, k: int, lo: int, hi: int) -> None:
    a, b, c, d = w[k], w[k + 1], w[k + 2], w[k + 3]
    p, q, r, s = W[k, lo:hi], W[k + 1, lo:hi], W[k + 2, lo:hi], W[k + 3, lo:hi]
    for i in range(len(out)):
        out[i] += (a * p[i] + b * q[i]) + (c * r[i] + d * s[i])


@in_place
def _accumulate_two(out: Array, a: float, u: Array, b: float, v: Array) -> None:
    for i in range(len(out)):
        out[i] = out[i] + a * u[i] + b * v[i]


@in_place
def block_combine(
    start: int,
    stop: int,
    out: Array,
    W: Array,
    weights: Array,
    a: float,
    u: Array,
    b: float,
    v: Array,
) -> None:
    rows = len(weights)
    for lo in range(start, stop, _TILE):
        hi = min(lo + _TILE, stop)
        tile = out[lo:hi]
        tile[:] = 0.0
        for k in range(0, rows - 3, 4):
            _accumulate_four(tile, weights, W, k, lo, hi)
        if rows % 4 >= 2:
            k = rows - rows % 4
            _accumulate_two(tile, weights[k], W[k, lo:hi], weights[k + 1], W[k + 1, lo:hi])
        if rows % 2:
            _accumulate(tile, weights[rows - 1], W[rows - 1, lo:hi])
        if len(v):
            _accumulate_two(tile, a, u[lo:hi], b, v[lo:hi])
        elif len(u):
            _accumulate(tile, a, u[lo:hi])


@summing_in_place
def _four_dots(totals: Array, W: Array, k: int, lo: int, hi: int, v: Array) -> None:
    p, q, r, s = W[k, lo:hi], W[k + 1, lo:hi], W[k + 2, lo:hi], W[k + 3, lo:hi]
    a = b = c = d = 0.0
    for i in range(len(v)):
        a += p[i] * v[i]
        b += q[i] * v[i]
        c += r[i] * v[i]
        d += s[i] * v[i]
    totals[k] += a
    totals[k + 1] += b
    totals[k + 2] += c
    totals[k + 3] += d


@summing
def block_dots(start: int, stop: int, W: Array, rows: int, v: Array) -> Array:
    totals = np.zeros(rows)
    for lo in range(start, stop, _TILE):
        hi = min(lo + _TILE, stop)
        for k in range(0, rows - 3, 4):
            _four_dots(totals, W, k, lo, hi, v[lo:hi])
        for k in range(rows - rows % 4, rows):
            totals[k] += _dot(W[k, lo:hi], v[lo:hi])
    return totals


@summing_in_place
def _pair_dots(totals: Array, k: int, p: Array, q: Array, s: Array, y: Array, g: Array) -> None:
    ps = py = pg = qs = qy = qg = 0.0
    for i in range(len(p)):
        ps += p[i] * s[i]
        py += p[i] * y[i]
        pg += p[i] * g[i]
        qs += q[i] * s[i]
        qy += q[i] * y[i]
        qg += q[i] * g[i]
    totals[0, k] += ps
    totals[1, k] += py
    totals[2, k] += pg
    totals[0, k + 1] += qs
    totals[1, k + 1] += qy
    totals[2, k + 1] += qg


@summing
def store_pair(
    start: int,
    stop: int,
    W: Array,
    row: int,
    rows: int,
    old_x: Array,
    x: Array,
    old_g: Array,
    g: Array,
) -> Array:
    totals = np.zeros((3, rows + 1))
    for lo in range(start, stop, _TILE):
        hi = min(lo + _TILE, stop)
        add_two(lo, hi, W[row], 1.0, x, -1.0, old_x)
        add_two(lo, hi, W[row + 1], 1.0, g, -1.0, old_g)
        s, y = W[row, lo:hi], W[row + 1, lo:hi]
        for k in range(0, rows, 2):
            _pair_dots(totals, k, W[k, lo:hi], W[k + 1, lo:hi], s, y, g[lo:hi])
        totals[2, rows] += dot(lo, hi, g, g)
    totals[0, rows], totals[1, rows] = totals[2, row], totals[2, row + 1]
    return totals


@in_place
def _clip(value: float, lower: float, upper: float) -> float:
    value = lower if value < lower else value
    return upper if value > upper else value


@in_place
def clip(start: int, stop: int, out: Array, x: Array, lower: Array, upper: Array) -> None:
    out, x, lower, upper = out[start:stop], x[start:stop], lower[start:stop], upper[start:stop]
    for i in range(len(out)):
        out[i] = _clip(x[i], lower[i], upper[i])


@in_place
def free(start: int, stop: int, out: Array, x: Array, lower: Array, upper: Array) -> None:
    out, x, lower, upper = out[start:stop], x[start:stop], lower[start:stop], upper[start:stop]
    for i in range(len(out)):
        out[i] = (x[i] > lower[i]) & (x[i] < upper[i])


@in_place
def box_optimality(start: int, stop: int, x: Array, g: Array, lower: Array, upper: Array) -> int:
    x, g, lower, upper = x[start:stop], g[start:stop], lower[start:stop], upper[start:stop]
    largest = 0
    for i in range(len(x)):
        entry = np.float64(abs(_clip(g[i], x[i] - upper[i], x[i] - lower[i])))
        largest = max(largest, int(entry.view(np.int64)))
    return largest


@summing
def knapsack(
    start: int, stop: int, x: Array, t: float, c: Array, lower: Array, upper: Array
) -> Array:
    x, c, lower, upper = x[start:stop], c[start:stop], lower[start:stop], upper[start:stop]
    total = rate = size = 0.0
    for i in range(len(x)):
        y = _clip(x[i] - t * c[i], lower[i], upper[i])
        total += c[i] * y
        rate += c[i] * c[i] * ((y > lower[i]) & (y < upper[i]))
        size += abs(c[i] * y)
    return np.array([total, rate, size])
