"""The size of each variable, which is its value unless that is zero or nearly so."""

from typing import Any

import numpy as np
from scipy import sparse

from .._kkt import Sample
from .._run import Run
from .._thresholds import THRESHOLDS
from .._types import Array, Matrix


def variable_sizes(xp: Any, x: Any, start: Any) -> Any:
    """The size of each variable, or that of its start if it has as good as vanished."""
    return xp.where(xp.abs(x) > THRESHOLDS.vanished_size * xp.abs(start), xp.abs(x), xp.abs(start))


def sizes_from_rows(
    run: Run, at: Sample, sizes: Array, share: float = THRESHOLDS.vanished_size
) -> Array:
    """A variable below this share of the size at which it counts in its constraints takes that."""
    blocks = [(at.J, at.c, run.constraints.lb, run.constraints.ub)] if run.constraints else []
    if run.problem.feasible is not None and "polyhedral" in run.capabilities:
        A, lb, ub, *_ = run.region.linear(at.x)
        blocks += [(A, A @ at.x, lb, ub)] if len(lb) else []
    if not (blocks := [block for block in blocks if not hasattr(block[0], "matvec")]):
        return sizes
    rows, columns, entries = _entries([block[0] for block in blocks])
    values, lb, ub = map(np.concatenate, list(zip(*blocks))[1:])
    gaps = np.nan_to_num(np.minimum(np.abs(values - lb), np.abs(values - ub)), posinf=0.0)
    n, found = len(sizes), sizes
    for _ in range(THRESHOLDS.size_sweeps):
        largest = gaps.copy()
        np.maximum.at(largest, rows, entries * found[columns])
        known = largest[rows] > 0
        logs = np.log(largest[rows] / entries)[known]
        counts = np.bincount(columns[known], minlength=n)
        suggested = np.where(counts, np.exp(np.bincount(columns[known], logs, n) / counts), 0.0)
        found, before = np.where(sizes < share * suggested, suggested, sizes), found
        if not np.count_nonzero(found != before):
            break
    return found


def _entries(blocks: list[Matrix]) -> tuple[Array, Array, Array]:
    """The rows, columns and sizes of the entries of the stacked blocks that are not zero."""
    if all(isinstance(block, np.ndarray) for block in blocks):
        A = np.abs(np.concatenate(blocks))
        rows, columns = A.nonzero()
        return rows, columns, A[rows, columns]
    entries = abs(sparse.vstack([sparse.coo_array(block) for block in blocks], "coo"))
    entries.eliminate_zeros()
    return entries.row, entries.col, entries.data
