"""The code of the GPU backend, on every array library that is at hand."""

from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds
from scipy.sparse.linalg import aslinearoperator

from tests.helpers import equalities
from trframe import Solver, minimize
from trframe.backends import ArrayBackend
from trframe.backends._choice import backend_for
from trframe.sets import Ball, L1Ball, Polyhedron, Simplex

A = np.random.default_rng(0).standard_normal((3, 30))
CASES = [
    ("auto", {}),
    ("gltr", {}),
    ("ltrl2-lec", {"constraints": equalities(np.vstack([A, A[0]]), 1)}),
    (Solver(projector="lsqr"), {"constraints": equalities(sparse.csr_array(A), 1)}),
    ("auto", {"bounds": Bounds(0, 0.6)}),
    ("auto", {"bounds": Bounds(0, 0.6), "constraints": equalities(np.vstack([A, A[0]]), 1)}),
    ("steihaug", {"constraints": Polyhedron(aslinearoperator(A), 1, 1)}),
    ("trspg", {"constraints": Simplex(3)}),
    ("lmtr", {"constraints": L1Ball(3)}),
    ("spg", {"constraints": Ball(1)}),
]


@pytest.fixture(params=["array_api_strict", "torch", "cupy"])
def place(request):
    is_cupy = request.param == "cupy"
    xp = request.getfixturevalue("cupy") if is_cupy else pytest.importorskip(request.param)
    device = {"device": xp.Device("device1")} if request.param == "array_api_strict" else {}
    return lambda values: xp.asarray(values, **device)


def quartic(target):
    return {
        "fun": lambda x: (x - target) @ (x - target) + (x * x) @ (x * x),
        "jac": lambda x: 2 * (x - target) + 4 * x**3,
    }


@pytest.mark.parametrize(("method", "where"), CASES)
def test_solves_on_the_device(place, method, where):
    target, start = np.linspace(-1, 2, 30), place(np.zeros(30))
    result = minimize(**quartic(place(target)), x0=start, method=method, **where)
    assert result.success and type(result.x) is type(start) and result.x.device == start.device
    wanted = minimize(**quartic(target), x0=np.zeros(30), **where).x
    assert backend_for(start).to_host(result.x) == pytest.approx(wanted, abs=1e-5)


def test_transfers_do_not_grow_with_the_size_or_the_memory():
    xp, counts = pytest.importorskip("array_api_strict"), set()
    for n, memory in [(100, 3), (100, 12), (5000, 3)]:
        sizes, marks = [], []

        @dataclass(frozen=True)
        class Counting(ArrayBackend):
            def to_host(self, v, sizes=sizes):
                sizes.append(v.size)
                return super().to_host(v)

        weights = xp.linspace(1, 99, n, device=xp.Device("device1"))
        minimize(
            lambda x, w=weights: (x @ (w * x) / 2, w * x),
            xp.ones_like(weights),
            method=Solver({"name": "lbfgs", "memory": memory}, backend=Counting()),
            jac=True,
            callback=lambda x, marks=marks, sizes=sizes: marks.append(len(sizes)),
            options={"maxiter": 20},
        )
        counts |= set(np.diff(marks).tolist())
        assert max(sizes) <= 3 * (2 * memory + 1)
    assert counts == {2}


@pytest.mark.skipif(bool(find_spec("cupy")), reason="CuPy is installed")
def test_asking_for_a_missing_gpu():
    with pytest.raises(ValueError, match="needs CuPy"):
        minimize(np.sum, [1.0], method=Solver(backend="cupy"))
