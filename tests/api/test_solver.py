import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.helpers import PRESETS, ROSENBROCK
from trframe import Solver, minimize

WANTED = Solver.preset("pqn", model={"name": "lbfgs", "memory": 9}, backend="numpy")
TOML = 'preset = "pqn"  # é\nbackend = "numpy"\nmodel = {name = "lbfgs", memory = 9}\n'


@pytest.mark.parametrize("name", PRESETS)
def test_round_trips(name):
    solver = Solver.preset(name)
    assert Solver.from_config(json.loads(json.dumps(solver.to_config()))) == solver
    assert pickle.loads(pickle.dumps(solver)) == solver


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.toml", TOML),
        ("A.JSON", json.dumps(WANTED.to_config(), indent=1)),
        ("bare", TOML),
        ("pyproject.toml", "[project]\nname='x'\n[tool.trframe]\n" + TOML),
        ("short.toml", TOML.replace('name = "lbfgs", ', "")),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
def test_files_however_saved(tmp_path, name, text, encoding):
    (tmp_path / name).write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert Solver.from_config(tmp_path / name) == WANTED


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ('modle = "lbfgs"', "Did you mean 'model'"),
        ('model = {name = "lbfgs", memroy = 3}', "Did you mean 'memory'"),
        ('model = {name = "lbfgs", memory = "3"}', "'memory'.*int"),
        ('model = {name = "lbfgs", memory = 0}', "'memory'.*positive"),
        ("model = 3", "model must be"),
        ('model = "os.system"', "Unknown model"),
        ("model = ", "TOML"),
        ('{"model": "lbfgs", "model": "lsr1"}', "twice"),
        ("", "empty"),
    ],
)
def test_faults_name_the_file_and_the_key(tmp_path, text, fault):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises((ValueError, TypeError), match=f"bad.toml: .*{fault}"):
        Solver.from_config(tmp_path / "bad.toml")


def test_threads_share_a_solver():
    solver = Solver(backend="numba")
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: minimize(**ROSENBROCK, method=solver), range(8)))
    assert all(r.success and np.array_equal(r.x, results[0].x) for r in results)
