"""Bilinear elements on a grid of unit squares, with a coefficient in each."""

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded

CONDUCTION = np.array([[4, -1, -2, -1], [-1, 4, -1, -2], [-2, -1, 4, -1], [-1, -2, -1, 4]]) / 6
_HOOKE = np.array([[1, 0.3, 0], [0.3, 1, 0], [0, 0, 0.35]]) / 0.91


def _strain(s, t):
    a, b, B = np.array([-1, 1, 1, -1]), np.array([-1, -1, 1, 1]), np.zeros((3, 8))
    B[0, ::2] = B[2, 1::2] = a * (1 + b * t) / 2
    B[1, 1::2] = B[2, ::2] = b * (1 + a * s) / 2
    return B


_GAUSS = [_strain(s, t) for s in (-(3**-0.5), 3**-0.5) for t in (-(3**-0.5), 3**-0.5)]
ELASTICITY = sum(B.T @ _HOOKE @ B / 4 for B in _GAUSS)
STRESS = _HOOKE @ _strain(0, 0)
"""From an element's displacements to the stress at its centre."""


class Grid:
    """`element` is `CONDUCTION` or `ELASTICITY`. `node[i, j]` is the number of a node."""

    def __init__(self, nx, ny, element):
        self.shape, self.element, each = (nx, ny), element, len(element) // 4
        self.node = node = np.arange((nx + 1) * (ny + 1)).reshape(nx + 1, ny + 1)
        corners = np.stack([node[:-1, :-1], node[1:, :-1], node[1:, 1:], node[:-1, 1:]], -1)
        self.dofs = (each * corners[..., None] + np.arange(each)).reshape(nx * ny, -1)
        self.size = each * node.size

    def solver(self, fixed, springs=0.0):
        """Return factor(E), which gives a solver for Σ Eₑ·Kₑ with zeros at the fixed unknowns."""
        k = len(self.element)
        i, j, free = np.repeat(self.dofs, k, 1), np.tile(self.dofs, k), np.ones(self.size, bool)
        free[fixed] = False
        keep, width = (i >= j) & free[i] & free[j], (i - j).max() + 1
        cell, entry = np.nonzero(keep)
        where, values = (j * width + i - j)[keep], self.element.ravel()[entry]

        def factor(E):
            band = np.bincount(where, E[cell] * values, width * self.size).reshape(-1, width).T
            band[0] = np.where(free, band[0] + springs, 1.0)
            L = cholesky_banded(band, lower=True, overwrite_ab=True, check_finite=False)
            return lambda b: cho_solve_banded((L, True), (b.T * free).T, check_finite=False)

        return factor

    def energies(self, u, v):
        """uᵀKₑv for each element."""
        return np.einsum("ij,ij->i", u[self.dofs] @ self.element, v[self.dofs])

    def filter(self, radius):
        """The matrix of weighted means over the elements within the radius."""
        (nx, ny), r = self.shape, int(np.ceil(radius)) - 1
        H = sum(
            max(0, radius - np.hypot(i, j))
            * sparse.kron(sparse.eye_array(nx, k=i), sparse.eye_array(ny, k=j), "csr")
            for i in range(-r, r + 1)
            for j in range(-r, r + 1)
        )
        H.eliminate_zeros()
        return sparse.csr_array(sparse.diags_array(1 / H.sum(1)) @ H)


def laplacian(N):
    """The five-point stencil on N² inner nodes of the unit square, and their coordinates."""
    T = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(N, N)) * (N + 1) ** 2
    X, Y = ((z.ravel() + 1) / (N + 1) for z in np.indices((N, N)))
    return sparse.csc_array(sparse.kronsum(T, T)), X, Y
