"""The AC optimal power flow, in polar coordinates."""

import csv
from typing import Any

import numpy as np

from ..core import Array
from ..io._matpower import Case, read_case
from ._base import Example, data_path
from ._jets import cos, sin
from ._model import Model

_REFERENCE, _ISOLATED, _POLYNOMIAL = 3, 4, 2  # MATPOWER's codes


def published_costs() -> dict[str, float]:
    """The grids of PGLib-OPF in the test data."""
    with open(data_path("opf", "index.csv"), newline="") as file:
        return {row["name"]: float(row["published_cost"]) for row in csv.DictReader(file)}


def pglib(name: str) -> Case:
    return read_case(data_path("opf", f"{name}.m.gz"))


def power_flow(case: Case) -> Example:
    """The cheapest generation that balances each bus, within all limits."""
    base, bus, gen, branch, cost = _in_service(case)
    model, n = Model(), len(bus)
    angle = model.variables(np.zeros(n))
    voltage = model.variables(np.ones(n), bus[:, 12], bus[:, 11])
    model.fix(angle[bus[:, 1] == _REFERENCE], 0.0)
    real, reactive = (
        model.variables(np.mean(np.where(np.isfinite(high - low), [low, high], 0), 0), low, high)
        for low, high in (gen[:, [9, 8]].T / base, gen[:, [4, 3]].T / base)
    )
    model.minimise(lambda p: _polynomial(cost, base * p), real)
    balances = [model.rows(n, -demand, -demand) for demand in bus[:, 2:4].T / base]
    for rows, power, shunt in zip(balances, (real, reactive), (bus[:, 4], -bus[:, 5])):
        model.add(rows[gen[:, 0].astype(int)], lambda p: -p, power)
        model.add(rows, lambda v, shunt=shunt / base: shunt * v * v, voltage)
    ends = branch[:, :2].T.astype(int)
    series = 1 / (branch[:, 2] + 1j * branch[:, 3])
    tap = np.where(branch[:, 8] == 0, 1, branch[:, 8]) * np.exp(1j * np.radians(branch[:, 9]))
    own, rated = series + 0.5j * branch[:, 4], (branch[:, 5] > 0) & (branch[:, 5] < np.inf)
    for (near, far), self_, mutual in (
        (ends, own / abs(tap) ** 2, -series / tap.conj()),
        (ends[::-1], own, -series / tap),
    ):
        state = np.array([voltage[near], voltage[far], angle[near], angle[far]])
        for part, rows in enumerate(balances):
            model.add(rows[near], lambda *v, y=(self_, mutual), k=part: _power(*y, *v)[k], *state)
        model.require(
            lambda *v, y=(self_[rated], mutual[rated]): sum(s * s for s in _power(*y, *v)),
            *state[:, rated],
            lb=-np.inf,
            ub=(branch[rated, 5] / base) ** 2,
        )
    low, high = _angle_limits(branch)
    limited = np.isfinite(low) | np.isfinite(high)
    model.require(lambda a, b: a - b, *angle[ends[:, limited]], lb=low[limited], ub=high[limited])
    return model.example(angle=angle, voltage=voltage, ends=ends)


def _power(own: Array, mutual: Array, v: Any, w: Any, a: Any, b: Any) -> tuple[Any, Any]:
    """What flows into a branch at its end of voltage v∠a, for that end's two admittances."""
    c, s, vv, vw = cos(a - b), sin(a - b), v * v, v * w
    real = own.real * vv + vw * (mutual.real * c + mutual.imag * s)
    return real, vw * (mutual.real * s - mutual.imag * c) - own.imag * vv


def _polynomial(coefficients: Array, p: Any) -> Any:
    total = 0.0 * p + coefficients[:, 0]
    for column in coefficients.T[1:]:
        total = total * p + column
    return total


def _angle_limits(branch: Array) -> tuple[Array, Array]:
    """By MATPOWER's rule: ±360° is no limit, and neither is a pair of zeros."""
    low, high = branch[:, 11:13].T if branch.shape[1] >= 13 else np.zeros((2, len(branch)))
    none = (low == 0) & (high == 0)
    low = np.where(none | (low <= -360), -np.inf, low)
    high = np.where(none | (high >= 360), np.inf, high)
    return np.radians(low), np.radians(high)


def _in_service(case: Case) -> Case:
    """With buses known by their row, and costs as coefficients from the highest power down."""
    base, bus, gen, branch, cost = case
    counts = cost[:, 3].astype(int)
    if (
        len(cost) != len(gen)
        or (cost[:, 0] != _POLYNOMIAL).any()
        or counts.max() > cost.shape[1] - 4
    ):
        raise ValueError(
            "gencost must hold one whole polynomial, of real power, for each generator."
        )
    cost = np.array([np.pad(row[4 : 4 + k], (counts.max() - k, 0)) for row, k in zip(cost, counts)])
    known, bus = set(bus[:, 0]), bus[bus[:, 1] != _ISOLATED]
    if len(known) < len(case.bus):
        raise ValueError("Two buses have the same number.")
    for number in {*gen[:, 0], *branch[:, :2].ravel()} - known:
        raise ValueError(f"A generator or a branch is at bus {number:.0f}, which is not listed.")
    running = (gen[:, 7] > 0) & np.isin(gen[:, 0], bus[:, 0])
    gen = gen[running]
    branch = branch[(branch[:, 10] > 0) & np.isin(branch[:, :2], bus[:, 0]).all(1)]
    order = np.argsort(bus[:, 0])
    for numbers in (gen[:, :1], branch[:, :2]):
        numbers[:] = order[np.searchsorted(bus[order, 0], numbers)]
    return Case(base, bus, gen, branch, cost[running])
