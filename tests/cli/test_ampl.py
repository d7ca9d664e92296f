import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.io.nl_samples import BEST_X, DISK
from trframe._modelling.ampl.options import Settings
from trframe._modelling.ampl.run import solve_stub
from trframe.cli import main


@pytest.fixture
def stub(tmp_path):
    (tmp_path / "disk.v2.nl").write_text(DISK)
    return tmp_path / "disk.v2"


def answer(stub):
    return Path(f"{stub}.sol").read_text("utf-8").splitlines()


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


IPOPT = {
    "acceptable_tol": "1e-4",
    "mu_strategy": "adaptive",
    "nlp_scaling_method": "gradient-based",
    "linear_solver": "ma27",
    "ma57_pivtol": "1d-6",
    "resto.bound_push": "0.1",
    "hessian_approximation": "limited-memory",
    "limited_memory_max_history": "7",
    "warm_start_init_point": "yes",
    "obj_scaling_factor": "1e3",
    "halt_on_ampl_error": "yes",
}


def test_ipopts_options_are_translated_or_listed_once(stub, capsys, monkeypatch):
    words = [f"{key}={value}" for key, value in IPOPT.items()]
    monkeypatch.setenv("trframe_options", " ".join(words))  # Pyomo gives each in both ways
    assert main([str(stub), "-AMPL", *words]) == 0 and "objno 0 0" in answer(stub)
    log = capsys.readouterr().out
    (ignored,) = (line for line in log.splitlines() if line.startswith("Ignored"))
    assert log.count("mu_strategy") == 1 and "linear_solver=ma27" in ignored
    assert "hessian" not in ignored and "model=lbfgs" in log


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", ["ipopt.opt", "my options.txt"])
def test_the_option_file_overrules_the_command_line(stub, monkeypatch, name, encoding):
    monkeypatch.chdir(stub.parent)
    text = '# für später\r\nmax_iter\t1  # one\r\n\r\noutput_file "run #1.log"\r\nmu_init 0.1'
    Path(name).write_bytes(text.encode(encoding))
    named = [f"option_file_name={name}"] * (name != "ipopt.opt")
    assert main([str(stub), "-AMPL", "max_iter=99", "print_level=0", *named]) == 0
    assert "objno 0 400" in answer(stub) and "MAX_ITERATIONS" in Path("run #1.log").read_text()


def test_a_bad_option_file_is_named(stub, capsys):
    (path := stub.with_name("bad.opt")).write_text("mu_stratgy adaptive\n")
    assert main([str(stub), "-AMPL", f"option_file_name={path}"]) == 2
    assert (
        "bad.opt: Unknown option 'mu_stratgy'. Did you mean 'mu_strategy'"
        in capsys.readouterr().err
    )


def test_scaling_factors_set_the_internal_scaling_if_asked(stub, capsys):
    text = DISK.replace("S5 1 scaling_factor\n0 2.0", "S4 1 scaling_factor\n1 0.125")
    Path(f"{stub}.nl").write_text(text)
    result = solve_stub(str(stub), Settings.parse([("nlp_scaling_method", "user-scaling")])).result
    assert result.success and result.scales["variables"].tolist() == [1, 8]
    assert "scaling_factor" not in capsys.readouterr().out
    assert solve_stub(str(stub), Settings()).result.scales["variables"] is None
    assert "scaling_factor is used only with" in capsys.readouterr().out


def test_the_list_of_options(capsys):
    assert main(["-="]) == 0 and "max_iter" in capsys.readouterr().out


def test_wantsol(stub, capsys):
    assert main([str(stub), "wantsol=6", "disp=0"]) == 0 and not Path(f"{stub}.sol").exists()
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert float(lines[2][1]) == pytest.approx(BEST_X[0], abs=1e-5)
    assert float(lines[5][2]) == pytest.approx(5**0.5 - 1, abs=1e-5)
    assert main([str(stub), "wantsol=9", "disp=0"]) == 0 and "objno 0 0" in answer(stub)
    assert not capsys.readouterr().out


def test_several_settings_in_one_argument(stub, capsys):
    assert main([str(stub), "-AMPL", "maxiter=1 gtol=1e-7", "version", "disp 0"]) == 0
    assert "objno 0 400" in answer(stub) and "trframe 0.1.0\n" in capsys.readouterr().out


def test_objno(stub, capsys):
    two = DISK.replace(" 2 2 1 1 0", " 2 2 2 1 0").replace("d1\n0 1.5", "O1 0\nv0")
    Path(f"{stub}.nl").write_text(two)
    assert main([str(stub), "-AMPL", "objno=2"]) == 0 and "objno 1 0" in answer(stub)
    assert float(answer(stub)[13]) == pytest.approx(-1, abs=1e-5)
    assert main([str(stub), "-AMPL", "objno=3"]) == 2
    assert "it has 2 objectives" in capsys.readouterr().err


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_crossed_bounds_are_infeasible_and_named(stub, encoding):
    Path(f"{stub}.nl").write_text(
        DISK.replace("0 0 4", "0 5 4").replace(" 4 2\n 0 0", " 4 2\n 3 3")
    )
    Path(f"{stub}.col").write_bytes("T_ä\r\nT_ö\r\n".encode(encoding))
    assert main([str(stub), "-AMPL"]) == 0
    assert "objno 0 200" in answer(stub) and "variable 'T_ö'" in answer(stub)[0]


@pytest.mark.parametrize("flag", ["--version", "-v", "--help"])
def test_the_quick_flags_import_no_numerical_library(flag):
    words = [sys.executable, "-X", "importtime", "-c", "from trframe.cli import main; main()", flag]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    assert "trframe" in done.stdout and not re.search("scipy|numpy|casadi", done.stderr)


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
