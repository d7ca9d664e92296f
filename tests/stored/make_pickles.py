"""Pickles solvers and results with the trframe that is imported. Run it on a release:

python tests/stored/make_pickles.py tests/stored/pickles-COMMIT.pickle
"""

import pickle
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import rosen, rosen_der

import trframe
from trframe.core._registry import registry


def samples():
    for kind, entries in registry().entries.items():
        for name in entries if kind != "rule" else ():
            part = {"preset": name} if kind == "preset" else {kind: {"name": name}}
            yield f"solver {kind} {name}", trframe.Solver.from_config(part)
    yield "solver factorized", trframe.Solver(projector=trframe.factorize(sparse.eye_array(1, 3)))
    result = trframe.minimize(rosen, np.zeros(3), jac=rosen_der, bounds=[(None, 0.9)] * 3)
    yield "result", result
    yield "result of solve_trs", trframe.solve_trs(np.diag([1.0, 2, 3]), np.ones(3), 0.5)
    yield "set", trframe.sets.Polyhedron(np.ones((1, 3)), 0, 1, lower=0)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "a.lp")
        path.write_text("Minimize\n x + 2 y\nSubject To\n c: x + y >= 1\nEnd\n")
        yield "program", trframe.read_problem(path)
    if "hess_inv" in result and result.hess_inv is not None:
        yield "result with hess_inv", result


if __name__ == "__main__":
    stored = {}
    for label, sample in samples():
        try:
            stored[label] = pickle.dumps(sample, 4)
        except Exception as error:  # no user can have stored it
            print(f"{label} does not pickle: {error!r:.80}")
    Path(sys.argv[1]).write_bytes(pickle.dumps(stored, 4))
