"""Runs the code of the README, the manual and the examples."""

import doctest
import inspect
import os
import re
import shutil
import sys
from importlib import import_module
from importlib.util import find_spec

import pytest

import trframe
import trframe.testing
from tests import options_page, pages, rules_page
from tests.pages import ROOT, run
from trframe.core._options import Options
from trframe.core._registry import registry

NEEDS = {"pyomo": ["pyomo"], "casadi": ["casadi"], "jax": ["jax", "asdex", "torch"]}
PUBLIC = [
    f"{module.__name__}.{name}"
    for module in (trframe, trframe.batch, trframe.compat, trframe.sets, trframe.testing)
    for name in module.__all__
    if name not in ("compat", "sets", "hookimpl", "ConvexSet", "ConformanceError")
] + ["trframe.selection.Rule"]


def skip_without(modules):
    for module in modules:
        if not find_spec(module):
            pytest.skip(f"{module} is not installed")


def public(path):
    module, _, name = path.rpartition(".")
    return getattr(import_module(module), name)


@pytest.mark.parametrize("page", pages.WITH_CODE, ids=lambda page: page.name)
@pytest.mark.slow
def test_a_page_prints_what_it_shows(page, tmp_path):
    skip_without(NEEDS.get(page.stem, ()))
    for shown, printed in pages.outputs(page, tmp_path):
        assert pages.agree(shown, printed), f"{printed}\nRun python -m tests.pages {page.name}"


@pytest.mark.parametrize(
    ("printed", "is_same"),
    [
        ("x: [1.00001 2. ] 3e-12", True),
        ("x: [1.01 2.] 1e-09", False),
        ("x: [1. 2.] 1e-03", False),
        ("y: [1. 2.] 1e-09", False),
        ("x: [1. 2.]", False),
    ],
)
def test_outputs_may_differ_by_round_off_alone(printed, is_same):
    assert pages.agree("x: [1. 2.] 1e-09", printed) == is_same


@pytest.mark.parametrize("path", PUBLIC)
def test_a_docstring_has_an_example_that_runs(path, tmp_path, monkeypatch):
    skip_without(["casadi"] * ("casadi" in path))
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(public(path).__doc__, {}, path, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


@pytest.mark.slow
def test_the_example_of_replace_ipopt(tmp_path):
    """In a process of its own, since it changes Pyomo's factories for good."""
    skip_without(["pyomo"])
    code = "import doctest, trframe.pyomo as module; print(doctest.testmod(module))"
    assert "failed=0, attempted=8" in run([sys.executable, "-c", code], tmp_path)


@pytest.mark.parametrize("path", [path for path in PUBLIC if inspect.isfunction(public(path))])
def test_a_docstring_describes_every_argument(path):
    function = public(path)
    assert [
        p for p in inspect.signature(function).parameters if f"{p}: " not in function.__doc__
    ] == []


def test_the_docstring_of_minimize_lists_every_preset():
    own = [
        name
        for (kind, name), by in registry().packages.items()
        if (kind, by) == ("preset", "trframe")
    ]
    assert (
        own
        and [name for name in own if name != "auto" and f"`{name}`" not in trframe.minimize.__doc__]
        == []
    )


def test_troubleshooting_covers_every_status():
    text = (ROOT / "docs/troubleshooting.md").read_text("utf-8")
    assert [s.name for s in trframe.Status if s and f"`{s.name}`" not in text] == []


def test_the_page_of_solvers_shows_the_rules():
    assert rules_page.PAGE.read_text("utf-8") == rules_page.page(), "Run python -m tests.rules_page"


def test_the_page_of_plugins_explains_every_capability():
    text, known = (ROOT / "docs/plugins.md").read_text("utf-8"), registry()
    own = (known.entries[k][n] for (k, n), by in known.packages.items() if by == "trframe")
    declared = {name for part in own if inspect.isclass(part) for name in part.provides}
    assert [name for name in declared if not re.search(rf"(?m)^\| [^|]*`{name}`", text)] == []


def test_every_option_is_on_its_page():
    text = options_page.PAGE.read_text("utf-8")
    assert text == options_page.page(), "Run python -m tests.options_page"
    assert all(f"`{name}`" in text for name in Options.__dataclass_fields__ if name[0] != "_")


@pytest.mark.slow
def test_the_bridge_on_two_ranks(tmp_path):
    if not (mpiexec := shutil.which("mpiexec", path=os.path.dirname(sys.executable))):
        pytest.skip("mpiexec is missing")
    script = ROOT / "examples/bridge_on_ranks.py"
    printed = run(
        [mpiexec, "-n", "2", sys.executable, "-m", "mpi4py", script, "--cells", "6"], tmp_path
    )
    assert printed.count("(success)") == 1 and (tmp_path / "bridge.png").exists()


@pytest.mark.parametrize(
    "words",
    [
        "design.py cantilever --cells 8",
        "design.py diffuser --cells 6",
        "pde_control.py --refinements 2",
        "pde_control.py --domain ball --refinements 1",
    ],
)
@pytest.mark.slow
def test_examples_draw(words, tmp_path):
    script, *rest = words.split()
    assert "(success)" in run(
        [sys.executable, ROOT / "examples" / script, *rest, "--output", "a.png"], tmp_path
    )
    assert (tmp_path / "a.png").stat().st_size > 3000


@pytest.mark.parametrize("name", pages.GALLERY)
@pytest.mark.slow
def test_the_gallery_draws(name, tmp_path):
    """Each of these examples exits with an error unless its own check of the answer holds."""
    skip_without(pages.GALLERY[name])
    assert pages.draw(name, tmp_path).stat().st_size > 3000


@pytest.mark.slow
def test_the_power_flow_example_draws(data, tmp_path):
    words = [ROOT / "examples/power_flow.py", (data / "opf/pglib_opf_case118_ieee.m.gz").resolve()]
    assert "fun: 97213.6" in run([sys.executable, *words, "--output", "a.png"], tmp_path)
    assert (tmp_path / "a.png").stat().st_size > 3000


@pytest.mark.slow
def test_topics(data, tmp_path):
    assert "kerry" in run(
        [sys.executable, ROOT / "examples/learning.py", "topics"],
        tmp_path,
        TRFRAME_DATA=str(data.resolve()),
    )


def installed(folder, name, module):
    """Make a package's entry point, and return the environment in which Python finds it."""
    (info := folder / f"{name}-1.dist-info").mkdir()
    (info / "METADATA").write_text(f"Name: {name}\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[trframe]\nplugin = {module}\n")
    return {"PYTHONPATH": f"{folder}{os.pathsep}{ROOT / 'examples/plugin'}"}


@pytest.mark.slow
def test_plugins_load_through_entry_points(tmp_path):
    installed(tmp_path, "faulty", "no_such_module")
    found = installed(tmp_path, "trframe_example", "trframe_example")
    (tmp_path / "p.py").write_text("x0 = [3, 4]; bounds = [(1, 5)] * 2; fun = lambda x: x @ x")
    assert run(["trframe", "check", "trframe-example"], tmp_path, **found).count("ok ") == 6
    assert "model=secant, projector=clip, subproblem=cauchy, globalization=halving" in run(
        ["trframe", "solve", "p.py", "--method", "example"], tmp_path, **found
    )


@pytest.mark.slow
def test_the_examples_for_constraints_conform(tmp_path):
    found = installed(tmp_path, "more", "trframe_example_constraints")
    assert run(["trframe", "check", "more"], tmp_path, **found).count("ok ") == 3


@pytest.mark.slow
def test_the_example_method_runs_only_where_its_rule_is_named(tmp_path):
    found = installed(tmp_path, "method", "trframe_example_method")
    assert run(["trframe", "check", "method"], tmp_path, **found).count("ok ") == 2
    code = """import numpy as np, trframe
w = np.logspace(0, 3, 500)
for rules in ([], ["separable"]):
    r = trframe.minimize(lambda x: (w @ np.cosh(x - 1), w * np.sinh(x - 1)), 0 * w, jac=True,
                         bounds=[(0, 2)] * 500, method=trframe.Solver(rules=rules))
    print(r.rule, np.abs(r.x - 1).max() < 1e-5, r.nit < 25)
"""
    printed = run([sys.executable, "-c", code], tmp_path, **found)
    assert printed.split() == ["feasible", "True", "False", "separable", "True", "True"]
