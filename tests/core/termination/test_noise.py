"""A noisy simulation ends its run, and names tolerances that it can meet."""

import re
from functools import partial

import numpy as np
import pytest

from benchmarks.simulations import run
from benchmarks.simulations.design import with_noise
from benchmarks.simulations.solvers import by_trframe
from benchmarks.simulations.tuned import inversion, sizing
from trframe import minimize

DESIGNS = {"sizing": partial(sizing, 300, 3), "inversion": partial(inversion, 8)}


@pytest.mark.parametrize(
    ("name", "level", "parts", "blamed"),
    [
        ("sizing", 1e-6, (2, 3), "the constraints"),
        ("sizing", 1e-4, (0, 1, 2, 3), "the constraints"),
        ("sizing", 1e-2, (3,), "the gradients"),
        ("inversion", 1e-3, (0, 1), "the objective"),
    ],
)
def test_the_run_ends_at_the_noise_and_its_advice_works(name, level, parts, blamed):
    exact, noisy = run(DESIGNS[name], by_trframe), lambda: with_noise(DESIGNS[name](), level, parts)
    design = run(noisy, by_trframe, 3 * len(exact.runs))
    result, least = design.result, exact.result.fun
    assert design.exact(result.x)[0] == pytest.approx(least, rel=20 * level)
    assert not result.success and re.search(f"Noise in .*{blamed}", result.message)
    advice = {key: float(size) for key, size in re.findall(r"(.tol)=([\de+-]+)", result.message)}
    again = run(noisy, partial(by_trframe, **advice)).result
    assert again.success and design.exact(again.x)[0] == pytest.approx(least, rel=1e-2)


@pytest.mark.parametrize("offset", [0, 1e4])
def test_a_slow_smooth_run_is_not_called_noisy(offset):
    weights = np.logspace(0, 4, 40)

    def fun(x):
        return weights @ np.logaddexp(x - offset, offset - x), weights * np.tanh(x - offset)

    result = minimize(fun, np.full(40, offset + 2.0), jac=True, options={"gtol": 1e-4})
    assert result.success and np.abs(result.x - offset).max() < 1e-3
