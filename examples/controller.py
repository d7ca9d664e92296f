"""A predictive controller steers a car round two obstacles. It needs CasADi, and Matplotlib."""

import argparse
import time

import casadi as ca
import numpy as np

import trframe

STAGES, DT, GOAL = 40, 0.1, np.array([14.0, 0.0])
OBSTACLES = (4.0, 0.4, 1.2), (9.0, -0.9, 1.4)  # centres and radii


def advance(state, control):
    """The state is x, y, heading and speed. The controls are acceleration and steering."""
    heading, speed = state[2, :], state[3, :]
    turning = speed * ca.tan(control[1, :]) / 1.5
    rates = speed * ca.cos(heading), speed * ca.sin(heading), turning, control[0, :]
    return state + DT * ca.vertcat(*rates)


def draw(driven, plans, seconds, path):
    from matplotlib import pyplot

    figure, (road, clock) = pyplot.subplots(2, figsize=(8, 5), layout="constrained")
    for x, y, radius in OBSTACLES:
        road.add_patch(pyplot.Circle((x, y), radius, color="0.8"))
    for k, plan in enumerate(plans[::8]):
        road.plot(*plan[:2], ":", color="C1", label=None if k else "plans")
    road.plot(*np.transpose(driven)[:2], color="C0", label="driven, with a disturbed heading")
    road.set(aspect="equal", xlabel="x, m", ylabel="y, m")
    road.legend(loc="lower left")
    clock.plot(1e3 * np.array(seconds), ".-")
    clock.set(xlabel="step; the first is a cold start", ylabel="time of a solve, ms", ylim=0)
    figure.savefig(path, dpi=80)


opti = ca.Opti()
X, U, measured = opti.variable(4, STAGES + 1), opti.variable(2, STAGES), opti.parameter(4)
opti.minimize(0.1 * ca.sumsqr(X[:2, :] - GOAL) + ca.sumsqr(np.diag([0.5, 1.5]) @ U))
opti.subject_to([X[:, 0] == measured, X[:, 1:] == advance(X[:, :-1], U)])
opti.subject_to([opti.bounded(-2, U[0, :], 2), opti.bounded(-0.6, U[1, :], 0.6), X[3, 1:] <= 3])
for x, y, radius in OBSTACLES:  # no control changes the first two positions
    opti.subject_to((X[0, 2:] - x) ** 2 + (X[1, 2:] - y) ** 2 >= radius**2)
opti.set_initial(X[3, :], 1)
problem = trframe.from_casadi(opti)

rng, result = np.random.default_rng(0), None
driven, plans, seconds = [np.array([0.0, 0, 0, 1])], [], []
for _ in range(70):
    started = time.perf_counter()
    result = problem.solve(p={measured: driven[-1]}, options={"warm_start": result})
    seconds.append(time.perf_counter() - started)
    if not result.success:
        raise SystemExit(result.message)
    plans.append(problem.value(X, result))
    driven.append(plans[-1][:, 1] + [0, 0, 2e-3, 0] * rng.standard_normal(4))

print(f"{result}\n\nThe median step took {1e3 * np.median(seconds):.1f} ms.")
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--output", help="the file for a picture")
if output := parser.parse_args().output:
    draw(driven, plans, seconds, output)
