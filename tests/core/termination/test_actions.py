"""`next_action`, on a history whose findings are given."""

from types import SimpleNamespace

import pytest

from trframe.core import Point, Status
from trframe.core.termination._actions import (
    Continue,
    Finish,
    Rescale,
    Restart,
    Tighten,
    next_action,
)
from trframe.core.termination._assessment import Assessment, Occasion

FEASIBLE, INFEASIBLE = (Point([0], 0, [0], [0], 0, feasible=is_so) for is_so in (True, False))


def history(occasion, scaling=None, fallback=None, defect="", restarts=0, warm_start=None):
    return SimpleNamespace(
        occasion=Occasion[occasion],
        run=SimpleNamespace(
            constraints=True,
            options=SimpleNamespace(warm_start=warm_start),
            problem=SimpleNamespace(scale_factors=None),
        ),
        nit=1,
        restarts=restarts,
        defect=defect,
        earlier_kink="",
        better_scaling=lambda: scaling,
        crawls_at_a_defect=lambda: bool(defect),
        is_at_a_kink=lambda: bool(defect),
        lower_tolerance=lambda excess: 1 / excess,
        fallback=lambda status, nit: fallback,
    )


@pytest.mark.parametrize(
    ("found", "state", "action"),
    [
        ({}, history("ITERATE", "scaling"), Continue()),
        ({}, history("CHECK"), Continue()),
        ({}, history("START", "scaling"), Rescale("scaling")),
        ({"excess": 4}, history("CONVERGED", "scaling"), Tighten(0.25)),
        ({"is_misleading": True}, history("CONVERGED", "scaling"), Rescale("scaling")),
        ({}, history("STALLED", "scaling", "plan"), Rescale("scaling")),
        ({"better_point": [1]}, history("CONVERGED"), Restart([1])),
    ],
)
def test_the_run_goes_on(found, state, action):
    chosen = next_action(Assessment(FEASIBLE, **found), state)
    assert type(chosen) is type(action) and chosen == action


@pytest.mark.parametrize(
    ("point", "found", "state", "status", "is_stall"),
    [
        (FEASIBLE, {"criterion": "kkt"}, history("STALLED", "scaling"), Status.SOLVED, False),
        (FEASIBLE, {"criterion": "round-off"}, history("STALLED"), Status.ROUNDOFF, False),
        (FEASIBLE, {}, history("STALLED"), Status.ROUNDOFF, True),
        (FEASIBLE, {}, history("STALLED", "scaling", "plan", "kink"), Status.ROUNDOFF, True),
        (FEASIBLE, {}, history("CHECK", "scaling", "plan", "kink"), Status.ROUNDOFF, True),
        (FEASIBLE, {"better_point": [1]}, history("ITERATE", restarts=3), Status.ROUNDOFF, True),
        (INFEASIBLE, {}, history("STALLED", "scaling"), Status.NOT_FOUND, True),
    ],
)
def test_the_run_ends(point, found, state, status, is_stall):
    chosen = next_action(Assessment(point, **found), state)
    assert isinstance(chosen, Finish) and (chosen.stop.status, chosen.is_stall) == (
        status,
        is_stall,
    )


@pytest.mark.parametrize("point", [FEASIBLE, INFEASIBLE])
def test_a_fallback_goes_on_after_a_stall(point):
    assert next_action(Assessment(point), history("STALLED", fallback="plan")).plan == "plan"


def test_a_warm_start_has_a_fallback_even_at_a_kink():
    state = history("STALLED", fallback="plan", defect="kink", warm_start="result")
    assert next_action(Assessment(FEASIBLE), state).plan == "plan"
