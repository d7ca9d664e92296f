"""Large models on which the interior method has crawled. A separate KKT test judges each."""

from functools import partial

import numpy as np
import pytest

import trframe

ca = pytest.importorskip("casadi")
from benchmarks.nl_peers import Judge  # noqa: E402
from benchmarks.waits import models, writers  # noqa: E402


def solved(write):
    model = writers.Casadi(write)
    result = trframe.from_casadi(model.nlp, **model.arguments).solve(options={"maxiter": 400})
    assert (
        result.success and Judge.of(model.nlp, model.arguments)(result.x, result.v[0]) is not None
    )
    return result


def test_a_chain_of_equations_whose_gradients_become_dependent():
    """LUKVLE17. Its only feasible points have no finite multipliers."""

    def write(w, count=300):
        x = w.variables(np.full(4 * count + 1, 2.0))
        a, b, c, d, e = (x[k : k + 3 * count : 3] for k in range(5))
        for rows in a**2 + 3 * b, c**2 + d - 2 * e, b**2 - e:
            w.require(rows)
        a, b, c, d, e = (x[k + 4 * np.arange(count)] for k in range(5))
        return w.total((4 * a - b) ** 2 + (b + c - 2) ** 4 + (d - 1) ** 2 + (e - 1) ** 2)

    assert "degenerate" in solved(write).message


def test_the_iterations_do_not_depend_on_how_the_ends_are_fixed():
    def write(w, by_rows, n=6000):
        ends = ([0, np.pi], [0, 0]) if not by_rows else ((), ())
        angle, speed = (models._state(w, np.zeros(n + 1), *pair) for pair in ends)
        if by_rows:
            w.require(angle[[0, n]], *[np.array([0, np.pi])] * 2)
            w.require(speed[[0, n]])
        torque = w.variables(np.zeros(n + 1), -2, 2)
        models._trapezoid(w, 5 / n, (angle, speed), (speed, torque - w.sin(angle) - 0.1 * speed))
        return 5 / n * w.total(torque**2)

    counts = [solved(partial(write, by_rows=by_rows)).nit for by_rows in (False, True)]
    assert max(counts) <= min(counts) + 2
