"""What PyTorch's autograd skips without a word."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, brentq

from trframe import curve_fit, least_squares, minimize, prepare, root

torch = pytest.importorskip("torch")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class Exp(torch.autograd.Function):
    @staticmethod
    def forward(context, x):
        context.save_for_backward(y := x.exp())
        return y

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context, weights):
        return weights * torch.as_tensor(context.saved_tensors[0].detach().numpy())


def misses_of_a_line(x):
    line, t = torch.nn.Linear(1, 1).double(), torch.linspace(0, 1, 9).double()[:, None]
    torch.nn.utils.vector_to_parameters(x, line.parameters())
    return (line(t) - 2 * t - 1).ravel()


def half_cut(x):
    return x + x.detach() ** 2 - 3


@pytest.mark.parametrize(
    "solve",
    [
        lambda r: minimize(lambda x: (r(x) ** 2).sum(), [0, 0], jac="torch"),
        lambda r: minimize(
            np.linalg.norm, [1, 1], constraints=NonlinearConstraint(r, 0, np.inf, "torch")
        ),
        lambda r: least_squares(r, [0, 0], "torch"),
        lambda r: curve_fit(
            lambda t, *p: r(torch.stack(p))[:2], [0, 1], [0, 0], [1, 1], jac="torch"
        ),
        lambda r: root(r, [0, 0], jac="torch"),
        lambda r: prepare(lambda x, p: (r(x) ** 2).sum(), [0, 0], 1.0, "torch"),
    ],
    ids=["minimize", "constraint", "least_squares", "curve_fit", "root", "prepare"],
)
def test_a_cut_graph_is_named_with_its_cure(solve):
    with pytest.raises(TypeError, match="functional_call"):
        solve(misses_of_a_line)
    with pytest.raises(UserWarning, match=r"disagree with its values.*functional_call"):
        solve(half_cut)


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_a_whole_graph_gets_no_warning_and_keeps_its_bounds(unit, dtype):
    def fun(x):
        assert (x >= 0).all() and (x <= 3 * unit).all()
        return ((x / unit - 2).to(dtype) ** 2 + (x / unit).to(dtype) ** 1.5).sum()

    result = minimize(fun, [0, 3 * unit], jac="torch", bounds=[(0, 3 * unit)] * 2)
    wanted = brentq(lambda u: 2 * (u - 2) + 1.5 * u**0.5, 0, 3)
    assert result.x / unit == pytest.approx([wanted] * 2, rel=1e-2)


def test_an_operation_with_no_second_derivative_is_solved_with_gradients():
    corners = torch.tensor([[0, 0], [2, 0], [1, 3**0.5]], dtype=torch.float64)

    def distances(x):
        return torch.cdist(x[None], corners).ravel()

    near = NonlinearConstraint(distances, 0, 9, "torch")
    for result in (
        minimize(lambda x: distances(x).sum(), [0.5, 1], jac="torch"),
        minimize(lambda x: distances(x).sum(), [0.5, 1], jac="torch", constraints=near),
        least_squares(distances, [0.5, 1], "torch"),
    ):
        assert result.success and result.x == pytest.approx([1, 3**-0.5], abs=1e-4)


def test_a_tall_jacobian_through_a_function_that_is_differentiable_once():
    t = torch.linspace(0, 1, 7, dtype=torch.float64)
    result = least_squares(lambda x: Exp.apply(x[0] * t) + x[1] - (2 * t).exp(), [0, 1], "torch")
    assert result.success and result.x == pytest.approx([2, 0], abs=1e-6)


@pytest.mark.parametrize("of_p", [lambda p: p, lambda p: p.item(), lambda p: np.abs(p)])
@pytest.mark.parametrize("exp", [Exp.apply, torch.exp])
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_sensitivity_needs_no_second_derivative_from_pytorch(exp, of_p):
    problem = prepare(lambda x, p: (exp(x) + x * x / 2 - x * of_p(p)).sum(), [0], 3.0, "torch")
    x = brentq(lambda x: np.exp(x) + x - 3, 0, 3)
    assert problem.sensitivity(problem.solve()).x @ [1] == pytest.approx(1 / (1 + np.exp(x)), 1e-5)
