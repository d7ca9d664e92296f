import csv
import json
from pathlib import Path

import pytest

from tests.io.samples import LP, MPS
from trframe.cli import main

NOISY = """print('hello')
x0, names = [3.0], ['<b>']
def fun(x): return x @ x
def jac(x): return {} * x
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    files = {
        "a.mps": MPS,
        "a.lp": LP,
        "good.py": NOISY.format(2),
        "wrong.py": NOISY.format(-2),
        "raises.py": NOISY.format("{}[1]"),
        "s.toml": 'preset = "sqp"',
        "empty": "",
    }
    for name, text in files.items():
        Path(name).write_text(text, encoding="utf-8")
    return lambda *words: (main([str(word) for word in words]), *capfd.readouterr())


def test_solve_writes_names_as_text(run):
    status, out, _ = run("solve", "a.mps", "--output", "x.csv", "--config", "s.toml")
    assert status == 0 and "22.5" in out and "active-set" in out
    rows = list(csv.reader(Path("x.csv").read_text().splitlines()))
    assert [row[0] for row in rows] == ["name", "'=X", "Y", "Z"] and float(
        rows[1][1]
    ) == pytest.approx(2)
    run("solve", "a.mps", "--output", "x.json")
    assert json.loads(Path("x.json").read_text())["x"] == pytest.approx({"=X": 2, "Y": 3, "Z": -1})


def test_the_files_give_multipliers_and_constraint_values(run):
    """At x = 1.5 and y = 3.5, the gradient of the profit is 2.5 times that of the row."""
    lines = "Maximize", "4 x + 6 y + [ - x^2 - y^2 ] / 2", "Subject To", "room: x + y <= 5", "End"
    Path("b.lp").write_text("\n".join(lines))
    run("solve", "b.lp", "--output", "x.json", "--multipliers", "y.csv", "--report", "r.html")
    stored = json.loads(Path("x.json").read_text())
    assert stored["constraints"]["room"] == pytest.approx({"value": 5, "multiplier": -2.5})
    assert stored["bound_multipliers"] == pytest.approx({"x": 0, "y": 0}, abs=1e-7)
    rows = list(csv.reader(Path("y.csv").read_text().splitlines()))
    assert [row[:2] for row in rows[1:]] == [["constraint", "room"], ["bound", "x"], ["bound", "y"]]
    assert float(rows[1][3]) == pytest.approx(-2.5)
    assert "<td>room</td><td>5</td><td>-2.5</td>" in Path("r.html").read_text("utf-8")


def test_a_python_files_constraints_are_numbered(run):
    lines = (
        "x0 = [1.0, 1.0]",
        "fun = sum",
        "constraints = {'type': 'ineq', 'fun': lambda x: 2 - x @ x}",
    )
    Path("c.py").write_text("\n".join(lines))
    run("solve", "c.py", "--output", "x.json")
    found = json.loads(Path("x.json").read_text())["constraints"]["constraints[0][0]"]
    assert found == pytest.approx({"value": 0, "multiplier": -0.5}, abs=1e-6)


def test_json_is_all_that_is_printed(run):
    status, out, err = run("solve", "good.py", "--json", "--report", "r.html")
    assert (status, json.loads(out)["x"], err) == (0, [pytest.approx(0)], "hello\n")
    page = Path("r.html").read_text(encoding="utf-8")
    assert (
        page.count("<svg") == 4 and "&lt;b&gt;" in page and "<b>" not in page and "src=" not in page
    )


def test_not_solved_exits_1(run):
    assert run("solve", "wrong.py")[0] == 1
    assert run("solve", "a.mps", "--maxiter", 0)[0] == 1


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("solve missing.mps", "No such file"),
        ("solve empty", "empty"),
        ("solve .", "directory"),
        ("solve a.lp --method sqq", "'sqp'"),
        ("solve a.lp --output a.lp", "overwritten"),
        ("solve a.lp --output no/x.csv", "folder"),
        ("solve raises.py", "KeyError at line 4"),
        ("solve a.lp --config empty", "empty"),
        ("check nothing", "Unknown"),
        ("compare a.lp empty", "empty"),
    ],
)
def test_bad_input_exits_2_with_one_line(run, words, cause):
    status, _, err = run(*words.split())
    assert status == 2 and err.count("\n") == 1 and cause in err


def test_list_and_check(run):
    assert "memory=5" in run("list")[1]
    assert json.loads(run("list", "--json")[1])["subproblem"]["gltr"]["requires"] == ["tangent"]
    assert [run("check", target)[0] for target in ("s.toml", "good.py", "a.mps", "gltr")] == [0] * 4
    status, out, _ = run("check", "wrong.py")
    assert status == 1 and "jac[0] is -6" in out


@pytest.mark.parametrize("ending", ["svg", "png"])
def test_compare(run, ending):
    status, out, _ = run(
        "compare", "a.mps", "good.py", "--methods", "auto,gltr", "--profile", f"p.{ending}"
    )
    assert status == 0 and "REFUSED" in out and Path(f"p.{ending}").stat().st_size > 500
    assert [line.split()[-1] for line in out.splitlines()[-2:]] == ["100%", "50%"]


def test_the_qps_files_reach_their_published_optima(data, run):
    with open(data / "maros-meszaros/index.csv") as file:
        optima = {row["name"]: float(row["optimum"]) for row in csv.DictReader(file)}
    for path in (data / "qps").glob("*.QPS"):
        status, out, _ = run("solve", path, "--json")
        assert status == 0 and json.loads(out)["fun"] == pytest.approx(
            optima[path.stem], rel=1e-6
        ), path.name
