"""Draws problems in awkward forms, each around an answer that is known beforehand.

A case is written once, in natural variables u and a natural parameter q, with the arithmetic of
any library. Its user sees x = offset + unit·u and p = p0 + p_unit·q. It starts as a smooth convex
problem, and each form adds variables and terms to it, or changes what the user sees. All cases have
one local minimum, or none.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

Term = Callable[..., object]
"""A function of the list u, of q, and of a namespace that has `exp`, `log` and `sign`."""


class Row(NamedTuple):
    """lb ≤ fun ≤ ub."""

    fun: Term
    lb: float
    ub: float
    is_linear: bool


class Variable(NamedTuple):
    start: float
    answer: float
    lower: float = -np.inf
    upper: float = np.inf
    slope: float = 0.0
    """du/dq at the answer."""
    is_tied: bool = False
    """Whether its bounds move with q."""


@dataclass
class Case:
    """The objective is half the sum of the squared `residuals`, plus the `terms`."""

    kind: str
    """Either "minimum" or "quadratic"; or, with residuals alone, "fit", "bounded fit" or "root"."""
    forms: list[str]
    variables: list[Variable] = field(default_factory=list)
    residuals: list[Term] = field(default_factory=list)
    terms: list[Term] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    has_solution: bool = True
    p0: float = 1.0
    p_unit: float = 1.0
    offsets: dict[int, float] = field(default_factory=dict)
    units: dict[int, float] = field(default_factory=dict)

    def add(self, *fields, **named):
        """Add a variable, and return its place."""
        self.variables.append(Variable(*fields, **named))
        return len(self.variables) - 1

    @property
    def has_only_residuals(self):
        return self.kind in ("fit", "bounded fit", "root")

    def column(self, name):
        return np.array([getattr(variable, name) for variable in self.variables])

    def frame(self):
        """The offset and the unit of each variable."""
        places = range(len(self.variables))
        offsets = [self.offsets.get(i, 0.0) for i in places]
        return np.array(offsets), np.array([self.units.get(i, 1.0) for i in places])

    def seen(self, name):
        """A field of the variables, as the user sees it."""
        offset, unit = self.frame()
        return offset + unit * self.column(name)

    def bounds(self, p):
        """The lower and the upper bounds of x, as lists, for a p of any library."""
        q, unit = (p - self.p0) / self.p_unit, self.frame()[1].tolist()
        moves = [size * q if one.is_tied else 0.0 for size, one in zip(unit, self.variables)]
        return [[a + b for a, b in zip(self.seen(k).tolist(), moves)] for k in ("lower", "upper")]

    def evaluate(self, functions, x, p, library):
        frame = zip(*(part.tolist() for part in self.frame()))
        u = [(x[i] - offset) / unit for i, (offset, unit) in enumerate(frame)]
        return [function(u, (p - self.p0) / self.p_unit, library) for function in functions]

    def objective(self, u, q, library):
        squares = sum((r := one(u, q, library)) * r for one in self.residuals)
        return squares / 2 + sum(term(u, q, library) for term in self.terms)

    def is_right(self, x, slopes=None):
        """Whether x, and dx/dp if it is given, are the planted ones to 1e-3 in natural units.

        An offset leaves x as few as seven digits, and values place a minimum to only half of those.
        The tolerance is then 1e-2.
        """
        (offset, unit), atol = self.frame(), 1e-2 if self.offsets else 1e-3
        is_near = np.allclose((x - offset) / unit, self.column("answer"), 0, atol)
        if slopes is not None:
            natural = np.ravel(slopes) * self.p_unit / unit
            is_near &= np.allclose(natural, self.column("slope"), 0, atol)
        return bool(self.has_solution and is_near)


def _shifts(case, places):
    """u − answer − slope·q for those variables, which is zero along the path of solutions."""
    planted = [(i, case.variables[i].answer, case.variables[i].slope) for i in places]
    return lambda u, q: [u[i] - answer - slope * q for i, answer, slope in planted]


def _dot(weights, values):
    return sum(weight * value for weight, value in zip(weights, values))


def _core(case, rng, has_fixed):
    """Coupled residuals that rise through zero at the answer. A fixed variable joins them."""
    n, is_from_zero = int(rng.integers(2, 5)), rng.random() < 0.4
    for start, answer, slope in rng.uniform(-2, 2, (n, 3)).tolist():
        case.add(0.0 if is_from_zero else start, answer, slope=slope)
    if has_fixed:
        value, is_tied = float(rng.choice([0.0, 1.5])), bool(rng.random() < 0.6)
        case.add(0.0, value, value, value, float(is_tied), is_tied)
    shifts = _shifts(case, range(len(case.variables)))
    mixing = np.eye(n, len(case.variables)) + rng.uniform(-0.2, 0.2, (n, len(case.variables)))
    cubic = float(case.kind != "quadratic" and rng.random() < 0.7)

    def residual(weights):
        if not cubic:
            return lambda u, q, m: _dot(weights, shifts(u, q))
        return lambda u, q, m: (z := _dot(weights, shifts(u, q))) + z * z * z / 3

    case.residuals += map(residual, mixing.tolist())
    if case.kind != "root" and rng.random() < 0.5:  # the least value is then not zero
        misfit = float(rng.uniform(0.5, 3))
        case.residuals.append(lambda u, q, m: misfit + 0 * u[0])


def corner(case, rng):
    """Variables that start on their bounds, with a zero gradient and a way down."""
    c, k = rng.uniform(1, 3, 2).tolist()
    variant = 0 if case.has_only_residuals else rng.integers(1, 3 + (case.kind == "minimum"))
    if variant == 0:
        i, j = (case.add(0.0, c, 0.0) for _ in range(2))
        case.residuals += lambda u, q, m: u[i] * u[j] - c * c, lambda u, q, m: u[i] - u[j]
    elif variant == 1:
        i, j, z = case.add(0.0, c, 0.0, c), case.add(0.0, k, 0.0, k), case.add(0.0, 0.0, 0.0, 3.0)
        case.terms.append(lambda u, q, m: 10 * u[z] * u[z] - u[i] * u[j])
    elif variant == 2:  # the largest rectangle
        i, j = case.add(0.0, c, 0.0), case.add(0.0, k, 0.0)
        case.terms.append(lambda u, q, m: -u[i] * u[j])
        case.rows.append(Row(lambda u, q, m: u[i] / c + u[j] / k, -np.inf, 2.0, True))
    else:  # the largest box, whose Hessian is zero there too
        i, j, z = (case.add(0.0, c, 0.0, c) for _ in range(3))
        case.terms.append(lambda u, q, m: -u[i] * u[j] * u[z])


def offsets(case, rng):
    for i in np.flatnonzero(rng.random(len(case.variables)) < 0.6).tolist():
        case.offsets[i] = case.units.get(i, 1.0) * 10.0 ** int(rng.integers(5, 10))


def sizes(case, rng):
    exponents = rng.uniform(-6, 6, len(case.variables))
    exponents[rng.permutation(len(exponents))[:2]] = -6, 6
    case.units = dict(enumerate((10**exponents).tolist()))


def parameter(case, rng):
    """A parameter that is round-off, or mostly an offset, or in an odd unit."""
    choices = (1e-14, 1.0), (0.0, 1.0), (1e9, 1.0), (2e-9, 1e-9), (2e9, 1e9)
    case.p0, case.p_unit = choices[rng.integers(len(choices))]


def infinite_slope(case, rng):
    """A slope that is infinite on a bound, where the answer lies or which it lies near."""
    c, start, is_on_bound = rng.uniform(0.5, 2), rng.uniform(0.1, 3), rng.random() < 0.5
    if case.has_only_residuals:
        level = 0.0 if is_on_bound else c
        i = case.add(start, level**2, 0.0)
        case.residuals.append(lambda u, q, m: u[i] ** 0.5 - level)
    elif is_on_bound:
        i = case.add(start, 0.0, 0.0)
        case.terms.append(lambda u, q, m: u[i] ** 0.5 + c * u[i])
    else:  # an entropy, which is NaN on the bound
        price = rng.uniform(-1, 30)
        i = case.add(start, np.exp(-1 - price), 0.0)
        case.terms.append(lambda u, q, m: u[i] * (m.log(u[i]) + price))


def pole_or_jump(case, rng):
    """One that lies between the start and the answer, or just beside the start."""
    c, gap = rng.uniform(0.5, 2), 10 ** rng.uniform(-3, 0.5)
    if rng.random() < 0.5:
        i = case.add(c + gap, c + 1, c)
        case.residuals.append(lambda u, q, m: 1 / (u[i] - c) - 1)
    else:
        i = case.add(c + gap, c - 1)
        case.residuals.append(lambda u, q, m: u[i] - c + 1.5 + m.sign(u[i] - c) / 2)


def repeated(case, rng):
    """A constraint that binds, or an equation, given several times at several scales."""
    factors = [1.0, *rng.choice([1.0, 2.0, 1e3], rng.integers(1, 3)).tolist()]
    if case.kind == "root":
        first = case.residuals[0]
        case.residuals += [lambda u, q, m, k=k: k * first(u, q, m) for k in factors[1:]]
        return
    shifts, weights = _shifts(case, (0, 1)), rng.uniform(0.5, 2, 2).tolist()
    is_linear, is_equality = case.kind == "quadratic" or rng.random() < 0.5, rng.random() < 0.4

    def row(u, q, m):
        d = shifts(u, q)
        return _dot(weights, d) if is_linear else _dot(weights, d) + _dot(d, d) / 10

    if not case.has_only_residuals:  # this term gives the constraint a multiplier of one
        case.terms.append(lambda u, q, m: -_dot(weights, shifts(u, q)))
    lb = 0.0 if is_equality and is_linear else -np.inf
    case.rows += [
        Row(lambda u, q, m, k=k: k * row(u, q, m), lb, 0.0, bool(is_linear)) for k in factors
    ]


def no_solution(case, rng):
    case.has_solution, c, start = False, rng.uniform(0.5, 3), rng.uniform(0.5, 3)
    if case.kind == "root":
        lower, residual = [
            (0.0, lambda u, m: u**0.5 + c),
            (1.0, lambda u, m: (u - 1) ** 0.25 + c),
            (-np.inf, lambda u, m: (u - 1) * (u - 1) + c),
            (-np.inf, lambda u, m: u - 1 + c * (m.sign(u - 1) + 0.1)),
            (-np.inf, lambda u, m: u - 1 + c / (u - 1)),
            (-np.inf, lambda u, m: m.exp(-u) + c * 1e-6),
        ][rng.integers(6)]
        i = case.add(start + 0.6, np.nan, lower)
        case.residuals.append(lambda u, q, m: residual(u[i], m))
        return
    i = case.add(start, np.nan, 0.0)
    variants = {"fit": (0, 3), "quadratic": (0, 1), "minimum": (0, 1, 2, 3)}[case.kind]
    variant = variants[rng.integers(len(variants))]
    if variant == 0:
        case.rows.append(Row(lambda u, q, m: u[i] + u[0], -np.inf, 0.0, True))
        case.rows.append(Row(lambda u, q, m: u[0] + 0 * u[i], c, np.inf, True))
    elif variant == 1:
        case.terms.append(lambda u, q, m: -c * u[i])
    elif variant == 2:
        case.terms.append(lambda u, q, m: c * m.log(u[i]))
    else:
        case.rows.append(Row(lambda u, q, m: (u[i] + 1) * (u[i] + 1) + u[0] * u[0], 0, 0.5, False))


def fixed(case, rng):
    """`_core` has added it."""


FORMS = (
    *(fixed, corner, infinite_slope, pole_or_jump, repeated, no_solution),
    *(sizes, offsets, parameter),
)
"""In the order in which they are applied. The last three change only what the user sees."""
_LEFT_OUT = {"quadratic": (infinite_slope, pole_or_jump), "bounded fit": (repeated, no_solution)}


def draw(seed, kind):
    """A case with one to three forms. Consecutive seeds go through all forms."""
    rng = np.random.default_rng([seed, *kind.encode()])
    known = [form for form in FORMS if form not in _LEFT_OUT.get(kind, ())]
    chosen = {seed % len(known), *rng.integers(len(known), size=rng.integers(3)).tolist()}
    forms = [known[k] for k in sorted(chosen)]
    case = Case(kind, [form.__name__ for form in forms])
    _core(case, rng, fixed in forms)
    for form in forms:
        form(case, rng)
    return case
