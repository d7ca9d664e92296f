"""Parts of Pyomo that fix the name "ipopt", each judged by a separate computation."""

import numpy as np
import pytest
from scipy.optimize import curve_fit, minimize_scalar

pytestmark = pytest.mark.usefixtures("replaced")


def test_parmest(pyo):
    from pyomo.contrib.parmest import parmest
    from pyomo.contrib.parmest.experiment import Experiment

    hours, demands = [1, 2, 3, 4, 5, 7], [8.3, 10.3, 19.0, 16.0, 15.6, 19.8]

    class Sample(Experiment):
        def __init__(self, hour, demand):
            self.hour, self.demand = hour, demand

        def get_labeled_model(self):
            m = pyo.ConcreteModel()
            m.limit, m.rate, m.y = (pyo.Var(initialize=value) for value in (15, 0.5, 10))
            m.limit.fix(), m.rate.fix()
            m.law = pyo.Constraint(expr=m.y == m.limit * (1 - pyo.exp(-m.rate * self.hour)))
            m.experiment_outputs, m.unknown_parameters, m.measurement_error = (
                pyo.Suffix(direction=pyo.Suffix.LOCAL) for _ in range(3)
            )
            m.experiment_outputs[m.y], m.measurement_error[m.y] = self.demand, None
            m.unknown_parameters.update((v, pyo.ComponentUID(v)) for v in (m.limit, m.rate))
            return m

    estimator = parmest.Estimator(list(map(Sample, hours, demands)), obj_function="SSE")
    found = estimator.theta_est()[1]
    best = curve_fit(lambda t, a, b: a * (1 - np.exp(-b * t)), hours, demands, [15, 0.5])[0]
    assert [found["limit"], found["rate"]] == pytest.approx(best, rel=1e-4)


def test_dae(pyo):
    """The least ∫ x² + u² with x' = u and x(0) = 1 is tanh(1)."""
    from pyomo.dae import ContinuousSet, DerivativeVar

    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x, m.u, m.total = (pyo.Var(m.t, initialize=0) for _ in range(3))
    m.dx, m.rate = DerivativeVar(m.x), DerivativeVar(m.total)
    m.motion = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.running = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == m.x[t] ** 2 + m.u[t] ** 2)
    m.x[0].fix(1), m.total[0].fix(0)
    m.cost = pyo.Objective(expr=m.total[1])
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=20, ncp=3)
    pyo.assert_optimal_termination(pyo.SolverFactory("ipopt").solve(m))
    assert m.cost() == pytest.approx(np.tanh(1), abs=1e-6)


def test_mindtpy(pyo):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0.5, 10), initialize=1), pyo.Var(within=pyo.Integers, bounds=(0, 6))
    m.y.set_value(6)
    m.room = pyo.Constraint(expr=m.x**2 + m.y**2 <= 20)
    m.cost = pyo.Objective(expr=-3 * pyo.log(m.x) + m.x + (m.y - 4.4) ** 2)
    pyo.SolverFactory("mindtpy").solve(m, mip_solver="appsi_highs", nlp_solver="ipopt")

    def least(y):
        own = minimize_scalar(lambda x: x - 3 * np.log(x), bounds=(0.5, np.sqrt(20 - y * y)))
        return own.fun + (y - 4.4) ** 2

    assert m.cost() == pytest.approx(min(map(least, range(5))), abs=1e-4)
