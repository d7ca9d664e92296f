"""Pyomo's expressions are walked directly. The model that its .nl file holds is the reference."""

import numpy as np
import pytest

import trframe
from trframe._modelling.nonlinear import FINITE

pyo = pytest.importorskip("pyomo.environ")
from trframe._modelling.pyomo import model as route  # noqa: E402
from trframe._modelling.pyomo import walk  # noqa: E402

FUNCTIONS = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh atanh floor ceil"


def base():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), initialize=dict(enumerate([0.3, 0.7, 0.45])), bounds=(-1, None))
    m.held, m.p = pyo.Var(initialize=0.8), pyo.Param(mutable=True, initialize=np.float64(0.6))
    m.held.fix()
    m.named, m.constant = pyo.Expression(expr=m.x[0] * m.x[1] + 0.1), pyo.Expression(expr=m.p / 2)
    m.cost = pyo.Objective(expr=sum(v**2 for v in m.x.values()) * m.p, sense=pyo.maximize)
    m.rows = pyo.ConstraintList()
    return m


def check(m, folder):
    walked = route.walked(m, FINITE)
    m.write(str(folder / "model.nl"), io_options={"symbolic_solver_labels": True})
    ours, theirs = walked.program, trframe.read_problem(folder / "model.nl")
    i = [theirs.row_names.index(name) for name in ours.row_names]
    j = [theirs.names.index(name) for name in ours.names]
    assert (len(i), len(j), ours.maximize) == (len(theirs.lb), len(theirs.x0), theirs.maximize)
    F, G, x, z = ours._functions(), theirs._functions(), ours.x0, theirs.x0
    y = np.linspace(-1, 2, len(i))
    for found, wanted in (
        (np.c_[x, ours.lower, ours.upper], np.c_[z, theirs.lower, theirs.upper][j]),
        (np.c_[ours.lb, ours.ub] - F.g(x)[:, None], (np.c_[theirs.lb, theirs.ub].T - G.g(z)).T[i]),
        (np.r_[F.fun(x), F.jac(x)], np.r_[G.fun(z), G.jac(z)[j]]),
        (F.g_jac(x).toarray(), G.g_jac(z).toarray()[i][:, j]),
        (F.g_hess(x, y[i]).toarray(), G.g_hess(z, y).toarray()[j][:, j]),
    ):
        assert found == pytest.approx(wanted, rel=1e-6, abs=1e-9)
    assert F[6:] == G[6:]


def test_each_operation_with_each_kind_of_operand(tmp_path):
    m = base()
    operands = m.x[0], m.x[1] / 2 + m.x[2] / 4, m.p, m.held, m.named, m.constant, 1 - m.held, 0.5
    for a in operands:
        for function in (abs, *(getattr(pyo, name) for name in FUNCTIONS.split())):
            m.rows.add(function(a) + m.x[2] <= 1)
        for b in operands:
            # Pyomo's writer takes the wrong branch of an `Expr_if` on a plain False.
            branches = [pyo.Expr_if(a <= 0.55, b, a * b), pyo.Expr_if(a < b * m.p, a, b**2)]
            for e in a + b, a - b, a * b, a / b, a**b, -(a * b) * 3, (a + b) ** 2, *branches:
                m.rows.add((m.p, m.x[2] - e, 4))
    check(m, tmp_path)


def test_zeros_ones_and_rows_without_limits(tmp_path):
    m = base()
    m.unused, m.zero, m.one = pyo.Var(), *(pyo.Param(mutable=True, initialize=k) for k in (0, 1))
    m.rows.add(m.zero * pyo.log(m.unused) + (m.x[0] + 1) ** m.one + m.unused**m.zero == 2)
    m.rows.add((-np.inf, m.unused**2, np.inf))
    m.rows.add(m.held * m.x[1] / m.p >= -1e20)
    m.rows.add(m.unused == 3).deactivate()
    m.off = pyo.Block()
    m.off.row = pyo.Constraint(expr=m.unused == 3)
    m.off.deactivate()
    check(m, tmp_path)


def test_recurrences_that_use_each_step_twice_take_linear_time():
    m = base()
    m.steps, a, b = pyo.Expression(range(60)), m.x[0], m.x[1]
    for k in range(60):
        m.steps[k] = (pyo.sin(m.steps[k - 1]) + m.steps[k - 1]) / 2 if k else m.x[2]
        a, b = 0.5 * a + 0.5 * b, 0.5 * a - 0.5 * b + 0.1
    m.rows.add(m.steps[59] + a == 0)
    s, u, v = 0.45, 0.3, 0.7
    for k in range(60):
        s, u, v = (np.sin(s) + s) / 2 if k else s, (u + v) / 2, (u - v) / 2 + 0.1
    program = route.walked(m, FINITE).program
    assert program._functions().g(program.x0) == pytest.approx([s + u])


def deep(m):
    e = m.x[0]
    for _ in range(2000):
        e = pyo.sin(e)
    m.rows.add(e <= 1)


def scaled(m):
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.cost] = 2


@pytest.mark.parametrize(
    "change",
    [
        deep,
        scaled,
        lambda m: m.add_component("second", pyo.Objective(expr=m.x[0])),
        lambda m: m.add_component("sos", pyo.SOSConstraint(var=m.x, sos=1)),
        lambda m: m.rows.add(pyo.Expr_if(pyo.inequality(0, m.x[0], 1), m.x[1], 0) <= 1),
        lambda m: m.rows.add(m.x[0] / (m.held - 0.8) <= 1),
        lambda m: setattr(m.x[1], "domain", pyo.Binary),
        lambda m: m.x[1].setub(-2),
    ],
)
def test_what_is_not_known_is_left_to_the_file(change):
    m = base()
    assert route.walked(m, FINITE)
    change(m)
    assert route.walked(m, FINITE) is None


def test_another_release_or_another_meaning_is_left_to_the_file(monkeypatch):
    (m := base()).rows.add(pyo.cos(m.x[0]) <= 1)
    m.x.set_values(dict.fromkeys(range(3), 0))
    with monkeypatch.context() as patch:
        patch.setattr(route, "VERSION", "7.0.0")
        assert route.walked(m, FINITE) is None
    monkeypatch.setitem(walk._UNARY, "cos", walk._UNARY["cosh"])
    assert route.walked(m, FINITE) is None
