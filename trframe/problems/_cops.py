"""Problems of the COPS collection (Dolan, Moré and Munson, 2004), with n intervals or points.

Differential equations are discretised by the trapezoidal rule. `optimum` is the value to which
the solutions tend as n grows.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import NonlinearConstraint

from ..core import Array
from ._base import Example
from ._jets import cos, exp, sin
from ._model import Model


def _flow(
    model: Model, state: Array, time: Any, rate: Callable[..., Any], *arguments: Array
) -> None:
    """state' = rate(*arguments), over a time that is a number or a variable."""
    n = len(state) - 1
    rows = model.rows(n)
    model.add(rows, lambda now, then: then - now, state[:-1], state[1:])
    for ends in ([v[:-1] for v in arguments], [v[1:] for v in arguments]):
        if isinstance(time, float):
            model.add(rows, lambda *v: rate(*v) * (-time / (2 * n)), *ends)
        else:
            model.add(rows, lambda span, *v: rate(*v) * span * (-1 / (2 * n)), time, *ends)


def _trapezoid(n: int) -> Array:
    return np.r_[0.5, np.ones(n - 1), 0.5] / n


def chain(n: int = 800) -> Example:
    """A chain of length 4 hangs between the heights 1 and 3."""
    model, t, weights = Model(), np.linspace(0, 1, n + 1), _trapezoid(n)
    height, slope = model.variables(8 * t * (t / 2 - 0.25) + 1), model.variables(8 * (t - 0.25))
    model.fix(height[[0, -1]], [1, 3])
    model.minimise(lambda x, u: weights * x * (1 + u * u) ** 0.5, height, slope)
    _flow(model, height, 1.0, lambda u: u, slope)
    model.add(model.rows(1, 4, 4), lambda u: weights * (1 + u * u) ** 0.5, slope)
    return model.example(optimum=5.06848)


def catalyst(n: int = 800) -> Example:
    """The best mixture of two catalysts along a tubular reactor. It has a singular arc."""
    model, zero = Model(), np.zeros(n + 1)
    a, b, share = model.variables(zero + 1), model.variables(zero), model.variables(zero, 0, 1)
    model.fix([a[0], b[0]], [1, 0])
    model.minimise(lambda a, b: a + b - 1, a[-1], b[-1])
    _flow(model, a, 1.0, lambda a, b, u: u * (10 * b - a), a, b, share)
    _flow(model, b, 1.0, lambda a, b, u: u * (a - 10 * b) - (1 - u) * b, a, b, share)
    return model.example(optimum=-0.0480557)


def rocket(n: int = 800) -> Example:
    """Goddard's rocket rises as high as it can, against gravity and drag."""
    model, t = Model(), np.linspace(0, 1, n + 1)
    height, speed = model.variables(1 + 0 * t, 1), model.variables(t * (1 - t), 0)
    mass, thrust = model.variables(1 - 0.4 * t, 0.6, 1), model.variables(1.75 + 0 * t, 0, 3.5)
    time = model.variables(1.0, 0)
    model.fix([height[0], speed[0], mass[0], mass[-1]], [1, 0, 1, 0.6])

    def acceleration(h: Any, v: Any, m: Any, force: Any) -> Any:
        return (force - 310 * v * v * exp(500 * (1 - h))) / m - h**-2.0

    model.minimise(lambda h: -h, height[-1])
    _flow(model, height, time, lambda v: v, speed)
    _flow(model, speed, time, acceleration, height, speed, mass, thrust)
    _flow(model, mass, time, lambda force: -2 * force, thrust)
    return model.example(optimum=-1.01284, time=time, height=height, thrust=thrust)


def cam(n: int = 1000) -> Example:
    """The convex cam that opens a valve most, with radii from 1 to 2 and a limited slope."""
    model, angle = Model(), 2 * np.pi / (5 * (n + 1))
    radii, ends = model.variables(np.full(n, 1.5), 1, 2), model.variables(np.zeros(3))
    model.fix(ends, [1, 1, 2])
    r = np.r_[ends[:2], radii, ends[2], radii[-1]]
    model.minimise(lambda r: r * (-np.pi / n), radii)
    bend = 2 * np.cos(angle)
    model.require(lambda a, b, c: bend * a * c - b * (a + c), r[:-2], r[1:-1], r[2:], lb=-np.inf)
    model.require(lambda a, b: b - a, r[1:-2], r[2:-1], lb=-1.5 * angle, ub=1.5 * angle)
    return model.example(optimum=-4.2728)


def robot(n: int = 400) -> Example:
    """A robot's arm of length 5 turns by a third of a circle in the least time."""
    model, t, turn = Model(), np.linspace(0, 1, n + 1), 2 * np.pi / 3
    reach, yaw = model.variables(4.5 + 0 * t, 0, 5), model.variables(turn * t**2, -np.pi, np.pi)
    pitch, time = model.variables(np.pi / 4 + 0 * t, 0, np.pi), model.variables(1.0, 0)
    rates = model.variables(np.array([0 * t, 2 * turn * t, 0 * t]))
    forces = model.variables(np.zeros((3, n + 1)), -1, 1)
    model.fix(rates[:, [0, -1]], 0)
    model.fix(np.array([reach, yaw, pitch])[:, [0, -1]], [[4.5, 4.5], [0, turn], [np.pi / 4] * 2])

    def inertia(r: Any) -> Any:
        return ((5 - r) ** 3 + r**3) / 3

    model.minimise(lambda time: time, time)
    for state, rate in zip((reach, yaw, pitch), rates):
        _flow(model, state, time, lambda v: v, rate)
    _flow(model, rates[0], time, lambda u: u / 5, forces[0])
    _flow(
        model,
        rates[1],
        time,
        lambda u, r, p: u / (inertia(r) * sin(p) ** 2),
        forces[1],
        reach,
        pitch,
    )
    _flow(model, rates[2], time, lambda u, r: u / inertia(r), forces[2], reach)
    return model.example(optimum=9.14091)


def steering(n: int = 800) -> Example:
    """A particle of constant thrust reaches a given height and velocity in the least time."""
    model, t = Model(), np.linspace(0, 1, n + 1)
    x, y, vx, vy = model.variables(np.array([0 * t, 5 * t, 45 * t, 0 * t]))
    angle, time = model.variables(0 * t, -np.pi / 2, np.pi / 2), model.variables(1.0, 0)
    model.fix([x[0], y[0], vx[0], vy[0], y[-1], vx[-1], vy[-1]], [0, 0, 0, 0, 5, 45, 0])
    model.minimise(lambda time: time, time)
    _flow(model, x, time, lambda v: v, vx)
    _flow(model, y, time, lambda v: v, vy)
    _flow(model, vx, time, lambda u: 100 * cos(u), angle)
    _flow(model, vy, time, lambda u: 100 * sin(u), angle)
    return model.example(optimum=0.554571)


def glider(n: int = 400) -> Example:
    """A hang glider flies as far as it can through a thermal, as it sinks by 100 m."""
    model, t = Model(), np.linspace(0, 1, n + 1)
    x, y = model.variables(13.23 * t, 0), model.variables(1000 - 100 * t)
    vx, vy = model.variables(13.23 + 0 * t, 0), model.variables(-1.288 + 0 * t)
    lift, time = model.variables(0.7 + 0 * t, 0, 1.4), model.variables(1.0, 0)
    model.fix([x[0], y[0], y[-1]], [0, 1000, 900])
    model.fix([vx[0], vx[-1], vy[0], vy[-1]], [13.23, 13.23, -1.288, -1.288])

    def accelerations(x: Any, vx: Any, vy: Any, lift: Any) -> tuple[Any, Any]:
        r = (x / 100 - 2.5) ** 2
        w = vy - 2.5 * (1 - r) * exp(-r)
        push, drag = (vx * vx + w * w) ** 0.5 * (1.13 * 14 / 200), 0.034 + 0.069662 * lift * lift
        return -push * (lift * w + drag * vx), push * (lift * vx - drag * w) - 9.81

    model.minimise(lambda x: -x, x[-1])
    _flow(model, x, time, lambda v: v, vx)
    _flow(model, y, time, lambda v: v, vy)
    _flow(model, vx, time, lambda *v: accelerations(*v)[0], x, vx, vy, lift)
    _flow(model, vy, time, lambda *v: accelerations(*v)[1], x, vx, vy, lift)
    return model.example(optimum=-1247.98)


def electrons(n: int = 400, seed: int = 0) -> Example:
    """Electrons on the unit sphere, from random places. The Hessian is dense."""
    points = np.random.default_rng(seed).standard_normal((n, 3))
    own = sparse.csr_array(sparse.kron(sparse.eye_array(n), np.ones((1, 3))))

    def pairs(x: Array) -> tuple[Array, Array]:
        gaps = x.reshape(n, 1, 3) - x.reshape(n, 3)
        return gaps, ((gaps**2).sum(axis=2) + np.diag(np.full(n, np.inf))) ** -0.5

    def gradient(x: Array) -> Array:
        gaps, inverse = pairs(x)
        return -np.einsum("ijk,ij->ik", gaps, inverse**3).ravel()

    def hessian(x: Array) -> Array:
        gaps, inverse = pairs(x)
        H = np.einsum("ija,ijb,ij->iajb", gaps, gaps, -3 * inverse**5)
        H += np.einsum("ij,ab->iajb", inverse**3, np.eye(3))
        H[np.arange(n), :, np.arange(n), :] = -H.sum(axis=2)
        return H.reshape(3 * n, 3 * n)

    sphere = NonlinearConstraint(
        lambda x: own @ x**2,
        1,
        1,
        lambda x: sparse.csr_array((2 * x, own.indices, own.indptr)),
        lambda x, y: sparse.diags_array(2 * np.repeat(y, 3), format="csr"),
    )
    start = (points / np.linalg.norm(points, axis=1, keepdims=True)).ravel()
    return Example(lambda x: pairs(x)[1].sum() / 2, start, gradient, hessian, constraints=[sphere])
