"""What crosses between the device and the host, counted on the stand-in."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from tests.backends.strict_cupy import LinearOperator, csr_matrix, ndarray, traffic
from tests.helpers import equalities
from trframe import Solver, Status, minimize
from trframe._numerics.algorithms.lanczos import Pencil
from trframe._numerics.algorithms.steihaug import truncated_cg
from trframe.backends import NumpyBackend
from trframe.backends._cupy import CupyBackend
from trframe.backends._fused import Kernel
from trframe.plugins._presets import PRESETS
from trframe.problems._network import network_flow
from trframe.sets import Ball, BoxHyperplane, L1Ball, Polyhedron, Simplex

N = 120
A = sparse.csr_array(sparse.eye_array(50, N) + sparse.random_array((50, N), density=0.03, rng=0))
TARGET, B = np.linspace(-1, 2, N), A @ np.full(N, 0.3)
ROWS, BOX = {"constraints": equalities(A, B)}, {"bounds": Bounds(0, 0.6)}
FEW_ROWS = {"constraints": equalities(A[:3], B[:3])}


@pytest.fixture
def trusted(monkeypatch):
    """No kernel is checked at its first use, which takes reads of its own."""
    monkeypatch.setattr(Kernel, "is_right", True)


def solve(place, method="auto", **where):
    t = place(TARGET)
    return minimize(
        lambda x: ((x - t) @ (x - t) + (x * x) @ (x * x), 2 * (x - t) + 4 * x**3),
        place(np.zeros(N)),
        method=method,
        jac=True,
        **where,
    )


def agrees(found, **where):
    wanted = solve(np.array, **where)
    return found.success and np.abs(found.x.get() - wanted.x).max() < 1e-5


def test_the_stand_in_is_strict(stand_in):
    v = stand_in.asarray([1.0, 2.0])
    for misuse in (np.asarray, np.sum, np.abs, lambda v: v + np.ones(2), lambda v: np.ones(2) @ v):
        with pytest.raises(TypeError):
            misuse(v)
    assert not traffic.reads and float(v @ v) == 5 and bool(v @ v > 0) and traffic.reads == [1, 1]


@pytest.mark.parametrize(
    "preset", [name for name in PRESETS if name not in ("sqp", "barrier", "mma")]
)
def test_each_preset(stand_in, preset):
    cases = [{}, ROWS] if "al-" not in preset else [{}]
    if preset.endswith(("spg", "lmtr", "pqn", "auto")):
        sets = Simplex(3), L1Ball(3), Ball(1), BoxHyperplane(TARGET, 3, 0, 1)
        cases += [BOX, *({"constraints": one} for one in sets)]
        cases += [FEW_ROWS | BOX] * (preset in ("lmtr", "pqn"))
    for where in cases:
        assert agrees(solve(stand_in.asarray, preset, **where), **where), where


@pytest.mark.parametrize("preset", ["sqp", "barrier", "mma"])
def test_the_others_say_what_they_need(stand_in, preset):
    with pytest.raises(ValueError, match="NumPy arrays in one process"):
        solve(stand_in.asarray, preset, **ROWS)


def test_a_projector_refuses_inequalities(stand_in):
    with pytest.raises(ValueError, match="give each inequality a slack"):
        solve(
            stand_in.asarray,
            Solver(strategy="feasible"),
            constraints=LinearConstraint(A, -np.inf, B),
        )


def test_many_inequalities_go_to_the_augmented_lagrangian(stand_in):
    steps = LinearConstraint(sparse.eye_array(N - 1, N, k=1) - sparse.eye_array(N - 1, N), ub=0.01)
    found = solve(stand_in.asarray, constraints=steps)
    assert found.rule == "remote-rows" and agrees(found, constraints=steps)


@pytest.mark.parametrize(("has_bounds", "most", "maxiter"), [(False, 12, 4), (True, 100, 3)])
@pytest.mark.slow
def test_reads_in_an_iteration(stand_in, trusted, has_bounds, most, maxiter):
    p, marks = network_flow(60), []
    even = minimize(lambda x: (x @ x / 2, x), p.x0, jac=True, constraints=p.constraints).x
    capacity = 1.02 * np.abs(even) + 0.1 * np.median(np.abs(even))
    found = minimize(
        lambda x: tuple(map(ndarray, p.fun(x._data))),
        stand_in.asarray(even),
        jac=True,
        constraints=p.constraints,
        bounds=Bounds(-capacity, capacity) if has_bounds else None,
        callback=lambda x: marks.append(len(traffic.reads)),
        options={"maxiter": maxiter},
    )
    assert len(p.x0) > 7000 and found.nit == maxiter and np.median(np.diff(marks)) <= most
    assert [size for size in traffic.reads if size > 50] == [len(found.v[0])]


@pytest.mark.parametrize("where", [ROWS, ROWS | BOX])
def test_only_the_multipliers_cross_in_a_whole_run(stand_in, where):
    found = solve(stand_in.asarray, Solver({"name": "lbfgs", "memory": 5}), **where)
    assert [size for size in traffic.reads if size > 33] == [len(B)]
    normal = found.v[1].get() if len(found.v) > 1 else 0
    assert np.abs(found.jac.get() + found.v[0] @ A + normal).max() < 2e-6


@pytest.mark.parametrize("bounds", [(None, None), (0, 0.6)])
def test_matrices_and_operators_of_the_device(stand_in, bounds):
    A, B = FEW_ROWS["constraints"].A, FEW_ROWS["constraints"].lb
    rows, columns = (
        csr_matrix(tuple(map(stand_in.asarray, (M.data, M.indices, M.indptr))), M.shape)
        for M in (A, A.T.tocsr())
    )
    operator = LinearOperator(A.shape, rows.__matmul__, columns.__matmul__)
    found = solve(stand_in.asarray, constraints=Polyhedron(operator, B, B, *bounds))
    assert traffic.reads.count(N) <= 2  # for the result's multipliers
    for one in (
        found,
        solve(stand_in.asarray, constraints=Polyhedron(rows, B, B, *bounds)),
    ):
        assert agrees(one, constraints=Polyhedron(A, B, B, *bounds))
    assert solve(np.array, constraints=Polyhedron(operator, B, B, *bounds)).success


@pytest.mark.parametrize(
    "where",
    [
        {"constraints": equalities(sparse.vstack([A, A[:1]]), np.append(B, 9))},
        {"constraints": equalities(sparse.vstack([A, A[:1]]), np.append(B, 0.1))} | BOX,
        {"constraints": equalities(A, np.append(9, B[1:]))} | BOX,
        {"constraints": equalities(A, np.append(-1, B[1:])), "bounds": Bounds(0, np.inf)},
    ],
)
def test_a_conflict_is_named(stand_in, where):
    found = solve(stand_in.asarray, **where)
    assert found.status == Status.INFEASIBLE and "constraints[0] (row" in found.message


def test_a_checkpoint(stand_in, tmp_path):
    options = {"checkpoint": tmp_path / "run.npz"}
    solve(stand_in.asarray, **FEW_ROWS | BOX, options=options | {"maxiter": 3})
    resumed, whole = (solve(stand_in.asarray, **FEW_ROWS | BOX, options=o) for o in (options, {}))
    assert resumed.success and np.array_equal(resumed.x.get(), whole.x.get())


@pytest.mark.filterwarnings("ignore:overflow")  # in a branch that is not taken
@pytest.mark.parametrize(("lowest", "radius"), [(1.0, 1e9), (1.0, 0.3), (-3.0, 10.0)])
def test_conjugate_gradients_agree_and_seldom_look(stand_in, trusted, lowest, radius):
    d, g = np.linspace(lowest, 1e3, 2000), np.ones(2000)
    host, device = (
        truncated_cg(
            Pencil(backend, backend.vector(d).__mul__, lambda r: (r, r), len(g), 0),
            backend.vector(g),
            radius,
            1e-10,
            5000,
        )
        for backend in (NumpyBackend(), CupyBackend())
    )
    assert len(traffic.reads) < 30
    assert np.allclose(device.x.get(), host.x) and device[1:-1] == pytest.approx(host[1:-1])
    assert host.iterations <= device.iterations <= 1.25 * host.iterations + 1


def test_a_projection_on_the_simplex_reads_little(stand_in, trusted):
    z, region = np.random.default_rng(0).standard_normal(7000) / 1000, Simplex(3)
    ready = region._region(CupyBackend(), v := stand_in.asarray(z))
    traffic.reads.clear()
    x = ready.project(v)
    assert len(traffic.reads) <= 2 and np.allclose(x.get(), region.project(z), rtol=0, atol=1e-15)


@pytest.mark.parametrize("library", ["jax", "torch"])
def test_automatic_derivatives_share_the_devices_memory(stand_in, library):
    pytest.importorskip(library)
    start = stand_in.asarray(np.linspace(0, 3, 500))
    traffic.uploads.clear()
    found = minimize(lambda x: ((x - 2) ** 2 + (x - 2) ** 4).sum(), start, jac=library)
    assert found.nhev and 500 not in traffic.reads + traffic.uploads
    assert found.success and np.allclose(found.x.get(), 2)
