"""The compiled part of `gram`."""

import numpy as np

from ...core import Array
from .jit import exact


@exact
def upper_products(
    data: Array,
    row_starts: Array,
    columns: Array,
    column_starts: Array,
    rows: Array,
    places: Array,
    starts: Array,
    indices: Array,
) -> Array:
    """Column j of the triangle sums the rows that hold j, each up to that entry."""
    values, work = np.empty(len(indices)), np.zeros(len(starts) - 1)
    for j in range(len(work)):
        for k in range(column_starts[j], column_starts[j + 1]):
            own = data[places[k]]
            work[j] += own * own
            for place in range(row_starts[rows[k]], places[k]):
                work[columns[place]] += own * data[place]
        for k in range(starts[j], starts[j + 1]):
            values[k], work[indices[k]] = work[indices[k]], 0.0
    return values
