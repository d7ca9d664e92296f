"""`next_action` is a function of its arguments, and `assess` changes nothing."""

import numpy as np
import pytest

from trframe import least_squares
from trframe.core import Point, Status
from trframe.core.termination._actions import (
    Continue,
    Findings,
    Finish,
    Rescale,
    Restart,
    Tighten,
    next_action,
)
from trframe.core.termination._assessment import Assessment, Occasion
from trframe.fitting._optimality import FitTest

FEASIBLE, INFEASIBLE = (Point([0], 0, [0], [0], 0, feasible=is_so) for is_so in (True, False))
KINK = {"blames_the_functions": True}


def findings(occasion, **fields):
    return Findings(Occasion[occasion], error=1.0, has_constraints=True, **fields)


@pytest.mark.parametrize(
    ("found", "state", "action"),
    [
        ({}, findings("ITERATE"), Continue()),
        ({}, findings("CHECK"), Continue()),
        ({}, findings("START", scaling="scaling"), Rescale("scaling")),
        ({"excess": 5}, findings("CONVERGED"), Tighten(0.01)),
        ({"excess": 1e9}, findings("CONVERGED"), Tighten(1e-4)),
        ({}, findings("STALLED", scaling="scaling"), Rescale("scaling")),
        ({"better_point": [1]}, findings("CONVERGED"), Restart([1])),
    ],
)
def test_the_run_goes_on(found, state, action):
    chosen = next_action(Assessment(FEASIBLE, **found), state)
    assert type(chosen) is type(action) and chosen == action


@pytest.mark.parametrize(
    ("point", "found", "state", "status"),
    [
        (FEASIBLE, {"criterion": "kkt"}, findings("STALLED"), Status.SOLVED),
        (FEASIBLE, {"criterion": "round-off"}, findings("STALLED"), Status.ROUNDOFF),
        (FEASIBLE, {}, findings("STALLED", **KINK), Status.ROUNDOFF),
        (FEASIBLE, {}, findings("CHECK", crawls_at_a_defect=True, **KINK), Status.ROUNDOFF),
        (INFEASIBLE, {}, findings("STALLED", **KINK), Status.NOT_FOUND),
    ],
)
def test_the_run_ends(point, found, state, status):
    chosen = next_action(Assessment(point, **found), state)
    assert isinstance(chosen, Finish) and chosen.stop.status is status
    assert chosen.is_stall == (not found)


@pytest.mark.parametrize(
    ("point", "found", "state", "status"),
    [
        (FEASIBLE, {}, findings("STALLED"), Status.ROUNDOFF),
        (INFEASIBLE, {}, findings("CONVERGED"), Status.NOT_FOUND),
        (FEASIBLE, {"better_point": [1]}, findings("ITERATE", restarts=3), Status.ROUNDOFF),
    ],
)
def test_a_fallback_may_go_on_after_a_stall(point, found, state, status):
    chosen = next_action(Assessment(point, **found), state)
    assert isinstance(chosen, Restart) and chosen.failure.stop.status is status


def test_a_fit_asks_for_finer_differences_and_does_not_take_them(monkeypatch):
    assess, requests = FitTest.assess, []

    def watched(test, point, scales):
        before = test.residuals._best, test.residuals.order
        found = assess(test, point, scales)
        if found.is_too_crude:
            requests.append(before[1])
            assert test.residuals._best is before[0] and test.residuals.order == before[1]
        return found

    monkeypatch.setattr(FitTest, "assess", watched)
    t = np.linspace(1, 1.01, 20)
    A, y = np.vander(t, 3), np.sin(40 * t)
    result = least_squares(lambda p: A @ p - y, np.linalg.lstsq(A, y)[0])
    assert requests == [1] and result.x == pytest.approx(np.linalg.lstsq(A, y)[0], rel=1e-5)
