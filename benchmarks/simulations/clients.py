"""OpenMDAO's own examples, through trframe's driver and through OpenMDAO's driver for SciPy."""

import warnings
from contextlib import chdir
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
import openmdao.api as om
import scipy.optimize
from openmdao.test_suite.components.sellar_feature import SellarMDA
from openmdao.test_suite.test_examples.beam_optimization.beam_group import BeamGroup

from trframe import compat
from trframe.openmdao import Driver

from ..tools import table


def beam(elements=50):
    model = BeamGroup(E=1.0, L=1.0, b=0.1, volume=0.01, num_elements=elements)
    return om.Problem(model, reports=False)


def sellar():
    model = SellarMDA()
    model.add_design_var("x", lower=0, upper=10)
    model.add_design_var("z", lower=0, upper=10)
    model.add_objective("obj")
    model.add_constraint("con1", upper=0)
    model.add_constraint("con2", upper=0)
    model.approx_totals()
    return om.Problem(model, reports=False)


def by_driver(problem):
    problem.driver = Driver()
    problem.setup().set_solver_print(0)
    return problem.run_driver()


def by_scipys_driver(problem, minimize=scipy.optimize.minimize):
    """With the tolerance of OpenMDAO's examples."""
    problem.driver = om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-9, disp=False)
    problem.setup().set_solver_print(0)
    with patch("openmdao.drivers.scipy_optimizer.minimize", minimize), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return problem.run_driver()


def by_compat(problem):
    return by_scipys_driver(problem, compat.minimize)


def openmdao(small):
    """OpenMDAO's examples.

    These are the cantilever beam with 50 elements, and Sellar's problem with differences of the
    whole model. A cell has the model runs that the driver asked for, and in brackets the objective
    at which the model was left. SLSQP and `compat` both run under OpenMDAO's `ScipyOptimizeDriver`,
    with the tolerance 1e-9 of the examples. trframe's driver has its defaults.
    """
    rows = []
    for name, make in {"Beam": lambda: beam(5 if small else 50), "Sellar": sellar}.items():
        rows.append([name])
        for solve in (by_driver, by_compat, by_scipys_driver):
            with TemporaryDirectory() as folder, chdir(folder):  # OpenMDAO writes where it runs
                found = solve(problem := make())
            (value,) = problem.driver.get_objective_values().values()
            verdict = "" if found.success else ", fails"
            rows[-1].append(f"{problem.driver.iter_count} ({np.ravel(value)[0]:.8g}{verdict})")
    yield table(["example", "`trframe.openmdao.Driver`", "`compat.minimize`", "SLSQP"], rows)
