"""Designs that were written once the method had been tuned."""

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from .design import Design, with_noise
from .grids import CONDUCTION, ELASTICITY, Grid, laplacian


def _volume(x, limit):
    return np.array([x.mean() / limit - 1]), np.full((1, len(x)), 1 / (len(x) * limit))


def heat_sink(N=40, volume=0.4):
    """The conductor that best drains an evenly heated plate into a short sink."""
    grid = Grid(N, N, CONDUCTION)
    factor, H = grid.solver(grid.node[0, N // 2 - 2 : N // 2 + 3]), grid.filter(1.8)
    load = np.full(grid.size, 0.01)

    def simulate(x):
        rho = H @ x
        u = factor(1e-3 + rho**3)(load)
        return load @ u, H.T @ (-3 * rho**2 * grid.energies(u, u)), *_volume(x, volume)

    return Design(simulate, np.full(N * N, volume), 0, 1, 1)


def inverter(nx=40, ny=20, volume=0.3):
    """Half of a compliant mechanism, whose output moves against its input."""
    grid = Grid(nx, ny, ELASTICITY)
    ends, node = np.zeros((grid.size, 2)), grid.node
    ends[2 * node[0, -1], 0] = ends[2 * node[-1, -1], 1] = 1
    fixed = np.r_[2 * node[:, -1] + 1, 2 * node[0, :2], 2 * node[0, :2] + 1]
    factor, H = grid.solver(fixed, springs=0.1 * ends.sum(1)), grid.filter(1.5)

    def simulate(x):
        rho = H @ x
        u, adjoint = factor(1e-6 + rho**3)(ends).T
        return ends[:, 1] @ u, H.T @ (-3 * rho**2 * grid.energies(u, adjoint)), *_volume(x, volume)

    return Design(simulate, np.full(nx * ny, volume), 0, 1, 1)


def _deck(nx, ny):
    """A deck on two supports, and three loads along it."""
    grid = Grid(nx, ny, ELASTICITY)
    left, right = grid.node[[0, -1], 0]
    loads = np.zeros((grid.size, 3))
    loads[2 * grid.node[[nx // 5, nx // 2, 3 * nx // 4], -1] + 1, [0, 1, 2]] = -1.2, -1.0, -1.1
    return grid, grid.solver([2 * left, 2 * left + 1, 2 * right + 1]), loads


def worst_load(nx=48, ny=16, volume=0.4):
    """The least of the largest of three compliances, which is the last variable."""
    grid, factor, loads = _deck(nx, ny)
    H, n = grid.filter(2.0), nx * ny
    unit = np.einsum("ik,ik->k", loads, factor(np.full(n, volume**3))(loads)).max()

    def simulate(x):
        rho = H @ x[:n]
        U, (c, J) = factor(1e-9 + rho**3)(loads), _volume(x[:n], volume)
        slopes = [H.T @ (-3 * rho**2 * grid.energies(u, u)) / unit for u in U.T]
        c = np.r_[np.einsum("ik,ik->k", loads, U) / unit - x[n], c]
        return x[n], np.eye(1, n + 1, n)[0], c, np.c_[np.vstack([*slopes, J]), [-1, -1, -1, 0]]

    return Design(simulate, np.append(np.full(n, volume), 1.0), 0, np.append(np.ones(n), 2.0), 4)


def sheet(nx=60, ny=30):
    """The lightest sheet of variable thickness, under limits on three compliances."""
    grid, factor, loads = _deck(nx, ny)
    n = nx * ny
    limits = np.einsum("ik,ik->k", loads, factor(np.full(n, 2e-3))(loads))

    def simulate(x):
        U = factor(x)(loads)
        J = -np.array([grid.energies(u, u) for u in U.T]) / limits[:, None]
        return 7.85 * x.sum(), np.full(n, 7.85), np.einsum("ik,ik->k", loads, U) / limits - 1, J

    return Design(simulate, np.full(n, 5e-3), 1e-4, 1e-2, 3, is_convex=True)


def infill(nx=50, ny=25, power=16):
    """A porous cantilever: a projected density, with a limit on its mean near every point."""
    grid, n = Grid(nx, ny, ELASTICITY), nx * ny
    factor = grid.solver(np.r_[2 * grid.node[0], 2 * grid.node[0] + 1])
    H, near, load = grid.filter(1.6), grid.filter(5.0), np.zeros(grid.size)
    load[2 * grid.node[-1, ny // 2] + 1] = -1

    def simulate(x):
        t = np.tanh(4 * (H @ x - 0.5))
        rho, slope = 0.5 + t / (2 * np.tanh(2)), 2 * (1 - t * t) / np.tanh(2)
        u, local = factor(1e-6 + rho**3)(load), near @ rho
        norm = np.mean(local**power) ** (1 / power)
        J = H.T @ (slope * (near.T @ (local / norm) ** (power - 1))) / (0.6 * n)
        g = H.T @ (-3 * slope * rho**2 * grid.energies(u, u))
        return load @ u, g, np.array([norm / 0.6 - 1]), J[None]

    return Design(simulate, np.full(n, 0.5), 0, 1, 1)


def tower(n=120):
    """The lightest shear tower with a mass on top, under limits on its two lowest frequencies."""
    D = np.eye(n) - np.eye(n, k=-1)
    means, top = np.abs(D) / 2, 0.3 * np.eye(1, n, n - 1)[0]

    def eigenvalues(x):
        values, modes = eigh(n * D.T * x @ D, np.diag(x @ means / n + top), subset_by_index=(0, 1))
        return values, (n * (D @ modes) ** 2 - values * (means @ modes**2) / n).T

    limits = eigenvalues(np.ones(n))[0] * [1.0, 1.2]

    def simulate(x):
        values, slopes = eigenvalues(x)
        return x.mean(), np.full(n, 1 / n), 1 - values / limits, -slopes / limits[:, None]

    return Design(simulate, np.full(n, 1.5), 0.1, 5, 2)


def coating(n=80):
    """The refractive indices of thin layers that reflect one band of light and pass another."""
    waves = 2 * np.pi / np.r_[np.linspace(0.45, 0.52, 12), np.linspace(0.6, 0.75, 12)]
    wanted, depths = np.repeat([1.0, 0.0], 12), 0.03 * waves[:, None, None]

    def layer(index):
        cos, sin = np.cos(depths * index), np.sin(depths * index)
        own = np.block([[cos, 1j * sin / index], [1j * sin * index, cos]])
        turned = np.block([[-sin, 1j * cos / index], [1j * cos * index, -sin]])
        return own, depths * turned + 1j * sin * np.array([[0, -(index**-2)], [1, 0]])

    def simulate(x):
        layers, fields = [layer(index) for index in x], [np.tile([[1], [1.52 + 0j]], (24, 1, 1))]
        for own, _ in layers:
            fields.append(own @ fields[-1])
        E, H = fields[-1][..., 0].T
        error = np.abs(r := (E - H) / (E + H)) ** 2 - wanted
        adjoint = (8 * error * r.conj() * np.array([H, -E]) / (E + H) ** 2 / 24).T[:, None]
        g = np.empty(n)
        for i, (own, slope) in reversed(list(enumerate(layers))):
            g[i], adjoint = (adjoint @ slope @ fields[i]).real.sum(), adjoint @ own
        return np.mean(error**2) + 1e-3 * np.mean((x - 1.8) ** 2), g + 2e-3 * (x - 1.8) / n

    return Design(simulate, 1.8 + 0.1 * np.sin(1.4 * np.arange(n)), 1.38, 2.3)


def oscillator(n=100):
    """The control of van der Pol's oscillator by shooting, with a floor on 50 of its states."""
    h = 5 / n

    def simulate(u):
        state, slopes = np.array([0.0, 1.0]), np.zeros((2, n))
        f, g, c, J = h * u @ u, 2 * h * u, [], []
        for k in range(n):
            a, b = state
            state = state + h * np.array([(1 - b * b) * a - b + u[k], a])
            slopes = slopes + h * np.array([[1 - b * b, -2 * a * b - 1], [1, 0]]) @ slopes
            slopes[0, k] += h
            f, g = f + h * state @ state, g + 2 * h * state @ slopes
            c.append(-state[0] / 0.4 - 1)
            J.append(-slopes[0] / 0.4)
        return f, g, np.array(c[1::2]), np.array(J[1::2])

    return Design(simulate, np.zeros(n), -0.3, 1.0, n // 2)


def radiotherapy(N=40, beams=7, rays=40):
    """Intensities, with no upper bound, that give a tumour its dose and spare two organs."""
    X, Y = (z.ravel() / (N - 1) * 2 - 1 for z in np.indices((N, N)))
    columns = [
        np.exp(-(((Y * np.cos(a) - X * np.sin(a) - t) / 0.05) ** 2))
        * np.exp(-0.4 * (1 + X * np.cos(a) + Y * np.sin(a)))
        for a in 2 * np.pi * np.arange(beams) / beams
        for t in np.linspace(-0.55, 0.55, rays)
    ]
    dose, radius = np.array(columns).T, np.hypot(X, Y)
    tumour = dose[(radius > 0.2) & (radius < 0.5) & (Y < 0.2)]
    organs = (dose[radius < 0.12], 20.0), (dose[np.hypot(X - 0.5, Y - 0.5) < 0.25], 12.0)

    def simulate(x):
        error, c, J = tumour @ x - 60, [], []
        for rows, limit in organs:
            norm = np.mean((taken := rows @ x) ** 6) ** (1 / 6)
            c.append(norm / limit - 1)
            J.append((taken / norm) ** 5 @ rows / (len(rows) * limit))
        f, g = np.mean(error**2) + 0.01 * x @ x, 2 * error @ tumour / len(error) + 0.02 * x
        return f, g, np.array(c), np.array(J)

    return Design(simulate, np.ones(beams * rays), 0, np.inf, 2, is_convex=True)


def pipes(N=12, seed=2):
    """The cheapest diameters of a grid of pipes, with a limit on the loss of head at each node."""
    d = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(N - 1, N))
    B = sparse.vstack([sparse.kron(d, np.eye(N)), sparse.kron(np.eye(N), d)]).toarray()[:, 1:]
    rng = np.random.default_rng(seed)
    demand, price = rng.uniform(0.5, 1.5, N * N - 1), rng.uniform(0.8, 1.2, len(B))
    limit = np.linalg.solve(B.T * 0.3**4 @ B, demand).max()

    def simulate(x):
        inverse = np.linalg.inv(B.T * x**4 @ B)
        loss = inverse @ demand
        J = -(inverse @ B.T) * (4 * x**3 * (B @ loss)) / limit
        return price @ x**2, 2 * price * x, loss / limit - 1, J

    return Design(simulate, np.full(len(B), 0.4), 0.05, 1, N * N - 1)


def wells(N=30):
    """The rates of 225 wells that pump most water at least cost, with a limit on the drawdown."""
    A, X, Y = laplacian(N)
    sites = np.arange(N * N).reshape(N, N)[::2, ::2].ravel()
    response = np.linalg.inv(A.toarray())[:, sites] * N * N
    wetland, own = response[np.hypot(X - 0.4, Y - 0.6) < 0.1].mean(0), response[sites]

    def simulate(q):
        drawdown = own @ q
        f, g = q @ drawdown + 0.1 * np.sum(q**3) - 8 * q.sum(), 2 * drawdown + 0.3 * q * q - 8
        return f, g, np.array([wetland @ q / 2 - 1]), wetland[None] / 2

    return Design(simulate, np.zeros(len(sites)), 0, 3, 1, is_convex=True)


UNSEEN = {
    "Heat sink": heat_sink,
    "Force inverter": inverter,
    "Worst of three loads": worst_load,
    "Sheet": sheet,
    "Sheet, noisy outputs": lambda: with_noise(sheet(40, 12), 1e-6, (0, 1, 2, 3)),
    "Porous infill": infill,
    "Tower": tower,
    "Optical coating": coating,
    "Oscillator": oscillator,
    "Radiotherapy": radiotherapy,
    "Pipe network": pipes,
    "Wells": wells,
}
