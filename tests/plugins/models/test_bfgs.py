import numpy as np

from trframe.plugins.models import _bfgs


def test_a_damped_pair_with_no_curvature_left_is_refused():
    model = object.__new__(_bfgs._Dense)
    model.B, model.has_learnt = np.eye(2), True
    assert not model._learn(np.ones(2), np.array([1e40, -1e40]))
    assert np.array_equal(model.B, np.eye(2))
