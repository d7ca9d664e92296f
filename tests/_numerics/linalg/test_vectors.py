import math

import numpy as np
import pytest

from trframe._numerics.linalg.vectors import add_into, combine, dot, norm_inf

LENGTHS = [0, 1, 10_000, 10_001, 25_000, 400_000]


@pytest.mark.parametrize("n", LENGTHS)
def test_they_agree_with_numpy_on_strided_vectors(n):
    u, v = np.random.default_rng(0).standard_normal((n, 2)).T
    assert dot(u, v) == pytest.approx(math.fsum(u * v), abs=1e-9)
    assert norm_inf(u) == np.abs(u).max(initial=0)
    terms = [(1.0, u), (0.3, v), (-2.0, u)]
    for total in (add_into(u.copy(), terms[1:]), combine(terms), combine(terms, np.empty(n))):
        assert np.abs(total - (0.3 * v - u)).max(initial=0) < 1e-14


@pytest.mark.parametrize("n", LENGTHS[1:])
@pytest.mark.parametrize("place", [0, -1])
def test_the_largest_magnitude_hides_nothing(n, place):
    v = np.full(n, -1e308)
    assert norm_inf(v) == 1e308
    v[place] = -np.inf
    assert norm_inf(v) == np.inf
    v[place] = np.nan
    assert math.isnan(norm_inf(v))
