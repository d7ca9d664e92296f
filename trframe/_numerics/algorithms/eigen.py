"""The subproblem's global and local minimisers from eigenproblems (Rontsis et al., 2022)."""

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from ...core import HUGE, NOISE, Array, Status, Stop
from .gltr import Gltr, Solution
from .lanczos import Pencil
from .secular import Minimiser, global_minimiser, local_minimiser

_ARNOLDI = {"tol": 1e-14, "maxiter": 500}  # near the hard case, half of the digits are lost
_BASIS = 40  # twice ARPACK's default, since the rightmost eigenvalues lie close together
_LOCAL_TOLERANCE = 1e-6  # the second eigenvalue is the worse conditioned
_ROUGH = 0.1  # a relative residual that is enough to steer a radius by
DENSE_LIMIT = 1000
"""Up to this size, an eigendecomposition takes a fraction of a second."""


class DenseEigen:
    """One symmetric eigendecomposition, then the secular equation for each radius.

    The columns of `basis`, if given, span the feasible steps.
    """

    def __init__(self, H: Array, g: Array, M: Array | None = None, basis: Array | None = None):
        if basis is not None:
            H, M = basis.T @ H @ basis, None if M is None else basis.T @ M @ basis
        self.values: Array
        self.values, vectors = np.linalg.eigh(H) if M is None else eigh(H, M)
        self.vectors = vectors if basis is None else basis @ vectors
        self.g = g @ self.vectors

    def solve(self, radius: float, sphere: bool = False) -> Solution:
        return self._solution(global_minimiser(self.values, self.g, radius, sphere))

    def local(self, radius: float, sphere: bool) -> Solution | None:
        found = local_minimiser(self.values, self.g, radius, sphere)
        return found and self._solution(found)

    def shifted_norm(self, shift: float) -> float:
        shifted = self.values + shift
        return float(np.linalg.norm(self.g / shifted)) if shifted[0] > 0 else np.inf

    def _solution(self, found: Minimiser) -> Solution:
        v = found.x
        value, norm = float(v @ (self.g + self.values * v / 2)), float(np.linalg.norm(v))
        return Solution(self.vectors @ v, value, norm, found.multiplier, found.hard_case, True)


class ArnoldiEigen:
    """The rightmost eigenpairs of [[−H, ggᵀ/r²], [I, −H]], by products alone.

    In and near the hard case that matrix is defective, and for an interior solution it says
    nothing. The Lanczos method finishes those.
    """

    def __init__(self, pencil: Pencil, g: Array, tolerance: float) -> None:
        self.pencil, self.tolerance = pencil, tolerance
        self.g, self.z, self.g_norm = pencil.whiten(g)
        self.start = pencil.whiten(pencil.backend.random(g, 3))
        _, z, norm = self.start
        self.size = pencil.whiten(pencil.product(z))[2] / norm if norm else 0.0
        self.lanczos = {sphere: Gltr(pencil, g, sphere) for sphere in (False, True)}

    def solve(self, radius: float, sphere: bool = False) -> Solution:
        found = self._stationary(radius, 1)
        if found and (sphere or found.multiplier >= 0):
            return found
        return self.lanczos[sphere].solve(radius, self.tolerance, self.tolerance, verify=True)

    def local(self, radius: float, sphere: bool) -> Solution | None:
        found = self._stationary(radius, 2)
        return found if found and (sphere or found.multiplier > 0) else None

    def shifted_norm(self, shift: float) -> float:
        self.lanczos[False].solve(HUGE**0.3, _ROUGH, _ROUGH, verify=False)
        return self.lanczos[False].shifted_norm(shift)

    def _stationary(self, radius: float, rank: int) -> Solution | None:
        """The stationary point of the rank-th eigenvalue from the right, if that is real."""
        if self.g_norm == 0:
            return None
        n, pencil = len(self.g), self.pencil
        scale = max(self.size, self.g_norm / radius)
        coupling = 1 / (radius * scale) ** 2
        # It acts on M times the paper's vectors, so M itself is never needed. The offset sends
        # the directions that constraints forbid to the far left, not to zero.
        offset = 4.0

        def apply(both: Array) -> Array:
            (r1, z1), (r2, z2) = pencil.precondition(both[:n]), pencil.precondition(both[n:])
            top = coupling * (self.g @ z2) * self.g - pencil.product(z1) / scale + offset * r1
            bottom = r1 - pencil.product(z2) / scale + offset * r2
            return np.concatenate([pencil.precondition(top)[0], pencil.precondition(bottom)[0]])

        operator = LinearOperator((2 * n, 2 * n), apply, dtype=float)
        start = np.tile(self.start[0], 2)
        try:
            values, vectors = eigs(
                operator, rank, which="LR", v0=start, ncv=min(2 * n, _BASIS), **_ARNOLDI
            )
        except ArpackError:
            if rank == 1:
                return None
            raise Stop(Status.MAX_ITERATIONS, "The Arnoldi method did not converge.") from None
        pick = np.argsort(-values.real)[rank - 1]
        if values[pick].imag != 0:
            return None
        shift, both = float(values[pick].real - offset) * scale, vectors[:, pick].real
        Mx, x, norm = pencil.whiten(both[:n].copy())
        if norm == 0:
            return None
        factor = -np.copysign(radius / norm, self.z @ both[n:])
        x, Mx = factor * x, factor * Mx
        Hx = pencil.product(x)
        residual = pencil.whiten(Hx + shift * Mx + self.g)[2]
        wanted = (
            max(self.tolerance, _LOCAL_TOLERANCE * (rank - 1)) * self.g_norm
            + 10 * NOISE * scale * radius
        )
        if residual > wanted:
            return None
        return Solution(x, float(x @ (self.g + Hx / 2)), radius, shift, False, True)
