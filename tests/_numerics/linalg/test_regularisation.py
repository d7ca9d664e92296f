import pytest

from trframe._numerics.linalg.regularisation import least_shift, rising
from trframe.core import Breakdown


def factorize(shift):
    if shift < 3:
        raise Breakdown("a pivot is zero")
    return shift > 5


def test_the_least_shift_neither_breaks_down_nor_is_refused():
    assert least_shift(factorize, rising(1, 2, 100)) == 8


def test_the_shifts_end_with_the_first_beyond_the_limit():
    assert list(rising(1, 2, 3)) == [1, 2, 4]
    with pytest.raises(Breakdown, match="No shift"):
        least_shift(factorize, rising(1, 2, 3))
