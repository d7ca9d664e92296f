"""Nonlinear constraints, inequalities and a diagonal M, on every backend. MPI has on_ranks.py."""

from dataclasses import dataclass

import array_api_strict as strict
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from tests.backends.designs import PROBLEMS, ROWS, N, Place, agrees, solve
from tests.backends.strict_cupy import traffic
from trframe import Backend, EvaluationError, Status
from trframe.backends._array import ArrayBackend

PLACES = "numpy", "numba", "array-api", "torch", "cupy", "lists", "spread lists"


@dataclass(frozen=True)
class Lists(Backend):
    """A third party's: it has the abstract methods alone, and its vectors are no arrays."""

    name = "lists"

    def vector(self, data, like=None):
        return Entries(data.values if isinstance(data, Entries) else data)

    def to_host(self, v):
        return np.array(v.values)

    def size(self, v):
        return len(v.values)

    def dots(self, *pairs):
        return [float(np.dot(u.values, v.values)) for u, v in pairs]

    def norm_inf(self, v):
        return float(np.abs(v.values).max())

    def combine(self, *terms):
        return Entries(sum(weight * np.array(v.values) for weight, v in terms))

    def random(self, like, seed):
        return Entries(np.random.default_rng(seed).normal(size=len(like.values)))


@dataclass(frozen=True)
class SpreadLists(Lists):
    def largest(self, value):
        """To replace this says that there are several processes."""
        return value


class Entries:
    def __init__(self, values):
        self.values = list(map(float, values))


@pytest.fixture(params=PLACES)
def at(request):
    match request.param:
        case "array-api":
            device = strict.Device("device1")
            return Place(lambda v: strict.asarray(v, device=device), ArrayBackend().to_host)
        case "torch":
            torch = pytest.importorskip("torch")
            return Place(torch.tensor, torch.Tensor.numpy)
        case "cupy":
            cupy = request.getfixturevalue("cupy")
            return Place(
                cupy.asarray,
                lambda v: getattr(v, "_data", None) if hasattr(v, "_data") else v.get(),
            )
        case "lists" | "spread lists":
            backend = Lists() if request.param == "lists" else SpreadLists()
            return Place(Entries, backend.to_host, backend, rows=lambda J: list(map(Entries, J)))
    return Place(backend=request.param)


def _cases():
    for name in PROBLEMS:
        yield pytest.param(name, marks=[] if name in ("sizing", "M and rows") else pytest.mark.slow)


@pytest.mark.parametrize("name", list(_cases()))
def test_the_answers_agree(at, name):
    found = solve(name, at)
    assert agrees(found, name, at) and type(found.x) is type(at.put(np.ones(2)))
    assert "continued" not in found.solver


@pytest.mark.parametrize("name", ["sizing", "M and rows", "Lagrangian, M"])
@pytest.mark.slow
def test_a_checkpoint_and_a_warm_start(at, name, tmp_path):
    whole, path = solve(name, at), tmp_path / "run.npz"
    assert not solve(name, at, checkpoint=path, maxiter=whole.nit // 2).success
    resumed = solve(name, at, checkpoint=path)
    assert np.array_equal(at.get(resumed.x), at.get(whole.x)) and resumed.nit == whole.nit
    again = solve(name, at, warm_start=whole)
    assert again.success and again.nit == 0


@pytest.mark.slow
def test_failures_and_conflicts(at):
    def failing(given):
        def fun(x, calls=[], own=given["fun"]):  # noqa: B006
            if len(calls := calls.append(1) or calls) in (2, 5):
                raise EvaluationError
            return own(x)

        return given | {"fun": fun}

    found = solve("sizing", at, failing)
    assert agrees(found, "sizing", at) and found.nfail == 2
    found = solve("sizing", at, lambda given: given | {"bounds": Bounds(0.1, 0.5)})
    assert found.status in (Status.INFEASIBLE, Status.NOT_FOUND)
    apart = [LinearConstraint(ROWS[[0, 0]], [1, -np.inf], [np.inf, 0])]
    found = solve("inequalities", at, lambda given: given | {"constraints": apart})
    assert found.status is Status.INFEASIBLE


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"constraints": NonlinearConstraint(lambda x: x @ x, 0, 1)}, "needs jac"),
        ({"constraints": NonlinearConstraint(lambda x: x @ x, 0, 1, lambda x: x[1:])}, "the shape"),
        ({"options": {"M": np.eye(N) + 0.001}}, "must be a diagonal matrix"),
    ],
)
def test_refusals_on_a_device(stand_in, change, cause):
    with pytest.raises(ValueError, match=cause):
        solve("sizing", Place(stand_in.asarray, lambda v: v._data), lambda given: given | change)


def test_no_long_vector_leaves_the_device(stand_in):
    at = Place(stand_in.asarray, lambda v: v._data)
    solve("sizing", at, maxiter=2)
    assert traffic.reads and N not in traffic.reads and 3 * N not in traffic.reads
