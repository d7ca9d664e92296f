"""The contract of a strategy: it reaches known solutions, and tells the truth on the way."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from ..api._minimize import minimize
from ..api._qp import solve_qp
from ..api._solver import Solver
from ..core._result import Result, Status
from ..fitting._root import root
from ._bench import ANSWER, ROWS, H, N, expect, expect_close

_MAX_ITERATIONS = 2000
_SHORT = 20  # where each iteration writes a file
_SQUARED = float(ANSWER @ ANSWER)
_SPHERE = NonlinearConstraint(
    lambda x: x @ x, -np.inf, _SQUARED, lambda x: 2 * x, lambda x, v: 2 * v[0] * np.eye(N)
)
# Constraints that are active at ANSWER, each with its Jacobian there and its multipliers.
_CASES: list[tuple[dict[str, Any], Any, Any]] = [
    ({}, np.zeros((0, N)), []),
    ({"bounds": Bounds(-1.0, 1.0)}, np.eye(N), [1.0, -2.0, *np.zeros(N - 2)]),
    ({"constraints": LinearConstraint(ROWS, ROWS @ ANSWER, ROWS @ ANSWER)}, ROWS, [1.0, -2.0]),
    ({"constraints": LinearConstraint(ROWS, ub=ROWS @ ANSWER)}, ROWS, [1.0, 2.0]),
    ({"constraints": _SPHERE}, 2 * ANSWER[None], [0.5]),
]
_SQUARE = {"constraints": LinearConstraint(H, H @ ANSWER, H @ ANSWER)}, H, np.ones(N)
"""For a strategy that takes none of those."""


def _runs(strategy: Any) -> Iterator[tuple[Callable[..., Result], Any, Callable[..., float]]]:
    """For each case that the strategy takes: a call, the multipliers, and the objective."""
    solver, taken, reason = Solver(strategy=strategy), False, ""
    for where, J, y in (*_CASES, _SQUARE):
        if where is _SQUARE[0] and taken:
            break
        q = -H @ ANSWER - np.array(y) @ J

        def fun(x: Any, q: Any = q) -> float:
            return float(x @ (H @ x / 2 + q))

        derivatives: Any = {"jac": lambda x, q=q: H @ x + q, "hess": lambda x: H}
        for call in (
            partial(minimize, fun, np.zeros(N), method=solver, **derivatives, **where),
            partial(solve_qp, H, q, method=solver, **where),
        ):
            try:
                call(options={"maxiter": 0})
            except (ValueError, TypeError) as refusal:
                reason = str(refusal)
                continue
            taken = True
            yield call, y, fun
            break
    is_for_roots = "jacobian-free" in strategy.provides
    expect(taken or is_for_roots, f"it must run on some standard problem. {reason}")


def check_finds_a_root(strategy: Any) -> None:
    solver = Solver(strategy=strategy)
    result = root(lambda x: H @ (np.sinh(x) - np.sinh(ANSWER)), np.zeros(N), method=solver)
    expect(result.success, f"a regular system must be solved, but: {result.message}")
    expect_close(result.x, ANSWER, "the root must be the known one", 1e-6)


def check_reaches_solutions(strategy: Any) -> None:
    for call, y, _ in _runs(strategy):
        first, second = (call(options={"maxiter": _MAX_ITERATIONS}) for _ in range(2))
        expect(first.success, f"a convex problem must be solved, but: {first.message}")
        expect_close(first.x, ANSWER, "the solution must be the known one", 1e-4)
        expect_close(np.concatenate([[], *first.v]), y, "so must the multipliers", 1e-4)
        expect(np.array_equal(first.x, second.x), "a second run must repeat the first")


def check_iterates(strategy: Any) -> None:
    for call, _, fun in _runs(strategy):
        result = call(options={"maxiter": 1})
        expect_close(result.fun, fun(result.x), "an iterate's value must be the objective's")


def check_resumes(strategy: Any) -> None:
    for call, _, _ in _runs(strategy):
        whole = call(options={"maxiter": _SHORT})
        with tempfile.TemporaryDirectory() as folder:
            options = {"checkpoint": Path(folder, "run.npz")}
            try:
                part = call(options=options | {"maxiter": whole.nit // 2})
            except ValueError as refusal:
                expect("checkpoint" in str(refusal), f"it must take a checkpoint: {refusal}")
                continue
            resumed = call(options=options | {"maxiter": _SHORT})
        same = np.array_equal(resumed.x, whole.x) and resumed.nit == whole.nit
        expect(
            same or part.status is Status.SOLVED, "its states must hold all that it goes on from"
        )


CHECKS: list[tuple[str | None, str | None, Any]] = [
    *(("strategy", None, one) for one in (check_reaches_solutions, check_iterates, check_resumes)),
    ("strategy", "jacobian-free", check_finds_a_root),
]
