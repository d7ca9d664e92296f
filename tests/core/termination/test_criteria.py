"""Each criterion and each objection, just inside and just outside its formula."""

from types import SimpleNamespace

import numpy as np
import pytest

from trframe.core import EPS, Options, active_sides
from trframe.core._kkt import complementarity_gap
from trframe.core.termination import _criteria as criteria
from trframe.core.termination._criteria import Variables, Yardsticks
from trframe.core.termination._defects import last_bit
from trframe.core.termination._neighbourhood import Neighbourhood

INSIDE, OUTSIDE = 0.9, 1.1


def variables(residual, **given):
    """Two variables with this residual times INSIDE and OUTSIDE."""
    known = dict.fromkeys(Variables._fields[2:], 0.0) | {"size": 1.0, "room": np.inf} | given
    arrays = {name: np.full(2, float(value)) for name, value in known.items()}
    return Variables(np, residual * np.array([INSIDE, OUTSIDE]), **arrays)


def yardsticks(**given):
    return Yardsticks(**dict.fromkeys(Yardsticks._fields, 0.0) | given)


@pytest.mark.parametrize(
    ("criterion", "residual", "known", "of_f"),
    [
        (criteria.terms_cancel, 5e-7, {"terms": 5}, {}),
        (criteria.limit_is_near, 1e-4, {"room": 3e-3}, {"linear": 3}),
        (criteria.limit_is_near, 1e-7, {"constraint_terms": 1, "size": 3}, {"linear": 3}),
        (criteria.short_step_gains_nothing, 2e-5, {"curvature": 1}, {"value": 4}),
        (criteria.short_step_gains_nothing, 3e-2, {"curvature": 3}, {"value": 1e20}),
        (criteria.long_step_gains_nothing, 1e-7, {"curvature": 10, "size": 0}, {"value": 1}),
        (criteria.long_step_gains_nothing, 1e-11, {"curvature": 1}, {"fall": 1}),
        (criteria.value_has_vanished, 6e-4, {"curvature": 2, "size": 3}, {"remainder": 0.5}),
    ],
)
def test_an_entry_is_settled_up_to_its_formula(criterion, residual, known, of_f):
    with np.errstate(all="ignore"):
        excess = criterion(variables(residual, **known), yardsticks(**of_f))
    assert excess == pytest.approx([INSIDE, OUTSIDE])


def test_a_value_that_has_not_vanished_settles_nothing():
    excess = criteria.value_has_vanished(variables(1e-20, curvature=1), yardsticks(remainder=2))
    assert (excess == 2).all()


SINGLE = float(np.finfo(np.float32).eps)


@pytest.mark.parametrize(
    ("holds", "residual", "known"),
    [
        (lambda v: criteria.gain_is_round_off(v, 1, SINGLE, 0, 1), 30 * SINGLE, {"room": 1}),
        (lambda v: criteria.gain_is_round_off(v, 2, EPS, 0, 1), 1e3 * EPS, {"room": 1}),
        (lambda v: criteria.gain_is_round_off(v, 0, EPS, 1e-8, 1), 1e-3, {"curvature": 1}),
        (lambda v: criteria.gain_is_round_off(v, 1e30, EPS, 0, 1), 1e-2, {"curvature": 1}),
        (lambda v: criteria.is_small(v, 1e-3, 1.0), 1e-3, {}),
        (
            lambda v: criteria.is_small(v, 0, 1.0),
            3e-8,
            {"terms": 1, "stiffness": 1, "curvature": 1},
        ),
    ],
)
def test_an_entry_is_round_off_up_to_its_formula(holds, residual, known):
    with np.errstate(all="ignore"):
        assert holds(variables(residual, **known)).tolist() == [True, False]


def neighbourhood(x, residual, value, fall):
    """Of one free variable that started at 1."""
    near, x, residual = object.__new__(Neighbourhood), np.array([x]), np.array([residual])
    near.entries = SimpleNamespace(xp=np, largest=np.max, dot=np.dot)
    near.run, near.at = (
        SimpleNamespace(constraints=True, options=Options()),
        SimpleNamespace(f=value),
    )
    near.y, near._units = None, 1.0
    near.x, near.sizes, near.start, near.residual, near.box = x, x, np.ones(1), residual, None
    near.magnitude, near.fall, near._slopes = abs(value), fall, 0.0
    return near


def test_a_fall_in_proportion_to_x_runs_away():
    assert neighbourhood(1e9, -1.0, -1e9, 1e9).runs_away()
    assert not neighbourhood(1e9, -1e-6, -1e9, 1e9).runs_away()
    assert not neighbourhood(1e2, -1.0, -1e2, 1e2).runs_away()


def test_a_slope_is_hidden_from_a_share_of_the_range():
    assert neighbourhood(2.0, OUTSIDE * 1e-4, 1.0, 2.0).hides_a_slope()
    assert not neighbourhood(2.0, INSIDE * 1e-4, 1.0, 2.0).hides_a_slope()


@pytest.mark.parametrize("share", [INSIDE, OUTSIDE])
def test_multipliers_may_not_make_ctol_worth_a_share_of_the_range(share):
    near = neighbourhood(2.0, 0.0, 1.0, 2.0)
    near.y = share * np.array([1e4, -1e4])
    assert near.hides_a_slope() == (share == OUTSIDE)


def test_the_gap_leaves_out_slacks_that_are_round_off():
    values, y, ones = np.array([0.5, 1 - 1e-12, 0.0]), np.array([2, 1e15, -7]), np.ones(3)
    assert complementarity_gap(values, 0 * ones, ones, y, ones) == 1


def test_active_sides():
    values, upper = np.array([0.05, 0.5, 0.95, 7.0]), np.array([1, 1, 1, 0.0])
    assert active_sides(values, 0.0, upper, 0.1).tolist() == [-1, 0, 1, 1]


def test_the_last_bit_shows_a_constant_that_was_taken_away():
    assert last_bit(0.375) == 0.125 and last_bit(-96.0) == 32
    assert min(last_bit((1e6 + small) - 1e6) for small in (0.1, 0.3, 0.7)) == np.spacing(1e6)
