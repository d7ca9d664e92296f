import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import null_space
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from tests.helpers import definite, trs_value
from trframe import Solver, Status, solve_trs

KINDS = ["easy", "convex", "hard", "nearly hard", "singular", "zero gradient", "repeated"]


def subproblem(kind, rng, n):
    values, g = np.sort(rng.standard_normal(n)), rng.standard_normal(n)
    if kind in ("convex", "singular"):
        values = np.sort(np.abs(values)) * (np.arange(n) > n // 3 if kind == "singular" else 1)
        g *= (values > 0) | (rng.random() < 0.5)
    if kind in ("hard", "nearly hard", "repeated"):
        count = 3 if kind == "repeated" else 1
        values[:count] = -abs(values[0]) - 0.3
        g[:count] *= 10.0 ** rng.uniform(-12, -4) if kind == "nearly hard" else 0
    Q = np.linalg.qr(rng.standard_normal((n, n)))[0]
    H, scale = (Q * values) @ Q.T, 10.0 ** rng.integers(-12, 13)
    return (
        scale * (H + H.T) / 2,
        scale * Q @ g * (kind != "zero gradient"),
        10.0 ** rng.uniform(-1, 3),
    )


def laplacian(n, shift):
    return sparse.diags_array(
        [-1.0, 2 + shift, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr"
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", ["gltr", "eigen"])
@pytest.mark.parametrize("boundary", [False, True])
def test_reaches_the_dense_optimum(kind, method, boundary):
    for seed, n in enumerate([1, 2, 3, 5, 10, 10, 30, 30, 100, 300]):
        H, g, radius = subproblem(kind, np.random.default_rng(seed), n)
        result = solve_trs(
            aslinearoperator(H) if seed % 2 else H, g, radius, method=method, boundary=boundary
        )
        x, best = result.x, trs_value(H, g, radius, boundary)
        noise = 1e-13 * np.abs(H).max() * radius**2
        assert result.success, seed
        assert abs(g @ x + x @ H @ x / 2 - best) <= 1e-8 * abs(best) + noise, seed
        assert abs(result.fun - best) <= 1e-8 * abs(best) + noise, seed
        assert radius * (1 - 1e-10) * boundary <= np.linalg.norm(x) <= radius * (1 + 1e-10), seed


@pytest.mark.parametrize("method", ["auto", "gltr", "eigen"])
def test_the_known_cases(method):
    hard = solve_trs(np.diag([0.0, -20, 0]), [1, 0, -1], 1, method=method)
    assert (hard.fun, hard.multiplier, hard.hard_case) == (
        pytest.approx(-10.05),
        pytest.approx(20),
        True,
    )
    assert solve_trs(-np.eye(2), [0, 0], 1, method=method).fun == pytest.approx(-0.5)
    assert solve_trs(np.zeros((2, 2)), [0, 0], 1, method=method).fun == 0
    for c in np.logspace(-12, 12, 5):
        assert solve_trs(c * np.diag([-1, 2]), [c, c], 1, method=method).x == pytest.approx(
            [-0.96876, -0.248], abs=1e-5
        )


@pytest.mark.parametrize(
    "method", ["gltr", "eigen", Solver(subproblem={"name": "gltr", "max_basis_mb": 0.1})]
)
@pytest.mark.parametrize("kind", ["interior", "boundary", "hard", "outliers"])
def test_large_problems(method, kind):
    rng = np.random.default_rng(0)
    values, g = np.linspace(1, 20, 1200) - 3 * (kind != "interior"), rng.standard_normal(1200)
    if kind == "hard":
        values[0], g[0] = -4, 0
    if kind == "outliers":  # these converge early, which destroys orthogonality
        values[-5:] = np.logspace(3, 6, 5)
    result = solve_trs(sparse.diags_array(values), g, 50, method=method)
    assert result.success and result.hard_case == (kind == "hard")
    assert g @ result.x + values @ result.x**2 / 2 == pytest.approx(
        trs_value(np.diag(values), g, 50), rel=1e-8
    )


@pytest.mark.parametrize("method", ["gltr", "eigen", Solver(subproblem="gltr", backend="amg")])
@pytest.mark.parametrize("norm", ["none", "dense", "sparse", "inverse", "operator"])
@pytest.mark.parametrize("rows", [0, 4])
def test_a_norm_and_equalities(method, norm, rows):
    rng, n = np.random.default_rng(2), 25
    H, g, M = (
        definite(rng, n) - 2 * np.eye(n),
        rng.standard_normal(n),
        np.eye(n) if norm == "none" else definite(rng, n),
    )
    A, b = rng.standard_normal((rows, n)), rng.standard_normal(rows)
    given = {
        "dense": {"M": M},
        "sparse": {"M": sparse.csr_array(M)},
        "inverse": {"M_inv": np.linalg.inv(M)},
        "operator": {"M": aslinearoperator(M)},
    }
    result = solve_trs(H, g, 3, A=A, b=b, method=method, **given.get(norm, {}))
    T = np.linalg.inv(np.linalg.cholesky(M)).T
    centre, Z = T @ np.linalg.lstsq(A @ T, b)[0], T @ null_space(A @ T)
    best = trs_value(
        Z.T @ H @ Z, Z.T @ (g + H @ centre), (9 - centre @ M @ centre) ** 0.5
    ) + centre @ (g + H @ centre / 2)
    assert result.success and result.fun == pytest.approx(best, rel=1e-8)
    assert result.x @ M @ result.x == pytest.approx(9) and A @ result.x == pytest.approx(b)


def test_a_smaller_radius_takes_no_products():
    H, g, calls = laplacian(900, -0.5), np.random.default_rng(0).standard_normal(900), []
    operator = LinearOperator(H.shape, lambda v: (calls.append(1), H @ v)[1], dtype=float)
    first = solve_trs(operator, g, 10)
    assert first.nhev == len(calls)
    second = first.resolve(3)
    assert len(calls) == first.nhev and second.success
    assert second.fun == pytest.approx(trs_value(H.toarray(), g, 3), rel=1e-8)
    assert first.resolve(40).fun == pytest.approx(trs_value(H.toarray(), g, 40), rel=1e-8)


@pytest.mark.parametrize("n", [2, 6, 250])
@pytest.mark.parametrize("boundary", [False, True])
def test_the_local_minimiser_agrees_with_a_scan(n, boundary):
    outcomes = set()
    for seed in range(30 if n < 100 else 8):
        rng = np.random.default_rng(seed)
        values, g = np.sort(rng.standard_normal(n)), rng.standard_normal(n)
        radius = 10 ** rng.uniform(0, 2)
        shifts = np.linspace(-values[1], -values[0], 20_001)[1:-1]
        outside = np.linalg.norm(g / (values + shifts[:, None]), axis=1) > radius
        rising = shifts[1:][~outside[:-1] & outside[1:]]
        exists = len(rising) > 0 and (boundary or rising[0] > 0)
        local = solve_trs(
            aslinearoperator(np.diag(values)), g, radius, local=True, boundary=boundary
        ).local
        assert (local is not None) == exists, seed
        if exists:
            assert local.success and local.multiplier == pytest.approx(
                rising[0], abs=2 * (shifts[1] - shifts[0])
            )
            assert local.x == pytest.approx(-g / (values + local.multiplier), rel=1e-5)
        outcomes.add(bool(exists))
    assert outcomes == {False, True}


def test_steihaug_claims_only_what_it_has():
    assert solve_trs(np.diag([1.0, 2]), [1, 1], 9, method="steihaug").x == pytest.approx([-1, -0.5])
    cut = solve_trs(np.diag([1.0, 9]), [1, 1], 0.5, method="steihaug")
    assert not cut.success and cut.fun < -0.2 and np.linalg.norm(cut.x) == pytest.approx(0.5)
    assert not solve_trs(np.diag([1.0, -1]), [1, 0], 9, method="steihaug").success


@pytest.mark.parametrize("method", ["gltr", "eigen", "steihaug"])
def test_bad_input(method):
    H, g = np.diag([1.0, 2, 3]), np.ones(3)
    lopsided = H + np.eye(3, k=1)
    for change, fault in [
        ({"H": lopsided}, "symmetric"),
        ({"H": aslinearoperator(lopsided)}, "symmetric"),
        ({"M": np.diag([1.0, -1, 1])}, "positive definite"),
        ({"M": sparse.diags_array([1.0, 0, 1])}, "positive definite"),
        ({"M_inv": aslinearoperator(-H)}, "positive definite"),
        ({"radius": -1}, "radius"),
        ({"g": [1, np.nan, 1]}, "g is nan"),
    ]:
        with pytest.raises(ValueError, match=fault):
            solve_trs(**{"H": H, "g": g, "radius": 1} | change, method=method)
    assert solve_trs(lambda v: np.nan * v, g, 1, method=method).status == Status.NOT_FINITE
    assert solve_trs(H, g, 1, A=[[1, 0, 0]], b=[2], method=method).status == Status.INFEASIBLE
