"""Runs the code of the README, the manual and the examples."""

import os
import re
import shlex
import subprocess
import sys
import tomllib
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests import options_page
from trframe.core._options import Options

ROOT = Path(__file__).parents[1]
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
}
NEEDS = {"pyomo": ["pyomo"], "casadi": ["casadi"], "jax": ["jax", "asdex"]}
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)


def run(words, folder, **more):
    done = subprocess.run(words, cwd=folder, env=ENVIRONMENT | more, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "page",
    [
        p
        for p in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
        if "```python" in p.read_text("utf-8")
    ],
    ids=lambda p: p.name,
)
@pytest.mark.slow
def test_code_blocks(page, tmp_path):
    """A titled block is a file. The Python blocks of a page form one script."""
    for module in NEEDS.get(page.stem, ()):
        if not find_spec(module):
            pytest.skip(f"{module} is not installed")
    blocks = BLOCK.findall(page.read_text("utf-8"))
    for language, title, code in blocks:
        if title:
            (tmp_path / title).write_text(code, "utf-8")
        elif language == "toml":
            tomllib.loads(code)
        elif language == "sh":
            for line in code.splitlines():
                run(shlex.split(line), tmp_path)
    script = "\n".join(
        code for language, title, code in blocks if language == "python" and not title
    )
    run([sys.executable, "-c", script], tmp_path)


def test_every_option_is_on_its_page():
    text = options_page.PAGE.read_text("utf-8")
    assert text == options_page.page(), "Run python -m tests.options_page"
    assert all(f"`{name}`" in text for name in Options.__dataclass_fields__ if name[0] != "_")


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


@pytest.mark.parametrize(
    ("script", "needs"), [("controller", "casadi"), ("inverse_planning", "jax")]
)
@pytest.mark.slow
def test_the_examples_that_solve_again_draw(script, needs, tmp_path):
    pytest.importorskip(needs)
    words = [sys.executable, ROOT / f"examples/{script}.py", "--output", "a.png"]
    assert "(success)" in run(words, tmp_path) and (tmp_path / "a.png").stat().st_size > 3000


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


@pytest.mark.slow
def test_plugins_load_through_entry_points(tmp_path):
    for name, module in (("trframe_example", "trframe_example"), ("faulty", "no_such_module")):
        (info := tmp_path / f"{name}-1.dist-info").mkdir()
        (info / "METADATA").write_text(f"Name: {name}\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[trframe]\nplugin = {module}\n")
    (tmp_path / "p.py").write_text("x0 = [3, 4]; bounds = [(1, 5)] * 2; fun = lambda x: x @ x")
    found = {"PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT / 'examples/plugin'}"}
    assert run(["trframe", "check", "trframe-example"], tmp_path, **found).count("ok ") == 6
    assert "model=secant, projector=clip, subproblem=cauchy, globalization=halving" in run(
        ["trframe", "solve", "p.py", "--method", "example"], tmp_path, **found
    )


@pytest.mark.slow
def test_the_examples_for_constraints_conform(tmp_path):
    (info := tmp_path / "more-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: more\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[trframe]\nplugin = trframe_example_constraints\n")
    found = {"PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT / 'examples/plugin'}"}
    assert run(["trframe", "check", "more"], tmp_path, **found).count("ok ") == 3
