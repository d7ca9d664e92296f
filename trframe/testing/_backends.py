"""The contract of a backend: each operation agrees with NumPy."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from ..core import Point
from ._bench import ROWS, H, N, expect, expect_close, samples


def check_vectors(backend: Any) -> None:
    a, b = samples(2)
    source = a.copy()
    u, v, host = backend.vector(source), backend.vector(b), backend.to_host
    source[:] = 0
    expect_close(host(u), a, "vector must hold a copy of its data")
    expect(backend.size(u) == N, "size must count the entries")
    expect_close(
        host(backend.combine((2.0, u), (-1.0, v), (0.5, u))),
        2.5 * a - b,
        "combine must add its terms",
    )
    expect_close(
        host(backend.subtract(backend.copy(u), v)), a - b, "copy and subtract must agree with it"
    )
    expect_close(host(u), a, "operations must leave their arguments alone")
    first, again, other = (host(backend.random(u, seed)) for seed in (1, 1, 2))
    expect(
        (first == again).all() and (first != other).any(), "random must depend on the seed alone"
    )


def check_reductions(backend: Any) -> None:
    a, b = samples(2)
    u, v = backend.vector(a), backend.vector(b)
    expect_close(backend.dots((u, v), (u, u)), [a @ b, a @ a], "dots must give inner products")
    expect_close(
        [backend.dot(u, v), backend.norm(u)],
        [a @ b, (a @ a) ** 0.5],
        "dot and norm must agree with it",
    )
    expect_close(
        backend.norm_inf(backend.vector(-abs(a))),
        abs(a).max(),
        "norm_inf must give the largest magnitude",
    )
    for bad in (math.nan, -math.inf):
        spoilt = backend.vector(np.where(np.arange(N) == 3, bad, a))
        expect(
            not math.isfinite(backend.norm_inf(spoilt)), "norm_inf must not hide NaN or infinity"
        )


def check_blocks(backend: Any) -> None:
    data = samples(6)
    vectors = [backend.vector(row) for row in data]
    W = np.vstack([2 * data[:2], data[3] - data[2], data[5] - data[4]])
    block, g = backend.block(vectors[0], 5), data[5]
    for row in range(2):
        backend.store(block, row, vectors[row], 2.0)
    old, new = (Point(vectors[i], 0.0, None, vectors[i + 2], 0.0) for i in (2, 3))
    wanted = np.array([W[2], W[3], g]) @ np.vstack([W, g]).T
    expect_close(
        backend.store_pair(block, 2, 4, old, new), wanted, "store_pair must give its inner products"
    )
    expect_close(
        backend.block_dots(block, 3, vectors[5]), W[:3] @ g, "block_dots must use the first rows"
    )
    combined = backend.block_combine(block, g[:4], (3.0, vectors[0]))
    expect_close(
        backend.to_host(combined), g[:4] @ W + 3 * data[0], "block_combine must add rows and terms"
    )


def check_set_kernels(backend: Any) -> None:
    a, b = samples(2)
    x, c, lower, upper = (backend.vector(v) for v in (a, b, np.full(N, -0.5), np.full(N, 0.5)))
    clipped, y = backend.clip(x, lower, upper), np.clip(a - 0.3 * b, -0.5, 0.5)
    inside = np.clip(a, -0.5, 0.5)
    expect_close(backend.to_host(clipped), inside, "clip must respect both bounds")
    expect_close(
        backend.to_host(backend.free(clipped, lower, upper)),
        1.0 * (abs(a) < 0.5),
        "free must mark the interior",
    )
    wanted = abs(np.clip(inside - b, -0.5, 0.5) - inside).max()
    expect_close(
        backend.box_optimality(clipped, c, lower, upper),
        wanted,
        "box_optimality must be ‖P(x − g) − x‖∞",
    )
    sums = [b @ y, b**2 @ (abs(y) < 0.5), abs(b * y).sum()]
    expect_close(
        backend.knapsack(x, 0.3, c, lower, upper), sums, "knapsack must give its three sums"
    )


def check_sparse_products(backend: Any) -> None:
    v = backend.vector(H[0])
    forward, adjoint = backend.operator(sparse.csr_array(ROWS), v)
    expect_close(
        backend.to_host(adjoint(forward(v))), ROWS.T @ ROWS @ H[0], "operator must apply A and Aᵀ"
    )


def check_linear_solves(backend: Any) -> None:
    A = ROWS / np.linalg.norm(ROWS, axis=1, keepdims=True)
    y = backend.normal_solver(sparse.csr_array(A))(np.ones(2))
    expect_close(A @ A.T @ y, np.ones(2), "normal_solver must solve with AAᵀ")


CHECKS: list[tuple[str | None, str | None, Any]] = [
    ("backend", None, check_vectors),
    ("backend", None, check_reductions),
    ("backend", None, check_blocks),
    ("backend", "arrays", check_set_kernels),
    ("backend", "sparse", check_sparse_products),
    ("backend", "linear-solve", check_linear_solves),
]
