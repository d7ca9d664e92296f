import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from benchmarks.judges import EqualityJudge
from tests.helpers import FREE, PRESETS, distance_to, equalities, quadratic
from trframe import Solver, Status, factorize, minimize
from trframe._numerics.linalg.ldl import OrderedLDL
from trframe.problems._equalities import netlib_matrix, rosenbrock_on, without_bounds
from trframe.sets import Polyhedron

OWN_QR = {"name": "sparse-qr", "suitesparse": False}
PROJECTORS = [
    "auto",
    "dense-qr",
    "cholesky",
    "sparse-qr",
    OWN_QR,
    "lsqr",
    {"name": "lsqr", "precondition": False},
    "kkt",
]


def system(m=120, n=300, seed=0):
    rng = np.random.default_rng(seed)
    A = sparse.random_array((m, n), density=3 / n, rng=rng, format="csr") + sparse.eye_array(m, n)
    return A, A @ rng.standard_normal(n), rng.standard_normal(n)


def project(A, b, target, projector="auto", **more):
    solver = Solver(projector=projector, **more)
    return minimize(
        **distance_to(target), x0=0 * target, method=solver, constraints=equalities(A, b), tol=1e-9
    )


@pytest.mark.parametrize("projector", PROJECTORS)
@pytest.mark.parametrize("mess", ["clean", "scaled", "repeated"])
def test_agrees_with_a_dense_solve(projector, mess, capfd):
    A, b, target = system()
    wanted = target - np.linalg.lstsq(A.toarray(), A @ target - b)[0]
    mixer = sparse.eye_array(120, format="csr")
    if mess == "scaled":
        mixer = sparse.diags_array(np.logspace(-6, 6, 120))
    elif mess == "repeated":
        mixer = sparse.vstack([mixer, -3 * mixer[:40], mixer[:20] + mixer[20:40], 0 * mixer[:2]])
    result = project(mixer @ A, mixer @ b, target, projector)
    assert result.success and result.x == pytest.approx(wanted, abs=1e-8)
    assert np.abs(result.jac + (mixer @ A).T @ result.v[0]).max() < 1e-8
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("projector", PROJECTORS)
def test_inconsistent_rows_are_named(projector):
    A, b, target = system()
    result = project(sparse.vstack([A, A[[7]]]), np.append(b, b[7] + 1e-3), target, projector)
    assert (result.success, result.status) == (False, Status.INFEASIBLE)
    assert "constraints[0] (rows 7, 120)" in result.message


@pytest.mark.parametrize("method", PRESETS)
def test_repeated_surplus_and_empty_rows(method):
    def solve(A, b, x0, centre):
        result = minimize(**distance_to(centre), x0=x0, method=method, constraints=equalities(A, b))
        assert result.success
        return result.x

    assert solve(np.ones((2, 3)), 1, [2, 0, 0], 0) == pytest.approx([1 / 3] * 3, abs=1e-6)
    assert solve([[1, 2], [3, 4], [5, 7]], [5, 11, 19], [0, 0], 0) == pytest.approx([1, 2])
    assert solve(np.zeros((1, 2)), 0, [0, 0], 1) == pytest.approx([1, 1])


@pytest.mark.parametrize("gap", [1e-5, 1e-7, 1e-9])
def test_auto_moves_on_when_rows_nearly_coincide(gap):
    A, _, target = system()
    extra = sparse.csr_array(np.eye(1, 300, 299))
    clean, near = sparse.vstack([A, extra]), sparse.vstack([A, A[[0]] + gap * extra])
    result = project(near, np.zeros(121), target)
    assert result.success and result.x == pytest.approx(
        project(clean, np.zeros(121), target).x, abs=1e-5
    )
    assert gap > 1e-6 or result.solver["projector"]["name"] == "sparse-qr"


def test_a_dense_column_stays_out_of_the_normal_matrix():
    A, _, target = system(4000, 9000)
    A = sparse.hstack([A[:, :-1], np.ones((4000, 1))], format="csr")
    project(A, np.ones(4000), target)  # loads the kernels
    tracemalloc.start()
    result = project(A, np.ones(4000), target)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.solver["projector"] == "kkt" and peak < 4000**2
    assert (
        np.abs(A @ result.x - 1).max() < 1e-8
        and np.abs(result.x - target + A.T @ result.v[0]).max() < 1e-8
    )


def test_an_operator_needs_no_factorization():
    A, b, target = system()
    result = minimize(
        **distance_to(target), x0=0 * target, constraints=Polyhedron(aslinearoperator(A), b, b)
    )
    assert result.solver["projector"]["name"] == "lsqr"
    assert result.success and result.x == pytest.approx(project(A, b, target).x, abs=1e-6)


def test_drift_is_corrected_over_thousands_of_iterations():
    A, b, target = system()
    H = sparse.diags_array(np.logspace(-3, 3, 300))
    result = minimize(
        **quadratic(H, target),
        x0=target,
        method=Solver("spectral"),
        constraints=equalities(1e3 * A, 1e3 * b),
        options={"maxiter": 3000, "gtol": 1e-12},
    )
    assert result.nit > 1000 and np.abs(1e3 * (A @ result.x - b)).max() < 1e-8


def test_a_factorization_is_reused(monkeypatch):
    A, b, target = system()
    kept, wanted = factorize(A), project(A, 2 * b, -target).x
    copy = pickle.loads(pickle.dumps(kept))
    assert project(A, 2 * b, -target, copy).x == pytest.approx(wanted)
    monkeypatch.delattr(OrderedLDL, "__init__")
    assert project(A, 2 * b, -target, kept).x == pytest.approx(wanted)
    with pytest.raises(ValueError, match="another matrix"):
        project(2 * A, b, target, kept)


def test_memory_is_linear_in_n():
    n = 200_000
    H, row = (
        sparse.diags_array(np.linspace(1, 5, n)),
        sparse.csr_array(([1.0, 1.0], ([0, 0], [0, n - 1]))),
    )
    tracemalloc.start()
    result = minimize(**quadratic(H, np.ones(n)), x0=np.zeros(n), constraints=equalities(row, 6))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.x[[0, -1]] == pytest.approx([5, 1], abs=1e-5) and peak < 37 * 8 * n


@pytest.mark.parametrize(
    "name", ["25fv47.mps.gz", "fffff800.mps.gz", "degen3.mps.gz", "lp_qap8.mat"]
)
def test_netlib(data, name):
    A = netlib_matrix(name)
    problem = rosenbrock_on(A)
    judge = EqualityJudge(A, A @ problem.x0)
    for method in (*FREE[3:5], *(Solver(projector=p) for p in (OWN_QR, "lsqr", "kkt"))):
        result = problem.solve(method)
        assert result.success and judge(result.x, problem.jac(result.x)), method


def test_a_descent_that_is_nearly_done_is_not_restarted_in_other_units(data):
    problem = rosenbrock_on(netlib_matrix("agg2.mps.gz"))
    assert problem.solve("ltrsc-slec", gtol=1e-5).nit < 50  # the paper takes 40


@pytest.mark.parametrize("options", [{}, {"gtol": 1e-5}])
def test_units_that_suit_the_equalities_are_kept(data, options):
    found = without_bounds("CVXQP1_M", 0.0).solve("ltrsc-slec", **options)
    assert found.success and found.nit < 827  # the paper's count


@pytest.mark.parametrize("decades", [2, 4])
def test_other_units_do_not_make_the_equalities_look_inconsistent(data, decades):
    p = without_bounds("CVXQP3_M", 0.0)
    unit = 10 ** np.random.default_rng(0).uniform(-decades, decades, len(p.x0))
    A, b = p.constraints.A @ sparse.diags_array(1 / unit), p.constraints.lb

    def fun(x):
        value, gradient = p.fun(x / unit)
        return value, gradient / unit

    found = minimize(
        fun, p.x0 * unit, jac=True, constraints=equalities(A, b), options={"maxiter": 3}
    )
    assert found.status == Status.MAX_ITERATIONS and np.abs(A @ found.x - b).max() < 1e-7
