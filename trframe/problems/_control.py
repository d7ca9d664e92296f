"""The PDE control problem of Lenders, Kirches and Potschka (2018), on scikit-fem."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from ..core import Array
from ._base import Example

DOMAINS = ("square", "cube", "disk", "ball")


def control_problem(domain: str, refinements: Any, beta: float) -> tuple[dict[str, Any], Any]:
    """The arguments of `solve_trs`, and the mesh. The unknowns are the state y, then the control u.

    Minimise ½‖y − target‖² + ½β‖u‖², where −Δy + y = u with natural boundary conditions, and
    ‖y‖² + ‖u‖² ≤ radius². All norms are those of L². The paper does not state its target.
    The cube takes fractions of a refinement too.
    """
    import skfem
    from skfem.models.poisson import laplace, mass

    mesh = {
        "square": lambda: skfem.MeshTri().refined(refinements),
        "cube": lambda: skfem.MeshTet.init_tensor(
            *[np.linspace(0, 1, int(1.5 * 2**refinements) + 2)] * 3
        ),
        "disk": lambda: skfem.MeshTri.init_circle(refinements),
        "ball": lambda: skfem.MeshTet.init_ball(refinements),
    }[domain]()
    basis = skfem.Basis(mesh, mesh.elem())
    K, M = sparse.csr_array(laplace.assemble(basis)), sparse.csr_array(mass.assemble(basis))
    target = np.prod(np.cos(np.pi * mesh.p), axis=0) + mesh.p[0] ** 2
    arguments = {
        "H": sparse.block_diag([M, beta * M], format="csr"),
        "g": np.concatenate([-(M @ target), np.zeros(len(target))]),
        "radius": 5.0,
        "M": sparse.block_diag([M, M], format="csr"),
        "A": sparse.hstack([K + M, -M], format="csr"),
    }
    return arguments, mesh


def limited_control(domain: str, refinements: Any, beta: float, limits: str) -> Example:
    """Return the control problem for `minimize`, with `limits` in place of the radius.

    They are bounds on the `"control"`, bounds on the `"state"`, or for `"rows"` an inequality on
    the sum of the two at each node. The objective is in units of the mean cell.
    """
    given = control_problem(domain, refinements, beta)[0]
    m, A = given["A"].shape[0], given["A"]
    H, g, none = m * given["H"], m * given["g"], np.full(m, np.inf)
    constraints, bounds = [LinearConstraint(A, 0, 0)], None
    if limits == "rows":
        both = sparse.hstack([sparse.eye_array(m), sparse.eye_array(m) / 20], format="csr")
        constraints.append(LinearConstraint(both, -np.inf, 1.2))
    else:
        upper = (
            np.r_[none, np.full(m, 8.0)] if limits == "control" else np.r_[np.full(m, 0.7), none]
        )
        bounds = Bounds(-upper, upper)

    def fun(x: Array) -> tuple[float, Array]:
        return float(x @ ((Hx := H @ x) / 2 + g)), Hx + g

    return Example(
        fun, np.zeros(2 * m), True, hess=lambda x: H, bounds=bounds, constraints=constraints
    )
