"""The PDE control problem of Lenders, Kirches and Potschka (2018), on scikit-fem."""

from typing import Any

import numpy as np
from scipy import sparse

DOMAINS = ("square", "cube", "disk", "ball")


def control_problem(domain: str, refinements: int, beta: float) -> tuple[dict[str, Any], Any]:
    """The arguments of `solve_trs`, and the mesh. The unknowns are the state y, then the control u.

    Minimise ½‖y − target‖² + ½β‖u‖², where −Δy + y = u with natural boundary conditions, and
    ‖y‖² + ‖u‖² ≤ radius². All norms are those of L². The paper does not state its target.
    """
    import skfem
    from skfem.models.poisson import laplace, mass

    mesh = {
        "square": lambda: skfem.MeshTri().refined(refinements),
        "cube": lambda: skfem.MeshTet.init_tensor(
            *[np.linspace(0, 1, 3 * 2**refinements // 2 + 2)] * 3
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
