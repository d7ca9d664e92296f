"""Tests of a solution that share no code with trframe."""

import numpy as np
from scipy import sparse
from scipy.optimize import lsq_linear, nnls
from scipy.sparse.linalg import splu


class EqualityJudge:
    """The papers' test: ‖Pg‖∞ < 1e-5 and ‖Ax − b‖₂ < 1e-7, by SuperLU with refinement."""

    def __init__(self, A, b):
        self.A, self.b = sparse.csr_array(A), b
        norms = sparse.linalg.norm(self.A, axis=1)
        self.unit = sparse.diags_array(1 / np.where(norms > 0, norms, 1)) @ self.A
        normal = self.unit @ self.unit.T + 1e-13 * sparse.eye_array(len(b))
        options = {
            "permc_spec": "MMD_AT_PLUS_A",
            "diag_pivot_thresh": 0.0,
            "options": {"SymmetricMode": True},
        }
        self.factors = splu(normal.tocsc(), **options)

    def has_full_rank(self):
        return np.abs(self.factors.U.diagonal()).min() > 1e-11

    def projected(self, gradient, passes=10):
        for _ in range(passes):
            gradient = gradient - self.unit.T @ self.factors.solve(self.unit @ gradient)
        return gradient

    def is_feasible(self, x):
        return bool(np.linalg.norm(self.A @ x - self.b) < 1e-7)

    def __call__(self, x, gradient):
        return bool(np.abs(self.projected(gradient)).max() < 1e-5) and self.is_feasible(x)


def kkt_error(gradient, values, jacobian, lower, upper, active=1e-6):
    """The violation, and the least residual that multipliers of the right sign give."""
    violation = np.maximum(lower - values, values - upper).max(initial=0.0)
    norms = np.linalg.norm(jacobian, axis=1)
    margin, unit = active * np.maximum(norms, 1), jacobian / np.where(norms > 0, norms, 1)[:, None]
    normals = np.vstack([unit[upper - values <= margin], -unit[values - lower <= margin]])
    if not (np.isfinite(gradient).all() and np.isfinite(normals).all() and np.isfinite(violation)):
        return np.inf, np.inf
    if not len(normals):
        return violation, np.abs(gradient).max()
    weights, claimed = nnls(normals.T, -gradient, maxiter=100 * len(normals))
    if np.linalg.norm(gradient + weights @ normals) > 2 * claimed + 1e-9:  # nnls can go astray
        weights = lsq_linear(normals.T, -gradient, (0, np.inf), method="bvls").x
    return violation, np.abs(gradient + weights @ normals).max()


def holds_with(problem, x, y):
    """A KKT test for a large `Stacked` problem, with a solver's own multipliers y of the rows.

    x is feasible to 1e-6, relative to a limit above 1. Relative to max(1, ‖g‖∞), each multiplier,
    and each entry of the Lagrangian's gradient, is below 1e-5 or its product with the distance
    to the limit that its sign tells is below 1e-6.
    """
    g = problem.jac(x)
    values, forces = np.append(problem.c(x), x), np.append(y, -g - y @ problem.J(x))
    low, high = np.append(problem.lb, problem.lower), np.append(problem.ub, problem.upper)
    nearest = np.clip(values, low, high)
    slack = np.where(low == high, 0.0, np.where(forces > 0, high - nearest, nearest - low))
    forces = np.abs(forces) / max(1.0, np.abs(g).max())
    feasible = np.abs(values - nearest) <= 1e-6 * np.maximum(1.0, np.abs(nearest))
    return bool((feasible & ((forces <= 1e-5) | (forces * np.minimum(slack, 1.0) <= 1e-6))).all())
