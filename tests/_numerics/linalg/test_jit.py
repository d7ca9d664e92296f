import json
import os
import subprocess
import sys

import pytest

SCRIPT = """
import json, sys, time, numba, trframe
from trframe.problems._inequalities import torsion
solver = trframe.Solver(strategy="barrier", linear_solver="supernodal")
for options in json.loads(sys.argv[1]):
    started, result = time.monotonic(), torsion(20).solve(solver, **options)
    print(json.dumps([time.monotonic() - started, result.status.name, result.message, result.fun]))
"""


def run(cache, *calls):
    settings = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, "-c", SCRIPT, json.dumps(calls)]
    done = subprocess.run(command, env=settings, capture_output=True, text=True, check=True)
    return [json.loads(line) for line in done.stdout.splitlines() if line[:1] == "["], done.stdout


@pytest.mark.slow
def test_a_first_run_tells_of_the_compiler_and_keeps_its_limit(tmp_path):
    (cut, whole, again), text = run(tmp_path, {"max_time": 0.3}, {"disp": True}, {})
    assert cut[1] == "TIME_LIMIT" and cut[0] < whole[0] and cut[3] > whole[3]
    assert whole[1] == "SOLVED" and "compiling" in whole[2] and text.count("Compiling") == 1
    (cached,), text = run(tmp_path, {"disp": True})
    assert "ompiling" not in again[2] + text and whole[3] == again[3] == cached[3]
