"""PyTorch's modules and tensors as the variables."""

import copy

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import trframe

torch = pytest.importorskip("torch")
nn = torch.nn
T = torch.linspace(-1, 1, 20)[:, None]
Y = 2 * T + 1


@pytest.fixture(autouse=True)
def seeded():
    """A new module's weights are random."""
    torch.manual_seed(0)


def loss(model):
    return nn.functional.mse_loss(model(T), Y)


def by_hand(model):
    return torch.autograd.grad(loss(model), list(model.parameters()))


@pytest.mark.parametrize("jac", ["torch", None, by_hand])
def test_a_module_in_single_precision_is_trained_as_a_copy(jac):
    model = nn.Linear(1, 1)
    before = copy.deepcopy(model.state_dict())
    result = trframe.minimize(loss, model, jac=jac)
    assert result.success and result.x is not model and torch.allclose(result.x(T), Y, atol=1e-5)
    assert all(type(one) is nn.Parameter and one.requires_grad for one in result.x.parameters())
    assert all(torch.equal(one, before[key]) for key, one in model.state_dict().items())
    assert model.weight.grad is None and list(result.jac) == ["weight", "bias"]
    assert "x.weight: [[2.]]" in repr(result)


def test_the_iterates_are_those_of_the_flat_form():
    torch.manual_seed(0)
    model, t = nn.Sequential(nn.Linear(1, 3), nn.Tanh(), nn.Linear(3, 1)).double(), T.double()
    shapes = {key: one.shape for key, one in model.named_parameters()}

    def of_vector(x):
        parts = x.split([shape.numel() for shape in shapes.values()])
        weights = {key: part.reshape(shape) for part, (key, shape) in zip(parts, shapes.items())}
        return ((torch.func.functional_call(model, weights, t) - t**2) ** 2).mean()

    vector = lambda one: nn.utils.parameters_to_vector(one.parameters()).detach().numpy()  # noqa: E731
    given = {"jac": "torch", "options": {"maxiter": 15}}
    ours = trframe.minimize(lambda one: ((one(t) - t**2) ** 2).mean(), model, **given)
    assert np.allclose(vector(ours.x), trframe.minimize(of_vector, vector(model), **given).x, 1e-9)


def test_frozen_and_shared_parameters():
    first, second = nn.Linear(1, 1), nn.Linear(1, 1, bias=False)
    second.weight = first.weight
    with torch.no_grad():
        first.weight.fill_(1.0), first.bias.fill_(0.5)
    first.bias.requires_grad_(False)
    model = nn.Sequential(first, second)
    result = trframe.minimize(lambda m: ((m(T) - (4 * T + 1)) ** 2).mean(), model, jac="torch")
    found = result.x
    assert list(result.jac) == ["0.weight"] and found[1].weight is found[0].weight
    assert found[0].weight.item() == pytest.approx(2) and found[0].bias.item() == 0.5
    assert not found[0].bias.requires_grad


@pytest.mark.parametrize("jac", ["torch", "2-point"])
def test_constraints_take_the_module_and_bounds_its_names(jac):
    rows = NonlinearConstraint(lambda m: m(torch.ones(1, 1)), -np.inf, 2, jac)
    result = trframe.minimize(
        loss, nn.Linear(1, 1), jac="torch", constraints=rows, bounds={"bias": (0.9, None)}
    )
    assert [one.item() for one in result.x.parameters()] == pytest.approx([1.1, 0.9], abs=1e-5)
    with pytest.raises(ValueError, match="Did you mean 'weight'"):
        trframe.minimize(loss, nn.Linear(1, 1), jac="torch", bounds={"weights": (0, 1)})


def test_fits_and_a_warm_start():
    fit = trframe.least_squares(lambda m: m(T) - Y, nn.Linear(1, 1), "torch")
    best, _ = trframe.curve_fit(lambda t, m: m(t), T.numpy(), Y, nn.Linear(1, 1), jac="torch")
    assert fit.x.weight.item() == pytest.approx(2) == best.weight.item()
    assert (
        trframe.minimize(
            loss, nn.Linear(1, 1), jac="torch", options={"warm_start": fit, "maxiter": 0}
        ).fun
        < 1e-12
    )


def test_data_in_single_precision_meets_the_weights_in_any_operation():
    class Odd(nn.Module):
        def __init__(self):
            super().__init__()
            self.cell, self.norm = nn.GRU(1, 2), nn.BatchNorm1d(2)
            self.w = nn.Parameter(torch.ones(1, 1))

        def forward(self, t):
            out = torch.zeros(len(t), 1, dtype=self.w.dtype)
            out += t @ self.w
            return out + self.norm(self.cell(t)[0]).sum(1, keepdim=True)

    torch.manual_seed(0)
    model = Odd()
    result = trframe.minimize(loss, model, jac="torch", options={"maxiter": 30})
    assert result.fun < 1e-3 and loss(result.x).item() == pytest.approx(result.fun, abs=1e-6)
    assert not model.norm.running_mean.any() and result.x.norm.running_mean.any()


def test_a_function_may_differentiate_the_module():
    def slopes(model):
        t = T.clone().requires_grad_()
        return torch.autograd.grad(model(t).sum(), t, create_graph=True)[0][0]

    rows = NonlinearConstraint(slopes, 1, 1, "torch")
    result = trframe.minimize(loss, nn.Linear(1, 1), jac="torch", constraints=rows)
    assert result.x.weight.item() == pytest.approx(1)


def test_the_usual_mistakes():
    model = nn.Linear(1, 1)
    with pytest.raises(TypeError, match="that the function is given"):
        trframe.minimize(lambda _: loss(model), model, jac="torch")
    with pytest.raises(ValueError, match="no number that could vary"):
        trframe.minimize(loss, nn.Linear(1, 1).requires_grad_(False), jac="torch")
    with pytest.warns(UserWarning) as heard:
        random = nn.Sequential(model, nn.Dropout())
        trframe.minimize(loss, random, jac="torch", options={"maxiter": 1})
    assert "eval()" in str(heard[0].message)


@pytest.mark.parametrize("jac", ["torch", None, lambda p: {"W": 2 * (p["W"] - 1), "b": 2 * p["b"]}])
def test_a_dict_of_tensors(jac):
    x0 = {"W": torch.zeros(2, 2, requires_grad=True), "b": 3.0}
    result = trframe.minimize(lambda p: (p["W"] - 1).square().sum() + p["b"].square(), x0, jac=jac)
    assert torch.allclose(result.x["W"], torch.ones(2, 2).double()) and not x0["W"].any()
