import copy
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.parametric import assert_sensitivity
from trframe import Status, from_casadi

ca = pytest.importorskip("casadi")
IPOPT = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10}}


def pendulum(kind, stages=30):
    """A controller with limits on its torque and its speed. The parameter is the first state."""
    X, u, p = kind.sym("X", 2 * stages + 2), kind.sym("u", stages), kind.sym("p", 2)
    angle, speed = X[::2], X[1::2]
    moves = ca.diff(angle) - 0.1 * speed[1:], ca.diff(speed) - 0.1 * (ca.sin(angle[:-1]) + u)
    g = ca.vertcat(X[:2] - p, *moves, speed[1:] ** 2)
    nlp = {"x": ca.vertcat(X, u), "p": p, "f": ca.sumsqr(X) + 0.1 * ca.sumsqr(u), "g": g}
    room = np.r_[np.full(X.numel(), np.inf), np.full(stages, 1.5)]
    ubg = np.r_[np.zeros(X.numel()), np.full(stages, 0.2)]
    return nlp, {"lbx": -room, "ubx": room, "lbg": -ubg, "ubg": ubg, "p": [0.8, 0.0]}


@pytest.mark.parametrize("kind", ["SX", "MX"])
def test_a_closed_loop_follows_ipopt(kind):
    nlp, given = pendulum(getattr(ca, kind))
    problem, peer = from_casadi(nlp, **given), ca.nlpsol("peer", "ipopt", nlp, IPOPT)
    result = problem.solve()
    for step in range(8):
        p, (lam_g, lam_x) = result.x[2:4], result.v
        by_result, by_vectors = (
            {"options": {"warm_start": result}},
            {"x0": result.x, "lam_g0": lam_g},
        )
        result = problem.solve(p=p, **(by_result if step % 2 else by_vectors | {"lam_x0": lam_x}))
        assert result.success and result.nit <= 4 and "continued" not in result.solver
        assert result.x == pytest.approx(peer(**given | {"p": p})["x"].full().ravel(), abs=1e-5)


@pytest.mark.parametrize("kind", ["SX", "MX"])
def test_sensitivity(kind):
    nlp, given = pendulum(getattr(ca, kind), 12)
    assert_sensitivity(from_casadi(nlp, **given), np.array([0.8, 0.0]))


def test_limits_as_arguments_and_as_expressions():
    x, p = ca.SX.sym("x", 3), ca.SX.sym("p", 2)
    nlp = {"x": x, "p": p, "f": ca.sumsqr(x - 2) + p[0] * x[2], "g": ca.sumsqr(x[1:])}
    problem = from_casadi(nlp, p=[1, 2], ubx=[p[0] ** 2, 9, 9], ubg=p[0] + p[1])
    assert problem.solve(p=[0.5, 1]).x[0] == pytest.approx(0.25)
    assert problem.solve(ubx=0.1, lbg=-1).x == pytest.approx([0.1] * 3)
    assert_sensitivity(problem, np.array([1.0, 2.0]))
    assert_sensitivity(problem, np.array([1.0, 2.0]), ubg=1.0)
    assert from_casadi(nlp, lbx=p[0], ubx=p[1], p=[2, 1]).solve().status is Status.INFEASIBLE


def test_a_quadratic_program_is_known_whatever_is_done_to_p():
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    nlp = {"x": x, "p": p, "f": ca.sumsqr(x), "g": ca.exp(p) * x[0] + x[1] - ca.sin(p)}
    problem = from_casadi(nlp, lbg=0, p=1)
    result = problem.solve()
    again = problem.solve(p=2, options={"warm_start": result})
    assert result.solver["strategy"] == "dual-active-set" and again.nit == 1
    assert again.x == pytest.approx(np.sin(2) * np.array([np.e**2, 1]) / (np.e**4 + 1))
    piecewise = nlp | {
        "f": ca.sumsqr(x) + ca.if_else(p > 0, ca.fmax(x[0] - 1, 0) ** 2, 0) - 4 * x[0]
    }
    assert from_casadi(piecewise, p=1).solve().x[0] == pytest.approx(1.5)


def test_a_warm_start_need_not_meet_new_linear_rows():
    x, p = ca.SX.sym("x", 3), ca.SX.sym("p")
    nlp = {"x": x, "p": p, "f": ca.sum1(ca.cosh(x - ca.DM([0, 0, 5]))), "g": ca.sum1(x) - p}
    problem = from_casadi(nlp, lbg=0, ubg=0, ubx=1, p=2)
    result = problem.solve(p=2.2, options={"warm_start": problem.solve()})
    assert result.x == pytest.approx([0.6, 0.6, 1]) and result.nit <= 2


def test_a_quadratic_whose_constant_cancels():
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p", 2)
    problem = from_casadi({"x": x, "p": p, "f": ca.sumsqr(x / 3 - p)}, p=[1e3 / 7, 0.1])
    assert problem.sensitivity(problem.solve()).x @ [1, 2] == pytest.approx([3, 6])


def test_bad_input_is_named_and_harms_nothing():
    nlp, given = pendulum(ca.SX, 5)
    problem = from_casadi(nlp, **given)
    before = problem.solve()
    for name in ("p", "x0", "lbx", "ubx", "lbg", "ubg", "lam_g0", "lam_x0"):
        for bad, cause in (([1.0] * 3, "has 3 entries"), ([1.0], "has 1 e"), (np.nan, "has NaN")):
            with pytest.raises(ValueError, match=f"{name} {cause}"):
                problem.solve(**{name: bad})
    with pytest.raises(ValueError, match="no value between"):
        problem.solve(lbx=2)
    assert np.array_equal(problem.solve().x, before.x)
    assert np.array_equal(copy.deepcopy(problem).solve().x, before.x)


def test_threads_get_their_own_answers():
    nlp, given = pendulum(ca.SX, 60)
    problem = from_casadi(nlp, **given)
    options = {"warm_start": problem.solve()}

    def work(k):
        result = problem.solve(p=[0.8 - k / 200, 0], options=options)
        return np.append(result.x, problem.sensitivity(result).x @ [1, 0])

    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(work, range(40))), list(map(work, range(40))))


def disk():
    opti = ca.Opti()
    z, w, r, top = opti.variable(2), opti.variable(2, 2), opti.parameter(), opti.parameter(2)
    opti.minimize(z[0] + z[1] + ca.sumsqr(w - ca.DM([[1, 2], [3, 4]])))
    rows = ca.sumsqr(z) <= r, 1 - 2 * w[:, 1] >= -top, opti.bounded(-5, w[0, 0], 5), w[1, 0] == r
    opti.subject_to(list(rows))
    opti.set_value(r, 2)
    opti.set_value(top, [1, 9])
    opti.set_initial(z, [0.5, 0.1])
    return opti, z, w, r, rows


def test_an_opti_with_parameters():
    opti, z, w, r, rows = disk()
    problem = from_casadi(opti)
    opti.solver("ipopt", IPOPT)
    result, peer = problem.solve(), opti.solve()
    assert list(problem.x0[:2]) == [0.5, 0.1] and problem.value(z, result) == pytest.approx(
        [-1, -1]
    )
    for expression in (w, r * z[0], opti.lam_g, *map(opti.dual, rows)):
        assert problem.value(expression, result) == pytest.approx(peer.value(expression), abs=1e-6)
    again = problem.solve(p={r: 8}, x0={z[0]: -2}, options={"warm_start": result})
    assert problem.value(z, again) == pytest.approx([-2, -2]) and "continued" not in again.solver
    assert problem.solve(options={"warm_start": result, "maxiter": 0}).success
    assert_sensitivity(problem, np.array([2.0, 1.0, 9.0]))


def test_an_optis_simple_rows_are_bounds():
    opti = ca.Opti()
    x, least = opti.variable(), opti.parameter()
    opti.minimize((x + 1) ** 4)
    opti.subject_to([2 * x >= least, ca.fabs(x) <= 7, x <= 3])
    opti.set_value(least, 1)
    problem = from_casadi(opti, x0=-9)
    result = problem.solve(options={"return_all": True})
    assert min(result.allvecs)[0] >= 0.5 and list(problem._bound_rows.rows) == [0, 2]
    assert result.v[0] == pytest.approx([-2 * 1.5**3, 0, 0], abs=1e-5) and not result.v[1].any()
    assert problem.solve(p=8).status in (Status.INFEASIBLE, Status.NOT_FOUND)


def test_the_parts_of_an_opti_never_lose_a_value_silently():
    opti, z, *_ = disk()
    nlp, limits = {"x": opti.x, "f": opti.f, "g": opti.g}, {"lbg": opti.lbg, "ubg": opti.ubg}
    with pytest.raises(ValueError, match="pass an Opti itself"):
        from_casadi(nlp, **limits)
    problem = from_casadi(nlp | {"p": opti.p}, **limits)
    with pytest.raises(ValueError, match="p has no value"):
        problem.solve()
    assert problem.value(z, problem.solve(p=[2, 1, 9])) == pytest.approx([-1, -1])


def test_what_an_opti_cannot_be():
    opti, z, w, r, _ = disk()
    problem = from_casadi(opti)
    with pytest.raises(ValueError, match="symbols that the problem uses"):
        problem.value(opti.variable(), problem.solve())
    with pytest.raises(ValueError, match="a symbol or a part of one"):
        problem.solve(p={2 * r: 1})
    opti.subject_to(z[0] <= (unset := opti.parameter()))
    with pytest.raises(ValueError, match="p has no value at index 3"):
        from_casadi(opti).solve()
    assert from_casadi(opti).solve(p={unset: -1.2}).x[0] == pytest.approx(-1.2)
    opti.set_domain(w, "integer")
    with pytest.raises(ValueError, match="integer"):
        from_casadi(opti)
    conic = ca.Opti("conic")
    conic.subject_to(conic.variable(2, 2, "symmetric") >= ca.DM.eye(2))
    with pytest.raises(ValueError, match="matrix inequality"):
        from_casadi(conic)


def test_only_small_mx_graphs_are_expanded():
    x, A = ca.MX.sym("x", 300), np.random.default_rng(0).normal(size=(400, 300))
    step = ca.Function("step", [(one := ca.MX.sym("one"))], [ca.sin(one) * one])
    for f, kind in (
        (ca.sumsqr(A @ x - 1), "MXFunction"),
        (ca.sum2(step.map(300)(x.T)), "SXFunction"),
    ):
        assert from_casadi({"x": x, "f": f})._model.fun._function.class_name() == kind


def test_a_model_with_an_integrator():
    c, k, target = ca.SX.sym("c"), ca.SX.sym("k"), ca.MX.sym("target")
    accurate = {"abstol": 1e-12, "reltol": 1e-12}
    decay = ca.integrator("decay", "cvodes", {"x": c, "p": k, "ode": -k * c}, 0, 1, accurate)
    rate = ca.MX.sym("rate")
    nlp = {"x": rate, "p": target, "f": (decay(x0=1, p=rate)["xf"] - target) ** 2}
    problem = from_casadi(nlp, x0=0.5, p=0.5)
    assert problem.sensitivity(problem.solve()).x @ [1] == pytest.approx([-2], rel=1e-4)
