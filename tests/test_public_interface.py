"""A program that was written against a release keeps working."""

import json

from tests.public_interface import RECORD, describe
from trframe import Status, minimize
from trframe.core._registry import registry

RELEASED, PRESENT = json.loads(RECORD.read_text()), describe()
COMPONENTS = {
    "model": "lbfgs lsr1 sr1 spectral exact finite-difference gauss-newton",
    "projector": "auto identity dense-qr cholesky sparse-qr lsqr kkt set",
    "subproblem": "compact-l2 shape-changing gltr steihaug eigen spg lin-more active-set daqp "
    "interior-point levenberg-marquardt",
    "globalization": "trust-region line-search nonmonotone trace funnel",
    "strategy": "feasible sqp barrier augmented-lagrangian active-set interior-point",
    "linear_solver": "auto lapack qdldl supernodal amg",
    "backend": "auto numpy numba amg cupy mpi",
    "preset": "auto ltrl2-lec ltrsc-lec ltrl2-slec ltrsc-slec gltr steihaug trace trspg lmtr pqn "
    "spg al-trspg al-lmtr barrier sqp",
}


def test_released_names_remain():
    assert RELEASED["names"].keys() <= PRESENT["names"].keys()


def test_signatures_only_gain_optional_parameters_at_their_end():
    for name, released in RELEASED["names"].items():
        present = PRESENT["names"][name]
        assert present.startswith(released), name
        added = present.removeprefix(released).split(", ")
        assert all("=" in part or part in ("", "*") for part in added), name


def test_interfaces_gain_no_abstract_methods():
    for name, released in RELEASED["abstract"].items():
        assert set(PRESENT["abstract"].get(name, "").split()) <= set(released.split()), name


def test_status_numbers():
    names = (
        "SOLVED MAX_ITERATIONS ROUNDOFF MAX_EVALUATIONS TIME_LIMIT INTERRUPTED CALLBACK_STOP "
        "INFEASIBLE UNBOUNDED NOT_FINITE NOT_FOUND"
    )
    assert [Status[name] for name in names.split()] == list(range(11))


def test_components_and_presets_keep_their_names():
    for kind, names in COMPONENTS.items():
        assert set(names.split()) <= registry().entries[kind].keys()


def test_a_result_keeps_its_fields():
    fields = (
        "x fun jac success status message nit nfev njev nhev nproj optimality constr_violation "
        "maxcv v solver hess_inv"
    )
    result = minimize(lambda x: x @ x, [1.0, 2.0])
    assert all(field in result for field in fields.split())
