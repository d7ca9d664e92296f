import pickle

import numpy as np
import pytest
import scipy.optimize as so
from scipy import sparse

from tests.helpers import PRESETS, ROSENBROCK, distance_to, equalities
from trframe import Solver, Status, minimize


@pytest.mark.parametrize(
    "x0", [3, 3.0, [3], (3,), np.float32([3]), np.array([3]), np.array(3.0), [[3.0]]]
)
def test_spellings_of_the_start(x0):
    result = minimize(lambda x, a: (x - a) ** 2, x0, args=1)
    assert result.x.dtype == float and result.x.shape == (1,) and result.x[0] == pytest.approx(1)
    assert type(result.fun) is float and result.success is True


@pytest.mark.parametrize(
    "bounds",
    [
        so.Bounds(-np.inf, [0.5, np.inf]),
        [(None, 0.5), (None, None)],
        np.array([[-9, 0.5], [-9, 9]]),
        ((-np.inf, 0.5), [0, None]),
    ],
)
def test_spellings_of_bounds(bounds):
    result = minimize(so.rosen, [0, 0], jac=so.rosen_der, bounds=bounds)
    assert result.x == pytest.approx([0.5, 0.25], abs=1e-6) and result.v[0] == pytest.approx(
        [1, 0], abs=1e-4
    )


@pytest.mark.parametrize(
    ("hess", "model"),
    [
        (so.BFGS(), "lbfgs"),
        (so.SR1(), "lsr1"),
        ("2-point", "finite-difference"),
        (so.rosen_hess, "exact"),
    ],
)
def test_spellings_of_the_hessian(hess, model):
    result = minimize(so.rosen, [-1.2, 1], jac=so.rosen_der, hess=hess)
    assert result.x == pytest.approx([1, 1], abs=1e-5) and model in str(result.solver["model"])


@pytest.mark.parametrize(
    "form", [np.array, sparse.csr_matrix, sparse.coo_array, sparse.lil_array, sparse.dok_matrix]
)
def test_multipliers_follow_the_input_order(form):
    A, target = np.array([[1, 1, 0, 0], [0, 1, -1, 0], [0, 0, 1, 1]]), np.array([3.0, 1, -2, 5])
    constraints = [so.LinearConstraint(form(A[:2]), ub=1), equalities(form(A[2:]), 0)]
    given = {
        "x0": np.zeros(4),
        "constraints": constraints,
        "bounds": so.Bounds(-1, 2),
        **distance_to(target),
    }
    result = minimize(**given)
    peer = so.minimize(
        **given | {"constraints": [so.LinearConstraint(A[:2], ub=1), equalities(A[2:], 0)]},
        method="SLSQP",
    )
    assert result.x == pytest.approx(peer.x, abs=1e-6) and [len(v) for v in result.v] == [2, 1, 4]
    assert result.jac + A.T @ np.concatenate(result.v[:2]) + result.v[2] == pytest.approx(
        np.zeros(4), abs=1e-6
    )


@pytest.mark.parametrize(
    ("name", "options", "preset"),
    [
        ("L-BFGS-B", {"maxcor": 7, "ftol": 1e-9, "maxfun": 999}, "auto"),
        ("SLSQP", {"ftol": 1e-9}, "sqp"),
        ("trust-krylov", {"initial_trust_radius": 2}, "gltr"),
        ("Nelder-Mead", None, "auto"),
    ],
)
def test_scipys_method_names(name, options, preset):
    result = minimize(so.rosen, [0, 0], method=name, jac=so.rosen_der, options=options)
    assert result.x == pytest.approx([1, 1], abs=1e-5)
    assert (result.solver["preset"], result.scipy_method) == (preset, name)
    assert result.ignored_options == ["ftol"] * ("ftol" in (options or {}))


def test_a_solver_works_inside_scipy():
    solver = Solver.preset("lmtr")
    result = so.minimize(
        so.rosen, [0, 0], method=solver, bounds=[(0, 0.5)] * 2, tol=1e-5, options={"maxiter": 99}
    )
    assert result.success and result.x == pytest.approx([0.5, 0.25], abs=1e-5)
    found = so.basinhopping(
        lambda x: np.cos(5 * x[0]) + x[0] ** 2 / 5,
        [3.0],
        30,
        stepsize=1.5,
        minimizer_kwargs={"method": solver},
        rng=0,
    )
    assert abs(found.x[0]) == pytest.approx(0.618, abs=1e-3)


def test_callbacks():
    seen = []

    def modern(intermediate_result):
        seen.append(intermediate_result.fun - so.rosen(intermediate_result.x))
        if len(seen) == 4:
            raise StopIteration

    result = minimize(**ROSENBROCK, callback=modern)
    assert (result.status, result.success, result.nit, seen) == (
        Status.CALLBACK_STOP,
        False,
        4,
        [0] * 4,
    )
    assert minimize(**ROSENBROCK, callback=lambda x, state: state.nit == 2).nit == 2


@pytest.mark.parametrize("method", PRESETS)
def test_the_recorded_solver_repeats_the_run(method, capfd):
    given = ROSENBROCK | {
        "constraints": equalities(sparse.csr_array(np.ones((1, 6))), 3),
        "options": {"maxiter": 30},
    }
    start, first = ROSENBROCK["x0"].copy(), minimize(**given, method=method)
    again = minimize(**given, method=Solver.from_config(pickle.loads(pickle.dumps(first)).solver))
    assert (
        np.array_equal(first.x, again.x)
        and first.nfev == again.nfev
        and first.solver == again.solver
    )
    assert np.array_equal(start, ROSENBROCK["x0"]) and capfd.readouterr() == ("", "")


def test_warm_start_history_and_display(capsys):
    first = minimize(**ROSENBROCK, options={"history": True, "disp": True})
    assert (
        first.history["nit"] == list(range(first.nit + 1)) and first.history["fun"][-1] == first.fun
    )
    printed = capsys.readouterr().out
    assert "optimality" in printed and "SOLVED" in printed and "\x1b" not in printed
    assert minimize(**ROSENBROCK, options={"warm_start": first}).nit == 0


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"x0": [1, np.nan]}, "x0.*index 1"),
        ({"x0": np.ones((2, 2))}, "x0"),
        ({"x0": []}, "x0"),
        ({"x0": "abc"}, "x0"),
        ({"x0": [1j, 2]}, "x0"),
        ({"fun": 3}, "fun"),
        ({"fun": lambda x: x}, "fun"),
        ({"jac": lambda x: x[:1]}, "jac"),
        ({"jac": "3point"}, "'3-point'"),
        ({"jac": True}, "pair"),
        ({"hess": np.eye(2)}, "hess"),
        ({"hess": lambda x: np.eye(3)}, "hess"),
        ({"hess": lambda x: np.tri(2)}, "symmetric"),
        ({"method": "trspj"}, "Did you mean 'trspg'"),
        ({"options": {"maxitr": 3}}, "Did you mean 'maxiter'"),
        ({"options": {"gtol": -1}}, "gtol"),
        ({"bounds": [(0, 1)] * 3}, "bounds"),
        ({"bounds": [(0, 1), (3, 2)]}, "index 1"),
        ({"bounds": [(0, 1)] * 2, "method": "gltr"}, "tangent"),
        ({"bounds": [(0, 1)] * 2, "method": "ltrl2-lec"}, "dense-qr"),
        ({"constraints": equalities([1, np.nan], 0)}, "column 1"),
        ({"constraints": equalities([1, 1], np.nan)}, r"constraints\[0\].lb"),
        ({"constraints": equalities([1, 1, 1], 0)}, "3 columns"),
        ({"constraints": {"type": "equal", "fun": sum}}, "'eq'"),
        ({"constraints": [3]}, r"constraints\[0\]"),
        ({"callback": 3}, "callback"),
    ],
)
def test_bad_arguments_are_named(change, fault):
    with pytest.raises((ValueError, TypeError), match=fault):
        minimize(**{"fun": so.rosen, "x0": [0, 0], "jac": so.rosen_der} | change)
