"""Mistakes in a call, the libraries of arrays and of derivatives, and how a run is cut short."""

import pickle
import time
import tracemalloc
from itertools import count

import numpy as np
import pytest
from array_api_compat import array_namespace
from scipy.optimize import LinearConstraint, NonlinearConstraint

import trframe
from trframe import Status, batch
from trframe._numerics.lockstep.arrays import to_host

P = np.random.default_rng(0).uniform(1, 2, (5, 2))
T = np.linspace(0, 2, 9)
Y = P[:, :1] * np.exp(-P[:, 1:] * T)


def distance(x, p):
    return ((x - p) ** 2).sum(axis=-1)


def decay(t, a, b):
    return a * np.exp(-b * t)


@pytest.mark.parametrize(
    ("given", "text"),
    [
        ({"fun": lambda x, p: ((x - p) ** 2).sum()}, r"fun returned the shape \(\), not \(5,\)"),
        ({"fun": lambda x, p: (x - p) ** 2}, r"fun returned the shape \(5, 2\), not \(5,\)"),
        ({"fun": lambda x, p: x, "vectorized": False}, r"fun returned the shape \(2,\), not \(\)"),
        ({"jac": lambda x, p: (x - p).T}, r"jac returned the shape \(2, 5\), not \(5, 2\)"),
        ({"hess": lambda x, p: np.eye(2)}, r"hess returned the shape \(2, 2\), not \(5, 2, 2\)"),
        ({"fun": lambda x, p: distance(x, p / p.max())}, "depends on the others"),
        ({"fun": lambda x, p: distance(x, p) + 0j}, "fun must return real numbers"),
        ({"x0": np.zeros((4, 2))}, r"data\[0\] has the shape \(5, 2\).*\(4,\)"),
        ({"data": (P, np.ones(3))}, r"data\[1\] has the shape \(3,\)"),
        ({"x0": [np.nan, 0]}, "x0 must be finite"),
        ({"x0": []}, "x0 is empty"),
        ({"x0": ["a", "b"]}, "x0 must be an array of real numbers"),
        ({"bounds": [(0, 1)] * 3}, r"bounds has the shape \(3,\), not \(2,\) or \(5, 2\)"),
        ({"bounds": (0, 1)}, r"bounds has the shape \(2,\). It must be Bounds"),
        ({"bounds": [(1, 0)] * 2}, "The set is empty"),
        ({"options": {"maxitre": 1}}, "Did you mean 'maxiter'"),
        ({"jac": "jx"}, "Did you mean 'jax'"),
        ({"constraints": LinearConstraint([1, 1, 1], 0, 1)}, r"constraints\[0\].A has 3 columns"),
        ({"constraints": {"type": "eq", "fun": lambda x, p: x.T}}, r"constraints\[0\] returned"),
        (
            {"constraints": NonlinearConstraint(lambda x, p: x, 0, [1] * 3)},
            r"constraints\[0\].ub has",
        ),
    ],
)
def test_a_mistake_is_named(given, text):
    with pytest.raises(ValueError, match=text):
        batch.minimize(**{"fun": distance, "x0": [0, 0], "data": (P,)} | given)


@pytest.mark.parametrize(
    ("given", "text"),
    [
        ({"ydata": Y.T}, r"f returned the shape \(9, 9\), not \(9, 5\)"),
        ({"sigma": np.ones(5)}, r"sigma has the shape \(5,\), not \(9,\) or \(5, 9\)"),
        ({"sigma": -1}, "sigma must be positive"),
        ({"p0": np.ones((4, 2))}, r"p0 has the shape \(4, 2\), not \(2,\) or \(5, 2\)"),
        ({"ydata": [[1, 2], [3]]}, "ydata must be an array"),
        ({"ydata": Y + 0j}, "ydata must be an array of real numbers"),
        ({"bounds": (0, [1, 1, 1])}, "bounds must have an entry for each of the 2"),
    ],
)
def test_a_mistake_in_a_fit_is_named(given, text):
    with pytest.raises(ValueError, match=text):
        batch.curve_fit(**{"f": decay, "xdata": T, "ydata": Y} | given)


@pytest.mark.parametrize("fun", [lambda x: distance(x, P), lambda x: (x[0] - 1) ** 2 + x[1] ** 2])
def test_a_function_that_ignores_the_convention_is_never_taken(fun):
    """The first keeps all data for itself. The second gives the right shape for two members."""
    for size in 2, 5:
        with pytest.raises((ValueError, IndexError)) as caught:
            batch.minimize(fun, np.zeros((size, 2)))
        assert "vectorized=False" in str([caught.value, getattr(caught.value, "__notes__", "")])


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("bad", [0, 3])
def test_a_singular_matrix_in_the_users_function_fails_one_member(vectorized, bad):
    A = np.eye(2) * P[:, :, None]
    A[bad] = 0
    result = batch.root(
        lambda x, A: np.linalg.solve(A, x[..., None])[..., 0] - 1,
        [0, 0],
        data=A,
        vectorized=vectorized,
    )
    assert result.status[bad] == Status.NOT_FINITE and result.success.sum() == 4
    assert result.x[result.success] == pytest.approx(P[result.success])


def test_a_function_that_refuses_nan_fails_one_member():
    p = np.vstack([P, [np.nan, 0]])
    result = batch.minimize(lambda x, p: distance(x, np.asarray_chkfinite(p)), [0, 0], data=p)
    assert result.success.tolist() == [True] * 5 + [False]


def test_an_empty_batch():
    assert batch.curve_fit(decay, T, Y[:0]).covariance.shape == (0, 2, 2)
    assert batch.minimize(distance, [0, 0], data=P[:0]).x.shape == (0, 2)


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_function_may_write_into_x_and_reuse_its_answer(vectorized):
    x0, p, buffer = np.zeros((5, 2)), P.copy(), np.empty((5, 2))

    def fun(x, p):
        x -= p
        out = buffer[: len(x)] if vectorized else buffer[0]
        out[:] = x + x**3
        return out

    assert batch.root(fun, x0, data=p, vectorized=vectorized).x == pytest.approx(P)
    assert not x0.any() and (p == P).all()


@pytest.fixture(params=["array_api_strict", "torch", "cupy"])
def place(request):
    """The strict library refuses to copy from its second device. CuPy runs only on a GPU."""
    xp = pytest.importorskip(request.param)
    device = {"device": xp.Device("device1")} if request.param == "array_api_strict" else {}
    return lambda values: xp.asarray(values, **device)


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("kind", ["fit", "root", "bounded", "constrained"])
def test_a_batch_stays_on_its_device(place, kind, vectorized):
    p, given = place(P), {"vectorized": vectorized}
    xp, expected = array_namespace(p), P
    squares = lambda x: xp.sum(x * x, axis=-1)  # noqa: E731
    if kind == "fit":
        result = batch.curve_fit(lambda t, a, b: a * xp.exp(-b * t), T, place(Y), sigma=2, **given)
    elif kind == "root":
        result = batch.root(lambda x, p: x**3 - p**3, [1, 1], data=p, bounds=(0, 9), **given)
    else:
        disk = NonlinearConstraint(lambda x, p: squares(x), 0, 1)
        rows = [disk, LinearConstraint([1, 1], 0, 9)] if kind == "constrained" else []
        given |= {"bounds": [(0, 1.5)] * 2, "constraints": rows}
        result = batch.minimize(lambda x, p: squares(x - p), [0.1, 0.1], data=p, **given)
        expected = P / np.linalg.norm(P, axis=1, keepdims=True) if rows else P.clip(0, 1.5)
    assert all(
        type(result[key]) is type(p) and result[key].device == p.device
        for key in ("x", "fun", "status")
    )
    assert xp.all(result.success) and not xp.any(result.handed_over)
    assert to_host(result.x) == pytest.approx(expected, abs=1e-6)


def test_a_member_on_a_device_can_be_handed_over(place):
    xp = array_namespace(x0 := place(np.array([[0.0], [1.0]])))
    result = batch.minimize(lambda x: xp.cos(x[:, 0]), x0)
    assert to_host(result.handed_over).tolist() == [True, False]
    assert to_host(result.fun) == pytest.approx(-1)


@pytest.mark.slow
@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("library", ["jax", "torch"])
def test_derivatives_from_a_library(library, vectorized):
    xp = pytest.importorskip(library)
    xp, given = xp.numpy if library == "jax" else xp, {"jac": library, "vectorized": vectorized}
    y = np.vstack([np.tile(Y, (130, 1)), np.nan * T, 0 * T])
    fits = batch.curve_fit(lambda t, a, b: a * xp.exp(-b * t), T, y, **given)
    assert fits.x[:-2] == pytest.approx(np.tile(P, (130, 1))) and not fits.success[-2]
    assert fits.handed_over.tolist() == [False] * 651 + [True]
    disk = NonlinearConstraint(lambda x, p: (x * x).sum(-1), 0, 1, jac=library)
    found = batch.minimize(
        lambda x, p: ((x - p) ** 2).sum(-1), [0, 0], data=P, constraints=disk, **given
    )
    assert found.x == pytest.approx(P / np.linalg.norm(P, axis=1, keepdims=True), abs=1e-6)
    assert batch.root(lambda x, p: x**3 - p**3, [1, 1], data=P, **given).x == pytest.approx(P)


@pytest.mark.slow
def test_pytorchs_traps():
    torch = pytest.importorskip("torch")
    p = torch.tensor(P, dtype=torch.float32, requires_grad=True)
    with pytest.raises(TypeError, match="graph is cut"):
        batch.minimize(lambda x, p: ((x.detach() - p) ** 2).sum(-1), [0, 0], data=p, jac="torch")

    def no_second(x, p):
        return torch.cdist(x[:, None], p[:, None] + 0.0)[:, 0, 0] ** 2

    def branches(x, p):
        return ((x - p) ** 2).sum() if x[0] > -5 else x.sum()

    for fun, vectorized in (no_second, True), (branches, False):
        result = batch.minimize(fun, [0, 0], data=p, jac="torch", vectorized=vectorized)
        assert result.success.all() and result.x.numpy() == pytest.approx(P, abs=1e-5)


def slow_members(stop):
    """The first members need no step, and the others call `stop` once they have moved."""
    p = np.tile(P, (40, 1))
    x0 = np.where(np.arange(200)[:, None] < 10, p, 0.0)

    def fun(x, p):
        if ((np.abs(x) > 1e-3) & (np.abs(x - p) > 1e-3)).any():
            stop()
        return x + x**3 - p - p**3

    return {"fun": fun, "x0": x0, "data": p}


def check_partial(result, status):
    assert result.success.tolist() == [True] * 10 + [False] * 190
    assert (result.status[10:] == status).all() and np.isfinite(result.x).all()


def test_ctrl_c_returns_what_has_finished():
    def stop():
        raise KeyboardInterrupt

    check_partial(batch.root(**slow_members(stop)), Status.INTERRUPTED)


@pytest.mark.parametrize("vectorized", [True, False])
def test_the_time_limit_returns_what_has_finished(vectorized, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    given = slow_members(lambda: now.__setitem__(0, now[0] + 10))
    check_partial(
        batch.root(**given, options={"max_time": 5}, vectorized=vectorized), Status.TIME_LIMIT
    )
    assert now == [10]


def test_an_error_keeps_what_has_finished():
    with pytest.raises(KeyError) as caught:
        batch.root(**slow_members(lambda: {}[0]))
    check_partial(caught.value.trframe_result, Status.INTERRUPTED)


def test_ctrl_c_in_the_ordinary_solver_ends_the_batch():
    alone = count()

    def fun(x):
        if len(x) == 1 and next(alone) > 5:
            raise KeyboardInterrupt
        return np.cos(x[:, 0])

    result = batch.minimize(fun, np.zeros((3, 1)))
    assert (result.status == Status.INTERRUPTED).all() and result.handed_over.sum() == 1


def test_only_disp_prints(capsys):
    batch.curve_fit(decay, T, Y)
    assert not capsys.readouterr().out
    batch.curve_fit(decay, T, Y, options={"disp": True})
    assert f"[{'#' * 30}] 5 of 5" in capsys.readouterr().out


def test_the_working_memory_does_not_grow_with_the_batch():
    def beyond_the_result(size):
        y = np.tile(Y, (size // 5, 1))
        tracemalloc.start()
        result = batch.curve_fit(decay, T, y)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert result.success.all()
        return peak - sum(v.nbytes for v in result.values() if isinstance(v, np.ndarray))

    assert beyond_the_result(30_000) < 1.3 * beyond_the_result(10_000)


def test_a_result_can_be_pickled_and_printed():
    result = pickle.loads(pickle.dumps(trframe.batch.curve_fit(decay, T, Y)))
    assert repr(result).startswith("Solved 5 of 5.") and "covariance (5, 2, 2)" in repr(result)
