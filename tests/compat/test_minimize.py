"""SciPy itself is the judge. Its own tests run by `python -m benchmarks.scipy_suite`."""

import pickle

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import NonlinearConstraint, OptimizeWarning, rosen, rosen_der, rosen_hess

from trframe.compat import minimize

FIRST = ["CG", "BFGS", "L-BFGS-B", "TNC", "SLSQP"]
SECOND = ["Newton-CG", "trust-constr", "dogleg", "trust-exact", "trust-ncg", "trust-krylov"]
BOTH = minimize, scipy.optimize.minimize
# They describe the inner workings of SciPy's own trust-constr.
ABSENT = {"cg_niter", "cg_stop_cond", "constr_penalty", "constr_nfev", "constr_njev", "constr_nhev"}


def problem(method, scale=1.0):
    given = {"fun": lambda x: scale * rosen(x), "jac": lambda x: scale * rosen_der(x)}
    given |= {"hess": lambda x: scale * rosen_hess(x)} if method in SECOND else {}
    return given | {"x0": [0.5, -0.3, -0.4], "method": method}


@pytest.mark.parametrize("method", FIRST + SECOND)
def test_fields_and_success(method):
    ours, its = (one(**problem(method)) for one in BOTH)
    assert ours.success and ours.x == pytest.approx(1, abs=1e-3) and type(ours.status) is int
    assert ours.status == its.status or method == "TNC"
    assert its.keys() - ABSENT <= ours.keys() and pickle.loads(pickle.dumps(ours)).fun == ours.fun
    for key in ("hess_inv", "jac", "hess"):
        assert type(ours.get(key)) is type(its.get(key))


@pytest.mark.parametrize("method", FIRST + SECOND)
def test_the_status_at_a_limit(method):
    options = {"maxfun" if method == "TNC" else "maxiter": 2}
    ours, its = (one(**problem(method), options=options) for one in BOTH)
    assert ours.status == its.status and not (ours.success or ours.certified)


@pytest.mark.parametrize("method", sorted({*FIRST, *SECOND} - {"TNC"}))
def test_the_status_after_a_callback(method):
    def stop(intermediate_result):
        seen.append(intermediate_result.x)
        raise StopIteration

    seen = []
    ours, its = (one(**problem(method), callback=stop) for one in BOTH)
    assert (ours.status, ours.success) == (its.status, False) and np.array_equal(ours.x, seen[0])


@pytest.mark.parametrize("method", FIRST + SECOND)
def test_a_wrong_gradient_is_no_success(method):
    assert not minimize(**problem(method) | {"jac": lambda x: -rosen_der(x)}).success


@pytest.mark.parametrize("method", ["BFGS", "L-BFGS-B", "trust-exact"])
def test_certified_is_our_verdict(method):
    tiny, tight = minimize(**problem(method, 1e-9)), minimize(**problem(method), tol=1e-8)
    assert tiny.success and not tiny.certified and rosen(tiny.x) > 1
    assert tight.certified == (np.abs(rosen_der(tight.x)).max() <= 1e-8)
    assert minimize(**problem(method), options={"gtol": 1e-3}).certified


@pytest.mark.parametrize("method", ["L-BFGS-B", "SLSQP"])
def test_ftol_ends_a_run(method):
    loose, tight = (minimize(**problem(method), options={"ftol": tol}) for tol in (0.1, 1e-14))
    assert loose.status == 0 and not loose.certified and loose.nit < tight.nit


def test_the_multipliers_of_slsqp():
    constraints = [
        {"type": "ineq", "fun": lambda x: [1 - x @ x, x[0] + 5]},
        {"type": "eq", "fun": lambda x: x[0] - 2 * x[1]},
    ]
    ours, its = (one(**problem("SLSQP"), constraints=constraints, tol=1e-12) for one in BOTH)
    assert ours.multipliers == pytest.approx(its.multipliers, abs=1e-4)


def test_the_constraints_of_trust_constr():
    given = {"constraints": NonlinearConstraint(lambda x: x @ x, 0, 1), "bounds": [(0, 0.7)] * 3}
    ours, its = (one(**problem("trust-constr"), **given, tol=1e-11) for one in BOTH)
    for key in ("v", "constr", "lagrangian_grad"):
        assert np.hstack(ours[key]) == pytest.approx(np.hstack(its[key]), abs=1e-3)
    assert ours.jac[0] == pytest.approx(2 * ours.x[None])


@pytest.mark.parametrize("method", ["SLSQP", "trust-constr"])
def test_infeasible(method):
    apart = {"type": "ineq", "fun": lambda x: [x[0] - 2, 1 - x[0]]}
    result = minimize(**problem(method), constraints=apart)
    assert (result.status, result.success) == (4, False)


def test_the_inverse_hessian_of_bfgs():
    result = minimize(**problem("BFGS"))
    assert result.hess_inv == pytest.approx(np.linalg.inv(rosen_hess(result.x)), rel=0.1)


@pytest.mark.parametrize("method", ["Nelder-Mead", "Powell", "COBYLA"])
def test_derivative_free_methods_are_scipys(method):
    ours, its = (one(lambda x: abs(x - 1).sum(), [0.0, 3.0], method=method) for one in BOTH)
    assert np.array_equal(ours.x, its.x) and ours.solver == "scipy" and not ours.certified


def test_what_a_method_cannot_take_is_dropped_with_scipys_warnings():
    with pytest.warns(RuntimeWarning, match="cannot handle bounds"):
        assert minimize(**problem("BFGS"), bounds=[(0, 0.5)] * 3).x == pytest.approx(1, abs=1e-4)
    with pytest.warns(OptimizeWarning, match="ftol"):
        minimize(**problem("BFGS"), options={"ftol": 1})


def test_ctrl_c_is_raised():
    def fun(x):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        minimize(fun, [1.0])


@pytest.mark.parametrize("method", ["L-BFGS-B", "TNC"])
def test_a_small_bounded_call_keeps_the_limited_memory_model(method):
    result = minimize(rosen, [-2, 1], jac=rosen_der, method=method, bounds=[(-3, 0.5), (-3, 3)])
    assert "lbfgs" in str(result.solver).lower()
    assert result.x == pytest.approx([0.5, 0.25], abs=1e-4)
