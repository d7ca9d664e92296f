"""The choice goes by what components can do, and never by their names or classes."""

from dataclasses import dataclass, fields

import numpy as np
import pytest

from tests.selection.calls import CALLS, chain_qp, disk, quartic, steps
from trframe import Solver, minimize, solve_trs
from trframe.core._registry import KINDS, registry

BUILT_IN = [key for key, package in registry().packages.items() if package == "trframe"]
COMPONENTS = [(kind, name) for kind, name in BUILT_IN if kind in KINDS]
QUICK = [name for name in CALLS if "large" not in name and name != "convex qp"]


def renamed(component):
    """The same component, of a subclass that differs in its name alone."""
    twin = dataclass(frozen=True)(type("Twin", (type(component),), {"name": "twin"}))
    options = {one.name: getattr(component, one.name) for one in fields(component) if one.init}
    return twin(**options)


def outcome(call, **parts):
    """All that tells one run from another, but the name of the given components."""
    try:
        result = call(method=Solver(**parts))
    except ValueError:
        return "refused"
    others = {kind: result.solver[kind] for kind in KINDS if kind not in parts}
    later = len(result.solver.get("continued", []))
    return result.x.tobytes(), result.success, result.nit, result.nfev, others, later, result.rule


def _marked(kind, name):
    is_quick = kind not in ("backend", "linear_solver") or name in ("auto", "numpy", "lapack")
    return pytest.param(kind, name, marks=[] if is_quick else [pytest.mark.slow])


@pytest.mark.filterwarnings("ignore:The preset")
@pytest.mark.parametrize(("kind", "name"), [_marked(*key) for key in COMPONENTS])
def test_a_component_under_another_name_gives_the_same_run(kind, name, request):
    if name == "cupy":
        request.getfixturevalue("cupy")
    component, ran = registry().build(kind, {"name": name}), 0
    calls = [CALLS[key][1] for key in QUICK] if name != "cupy" else [_on_any_backend]
    for call in calls:
        found = outcome(call, **{kind: component})
        assert outcome(call, **{kind: renamed(component)}) == found
        ran += found != "refused"
    assert ran


def _on_any_backend(method):
    result = minimize(lambda x: ((x * x).sum(), 2 * x), np.ones(3), jac=True, method=method)
    result.x = method.backend.to_host(result.x)
    return result


@pytest.mark.parametrize("name", CALLS)
def test_naming_the_default_changes_nothing(name):
    call = CALLS[name][1]
    usual = call(method=Solver())
    for kind in KINDS:
        named = call(method=Solver(**{kind: usual.solver[kind]}))
        assert np.array_equal(named.x, usual.x), kind
        assert (named.nit, named.nfev, named.solver) == (usual.nit, usual.nfev, usual.solver), kind


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("disk", {"projector": "set"}),
        ("disk, hess", {"projector": "set", "subproblem": "daqp"}),
        ("disk, medium, hess", {"subproblem": "gltr"}),
        ("disk and rows, large", {"subproblem": "gltr"}),
        ("convex qp", {"subproblem": "interior-point", "globalization": "trust-region"}),
    ],
)
def test_naming_a_default_that_has_no_work_changes_nothing(name, parts):
    call = CALLS[name][1]
    usual, named = call(method=Solver()), call(method=Solver(**parts))
    assert np.array_equal(named.x, usual.x) and named.solver == usual.solver


@pytest.mark.parametrize(
    ("call", "rule"),
    [
        (quartic(6, constraints=disk(6)), "augmented-lagrangian"),
        (quartic(300, "hess", constraints=steps(300, 0.9)), "feasible"),
        (chain_qp(6), "feasible"),
    ],
)
def test_a_component_gets_a_strategy_that_runs_it(call, rule):
    result = call(method=Solver(subproblem="spg"))
    assert result.success and result.rule == rule and result.solver["subproblem"]["name"] == "spg"


@pytest.mark.parametrize("part", [{"subproblem": "gltr"}, {"projector": "dense-qr"}])
def test_a_small_problem_does_not_leave_a_component_idle_under_barrier(part):
    result = CALLS["disk, hess"][1](method=Solver(**part))
    assert result.success and "none" not in [result.solver[kind] for kind in part]


def test_multigrid_serves_barrier_without_a_hessian():
    call = CALLS["disk, large"][1]
    result = call(method=Solver(linear_solver="amg"))
    assert result.rule == "nonlinear" and result.x == pytest.approx(call().x, abs=1e-5)


def test_a_strategy_of_solve_qp_may_be_an_instance():
    call = CALLS["qp in a ball"][1]
    result = call(method=Solver(strategy=renamed(Solver(strategy="active-set").strategy)))
    P, q = call.args
    residual = P @ result.x + q + result.v[0] + result.norm_multiplier * result.x
    assert result.norm_multiplier > 0 and np.abs(residual).max() < 1e-9


@pytest.mark.parametrize("name", ["gltr", "eigen", "steihaug"])
def test_solve_trs_takes_a_renamed_subproblem_solver(name):
    H, g, twin = np.diag([1.0, 5, 9]), np.ones(3), renamed(Solver(subproblem=name).subproblem)
    found = solve_trs(H, g, 0.5, method=Solver(subproblem=twin))
    assert np.array_equal(found.x, solve_trs(H, g, 0.5, method=name).x)


@dataclass(frozen=True)
class Picky(registry().find("strategy", "augmented-lagrangian")):
    name = "picky"

    def requires_for(self, problem):
        return frozenset({"host"} if problem.constraints else ())


def test_a_strategy_declares_what_it_requires():
    calls, solver = [], Solver(strategy=Picky(), backend="array-api")
    with pytest.raises(ValueError, match="'picky' requires the capability 'host'"):
        quartic(6, constraints=disk(6), callback=calls.append)(method=solver)
    assert quartic(6)(method=solver).success and not calls
