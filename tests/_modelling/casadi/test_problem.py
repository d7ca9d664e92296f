import subprocess
import sys

import numpy as np
import pytest

import trframe
from trframe import Status


@pytest.fixture
def ca():
    return pytest.importorskip("casadi")


def ipopt(ca, nlp, **given):
    quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10}}
    return {k: v.full().ravel() for k, v in ca.nlpsol("peer", "ipopt", nlp, quiet)(**given).items()}


def path(ca, kind, n):
    """A short path over hills, in steps of limited length."""
    x, p = kind.sym("x", 2 * n), kind.sym("p")
    u, w = x[:n], x[n:]
    f = ca.sumsqr(ca.diff(u)) + ca.sumsqr(ca.diff(w)) + p * ca.sum1(ca.exp(-(u**2) - w**2)) / n**2
    g = ca.vertcat(ca.diff(u) ** 2 + ca.diff(w) ** 2, u[0], w[0], u[-1], w[-1])
    ends = [-2, 0.5, 2, 0.5]
    given = {"x0": np.r_[np.linspace(-2, 2, n), np.full(n, 0.8)], "p": 3, "ubx": [9] * n + [1] * n}
    given |= {"lbg": [-np.inf] * (n - 1) + ends, "ubg": [(4.6 / n) ** 2] * (n - 1) + ends}
    return {"x": x, "p": p, "f": n * f, "g": g}, given


@pytest.mark.parametrize("kind", ["SX", "MX"])
@pytest.mark.parametrize("n", [20, 200])
def test_the_optimum_and_multipliers_of_ipopt(ca, kind, n):
    nlp, given = path(ca, getattr(ca, kind), n)
    result, peer = trframe.from_casadi(nlp, **given).solve(), ipopt(ca, nlp, **given)
    assert result.success and result.nit < 80 and result.fun == pytest.approx(peer["f"], rel=1e-4)
    assert result.v[0][-4:] == pytest.approx(peer["lam_g"][-4:], rel=1e-2)
    again = trframe.from_casadi(nlp, **given | {"x0": result.x}, lam_g0=result.v[0]).solve()
    assert again.success and again.nit < 3


def test_the_defaults_of_nlpsol(ca):
    x = ca.SX.sym("x", 2)
    assert trframe.from_casadi({"x": x, "f": ca.cosh(x[0] - 1) + x[1] ** 2}).solve().x[0] == (
        pytest.approx(1, abs=1e-6)
    )
    root = trframe.from_casadi({"x": x, "g": ca.exp(x) - 2}, lbg=0, ubg=0).solve()
    assert root.success and root.x == pytest.approx(np.log([2, 2]))
    function = ca.Function("nlp", [x, ca.SX(0, 1)], [ca.sumsqr(x - 3) + 1, x[0] + x[1]])
    result = trframe.from_casadi(function, ubg=ca.DM(2)).solve()
    assert result.fun == pytest.approx(9) and result.v[0] == pytest.approx([4])
    assert result.solver["strategy"] == "dual-active-set"


def test_a_piecewise_quadratic_is_not_taken_for_one(ca):
    x = ca.SX.sym("x")
    result = trframe.from_casadi({"x": x, "f": ca.fmax(x - 1, 0) ** 2 - x}).solve()
    assert result.success and result.x == pytest.approx([1.5])


def test_statuses(ca):
    x = ca.SX.sym("x", 2)
    disk = {"x": x, "f": x[0], "g": ca.sumsqr(x)}
    assert trframe.from_casadi(disk, x0=1, ubg=-1).solve().status is Status.INFEASIBLE
    bowl = {"x": x, "f": -x[1], "g": x[0] ** 2 - x[1]}
    assert trframe.from_casadi(bowl, ubg=0).solve().status is Status.UNBOUNDED


def test_bad_input_is_named(ca):
    x, free = ca.SX.sym("x", 2), ca.SX.sym("free")
    for nlp, given, cause in [
        ({"x": x, "f": x}, {}, "must be a scalar"),
        ({"x": x, "f": free * x[0]}, {}, "free"),
        ({"x": x, "h": x}, {}, "Unknown key"),
        ({"x": x, "f": x[0]}, {"lbx": [1, 2, 3]}, "lbx has 3 entries"),
        ({"x": x, "f": x[0]}, {"lbx": 2, "ubx": 1}, "no value between"),
        ({"x": x, "f": x[0]}, {"x0": [0, np.nan]}, "x0 has NaN"),
    ]:
        with pytest.raises(ValueError, match=cause):
            trframe.from_casadi(nlp, **given)


@pytest.mark.parametrize(
    ("module", "call"),
    [("casadi", "from_casadi({})"), ("jax", "minimize(sum, [1.0], jac='jax')")],
)
def test_a_missing_extra_gives_its_command(module, call):
    script = f"import sys, trframe; sys.modules[{module!r}] = None; trframe.{call}"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert f'pip install "trframe[{module}]"' in done.stderr


def test_ipopts_infinity_is_infinite(ca):
    x = ca.SX.sym("x")
    problem = trframe.from_casadi({"x": x, "f": x}, lbx=-1e20, ubx=1e20)
    assert problem.solve().status is Status.UNBOUNDED


def test_an_opti_with_an_equality_and_a_bound_on_one_variable(ca):
    opti = ca.Opti()
    x, y, p = opti.variable(), opti.variable(), opti.parameter()
    opti.minimize((y - 2 * x) ** 2 + x)
    opti.subject_to([x == p, x >= 0])
    opti.set_value(p, 0)
    problem = trframe.from_casadi(opti)
    with pytest.warns(UserWarning, match="dependent gradients"):
        slopes = problem.sensitivity(problem.solve())
    assert slopes.x @ [1] == pytest.approx([1, 2])
