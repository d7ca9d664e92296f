"""A sample of the benchmark `awkward`: every entry point is right, or says that it is not."""

from collections import Counter

import numpy as np
import pytest

from benchmarks.awkward import WRONG, case_for, entries, verdict
from benchmarks.awkward.entries import ENTRIES
from benchmarks.awkward.forms import FORMS, draw

ROWS = [(name, order) for name, entry in ENTRIES.items() for order in entry.orders]
QUICK = [("minimize", 1), ("solve_qp", 2), ("least_squares", 1), ("root", 0), ("sensitivity", 2)]


@pytest.mark.parametrize(
    ("name", "order"),
    [pytest.param(*row, marks=[] if row in QUICK else pytest.mark.slow) for row in ROWS],
)
def test_no_answer_is_silently_wrong(name, order):
    pytest.importorskip(ENTRIES[name].needs)
    found = {seed: verdict(name, order, seed) for seed in range(len(FORMS))}
    assert WRONG not in found.values(), found
    # To fail every time would be honest too.
    assert Counter(found.values())["honest failure"] <= 3, found


@pytest.mark.parametrize("kind", ["minimum", "quadratic", "fit", "root"])
def test_no_feasible_point_nearby_is_below_a_planted_answer(kind):
    rng = np.random.default_rng(0)
    for case in (case for seed in range(60) if (case := draw(seed, kind)).has_solution):
        for q in (0.0, 0.1):
            move = q * case.column("is_tied")
            best = case.column("answer") + q * case.column("slope")
            assert all(r.lb - 1e-9 <= r.fun(best, q, np) <= r.ub + 1e-9 for r in case.rows)
            least = case.objective(best, q, np)
            for u in best + 1e-3 * rng.normal(size=(20, len(best))):
                u = np.clip(u, case.column("lower") + move, case.column("upper") + move)
                if all(row.lb <= row.fun(u, q, np) <= row.ub for row in case.rows):
                    with np.errstate(all="ignore"):
                        assert not case.objective(u, q, np) < least - 1e-12


def test_a_wrong_answer_is_caught(monkeypatch):
    stays = entries.Entry(lambda case, order: (case.seen("start"), None), "minimum", (0,))
    monkeypatch.setitem(ENTRIES, "minimize", stays)
    assert {verdict("minimize", 0, seed) for seed in range(20)} == {WRONG}


def test_a_product_term_of_a_qp_is_not_taken_for_curvature():
    assert {"corner", "sizes", "offsets"} == set(case_for("solve_qp", 2, 3982).forms)
    assert verdict("solve_qp", 2, 3982) == "right"


def test_noise_in_a_gradient_by_differences_is_not_taken_for_a_feature():
    case = case_for("as_torch", 0, 193)
    assert {"corner", "sizes"} == set(case.forms) and case.is_right(*entries.sensitivity(case, 0))


@pytest.mark.parametrize(
    "case",
    [
        ("batch.minimize", 0, 251),  # differences that follow an offset straddle a jump
        ("batch.least_squares", 1, 41),  # an infinite slope feigns infinite noise
        ("minimize, by names", 0, 255),  # a pole feigns noise
        ("batch.curve_fit", 0, 158),  # a residual √x hides that its bound pushes
    ],
)
def test_cases_that_need_a_check_of_their_own(case):
    assert verdict(*case) != WRONG
