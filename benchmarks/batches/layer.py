"""A training step through `as_jax`. As a script, it times the trframe that is on the path."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

_RELEASE = "03b5822"
_KINDS = "free", "bounds", "a budget and bounds"


def _step(kind, members):
    """Return the least milliseconds of a step over three seeds, and the norm of its gradient."""
    import jax
    import jax.numpy as jnp
    from scipy.optimize import Bounds, LinearConstraint

    import trframe

    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    A = np.random.default_rng(0).normal(size=(10, 10)) / 3
    layer = trframe.prepare(
        lambda x, p: jnp.logaddexp(0, A @ x).sum() + ((x - p) ** 2).sum(),
        np.full(10, 0.1),
        np.zeros(10),
        jac="jax",
        bounds=None if kind == "free" else Bounds(0, np.ones(10)),
        constraints=LinearConstraint(np.ones(10), 2, 2) if "budget" in kind else (),
    ).as_jax()
    step = jax.jit(jax.grad(lambda p: ((jax.vmap(layer)(p) - 0.3) ** 2).sum()))
    times = []
    for seed in (0, 1, 2) * 3:
        p, started = np.random.default_rng(seed).normal(size=(members, 10)), time.perf_counter()
        gradient = np.asarray(step(p))
        times.append(time.perf_counter() - started)
    return 1e3 * np.reshape(times, (3, 3)).min(axis=0).mean(), np.linalg.norm(gradient)


def _steps(folder, members):
    command = [sys.executable, "-P", __file__, str(members)]
    environment = os.environ | {"PYTHONPATH": str(folder)}
    output = subprocess.check_output(command, env=environment, text=True)
    return np.array(output.split(), float).reshape(-1, 2)


def batch_layer(small):
    """A training step through `as_jax`.

    The step is the gradient of a loss of 32 solutions, each of 10 variables, under `jit` and
    `vmap`. The objective is convex and written in JAX. The release 03b5822 solves the members one
    after another, and runs here from git's history. Times are without compilation: the best of
    three steps, as a mean over three seeds. The budget is a whole number, so some of its solutions
    are degenerate vertices, which are differentiated one by one.
    """
    from ..tools import table

    root, members = Path(__file__).parents[2], 2 if small else 32
    now = before = _steps(root, members)
    if not small:
        with tempfile.TemporaryDirectory() as scratch:
            archive = subprocess.check_output(["git", "archive", _RELEASE, "trframe"], cwd=root)
            subprocess.run(["tar", "-x", "-C", scratch], input=archive, check=True)
            before = _steps(scratch, members)
    rows = [
        [kind, ours, its, its / ours, f"{abs(norm / other - 1):.0e}"]
        for kind, (ours, norm), (its, other) in zip(_KINDS, now.tolist(), before.tolist())
    ]
    last = "relative difference of the gradients' norms"
    yield table(["constraints", "now, ms", f"{_RELEASE}, ms", "times as fast", last], rows)


if __name__ == "__main__":
    for kind in _KINDS:
        print(*_step(kind, int(sys.argv[1])))
