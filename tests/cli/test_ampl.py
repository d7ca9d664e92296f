import os
import sys
from pathlib import Path

import pytest

from tests.io.nl_samples import BEST_X, DISK
from trframe.cli import main


@pytest.fixture
def stub(tmp_path):
    (tmp_path / "disk.v2.nl").write_text(DISK)
    return tmp_path / "disk.v2"


def answer(stub):
    return Path(f"{stub}.sol").read_text().splitlines()


def test_the_sol_file(stub):
    assert main([str(stub), "-AMPL"]) == 0
    lines = answer(stub)
    assert lines[1:11] == ["", "Options", "3", "1", "1", "0", "2", "2", "2", "2"]
    assert list(map(float, lines[11:15])) == pytest.approx([5**0.5 - 1, 0, *BEST_X], abs=1e-5)
    assert lines[15] == "objno 0 0"


def test_the_command_line_overrules_the_environment(stub, monkeypatch, capsys):
    monkeypatch.setenv("trframe_options", "max_iter 1 strategy='barrier'")
    assert main([f"{stub}.nl", "-AMPL"]) == 0 and "objno 0 400" in answer(stub)
    assert main([f"{stub}.nl", "-AMPL", "maxiter=99"]) == 0 and "objno 0 0" in answer(stub)
    assert "barrier" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("word", "cause"),
    [("maxitr=3", "Did you mean 'maxiter'"), ("tol=low", "must be a number"), ("method=x", "x")],
)
def test_a_bad_option(stub, capsys, word, cause):
    assert main([str(stub), "-AMPL", word]) == 2 and cause in capsys.readouterr().err
    assert not Path(f"{stub}.sol").exists()


@pytest.fixture
def pyo(monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    return pytest.importorskip("pyomo.environ")


@pytest.mark.parametrize("sense", [1, -1])
def test_pyomo_gets_duals_that_are_the_slopes_of_the_optimum(pyo, sense):
    def solved(radius=1.0, total=0.3, least=0.2):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(4), initialize=0.1)
        m.x[3].setlb(least)
        m.norm = pyo.Expression(expr=sum(m.x[i] ** 2 for i in range(4)))
        cost = pyo.exp(m.x[0]) - 2 * m.x[1] + m.x[2] + m.x[3] + m.norm / 10
        m.cost = pyo.Objective(expr=sense * cost, sense=sense)
        m.ball, m.total = (
            pyo.Constraint(expr=m.norm <= radius),
            pyo.Constraint(expr=m.x[0] + m.x[2] == total),
        )
        m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
        results = pyo.SolverFactory("asl:trframe").solve(m, options={"tol": 1e-10})
        assert pyo.check_optimal_termination(results)
        return m

    m, h = solved(), 1e-5
    moved = solved(radius=1 + h, total=0.3 + 2 * h, least=0.2 + 5 * h)
    slope = m.dual[m.ball] + 2 * m.dual[m.total] + 5 * m.rc[m.x[3]]
    assert (moved.cost() - m.cost()) / h == pytest.approx(slope, rel=1e-3)
    assert sense * m.dual[m.ball] < 0 < sense * m.rc[m.x[3]]


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("condition", ["infeasible", "unbounded"])
def test_pyomo_gets_the_status(pyo, condition, power):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(1, 2)), pyo.Var(bounds=(0, None))
    m.cost = pyo.Objective(expr=m.x - m.y)
    m.row = pyo.Constraint(expr=m.x**power + (m.y if condition == "infeasible" else -m.y) <= 0.5)
    results = pyo.SolverFactory("asl:trframe").solve(m, load_solutions=False)
    assert str(results.solver.termination_condition) == condition
