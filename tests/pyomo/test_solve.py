import math

import pytest

NAMES = pytest.mark.parametrize("name", ["trframe", "trframe_v2"])


def hs71(pyo, sense=1, scaled=False, product=25.0, radius=40.0, least=1.0, most=4.5):
    """With an upper bound that is active too."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 4, 5, 1])))
    x = m.x
    x[0].setlb(least)
    x[1].setub(most)
    m.cost = pyo.Objective(expr=sense * (x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]), sense=sense)
    m.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= product)
    m.sphere = pyo.Constraint(expr=sum(v**2 for v in x.values()) == radius)
    for name in "dual", "ipopt_zL_out", "ipopt_zU_out":
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    if scaled:
        m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        m.scaling_factor.update([(m.cost, 0.01), (m.product, 30), (m.sphere, 0.1), (x[1], 50)])
    return m


def multipliers(m):
    return [m.dual[m.product], m.dual[m.sphere], m.ipopt_zL_out[m.x[0]], m.ipopt_zU_out[m.x[1]]]


def solved(pyo, solver, m, **options):
    results = solver.solve(m, options=options)
    assert pyo.check_optimal_termination(results)
    return m


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize("sense", [1, -1])
def test_multipliers_are_the_slopes_of_the_optimum(pyo, sense, scaled):
    solver, limits = (
        pyo.SolverFactory("trframe"),
        {"product": 25, "radius": 40, "least": 1, "most": 4.5},
    )
    m = solved(pyo, solver, hs71(pyo, sense, scaled), tol=1e-10, nlp_scaling_method="user-scaling")
    moved = (hs71(pyo, sense, **{key: value + 1e-5}) for key, value in limits.items())
    slopes = [(solved(pyo, solver, one, tol=1e-10).cost() - m.cost()) / 1e-5 for one in moved]
    assert multipliers(m) == pytest.approx(slopes, rel=1e-2) and min(map(abs, slopes)) > 1e-3
    assert m.ipopt_zU_out[m.x[0]] == m.ipopt_zL_out[m.x[1]] == 0


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize("sense", [1, -1])
def test_multipliers_equal_ipopts(pyo, ipopt, sense, scaled):
    ours, theirs = (
        multipliers(solved(pyo, one, hs71(pyo, sense, scaled), nlp_scaling_method="user-scaling"))
        for one in (pyo.SolverFactory("trframe"), ipopt)
    )
    assert ours == pytest.approx(theirs, rel=1e-4)


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize("sense", [1, -1])
def test_the_new_interface_gives_the_same_multipliers(pyo, sense, scaled):
    from pyomo.contrib.solver.common.factory import SolverFactory

    classic = solved(pyo, pyo.SolverFactory("trframe"), hs71(pyo, sense))
    results = SolverFactory("trframe").solve(m := hs71(pyo, sense, scaled))
    duals, costs = results.solution_loader.get_duals(), results.solution_loader.get_reduced_costs()
    found = [duals[m.product], duals[m.sphere], costs[m.x[0]], costs[m.x[1]]]
    assert found == pytest.approx(multipliers(classic), rel=1e-3)
    assert results.incumbent_objective == pytest.approx(classic.cost())
    assert results.extra_info.iteration_count > 0 and "SOLVED" in results.solver_log


@pytest.mark.parametrize("sense", [1, -1])
def test_a_warm_start_from_suffixes(pyo, sense):
    counts, solver = {}, pyo.SolverFactory("trframe")
    for choice in "yes", "no":
        old, m = solved(pyo, solver, hs71(pyo, sense)), hs71(pyo, sense)
        m.dual.direction = pyo.Suffix.IMPORT_EXPORT
        m.dual.update([(m.product, old.dual[old.product]), (m.sphere, old.dual[old.sphere])])
        m.x.set_values(old.x.get_values())
        options = {"warm_start_init_point": choice, "strategy": "barrier", "model": "lbfgs"}
        counts[choice] = solver.solve(m, options=options).solver.iterations
    assert counts["yes"] < counts["no"]


def test_a_conditional(pyo):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.cost = pyo.Objective(expr=pyo.Expr_if(m.x >= 0, m.x**2, 0) - 4 * m.x)
    assert solved(pyo, pyo.SolverFactory("trframe"), m).x() == pytest.approx(2)


def test_the_default_start_is_a_pole(pyo):
    m = pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(within=pyo.NonNegativeReals) for _ in range(2))
    m.gain = pyo.Objective(expr=pyo.log(m.x) + 2 * pyo.log(m.y), sense=pyo.maximize)
    m.budget = pyo.Constraint(expr=m.x + m.y <= 6)
    solved(pyo, pyo.SolverFactory("trframe"), m)
    assert (m.x(), m.y()) == pytest.approx((2, 4), abs=1e-5)


def tank(pyo, steps=240):
    """It cannot fill to 5: the level reaches tanh(1) at most."""
    m = pyo.ConcreteModel()
    m.level, m.inflow = (
        pyo.Var(range(steps + 1), initialize=0),
        pyo.Var(range(steps), bounds=(0, 1)),
    )
    m.level[0].fix()

    @m.Constraint(range(steps))
    def balance(m, t):
        return m.level[t + 1] == m.level[t] + (m.inflow[t] - m.level[t] ** 2) / steps

    m.full = pyo.Constraint(expr=m.level[steps] >= 5)
    m.cost = pyo.Objective(expr=sum(v**2 for v in m.inflow.values()))
    return m


def test_an_infeasible_model_names_what_would_have_to_move(pyo):
    results = pyo.SolverFactory("trframe").solve(tank(pyo), load_solutions=False)
    assert str(results.solver.termination_condition) == "infeasible"
    before, _, amount = results.solver.message.partition("the lower limit of full down by ")
    assert float(amount[:5]) == pytest.approx(5 - math.tanh(1), abs=2e-3) and "more" not in before


@NAMES
def test_a_value_that_is_not_finite_is_named(pyo, name):
    m = hs71(pyo)
    m.entropy = pyo.Constraint(expr=pyo.log(-m.x[0]) + m.x[1] <= 1)
    results = pyo.SolverFactory(name).solve(m, load_solutions=False)
    assert "the value of entropy" in results.solver.message


@NAMES
def test_a_stall_returns_its_point_with_a_warning(pyo, name):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=3), pyo.Var(initialize=2)
    m.cost = pyo.Objective(expr=abs(m.x - m.y**2) + 0.1 * abs(m.y - 1 / 3) + 0.01 * m.x + 1)
    results = pyo.SolverFactory(name).solve(m)
    assert not pyo.check_optimal_termination(results) and m.cost() < 1.3
    assert str(results.solver.status) in ("warning", "aborted")


@NAMES
def test_an_unknown_option_is_an_error(pyo, name):
    with pytest.raises(ValueError, match="Did you mean 'mu_strategy'"):
        pyo.SolverFactory(name).solve(hs71(pyo), options={"mu_stratgy": "adaptive"})


def test_the_log_is_shown_only_with_tee(pyo, capsys, tmp_path):
    solver = pyo.SolverFactory("trframe")
    solver.solve(hs71(pyo), options={"OF_mu_init": 0.1}, logfile=str(tmp_path / "log"))
    assert not capsys.readouterr().out and "violation" in (tmp_path / "log").read_text()
    solver.solve(hs71(pyo), options={"OF_mu_init": 0.1}, tee=True)
    assert "Ignored, as only IPOPT has them: mu_init." in capsys.readouterr().out


def test_integers_are_refused_by_name_but_relaxed_in_ipopts_place(pyo, replaced):
    (m := hs71(pyo)).x[2].domain = pyo.Integers
    with pytest.raises(ValueError, match=r"integer variables: x\[2\]"):
        pyo.SolverFactory("trframe").solve(m)
    assert solved(pyo, pyo.SolverFactory("ipopt"), m).x[2]() % 1 > 1e-3


@pytest.mark.parametrize("name", ["ipopt", "ipopt_v2", "appsi_ipopt"])
def test_each_name_of_ipopts(pyo, replaced, name):
    m, solver = hs71(pyo, most=5), pyo.SolverFactory(name)
    m.del_component("ipopt_zL_out"), m.del_component("ipopt_zU_out")
    assert solver.available()
    solved(pyo, solver, m, linear_solver="ma57", acceptable_tol=1e-4)
    assert m.cost() == pytest.approx(17.0140173)  # Hock and Schittkowski's
    assert m.dual[m.product] == pytest.approx(0.552294, abs=1e-5)


def test_a_kernel_model(pyo):
    from pyomo import kernel

    m = kernel.block()
    m.x = kernel.variable(value=1)
    m.square = kernel.constraint(m.x**2 == 3)
    assert solved(pyo, pyo.SolverFactory("trframe"), m).x.value == pytest.approx(math.sqrt(3))


def test_an_external_function_is_refused_by_name(pyo):
    m = hs71(pyo)
    m.bessel = pyo.ExternalFunction(library="none.so", function="bessel")
    m.row = pyo.Constraint(expr=m.bessel(m.x[0]) <= 1)
    with pytest.raises(ValueError, match="external function 'bessel'"):
        pyo.SolverFactory("trframe").solve(m)


@pytest.mark.parametrize(
    ("given", "wanted"),
    [
        ({"constr_viol_tol": 0.1}, {}),
        ({"constr_viol_tol": 0.1, "tol": 1e-3}, {"gtol": 1e-3, "ctol": 1e-3}),
        ({"tol": 1e-3}, {"gtol": 1e-3}),
        ({"tol": 1e-10}, {"gtol": 1e-10, "ctol": 1e-10}),
        ({"tol": 1e-3, "dual_inf_tol": 1e-9}, {"gtol": 1e-9}),
        ({"dual_inf_tol": 1.0}, {}),
        ({"ctol": 0.1, "tol": 1e-9}, {"gtol": 1e-9, "ctol": 0.1}),
        ({"max_cpu_time": 2, "max_wall_time": 9}, {"max_time": 2}),
        ({"max_wall_time": 2, "max_time": 9}, {"max_time": 9}),
    ],
)
def test_ipopts_limits_all_hold_at_once(given, wanted):
    from trframe._modelling.ampl.options import Settings

    assert Settings.parse(given.items()).values == wanted


@NAMES
def test_a_loose_constr_viol_tol_leaves_tol_in_force(pyo, name):
    m = pyo.ConcreteModel()
    m.x, m.y, m.cost = pyo.Var(initialize=3), pyo.Var(initialize=1), pyo.Objective(expr=0)
    m.first = pyo.Constraint(expr=pyo.exp(m.x) + m.y == 5)
    m.second = pyo.Constraint(expr=m.x**2 + m.y**3 == 4)
    solved(pyo, pyo.SolverFactory(name), m, constr_viol_tol=0.1)
    assert (m.first(), m.second()) == pytest.approx((5, 4), abs=1e-8)


@pytest.mark.parametrize(("infinity", "ending"), [(-1e19, "unbounded"), (-1e30, "optimal")])
def test_a_huge_bound_is_none(pyo, infinity, ending):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-1e20, 1e20)), pyo.Var(bounds=(0, 1))
    m.cost, m.row = pyo.Objective(expr=m.x + m.y), pyo.Constraint(expr=m.x + 2 * m.y <= 3)
    options = {} if infinity == -1e19 else {"nlp_lower_bound_inf": infinity}
    results = pyo.SolverFactory("trframe").solve(m, options=options, load_solutions=False)
    assert results.solver.termination_condition == ending


def test_a_change_inside_pyomo_is_named(pyo, monkeypatch):
    from pyomo.common.errors import ApplicationError
    from pyomo.contrib.solver.solvers.ipopt import Ipopt

    monkeypatch.setattr(Ipopt, "_run_ipopt", lambda self, results: None)
    with pytest.raises(ApplicationError, match=r"changed the method Ipopt\._run_ipopt"):
        pyo.SolverFactory("trframe_v2").solve(hs71(pyo))


@NAMES
def test_the_largest_rectangle_with_no_start(pyo, name):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.area = pyo.Objective(expr=m.x * m.y, sense=pyo.maximize)
    m.fence = pyo.Constraint(expr=2 * m.x + m.y <= 12)
    assert solved(pyo, pyo.SolverFactory(name), m).area() == pytest.approx(18)


@NAMES
@pytest.mark.parametrize("sense", [1, -1])
def test_no_file_is_written_and_the_answer_is_that_of_the_file(pyo, name, sense, monkeypatch):
    from pyomo.repn.plugins.nl_writer import NLWriter

    from trframe._modelling.pyomo import model

    def solve():
        (m := hs71(pyo, sense)).idle = pyo.Var()
        results = pyo.SolverFactory(name).solve(m)
        stale = [v.stale for v in (m.x[0], m.idle)]
        facts = results.solver.termination_condition, results.solver.status, m.idle.value, stale
        return [*m.x.get_values().values(), *multipliers(m)], facts

    with monkeypatch.context() as patch:
        patch.setattr(NLWriter, "write", None)
        numbers, facts = solve()
    monkeypatch.setattr(model, "RELEASES", ())
    wanted = solve()
    assert numbers == pytest.approx(wanted[0], abs=1e-5) and facts == wanted[1]


def test_a_solution_can_be_loaded_later_and_keepfiles_keeps_a_file(pyo, tmp_path, monkeypatch):
    from pyomo.common.tempfiles import TempfileManager

    monkeypatch.setattr(TempfileManager, "tempdir", str(tmp_path))
    m, solver = hs71(pyo, most=5), pyo.SolverFactory("trframe")
    results = solver.solve(m, load_solutions=False)
    assert m.x[1].value == 4 and results.problem.number_of_variables == 4
    m.solutions.load_from(results)
    assert m.cost() == pytest.approx(17.0140173) and m.dual[m.product] > 0
    solver.solve(m, keepfiles=True)
    assert {path.suffix for path in tmp_path.iterdir()} >= {".nl", ".sol"}
