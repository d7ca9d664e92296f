import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import NonlinearConstraint

from trframe.problems import _cops, _inequalities
from trframe.problems._power_flow import pglib, power_flow, published_costs

CONTROL = [_cops.chain, _cops.catalyst, _cops.rocket, _cops.cam, _cops.robot, _cops.steering]


def check_derivatives(p):
    rng = np.random.default_rng(0)
    x, d = p.x0 + 1e-3 * rng.random(len(p.x0)), rng.standard_normal(len(p.x0))

    def agrees(function, derivative):
        slope = (function(x + 1e-7 * d) - function(x - 1e-7 * d)) / 2e-7
        return np.abs(derivative @ d - slope).max() <= 1e-5 * max(1, np.abs(slope).max())

    assert agrees(p.fun, p.jac(x)) and agrees(p.jac, p.hess(x))
    for c in (c for c in p.constraints if isinstance(c, NonlinearConstraint)):
        y = rng.standard_normal(len(c.fun(x)))
        assert agrees(c.fun, c.jac(x)) and agrees(lambda x, c=c, y=y: y @ c.jac(x), c.hess(x, y))


@pytest.mark.parametrize(
    "make", [*CONTROL, _cops.glider, _cops.electrons, _inequalities.entropy, _inequalities.pipes]
)
def test_derivatives_agree_with_differences(make):
    check_derivatives(make(7))


@pytest.mark.parametrize("make", CONTROL)
def test_cops_problems_reach_their_published_optimum(make):
    problem = make(400)
    result = problem.solve()
    assert result.success and result.nit < 100 and "continued" not in result.solver
    assert result.fun == pytest.approx(problem.facts["optimum"], rel=1e-3)


@pytest.mark.parametrize(
    "size", ["14_ieee", "30_ieee", "118_ieee", "179_goc", "300_ieee", "500_goc", "1354_pegase"]
)
@pytest.mark.slow
def test_power_flow_costs_what_is_published(data, size):
    name = f"pglib_opf_case{size}"
    problem = power_flow(pglib(name))
    check_derivatives(problem)
    result = problem.solve()
    assert result.success and result.fun == pytest.approx(published_costs()[name], rel=1e-4)


def test_a_power_flow_obeys_ohm_and_kirchhoff(data):
    case = pglib("pglib_opf_case14_ieee")
    problem = power_flow(case)
    x, branch, Y = (
        problem.solve().x,
        case.branch,
        np.diag(case.bus[:, 4] + 1j * case.bus[:, 5]) / case.base,
    )
    for i, j, r, reactance, b, tap in branch[:, [0, 1, 2, 3, 4, 8]]:
        y, t, ends = 1 / (r + 1j * reactance), tap or 1, [int(i) - 1, int(j) - 1]
        Y[np.ix_(ends, ends)] += [[(y + 0.5j * b) / t**2, -y / t], [-y / t, y + 0.5j * b]]
    V = x[problem.facts["voltage"]] * np.exp(1j * x[problem.facts["angle"]])
    at = sparse.coo_array((np.ones(5), (case.gen[:, 0].astype(int) - 1, range(5))), (14, 5))
    supply = at @ (x[28:33] + 1j * x[33:]) - (case.bus[:, 2] + 1j * case.bus[:, 3]) / case.base
    assert np.abs(V * (Y @ V).conj() - supply).max() < 1e-7


def test_an_overloaded_grid_is_infeasible(data):
    case = pglib("pglib_opf_case118_ieee")
    case.bus[:, 2] *= 3
    result = power_flow(case).solve()
    assert not result.success and result.status.name == "INFEASIBLE"
