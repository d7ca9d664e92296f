import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import NonlinearConstraint, rosen

from trframe import minimize


def recording(function):
    def recorded(x):
        recorded.points.append(x.copy())
        return function(x)

    recorded.points = []
    return recorded


@pytest.mark.parametrize(("start", "most"), [(3e-4, 100), (1.0, 400)])
def test_a_small_parameter(start, most):
    result = minimize(lambda v: np.log(v[0]) + 1e-4 / v[0], [start], bounds=[(1e-6, None)])
    assert result.success and result.x == pytest.approx(1e-4, rel=1e-5) and result.nfev < most


@pytest.mark.parametrize("start", [1e-10, 1e-30, 1e-300, [1e-10, 1.0]])
def test_a_tiny_start_is_not_always_a_unit(start):
    result = minimize(lambda x: ((x - 7) ** 2).sum(), start)
    assert result.success and result.x == pytest.approx(7, abs=1e-5)


@pytest.mark.parametrize("unit", [1e-9, 1e-6, 1e6, 1e12])
def test_a_start_at_zero_has_no_unit(unit):
    result = minimize(lambda x: np.log1p((x[0] / unit - 2) ** 2), [0.0])
    assert result.success and result.x / unit == pytest.approx(2, abs=1e-4)


def test_a_narrow_peak_far_from_zero():
    result = minimize(lambda x: -1 / (1 + (100 * (x[0] - 5000)) ** 2), [5000.004])
    assert result.success and result.x == pytest.approx(5000, abs=1e-6)


@pytest.mark.parametrize("method", ["auto", "SLSQP", "L-BFGS-B", "trspg"])
@pytest.mark.parametrize("options", [{}, {"eps": 1e-2}])
def test_rounded_values(method, options):
    result = minimize(
        lambda x: round(((x - 3) ** 2).sum(), 4), [0, 0], method=method, options=options
    )
    assert result.x == pytest.approx(3, abs=0.02) and result.nfev < 1000


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(("options", "most"), [({"eps": 1e-2}, 100), ({}, 200)])
def test_noise(seed, options, most):
    rng = np.random.default_rng(seed)
    result = minimize(lambda x: (x[0] - 0.6) ** 2 + 1e-6 * rng.normal(), [0.0], options=options)
    assert result.x == pytest.approx(0.6, abs=3e-3) and result.nfev < most


def test_a_function_that_is_truly_flat_somewhere():
    result = minimize(lambda x: (x[0] - 1) ** 2 + max(x[1] - 5, 0) ** 2, [3.0, 2.0, 7.0])
    assert result.success and result.x == pytest.approx([1, 2, 7], abs=1e-5)


def test_a_fixed_variable_has_no_measured_slope():
    result = minimize(lambda x: (x[0] - 1) ** 2 + 5 * x[1], [0, 2], bounds=[(None, None), (2, 2)])
    assert result.success and result.x == pytest.approx([1, 2], abs=1e-6)
    assert np.isnan(result.jac).tolist() == np.isnan(result.v[-1]).tolist() == [False, True]


@pytest.mark.parametrize("method", ["auto", "BFGS"])
@pytest.mark.parametrize(
    ("options", "steps"),
    [
        ({"eps": 1e-3}, [1e-3, 1e-3]),
        ({"eps": [1e-3, 1e-5]}, [1e-3, 1e-5]),
        ({"finite_diff_rel_step": 1e-4}, [2e-4, 3e-3]),
    ],
)
def test_given_steps(method, options, steps):
    result = minimize(fun := recording(rosen), [2.0, 30.0], method=method, options=options)
    assert np.array(fun.points[1:3]) - fun.points[0] == pytest.approx(np.diag(steps))
    assert result.success and result.x == pytest.approx(1, abs=1e-4)
    assert not result.get("ignored_options")


def test_a_constraints_own_step():
    limit = NonlinearConstraint(fun := recording(lambda x: x @ x), 0, 9, finite_diff_rel_step=1e-2)
    assert minimize(rosen, [2.0, 1.0], constraints=limit).success
    assert fun.points[1] - fun.points[0] == pytest.approx([0.02, 0])


@pytest.mark.parametrize("options", [{"eps": [1, 2, 3]}, {"eps": np.nan}, {"workers": 0}])
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        minimize(rosen, [0, 0], options=options)


@pytest.mark.parametrize("scheme", ["2-point", "cs"])
@pytest.mark.parametrize("n", [100, 400])
def test_a_sparse_jacobian_takes_a_few_calls(scheme, n):
    band, fun = (
        sparse.eye_array(n - 1, n) + sparse.eye_array(n - 1, n, k=1),
        recording(lambda x: x[:-1] ** 2 + x[1:] ** 2),
    )
    limit = NonlinearConstraint(fun, -np.inf, 2, scheme, finite_diff_jac_sparsity=band)
    result = minimize(
        lambda x: ((x - 2) ** 2).sum(),
        np.full(n, 0.5),
        jac=lambda x: 2 * (x - 2),
        constraints=limit,
    )
    assert result.success and result.x == pytest.approx(1, abs=1e-4)
    assert len(fun.points) < 12 * result.njev


def shifted(x, shift):
    return rosen(x - shift)


def test_workers():
    batches, alone = [], minimize(shifted, np.zeros(3), args=(1,))

    def mapping(function, points):
        batches.append(len(points))
        return map(function, points)

    for workers in (mapping, 2):
        shared = minimize(shifted, np.zeros(3), args=(1,), options={"workers": workers})
        assert np.array_equal(shared.x, alone.x) and shared.nfev == alone.nfev
    assert min(batches) >= 3 and sum(batches) > alone.nfev / 2
    with pytest.warns(UserWarning, match="pickled"):
        assert minimize(lambda x: x @ x, [1, 2], options={"workers": 2}).success
