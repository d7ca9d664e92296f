"""The lightest bridge that is stiff enough under each of four loads, on several MPI ranks.

    mpiexec -n 2 python -m mpi4py examples/bridge_on_ranks.py

Each rank owns a block of the densities, and simulates some of the loads.
"""

import argparse
from functools import lru_cache

import numpy as np
from matplotlib import pyplot
from mpi4py import MPI
from scipy import ndimage, sparse
from scipy.optimize import Bounds, NonlinearConstraint
from scipy.sparse.linalg import splu

import trframe

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--cells", type=int, default=30, help="elements from bottom to top")
parser.add_argument("--output", default="bridge.png")
args = parser.parse_args()
world, ny, nx = MPI.COMM_WORLD, args.cells, 4 * args.cells
mine = np.array_split(np.arange(nx * ny), world.size)[world.rank]


def strain(s, t):
    """From the displacements of a unit square's corners to the strain at a point of it."""
    a, b, B = np.array([-1, 1, 1, -1]), np.array([-1, -1, 1, 1]), np.zeros((3, 8))
    B[0, ::2] = B[2, 1::2] = a * (1 + b * t) / 2
    B[1, 1::2] = B[2, ::2] = b * (1 + a * s) / 2
    return B


hooke, gauss = np.array([[1, 0.3, 0], [0.3, 1, 0], [0, 0, 0.35]]) / 0.91, (-(3**-0.5), 3**-0.5)
element = sum(strain(s, t).T @ hooke @ strain(s, t) / 4 for s in gauss for t in gauss)
node = np.arange((nx + 1) * (ny + 1)).reshape(nx + 1, ny + 1)
corners = np.stack([node[:-1, :-1], node[1:, :-1], node[1:, 1:], node[:-1, 1:]], -1)
unknowns = (2 * corners[..., None] + [0, 1]).reshape(-1, 8)
places = np.repeat(unknowns, 8, 1).ravel(), np.tile(unknowns, 8).ravel()
supports, loads = np.zeros(2 * node.size), np.zeros((4, 2 * node.size))
supports[[0, 1, 2 * node[-1, 0] + 1]] = 1e9
loads[np.arange(4), 2 * node[nx * np.arange(1, 5) // 5, 0] + 1] = -1


def smooth(x):
    return ndimage.gaussian_filter(x.reshape(nx, ny), ny / 30).ravel()


@lru_cache(1)
def simulate(all_densities):
    """The four compliances, and this rank's columns of their Jacobian."""
    density = smooth(np.frombuffer(all_densities))
    entries = np.outer(1e-6 + density**3, element).ravel()
    stiffness = sparse.csc_array((entries, places)) + sparse.diags_array(supports)
    solve, values, slopes = splu(stiffness.tocsc()).solve, np.zeros(4), np.zeros((4, nx * ny))
    for i in range(world.rank, 4, world.size):
        u = solve(loads[i])
        energies = ((u[unknowns] @ element) * u[unknowns]).sum(axis=1)
        values[i], slopes[i] = loads[i] @ u, smooth(-3 * density**2 * energies)
    return world.allreduce(values), world.allreduce(slopes)[:, mine]


def whole(x):
    return np.concatenate(world.allgather(x))


start = np.ones(len(mine))
limits = 2 * simulate(whole(start).tobytes())[0]
result = trframe.minimize(
    lambda x: (world.allreduce(x.sum()) / (nx * ny), np.full(len(x), 1 / (nx * ny))),
    start,
    method=trframe.Solver(backend="mpi"),
    jac=True,
    bounds=Bounds(0, 1),
    constraints=NonlinearConstraint(
        lambda x: simulate(whole(x).tobytes())[0],
        -np.inf,
        limits,
        lambda x: simulate(whole(x).tobytes())[1],
    ),
    options={"disp": True, "ctol": 1e-6},
)
picture = smooth(whole(result.x)).reshape(nx, ny).T[::-1]
if world.rank == 0:
    pyplot.imsave(args.output, np.kron(picture, np.ones((6, 6))), cmap="Greys")
