"""Learns where an obstacle is from a path that went round it. It needs JAX, and Matplotlib.

A planner takes the shortest path past a disk. The gradient of the misfit between its path and the
observed one passes through the planner's solution, and moves the disk.
"""

import argparse

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import NonlinearConstraint

import trframe

jax.config.update("jax_enable_x64", True)
POINTS, TRUE, GUESS = 30, np.array([6.5, -0.4, 1.8]), np.array([3.5, -0.5, 1.0])  # x, y and radius


def path(z):
    return jnp.vstack([jnp.zeros(2), z.reshape(-1, 2), jnp.array([10.0, 0.0])])


def energy(z, disk):
    return (jnp.diff(path(z), axis=0) ** 2).sum()


def clearance(z, disk):
    return ((z.reshape(-1, 2) - disk[:2]) ** 2).sum(axis=1) - disk[2] ** 2


def draw(observed, learnt, misfits, output):
    from matplotlib import pyplot

    figure, (plane, curve) = pyplot.subplots(1, 2, figsize=(9, 3), width_ratios=(2, 1))
    for disk, name, colour in ((GUESS, "first guess", "C1"), (learnt, "learnt", "C0")):
        plane.add_patch(pyplot.Circle(disk[:2], disk[2], color=colour, alpha=0.25))
        plane.plot(*path(plan(disk)).T, color=colour, label=name)
    plane.add_patch(pyplot.Circle(TRUE[:2], TRUE[2], fill=False, linestyle=":", label="true"))
    plane.plot(*path(observed).T, "k.", label="observed")
    plane.set(aspect="equal", xlabel="x", ylabel="y")
    plane.legend(loc="lower left", fontsize="small")
    curve.semilogy(misfits)
    curve.set(xlabel="iteration", ylabel="mean squared misfit")
    figure.tight_layout()
    figure.savefig(output, dpi=80)


t = np.linspace(0, 1, POINTS + 2)[1:-1]
over_the_top = np.column_stack([10 * t, 3 * np.sin(np.pi * t)]).ravel()
outside = NonlinearConstraint(clearance, 0, np.inf, jac="jax")
plan = trframe.prepare(energy, over_the_top, GUESS, jac="jax", constraints=outside).as_jax()

observed = plan(TRUE) + 0.01 * np.random.default_rng(0).standard_normal(2 * POINTS)
misfit = jax.jit(jax.value_and_grad(lambda disk: ((plan(disk) - observed) ** 2).mean()))
limits = [(2.5, 7.5), (-0.8, 0.8), (1, 2.4)]  # the disk stays in the way, and clear of the ends
options = {"gtol": 1e-4, "history": True}
fit = trframe.minimize(misfit, GUESS, jac=True, bounds=limits, options=options)

print(f"{fit}\n\nThe true centre and radius are {TRUE}.")
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--output", help="the file for a picture")
if output := parser.parse_args().output:
    draw(observed, fit.x, fit.history["fun"], output)
raise SystemExit(0 if fit.success else 1)
