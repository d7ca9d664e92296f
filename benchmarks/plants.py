"""Models for predictive control, by multiple shooting in CasADi. The parameter is the state."""

from dataclasses import dataclass

import casadi as ca
import numpy as np


@dataclass
class Plant:
    """`limits` are (lower, upper) of a state and then a control. `path` has to stay below zero."""

    rate: object
    cost: object
    start: list
    rest: list
    """The control of the first guess."""
    limits: tuple
    dt: float
    stages: int
    noise: object
    """The standard deviation of the disturbance of each state, in one step."""
    path: object = None
    final_weight: float = 10.0

    def __post_init__(self):
        self.nx, self.nu = len(self.start), len(self.rest)
        x, u, h = ca.SX.sym("x", self.nx), ca.SX.sym("u", self.nu), self.dt
        k1 = self.rate(x, u)
        k2 = self.rate(x + h / 2 * k1, u)
        k3 = self.rate(x + h / 2 * k2, u)
        k4 = self.rate(x + h * k3, u)
        self.advance = ca.Function("advance", [x, u], [x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)])

    def program(self):
        """`nlpsol`'s problem and arguments, stage by stage as Fatrop needs them."""
        nx, nu, N = self.nx, self.nu, self.stages
        w, p = ca.SX.sym("w", N * (nx + nu) + nx), ca.SX.sym("p", nx)
        f, rows, lbg = 0, [], []
        for k in range(N + 1):
            x, u = w[k * (nx + nu) :][:nx], ca.DM(self.rest)
            equations = [x - p] if k == 0 else []
            if k < N:
                u = w[k * (nx + nu) + nx :][:nu]
                equations.insert(0, w[(k + 1) * (nx + nu) :][:nx] - self.advance(x, u))
            f += self.cost(x, u) * (1 if k < N else self.final_weight)
            rows += [*equations, *(path := [self.path(x)] if self.path and k else [])]
            lbg += [0.0] * nx * len(equations) + [-np.inf] * sum(c.numel() for c in path)
        lbx, ubx = (np.resize(np.array(side, float), w.numel()) for side in self.limits)
        lbx[:nx], ubx[:nx] = -np.inf, np.inf  # a disturbance may carry the state past a limit
        x0 = np.resize(np.r_[self.start, self.rest], w.numel())
        given = {"x0": x0, "lbx": lbx, "ubx": ubx, "lbg": np.array(lbg), "ubg": np.zeros(len(lbg))}
        return {"x": w, "p": p, "f": f, "g": ca.vertcat(*rows)}, given

    def shifted(self, w):
        """The guess for the next step: each stage moves up by one, and the last is repeated."""
        return np.r_[w[self.nx + self.nu :], w[-self.nx - self.nu :]]


def _weighted(weights, errors):
    return ca.dot(ca.DM(weights), errors**2)


def _symmetric(*sizes):
    return -np.array(sizes), np.array(sizes)


def cart_pole(stages):
    """A pole is caught on a short track, with a limited force."""

    def rate(x, u):
        s, c, spin = ca.sin(x[1]), ca.cos(x[1]), x[3]
        push = (u[0] + 0.2 * s * (0.6 * spin**2 - 9.81 * c)) / (1 + 0.2 * s**2)
        return ca.vertcat(x[2], spin, push, (9.81 * s - c * push) / 0.6)

    def cost(x, u):
        return _weighted([5, 10, 0.1, 0.1], x) + 0.02 * u[0] ** 2

    limits = _symmetric(1.2, np.inf, np.inf, np.inf, 8)
    return Plant(rate, cost, [0, 0.4, 0, 0], [0], limits, 0.04, stages, 2e-3)


def car(stages):
    """A car with limited speed and steering drives round two circular obstacles."""

    def rate(x, u):
        return ca.vertcat(x[3] * ca.cos(x[2]), x[3] * ca.sin(x[2]), x[3] * ca.tan(u[1]) / 1.5, u[0])

    def cost(x, u):
        return _weighted([0.1, 0.3, 0.2, 0.1], x - ca.DM([14, 0, 0, 0])) + _weighted([0.2, 2], u)

    def path(x):
        circles = (4.0, 0.4, 1.2), (9.0, -0.9, 1.4)
        return ca.vertcat(*(r**2 - (x[0] - a) ** 2 - (x[1] - b) ** 2 for a, b, r in circles))

    limits = _symmetric(np.inf, np.inf, np.inf, 3, 2, 0.6)
    return Plant(
        rate, cost, [0, 0, 0, 1], [0, 0], limits, 0.1, stages, [2e-4, 2e-4, 1e-3, 5e-3], path
    )


def reactor(stages):
    """An exothermic stirred tank is brought to its unstable steady state, in physical units."""

    def rate(x, u):
        reaction = 7.2e10 * ca.exp(-8750 / x[1]) * x[0]
        return ca.vertcat(1 - x[0] - reaction, 350 - x[1] + 209 * reaction + 2.09 * (u[0] - x[1]))

    def cost(x, u):
        return 100 * (x[0] - 0.5) ** 2 + 0.01 * (x[1] - 350) ** 2 + 0.002 * (u[0] - 300) ** 2

    limits = [0, 280, 270], [1, 365, 310]
    return Plant(rate, cost, [0.85, 326], [300], limits, 0.03, stages, [1e-3, 0.1])


def quadrotor(stages):
    """It flies to a point, with limits on its thrusts and its tilt."""

    def rate(x, u):
        (sr, sp, sy), (cr, cp, cy) = (ca.vertsplit(f(x[3:6])) for f in (ca.sin, ca.cos))
        p, q, r = ca.vertsplit(x[9:])
        up = ca.vertcat(cr * sp * cy + sr * sy, cr * sp * sy - sr * cy, cr * cp)
        turning = q * sr + r * cr
        angles = ca.vertcat(p + turning * sp / cp, q * cr - r * sr, turning / cp)
        torques = ca.vertcat(20 * (u[1] - u[3]), 20 * (u[2] - u[0]), u[0] - u[1] + u[2] - u[3])
        gyroscopic = ca.vertcat(-q * r, p * r, 0)
        return ca.vertcat(
            x[6:9], angles, ca.sum1(u) * up - ca.DM([0, 0, 9.81]), torques + gyroscopic
        )

    def cost(x, u):
        return _weighted([10] * 3 + [1] * 6 + [0.1] * 3, x) + 0.5 * ca.sumsqr(u - 9.81 / 4)

    sizes = np.r_[[np.inf] * 3, 0.5, 0.5, [np.inf] * 7]
    limits = np.r_[-sizes, [0.5] * 4], np.r_[sizes, [4] * 4]
    return Plant(
        rate, cost, [3, -2, -1, 0, 0, 0.5] + [0] * 6, [9.81 / 4] * 4, limits, 0.05, stages, 2e-3
    )


def masses(stages, count=8):
    """A row of masses on stiffening springs is damped from both ends."""

    def rate(x, u):
        stretch = ca.diff(ca.vertcat(0, x[:count], 0))
        forces = ca.diff(stretch + 0.5 * stretch**3) + ca.vertcat(u[0], ca.DM(count - 2, 1), u[1])
        return ca.vertcat(x[count:], forces)

    def cost(x, u):
        return ca.sumsqr(x) + 0.1 * ca.sumsqr(u)

    start = np.r_[0.6 * np.sin(np.arange(count) ** 2.0), np.zeros(count)]
    limits = _symmetric(*[np.inf] * 2 * count, 0.5, 0.5)
    return Plant(rate, cost, list(start), [0, 0], limits, 0.2, stages, 5e-3)


PLANTS = {
    "cart and pole, 20 stages": lambda: cart_pole(20),
    "cart and pole, 64 stages": lambda: cart_pole(64),
    "stirred tank": lambda: reactor(50),
    "car and obstacles": lambda: car(50),
    "quadrotor": lambda: quadrotor(40),
    "masses on springs": lambda: masses(100),
}
