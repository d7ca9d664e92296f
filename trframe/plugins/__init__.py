"""The built-in plugin. It registers through the same hooks as any other."""

from typing import Any

from ..backends import ArrayBackend, NumpyBackend
from ..backends._amg import AmgBackend
from ..backends._choice import AutoBackend
from ..backends._cupy import CupyBackend
from ..backends._mpi import MpiBackend
from ..backends._numba import NumbaBackend
from ..core import Component, hookimpl
from ..selection import RULES, Rule
from ._presets import OF_PRESETS, PRESETS
from .globalizations._filter import Filter
from .globalizations._funnel import Funnel
from .globalizations._line_search import LineSearch
from .globalizations._nonmonotone import Nonmonotone
from .globalizations._trace import Trace
from .globalizations._trust_region import TrustRegion
from .linear_solvers._amg import Amg
from .linear_solvers._auto import AutoLinearSolver
from .linear_solvers._feral import Feral
from .linear_solvers._lapack import Lapack
from .linear_solvers._qdldl import Qdldl
from .linear_solvers._supernodal import Supernodal
from .models._bfgs import Bfgs
from .models._exact import Exact
from .models._finite_difference import FiniteDifference
from .models._gauss_newton import GaussNewton
from .models._lbfgs import Lbfgs
from .models._lsr1 import Lsr1
from .models._separable import Separable
from .models._spectral import Spectral
from .models._sr1 import Sr1
from .projectors._auto import AutoProjector
from .projectors._cholesky import Cholesky
from .projectors._dense_qr import DenseQr
from .projectors._identity import Identity
from .projectors._kkt import Kkt
from .projectors._lsqr import Lsqr
from .projectors._set import SetProjector
from .projectors._sparse_qr import SparseQr
from .strategies._active_set import ActiveSetStrategy
from .strategies._active_set_newton import ActiveSetNewton
from .strategies._dual_active_set import DualActiveSetStrategy
from .strategies._feasible import Feasible
from .strategies._interior_point import InteriorPointStrategy
from .strategies._lagrangian import AugmentedLagrangian
from .strategies._newton import Newton
from .strategies._newton_krylov import NewtonKrylov
from .strategies.barrier._strategy import Barrier
from .strategies.convex._strategies import MovingAsymptotes, SequentialConvex
from .strategies.sqp._strategy import Sqp
from .subproblems._active_set import ActiveSet
from .subproblems._compact_l2 import CompactL2
from .subproblems._convex_qp import ConvexQp
from .subproblems._daqp import Daqp
from .subproblems._dual import Dual
from .subproblems._eigen import Eigen
from .subproblems._gltr import Gltr
from .subproblems._interior_point import InteriorPoint
from .subproblems._levenberg_marquardt import LevenbergMarquardt
from .subproblems._lin_more import LinMore
from .subproblems._shape_changing import ShapeChanging
from .subproblems._spg import Spg
from .subproblems._steihaug import Steihaug

__all__: list[str] = []


@hookimpl
def trframe_components() -> list[type[Component]]:
    return [
        *(Bfgs, Lbfgs, Lsr1, Sr1, Spectral, Separable, Exact, FiniteDifference, GaussNewton),
        *(AutoProjector, Identity, DenseQr, Cholesky, SparseQr, Lsqr, Kkt, SetProjector),
        *(CompactL2, ShapeChanging, Gltr, Steihaug, Eigen, Spg, LinMore, ActiveSet, Daqp),
        *(ConvexQp, Dual, InteriorPoint, LevenbergMarquardt),
        *(TrustRegion, LineSearch, Nonmonotone, Trace, Funnel, Filter),
        *(Feasible, Sqp, Barrier, Newton, AugmentedLagrangian, SequentialConvex, MovingAsymptotes),
        *(
            NewtonKrylov,
            ActiveSetNewton,
            ActiveSetStrategy,
            DualActiveSetStrategy,
            InteriorPointStrategy,
        ),
        *(AutoLinearSolver, Lapack, Qdldl, Supernodal, Feral, Amg),
        *(AutoBackend, NumpyBackend, NumbaBackend, AmgBackend, ArrayBackend, CupyBackend),
        MpiBackend,
    ]


@hookimpl
def trframe_presets() -> dict[str, dict[str, Any]]:
    return PRESETS


@hookimpl
def trframe_rules() -> list[Rule]:
    return [*RULES, *OF_PRESETS]
