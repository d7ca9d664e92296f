import numpy as np
import pytest
import scipy.optimize
from scipy import sparse

from trframe import root


def circle(x, radius=2.0):
    return [x[0] ** 2 + x[1] ** 2 - radius**2, x[0] - x[1] ** 3]


def circle_jacobian(x, radius=2.0):
    return np.array([[2 * x[0], 2 * x[1]], [1, -3 * x[1] ** 2]])


ON_CIRCLE = scipy.optimize.brentq(lambda y: y**6 + y**2 - 4, 0, 2, xtol=1e-15) ** np.array([3, 1])


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"jac": False, "method": "hybr", "options": {"xtol": 1e-3, "maxfev": 0}},
        {"jac": circle_jacobian, "args": (2.0,)},
        {"jac": lambda x: circle_jacobian(x).T, "options": {"col_deriv": True}},
        {"jac": lambda x: sparse.coo_array(circle_jacobian(x))},
        {"jac": True, "fun": lambda x: (circle(x), circle_jacobian(x))},
        {"jac": "cs", "method": "krylov"},
        {"jac_sparsity": np.ones((2, 2))},
        {"method": "gltr"},
        {"jac": "jax"},
        {"jac": "torch"},
    ],
)
def test_each_form_of_call(given):
    if isinstance(given.get("jac"), str) and given["jac"] != "cs":
        pytest.importorskip(given["jac"])
    result = root(**{"fun": circle, "x0": [1, 2]} | given)
    assert result.success and result.status == 1 and result.criterion == "residual"
    assert result.x == pytest.approx(ON_CIRCLE, rel=1e-8)
    assert result.fun == pytest.approx(circle(result.x), abs=1e-14)


@pytest.mark.parametrize("seed", range(10))
def test_units_change_no_verdict(seed):
    rows, units = 10.0 ** np.random.default_rng(seed).uniform(-12, 12, (2, 2))
    found = root(lambda x: rows * circle(x / units), [1, 2] * units)
    assert found.success and found.x / units == pytest.approx(ON_CIRCLE, rel=1e-8)
    assert not root(lambda x: rows * ((x / units) ** 2 + [1, -1]), [1, 2] * units).success


@pytest.mark.parametrize(
    ("fun", "x0"),
    [
        (lambda x: x**2 + 1, [3.0]),
        (lambda x: 1e-20 * (x**2 + 1), [3.0]),
        (lambda x: (x - 1e10) ** 2 + 1, [1e10 + 5]),
        (lambda x: np.sin(x) + 2, [1.5707]),
        (lambda x: [x[0] - x[1] + 1, x[0] - x[1]], [0, 0]),
        (lambda x: [x[0] - 1, x[0] - 2], [0]),
    ],
)
def test_a_minimum_that_is_no_root_says_so(fun, x0):
    result = root(fun, x0)
    assert not result.success and result.status == 4 and "not a root" in result.message


@pytest.mark.parametrize(
    ("fun", "x0"),
    [(lambda x: np.exp(-x), 0), (lambda x: 1 / x, 1), (np.cosh, 60), (lambda x: x**2 + 1, 1e9)],
)
def test_residuals_that_only_fall_far_are_no_root(fun, x0):
    with np.errstate(all="ignore"):
        assert not root(fun, x0).success


@pytest.mark.parametrize(
    ("fun", "x0", "answer"),
    [
        (np.arctan, 10, 0),
        (np.log, 10, 1),
        (lambda x: x**2, 1, 0),
        (lambda x: x**3, 1, 0),
        (lambda x: x * x - 2 * x + 1, 3, 1),
        (lambda x: x * x - 2, 2**0.5, 2**0.5),
        (lambda x: np.float32(x) ** 2 - np.float32(2), 3, 2**0.5),
        (lambda x: np.log(x) - 30, 1, np.exp(30)),
        (lambda x: [x[0] - 1, x[0] ** 2 - 1], 3, 1),
    ],
)
def test_hard_roots(fun, x0, answer):
    with np.errstate(all="ignore"):
        result = root(fun, x0)
    assert result.success and result.x == pytest.approx([answer], rel=1e-6, abs=1e-6)


def test_a_smooth_start_on_a_fine_mesh_is_not_taken_for_the_root():
    n = 50_000
    t = np.arange(1, n + 1) / (n + 1)
    A = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    ends = np.r_[100.0, np.zeros(n - 2), 100.0]
    result = root(lambda u: A @ u + ends + 2 / (n + 1) ** 2, np.full(n, 100.0), jac=lambda u: A)
    assert result.success and result.x == pytest.approx(100 + t * (1 - t), abs=1e-4)


def test_bounds():
    seen = []
    assert root(lambda x: seen.append(x[0]) or np.cos(x), 3.2, bounds=(3, 6)).x == pytest.approx(
        [1.5 * np.pi]
    )
    assert 3 <= min(seen) <= max(seen) <= 6
    assert root(lambda x: x * x - 4, 0.5, bounds=(0, 2)).success
    assert root(lambda x: x * x - 4, 0.5, bounds=(0, 1)).status == 4


def test_counts_limits_and_the_callback():
    calls, seen = [], []
    result = root(
        lambda x: calls.append(1) or circle(x), [1, 2], callback=lambda x, r: seen.append((x, r))
    )
    assert result.nfev == len(calls) and len(seen) == result.nit
    assert seen[0][1] == pytest.approx(circle(seen[0][0]))
    for limit in ({"maxfev": 15}, {"maxiter": 1}):
        short = root(circle, [1, 2], options=limit)
        assert short.status == 2 and next(iter(limit)) in short.message and short.nfev <= 15


def test_a_grid_keeps_its_shape_as_in_scipy():
    target = np.arange(6.0).reshape(2, 3)
    assert root(lambda u: np.sinh(u - target), np.ones((2, 3)), method="krylov").x == pytest.approx(
        target
    )
    assert root(lambda u: u - target.ravel(), np.ones((2, 3)), method="hybr").x.shape == (6,)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"options": {"maxitr": 1}}, "Did you mean 'maxiter'"),
        ({"method": "hybrid"}, "Did you mean 'hybr'"),
        ({"jac": True}, "jac returned the shape"),
        ({"tol": -1}, "tol must be"),
        ({"x0": [1, np.nan]}, "x0 must be finite"),
        ({"fun": lambda x: x * np.nan}, "fun is not finite at the start"),
    ],
)
def test_bad_input_is_named(given, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        root(**{"fun": circle, "x0": [1, 2]} | given)


@pytest.mark.parametrize("is_given", [False, True])
@pytest.mark.parametrize(
    ("fun", "slope", "x0", "bounds"),
    [
        (lambda x: np.sqrt(x) + 3, lambda x: 0.5 / np.sqrt(x), 2, (0, 5)),
        (lambda x: np.cbrt(x - 1) ** 2 + 3, lambda x: 2 / 3 / np.cbrt(x - 1), 2, None),
        (lambda x: 1 / (x - 1), lambda x: -((x - 1) ** -2), 1 + 4e-16, (0, 1 + 1e-15)),
        (lambda x: np.sign(x - 1) + x - 0.9, lambda x: 1 + 0 * x, 3, None),
        (lambda x: np.tanh(1e15 * (x - 1)) + 2, lambda x: 1e15 / np.cosh(1e15 * (x - 1)), 1, None),
        (lambda x: (x - 1e13) ** 2 + 3, lambda x: 2 * (x - 1e13), 2e13, None),
    ],
    ids=["square root", "cusp", "pole", "jump", "step", "offset"],
)
def test_a_huge_slope_is_no_root(fun, slope, x0, bounds, is_given):
    with np.errstate(all="ignore"):
        result = root(fun, [x0], jac=(lambda x: [slope(x)]) if is_given else None, bounds=bounds)
    assert not result.success


@pytest.mark.parametrize(
    ("fun", "x0", "answer"),
    [
        (lambda x: x**2 - 3, [1e13], [3**0.5]),
        (lambda x: [x[0] * x[1] - 1e-14, x[0] - x[1] - 0.1], [1, 1], [0.1, 1e-13]),
        (lambda x: [x[0] * x[1] - 1e-14, x[0] - 0.1, np.sin(x[2])], [1, 1, 1], [0.1, 1e-13, 0]),
        (lambda x: [x[0] ** 3, x[1] - 2 + x[0]], [1, 1], [0, 2]),
        (lambda x: (x - 1) ** 2, [3], [1]),
        (lambda x: np.expm1(x - 1e9) - 1, [1e9 + 2], [1e9 + np.log(2)]),
    ],
)
def test_each_variable_of_a_root_has_its_own_digits(fun, x0, answer):
    result = root(fun, x0)
    assert result.success and result.x == pytest.approx(answer, rel=1e-8, abs=0)
    assert np.abs(fun(result.x)).max() < 1e-4


def test_a_root_from_a_maximum_of_the_residuals():
    result = root(lambda x: [x @ x - 5, x[0] * x[1] - 2], [0, 0])
    assert result.success and sorted(abs(result.x)) == pytest.approx([1, 2])


@pytest.mark.parametrize("limit", range(1, 20))
def test_no_call_goes_past_maxfev(limit):
    calls = []
    result = root(lambda x: calls.append(x) or x**2 + 2, [1, 2, 3, 4], options={"maxfev": limit})
    assert result.status == 2 and len(calls) == result.nfev <= limit


def test_a_limit_first_says_what_was_not_finite():
    with np.errstate(all="ignore"):
        result = root(lambda x: np.sqrt(x) + 1, [1], options={"maxfev": 12})
    assert result.message.index("NaN or infinite") < result.message.index("Raise the option maxfev")
