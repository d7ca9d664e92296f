"""`trframe.openmdao.Driver`, and `compat` under OpenMDAO's own driver."""

import doctest
import sys

import numpy as np
import pytest

om = pytest.importorskip("openmdao.api")

from benchmarks.simulations.clients import (  # noqa: E402
    beam,
    by_compat,
    by_driver,
    by_scipys_driver,
    sellar,
)
from trframe.openmdao import Driver  # noqa: E402

if "jax" in sys.modules:  # OpenMDAO has switched it to double precision, for all other tests too
    sys.modules["jax"].config.update("jax_enable_x64", False)
pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def disk(scaling=({}, {}, {}), component=None, **line):
    """The nearest point to (3, 4) of the unit disk, and perhaps with limits on x₀ − x₁ + 5."""
    problem = om.Problem(reports=False)
    formulas = ["f = (x[0] - 3)**2 + (x[1] - 4)**2", "c = sum(x**2)", "d = x[0] - x[1] + 5"]
    model = problem.model
    model.add_subsystem("all", component or om.ExecComp(formulas, x=np.zeros(2)), promotes=["*"])
    model.add_design_var("x", lower=-5, upper=5, **scaling[0])
    model.add_objective("f", **scaling[1])
    model.add_constraint("c", upper=1, **scaling[2])
    if line:
        model.add_constraint("d", **line)
    problem.driver = Driver()
    return problem


@pytest.mark.parametrize("solve", [by_driver, by_compat])
@pytest.mark.parametrize(("make", "least"), [(lambda: beam(20), None), (sellar, 3.18339395)])
def test_the_examples_take_no_more_runs_than_slsqp(make, least, solve):
    ours, theirs = make(), make()
    assert solve(ours).success and by_scipys_driver(theirs).success
    (found,), (expected,) = (one.driver.get_objective_values().values() for one in (ours, theirs))
    assert found == pytest.approx(least or expected, rel=1e-6)
    assert ours.driver.iter_count <= theirs.driver.iter_count


@pytest.mark.parametrize(
    "scaling",
    [
        ({}, {}, {}),
        ({"ref": np.array([10, 0.1]), "ref0": -1}, {"ref": 1e3}, {"ref0": 0.5, "ref": 3}),
        ({"scaler": 1e-3, "adder": 2}, {"adder": 7}, {"scaler": 50}),
        ({"scaler": -2}, {}, {"scaler": -3}),
    ],
)
@pytest.mark.parametrize(
    ("line", "answer"),
    [
        ({}, [0.6, 0.8]),
        ({"equals": 5, "linear": True, "ref": 4, "ref0": 1}, [0.5**0.5] * 2),
        ({"lower": 5.2, "upper": 9, "linear": True}, [0.8, 0.6]),
        ({"lower": 5.2}, [0.8, 0.6]),
    ],
)
def test_scaling_and_kinds_of_constraint(scaling, line, answer):
    problem = disk(scaling, **line).setup()
    assert problem.run_driver().success and problem["x"] == pytest.approx(answer, abs=1e-4)
    assert problem["c"] == pytest.approx(problem["x"] @ problem["x"], abs=1e-14)


def test_a_recorder_gets_each_run():
    problem = disk()
    problem.driver.add_recorder(om.SqliteRecorder("cases.sql"))
    problem.setup().run_driver()
    problem.cleanup()
    cases = om.CaseReader(problem.get_outputs_dir() / "cases.sql").get_cases("driver")
    assert len(cases) == problem.driver.iter_count and np.array_equal(cases[-1]["x"], problem["x"])


class Fragile(om.ExecComp):
    def compute(self, inputs, outputs):
        if np.abs(inputs["x"].real).max() > 0.9:
            raise om.AnalysisError("no convergence")
        super().compute(inputs, outputs)


def test_an_analysis_error_shortens_the_step():
    formulas = ["f = (x[0] - 3)**2 + (x[1] - 4)**2", "c = sum(x**2)"]
    problem = disk(component=Fragile(formulas, x=np.zeros(2))).setup()
    assert problem.run_driver().success and problem["x"] == pytest.approx([0.6, 0.8], abs=1e-4)
    assert problem.driver.trframe_result.nfail > 0


def test_many_sparse_constraints_with_coloring():
    n, problem = 150, om.Problem(reports=False)
    target, model = np.linspace(0.5, 2, n), problem.model
    cost = om.ExecComp("f = sum((x - t)**2)", x=np.zeros(n), t=target)
    model.add_subsystem("cost", cost, promotes=["*"])
    cubes = om.ExecComp("c = x**3 + x", has_diag_partials=True, x=np.zeros(n), c=np.zeros(n))
    model.add_subsystem("cubes", cubes, promotes=["*"])
    model.add_design_var("x", lower=-3, upper=3)
    model.add_objective("f")
    model.add_constraint("c", upper=2)
    problem.driver = Driver()
    problem.driver.declare_coloring(show_summary=False)
    assert problem.setup().run_driver().success
    assert problem["x"] == pytest.approx(np.minimum(target, 1), abs=1e-5)
    assert problem.driver._coloring_info.coloring.total_solves() <= 3


def test_a_failure_is_reported(capsys):
    problem = disk(lower=8).setup()
    assert not problem.run_driver().success and "no solution" in capsys.readouterr().out
    assert problem.driver.get_exit_status() in ("INFEASIBLE", "NOT_FOUND")


def test_the_docstring():
    (example,) = (one for one in doctest.DocTestFinder().find(Driver, globs={}) if one.examples)
    assert doctest.DocTestRunner().run(example).failed == 0
