"""The experiments of Brust, Marcia and Petra (2019), and with Saunders (2022)."""

import csv
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

from .._modelling.problems import QuadraticProgram
from ..core import Array, Matrix
from ..io._read import read_problem
from ._base import Example, data_path


def rosenbrock_value(x: Array) -> float:
    odd, even = x[: len(x) - 1 : 2], x[1::2]
    return float(((even - odd**2) ** 2).sum() + ((1 - odd) ** 2).sum())


def rosenbrock_gradient(x: Array) -> Array:
    odd, gradient = x[: len(x) - 1 : 2], np.zeros(len(x))
    gradient[1::2] = 2 * (x[1::2] - odd**2)
    gradient[: len(x) - 1 : 2] = -2 * odd * gradient[1::2] - 2 * (1 - odd)
    return gradient


def rosenbrock_on(A: Matrix) -> Example:
    """Σ (x₂ᵢ − x₂ᵢ₋₁²)² + (1 − x₂ᵢ₋₁)² on Ax = b, from the papers' start."""
    x0 = 5 * np.eye(1, A.shape[1], 9)[0]
    return Example(
        rosenbrock_value, x0, rosenbrock_gradient, constraints=LinearConstraint(A, A @ x0, A @ x0)
    )


def netlib_index() -> dict[str, int]:
    """The paper's iteration count for each file."""
    with open(data_path("netlib", "index.csv"), newline="") as file:
        return {row["file"]: int(row["paper_iterations"]) for row in csv.DictReader(file)}


def netlib_matrix(name: str) -> Matrix:
    """A linear program's matrix, with a slack column in front for each inequality."""
    path = data_path("netlib", name)
    if path.suffix == ".mat":
        from scipy.io import loadmat

        return sparse.csr_array(loadmat(path, spmatrix=False)["Problem"]["A"][0, 0], dtype=float)
    lp = _program(path)
    rows = np.flatnonzero(lp.lb < lp.ub)
    signs = np.where(np.isfinite(lp.ub[rows]), 1.0, -1.0)
    slacks = sparse.csr_array((signs, (rows, np.arange(len(rows)))), shape=(len(lp.lb), len(rows)))
    return sparse.hstack([slacks, lp.A], format="csr")


def _program(path: Path) -> QuadraticProgram:
    program = read_problem(path, relax_integers=True)
    assert isinstance(program, QuadraticProgram)
    return program


def dense_quadratic(n: int, m: int = 10, seed: int = 0) -> Example:
    """cᵀx + ½xᵀGᵀGx with normal data, from the shortest feasible point."""
    rng = np.random.default_rng(seed)
    G, c, A, b = (rng.standard_normal(shape) for shape in ((n, n), n, (m, n), m))
    H = G.T @ G
    x = np.linalg.solve(np.block([[H, A.T], [A, np.zeros((m, m))]]), np.concatenate([-c, b]))[:n]

    def fun(x: Array) -> tuple[float, Array]:
        gradient = c + H @ x
        return float(x @ (c + gradient)) / 2, gradient

    return Example(
        fun, np.zeros(n), True, constraints=LinearConstraint(A, b, b), facts={"optimum": fun(x)[0]}
    )


def low_rank_quadratic(n: int, m: int = 10, rank: int = 5, seed: int = 0) -> Example:
    """cᵀx + ½(xᵀx + ‖Gx‖²) with normal data, whose optimum Woodbury's formula gives."""
    rng = np.random.default_rng(seed)
    G, c, b = (rng.standard_normal(shape) for shape in ((rank, n), n, m))
    constraint = LinearConstraint(rng.standard_normal((m, n)), b, b)
    A, cross = constraint.A, G @ constraint.A.T
    small = np.block([[G @ G.T + np.eye(rank), cross], [cross.T, A @ A.T]])
    rhs = np.concatenate([G @ c, A @ c + b])
    optimum = float(rhs @ np.linalg.solve(small, rhs) - c @ c) / 2

    def fun(x: Array) -> tuple[float, Array]:
        gradient = (G @ x) @ G
        gradient += x
        value = float(x @ c + x @ gradient / 2)
        gradient += c
        return value, gradient

    return Example(fun, np.zeros(n), True, constraints=constraint, facts={"optimum": optimum})


def without_bounds(name: str, convexify: float = 0.0) -> Example:
    """A Maros–Mészáros problem on its equalities alone, plus ½·convexify·‖x‖²."""
    qp = _program(data_path("maros-meszaros", f"{name}.mat"))
    equal = qp.lb == qp.ub

    def fun(x: Array) -> tuple[float, Array]:
        gradient = qp.P @ x + convexify * x + qp.q
        return float(x @ (gradient + qp.q)) / 2, gradient

    rows = LinearConstraint(qp.A[equal], qp.lb[equal], qp.ub[equal])
    return Example(fun, np.zeros(len(qp.q)), True, constraints=rows)
