"""The designs on which the method was developed."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .design import Design, with_noise
from .grids import CONDUCTION, ELASTICITY, STRESS, Grid, laplacian

_VON_MISES = np.array([[1, -0.5, 0], [-0.5, 1, 0], [0, 0, 3]])


def mbb(nx=60, ny=20, volume=0.5):
    """The least compliance of the half MBB beam, by SIMP with a density filter."""
    grid, n = Grid(nx, ny, ELASTICITY), nx * ny
    factor, H = grid.solver(np.r_[2 * grid.node[0], 2 * grid.node[-1, 0] + 1]), grid.filter(nx / 25)
    load, w = np.zeros(grid.size), H.T @ np.ones(n) / (n * volume)
    load[2 * grid.node[0, -1] + 1] = -1

    def simulate(x):
        rho = H @ x
        u = factor(1e-9 + rho**3)(load)
        return load @ u, H.T @ (-3 * rho**2 * grid.energies(u, u)), np.array([w @ x - 1]), w[None]

    return Design(simulate, np.full(n, volume), 0, 1, 1)


def stressed_cantilever(nx=40, ny=20, power=8):
    """The least volume under a limit on the p-norm of the relaxed von Mises stress."""
    grid, n = Grid(nx, ny, ELASTICITY), nx * ny
    factor, H = grid.solver(np.r_[2 * grid.node[0], 2 * grid.node[0] + 1]), grid.filter(2.0)
    load = np.zeros(grid.size)
    load[2 * grid.node[-1, ny // 2 - 2 : ny // 2 + 3] + 1] = -0.2

    def norm_of_stress(x):
        rho = H @ x
        solve = factor(1e-6 + rho**3)
        stress = (u := solve(load))[grid.dofs] @ STRESS.T
        squares = np.einsum("ei,ei->e", stress @ _VON_MISES, stress)
        terms = (rho * squares) ** (power / 2)
        norm = terms.sum() ** (1 / power)
        weights = norm * terms / terms.sum() / 2
        forces = (2 * weights / squares)[:, None] * (stress @ _VON_MISES @ STRESS)
        adjoint = solve(np.bincount(grid.dofs.ravel(), forces.ravel()))
        return norm, H.T @ (weights / rho - 3 * rho**2 * grid.energies(u, adjoint))

    limit = 1.5 * norm_of_stress(np.ones(n))[0]

    def simulate(x):
        norm, slopes = norm_of_stress(x)
        return x.mean(), np.full(n, 1 / n), np.array([norm / limit - 1]), slopes[None] / limit

    return Design(simulate, np.ones(n), 1e-3, 1, 1)


def sizing_data(n, m):
    """The weights of the sections, and their shares of each deflection."""
    t, rng = (np.arange(n) + 0.5) / n, np.random.default_rng(1)
    W = 0.02 + np.exp(-(((t - np.linspace(0, 1, m)[:, None]) / 0.15) ** 2))
    W *= rng.uniform(0.5, 1.5, (m, n))
    W /= W.sum(1)[:, None] * rng.uniform(0.5, 2, (m, 1))
    return (1 + 0.5 * np.sin(7 * t)) / n, W


def sizing(n=10_000, m=10):
    """The least weight of a determinate beam of n sections, under m limits on deflections."""
    w, W = sizing_data(n, m)

    def simulate(x):
        return w @ x, w, W @ x**-3.0 - 1, W * (-3 * x**-4.0)

    return Design(simulate, np.full(n, 1.4), 0.1, 1.5, m, is_convex=True)


def stepped_beam(N=250):
    """Vanderplaats' cantilever: 2N variables, 2N sparse constraints and a dense one on the tip."""
    load, modulus, length, D = 5e4, 2e7, 500.0 / N, sparse.diags_array
    arm = 500.0 - length * np.arange(N)
    flexibility = load * (arm**3 - (arm - length) ** 3) / (3 * modulus) * 12 / 2.5

    def simulate(x):
        b, h = x[:N], x[N:]
        s, y = 6 * load * arm / (b * h * h) / 14000, flexibility / (b * h**3)
        blocks = [
            [D(-s / b), D(-2 * s / h)],
            [D(-h / (20 * b * b)), D(1 / (20 * b))],
            [sparse.csr_array(-y[None] / b), sparse.csr_array(-3 * y[None] / h)],
        ]
        c, J = np.r_[s, h / (20 * b), y.sum()] - 1, sparse.block_array(blocks, format="csr")
        return length * (b @ h) / 1e5, length * np.r_[h, b] / 1e5, c, J

    start, lower = np.repeat([5.0, 60.0], N), np.repeat([1.0, 5.0], N)
    return Design(simulate, start, lower, 100, 2 * N + 1, is_convex=True)


def tapered_beam(n=50):
    """The least compliance of a cantilever of n sections, whose volume is an equality."""
    edge = np.linspace(1, 0, n + 1)
    a = (edge[:-1] ** 3 - edge[1:] ** 3) * 40

    def simulate(x):
        return a @ x**-3.0, -3 * a * x**-4.0, np.array([10 * x.mean() - 1]), np.full((1, n), 10 / n)

    return Design(simulate, np.ones(n), 1e-2, 10, 1, is_convex=True, is_equality=True)


def truss(nx=12, ny=5):
    """The least weight of a braced truss, under limits on its deflection in three load cases."""
    node = np.arange((nx + 1) * (ny + 1)).reshape(nx + 1, ny + 1)
    ends = (node[:-1], node[1:]), (node[1:, :-1], node[1:, 1:])
    ends += (node[:-1, :-1], node[1:, 1:]), (node[:-1, 1:], node[1:, :-1])
    first, last = (np.concatenate([pair[k].ravel() for pair in ends]) for k in (0, 1))
    places, n = np.indices(node.shape).reshape(2, -1).T, len(first)
    length = np.linalg.norm(bars := places[last] - places[first], axis=1)
    B = np.zeros((n, node.size, 2))
    B[np.arange(n), last], B[np.arange(n), first] = bars / length[:, None], -bars / length[:, None]
    B, loads = B[:, ny + 1 :].reshape(n, -1), np.zeros((node.size, 2, 3))
    loads[node[-1, 0], 1, 0], loads[node[nx // 2, -1], 1, 1], loads[node[-1, -1], 0, 2] = -1, -2, 3
    loads = loads[ny + 1 :].reshape(-1, 3)

    def deflections(x):
        U = np.linalg.solve(B.T * (x / length) @ B, loads)
        return (loads * U).sum(0), -((B @ U) ** 2).T / length

    limits, w = deflections(np.ones(n))[0], length / length.sum()

    def simulate(x):
        values, slopes = deflections(x)
        return w @ x, w, values / limits - 1, slopes / limits[:, None]

    return Design(simulate, np.full(n, 2.0), 0.01, 20, 3, is_convex=True)


def heated_plate(N=20):
    """A source that heats a plate to a target, under limits on the temperature at 16 sensors."""
    A, X, Y = laplacian(N)
    spots = np.linspace(0.2, 0.8, 4)
    sensors = [np.argmin((X - a) ** 2 + (Y - b) ** 2) for a in spots for b in spots]
    probes, target = np.eye(N * N)[:, sensors], 2 * np.sin(np.pi * X**1.5) * np.sin(np.pi * Y)

    def simulate(u):
        state = np.zeros(N * N)
        for _ in range(8):  # Newton's method for −Δy + 10y³ = u
            factors = splu(sparse.csc_array(A + sparse.diags_array(30 * state**2)))
            state -= factors.solve(A @ state + 10 * state**3 - u)
        r = state - target
        f, g = (r @ r + 1e-4 * u @ u) / (2 * N * N), (factors.solve(r) + 1e-4 * u) / (N * N)
        return f, g, state[sensors] - 1, factors.solve(probes).T

    return Design(simulate, np.zeros(N * N), -60, 60, len(sensors), is_convex=True)


def inversion(N=32, alpha=1e-4):
    """The log conductivity of each cell from the states of four sources, with an H¹ penalty."""
    grid = Grid(N, N, CONDUCTION)
    node, dofs = grid.node, grid.dofs
    factor = grid.solver(np.r_[node[0], node[-1], node[:, 0], node[:, -1]])
    X, Y = (z.ravel() / N for z in np.indices(node.shape))
    centres = [(a, b) for a in (0.25, 0.75) for b in (0.25, 0.75)]
    F = np.stack([np.exp(-20 * ((X - a) ** 2 + (Y - b) ** 2)) for a, b in centres], 1) / N**2
    cx, cy = X[dofs].mean(1), Y[dofs].mean(1)
    truth = 1.5 * np.exp(-30 * ((cx - 0.35) ** 2 + (cy - 0.6) ** 2))
    truth -= np.exp(-40 * ((cx - 0.7) ** 2 + (cy - 0.3) ** 2))
    data = factor(np.exp(truth))(F)
    weight, d = 1 / np.sum(data**2), sparse.diags_array([-1.0, 1], offsets=[0, 1], shape=(N - 1, N))
    M = sparse.csr_array(sparse.kronsum(d.T @ d, d.T @ d) + sparse.eye_array(N * N) / N**2)

    def simulate(x):
        solve = factor(k := np.exp(x))
        P = solve(weight * ((U := solve(F)) - data))
        f = weight * np.sum((U - data) ** 2) / 2 + alpha * x @ (M @ x) / 2
        return f, alpha * (M @ x) - k * np.einsum("eis,eis->e", CONDUCTION @ U[dofs], P[dofs])

    return Design(simulate, np.zeros(N * N), -0.4, 0.8, M=M)


def graded_source(N=48, grading=2.5, alpha=1e-4):
    """A bounded source for Poisson's equation on a graded mesh. M is the lumped mass."""
    h = np.diff(np.linspace(0, 1, N + 2) ** grading)
    t, w = np.cumsum(h)[:-1], sparse.diags_array((h[1:] + h[:-1]) / 2)
    T = sparse.diags_array([-1 / h[1:-1], 1 / h[1:] + 1 / h[:-1], -1 / h[1:-1]], offsets=[-1, 0, 1])
    solve = splu(sparse.csc_array(sparse.kron(T, w) + sparse.kron(w, T))).solve
    m, wave = sparse.kron(w, w).diagonal(), np.sin(2 * np.pi * t**0.5)

    def simulate(u):
        r = solve(m * u) - np.outer(wave, wave).ravel()
        return (m @ r**2 + alpha * m @ u**2) / 2, m * (solve(m * r) + alpha * u)

    return Design(simulate, np.zeros(N * N), -30, 30, is_convex=True, M=sparse.diags_array(m))


TUNED = {
    "MBB beam": mbb,
    "MBB beam, linear volume": lambda: replace(mbb(45, 15, 0.4), is_linear=True),
    "Cantilever under stress": stressed_cantilever,
    "Sizing": sizing,
    "Sizing, noisy constraints": lambda: with_noise(sizing(1000, 5), 1e-6, (2, 3)),
    "Stepped beam": stepped_beam,
    "Tapered beam": tapered_beam,
    "Truss": truss,
    "Heated plate": heated_plate,
    "Inversion": inversion,
    "Graded source": lambda: graded_source(24),
}
