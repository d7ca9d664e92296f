"""Learns where an obstacle is from a path that went over it. It needs JAX, and Matplotlib.

A planner takes the shortest path over a hill. The gradient of the misfit between its path and the
observed one passes through the planner's solution, and moves the hill.
"""

import argparse

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import NonlinearConstraint

import trframe

jax.config.update("jax_enable_x64", True)
X = np.linspace(0, 10, 81)[1:-1]  # the path starts and ends on the ground
TRUE, GUESS = np.array([6.0, 1.5, 3.0]), np.array([4.0, 0.8, 2.2])  # centre, height and half width


def hill(shape):
    centre, height, width = shape
    return height * (1 - ((X - centre) / width) ** 2)


def length(y, shape):
    return jnp.hypot(X[1] - X[0], jnp.diff(y, prepend=0.0, append=0.0)).sum()


def draw(observed, learnt, misfits, output):
    from matplotlib import pyplot

    figure, (plane, curve) = pyplot.subplots(1, 2, figsize=(9, 3), width_ratios=(2, 1))
    for shape, name, colour in ((GUESS, "first guess", "C1"), (learnt, "learnt", "C0")):
        plane.fill_between(X, -1, hill(shape), color=colour, alpha=0.25)
        plane.plot(X, plan(shape), color=colour, label=name)
    plane.plot(X, hill(TRUE), "k:", label="true hill")
    plane.plot(X, observed, "k.", label="observed path")
    plane.set(xlabel="x", ylabel="y", ylim=(0, 1.7))
    plane.legend(loc="upper left", fontsize="small")
    curve.semilogy(misfits)
    curve.set(xlabel="iteration", ylabel="mean squared misfit")
    figure.tight_layout()
    figure.savefig(output, dpi=80)


above = NonlinearConstraint(lambda y, shape: y - hill(shape), 0, np.inf, jac="jax")
plan = trframe.prepare(length, 1 + 0 * X, GUESS, jac="jax", constraints=above).as_jax()

observed = plan(TRUE) + 0.005 * np.random.default_rng(0).standard_normal(len(X))
misfit = jax.jit(jax.value_and_grad(lambda shape: ((plan(shape) - observed) ** 2).mean()))
limits = [(3, 7), (0.2, 3), (2, 4)]  # a narrow hill would touch the path at one point alone
options = {"gtol": 1e-5, "history": True}
fit = trframe.minimize(misfit, GUESS, jac=True, bounds=limits, options=options)

print(f"{fit}\n\nThe true centre, height and half width are {TRUE}.")
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--output", help="the file for a picture")
if output := parser.parse_args().output:
    draw(observed, fit.x, fit.history["fun"], output)
raise SystemExit(0 if fit.success and np.allclose(fit.x, TRUE, rtol=0.05) else 1)
