"""Large models. Each takes a writer, adds variables and constraints, and returns its objective."""

from functools import reduce

import numpy as np
from scipy import sparse

from trframe.problems import _power_flow

FREE = np.nan


def grid(w, name):
    """The AC optimal power flow on a grid of PGLib-OPF, from a flat start."""
    base, bus, gen, branch, cost = _power_flow._in_service(
        _power_flow.pglib(f"pglib_opf_case{name}")
    )
    n, room, number = len(bus), np.where(bus[:, 1] == 3, 0, np.inf), w.numbers
    angle = w.variables(np.zeros(n), -room, room)
    voltage = w.variables(np.ones(n), bus[:, 12], bus[:, 11])
    powers = [w.variables(gen[:, k].mean(1) / base, *gen[:, k].T / base) for k in ([9, 8], [4, 3])]

    def at_buses(buses, v):
        places = buses.astype(int), np.arange(len(buses))
        return w.times(sparse.csr_array((np.ones(len(buses)), places), (n, len(buses))), v)

    balances = [
        number(shunt / base) * voltage**2 - at_buses(gen[:, 0], power)
        for shunt, power in zip((bus[:, 4], -bus[:, 5]), powers)
    ]
    ends, series = branch[:, :2].T.astype(int), 1 / (branch[:, 2] + 1j * branch[:, 3])
    tap = np.where(branch[:, 8] == 0, 1, branch[:, 8]) * np.exp(1j * np.radians(branch[:, 9]))
    whole = series + 0.5j * branch[:, 4]
    for (near, far), own, mutual in (
        (ends, whole / abs(tap) ** 2, -series / tap.conj()),
        (ends[::-1], whole, -series / tap),
    ):
        difference, both = angle[near] - angle[far], voltage[near] * voltage[far]
        c, s, square = w.cos(difference), w.sin(difference), voltage[near] ** 2
        g, b = number(mutual.real), number(mutual.imag)
        real = number(own.real) * square + both * (g * c + b * s)
        reactive = both * (g * s - b * c) - number(own.imag) * square
        balances = [so_far + at_buses(near, v) for so_far, v in zip(balances, (real, reactive))]
        w.require(real**2 + reactive**2, -np.inf, (branch[:, 5] / base) ** 2)
    for balance, demand in zip(balances, bus[:, 2:4].T / base):
        w.require(balance, -demand, -demand)
    w.require(angle[ends[0]] - angle[ends[1]], *_power_flow._angle_limits(branch))
    squares, slopes, constants = map(number, cost.T)
    return w.total(squares * (base * powers[0]) ** 2 + slopes * base * powers[0] + constants)


def _state(w, start, first=FREE, last=FREE, lower=-np.inf, upper=np.inf):
    """A variable for each time, with given values at the ends."""
    start, lower, upper = (np.array(v, float) for v in np.broadcast_arrays(start, lower, upper))
    for end, value in (0, first), (-1, last):
        if not np.isnan(value):
            start[end] = lower[end] = upper[end] = value
    return w.variables(start, lower, upper)


def _trapezoid(w, step, *pairs):
    """For each state and its rate."""
    for state, rate in pairs:
        w.require(state[1:] - state[:-1] - step / 2 * (rate[1:] + rate[:-1]))


def _runge_kutta(w, h, states, rate):
    """`rate(slopes, part)` is taken at the states plus that part of a step along the slopes."""
    stages = [rate([0] * len(states), 0)]
    for part in h / 2, h / 2, h:
        stages.append(rate(stages[-1], part))
    for state, (k1, k2, k3, k4) in zip(states, zip(*stages)):
        w.require(state[1:] - state[:-1] - h / 6 * (k1 + 2 * k2 + 2 * k3 + k4))


def pendulum(w, n):
    """A damped pendulum is swung up with a limited torque."""
    t = np.linspace(0, 1, n + 1)
    angle, speed = _state(w, np.pi * t, 0, np.pi), _state(w, 0 * t, 0, 0)
    torque = w.variables(0 * t, -0.7, 0.7)
    _trapezoid(w, 10 / n, (angle, speed), (speed, torque - w.sin(angle) - 0.1 * speed))
    return 10 / n * w.total(torque**2)


def rocket(w, n):
    """Goddard's rocket, as in COPS."""
    t = np.linspace(0, 1, n + 1)
    height, speed = _state(w, 1 + 0 * t, 1, lower=1), _state(w, t * (1 - t), 0, lower=0)
    mass, thrust = _state(w, 1 - 0.4 * t, 1, 0.6, 0.6, 1), w.variables(1.75 + 0 * t, 0, 3.5)
    step, drag = w.variables([1 / n], 0), 310 * speed**2 * w.exp(500 * (1 - height))
    acceleration = (thrust - drag) / mass - 1 / height**2
    _trapezoid(w, step, (height, speed), (speed, acceleration), (mass, -2 * thrust))
    return -height[-1]


def steering(w, n):
    """A particle of constant thrust reaches an orbit in the least time, as in COPS."""
    t = np.linspace(0, 1, n + 1)
    x, y = _state(w, 0 * t, 0), _state(w, 5 * t, 0, 5)
    vx, vy = _state(w, 45 * t, 0, 45), _state(w, 0 * t, 0, 0)
    angle, time = w.variables(0 * t, -np.pi / 2, np.pi / 2), w.variables([1.0], 0)
    _trapezoid(w, time / n, (x, vx), (y, vy), (vx, 100 * w.cos(angle)), (vy, 100 * w.sin(angle)))
    return time


def oscillator(w, n):
    """Van der Pol's oscillator is brought to rest above a floor, by multiple shooting with RK4."""
    zero, h = np.zeros(n + 1), 10 / n
    x, y, u = _state(w, zero, 0, lower=-0.25), _state(w, zero, 1), w.variables(zero[1:], -1, 1)

    def rate(slopes, part):
        a, b = x[:-1] + part * slopes[0], y[:-1] + part * slopes[1]
        return (1 - b**2) * a - b + u, a

    _runge_kutta(w, h, (x, y), rate)
    return h * (w.total(x**2 + y**2) + w.total(u**2))


def cart(w, n):
    """A pole on a cart is swung up on a short track, by multiple shooting with RK4."""
    t, h = np.linspace(0, 1, n + 1), 3 / n
    place, angle = _state(w, 0 * t, 0, 0, -0.8, 0.8), _state(w, np.pi * (1 - t), np.pi, 0)
    states = place, angle, _state(w, 0 * t, 0, 0), _state(w, 0 * t, 0, 0)
    force = w.variables(0 * t[1:], -12, 12)

    def rate(slopes, part):
        _, angle, speed, spin = (v[:-1] + part * k for v, k in zip(states, slopes))
        s, c = w.sin(angle), w.cos(angle)
        push = (force + 0.2 * s * (0.6 * spin**2 - 9.81 * c)) / (1 + 0.2 * s**2)
        return speed, spin, push, (9.81 * s - c * push) / 0.6

    _runge_kutta(w, h, states, rate)
    return h * w.total(force**2)


def tank(w, n):
    """An exothermic stirred tank is brought to its unstable steady state, in physical units."""
    one = np.ones(n + 1)
    left, heat = _state(w, 0.85 * one, 0.85, FREE, 0, 1), _state(w, 326 * one, 326, FREE, 280, 365)
    cooling, reaction = w.variables(300 * one, 270, 310), 7.2e10 * w.exp(-8750 / heat) * left
    warming = 350 - heat + 209 * reaction + 2.09 * (cooling - heat)
    _trapezoid(w, 3 / n, (left, 1 - left - reaction), (heat, warming))
    errors = 100 * (left - 0.5) ** 2 + 0.01 * (heat - 350) ** 2 + 0.002 * (cooling - 300) ** 2
    return 3 / n * w.total(errors)


def _laplacian(side, dimensions):
    """Times h², with zeros on the boundary. Also the coordinates of the inner points."""
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    points = np.indices([side] * dimensions).reshape(dimensions, -1) + 1
    return reduce(sparse.kronsum, [line] * dimensions), points / (side + 1)


def heating(w, side, dimensions):
    """A bounded source brings the solution of −Δy + y³ = u near to a target, below a ceiling."""
    (A, points), h = _laplacian(side, dimensions), 1 / (side + 1)
    target = 1 + 2 * (points * (points - 1)).sum(axis=0)
    y, u = w.variables(0 * target, upper=0.185), w.variables(3 + 0 * target, 1.5, 4.5)
    w.require(w.times(A, y) + h**2 * (y**3 - u))
    return h**dimensions / 2 * w.total((y - w.numbers(target)) ** 2 + 1e-3 * u**2)


def ignition(w, side, dimensions):
    """The same for −Δy − exp(y) = u, with a target that oscillates."""
    (A, points), h = _laplacian(side, dimensions), 1 / (side + 1)
    target = np.sin(2 * np.pi * points).prod(axis=0)
    y, u = w.variables(0 * target, upper=0.11), w.variables(0 * target, -5, 5)
    w.require(w.times(A, y) - h**2 * (w.exp(y) + u))
    return h**dimensions / 2 * w.total((y - w.numbers(target)) ** 2 + 1e-3 * u**2)


def harvest(w, side, dimensions):
    """The most profitable harvest u of a population with −Δy = y·(40 − u − y)."""
    (A, points), h = _laplacian(side, dimensions), 1 / (side + 1)
    y, u = w.variables(5 + 0 * points[0], 0), w.variables(2 + 0 * points[0], 0, 6)
    w.require(w.times(A, y) - h**2 * y * (40 - u - y))
    return h**dimensions * w.total(0.5 * u**2 - u * y)
