"""Large-scale trust-region optimisation, called like `scipy.optimize.minimize`."""

from . import sets
from .api._check import check_derivatives
from .api._factorize import factorize
from .api._minimize import minimize
from .api._pca import sparse_pca
from .api._qp import solve_qp
from .api._solver import Solver
from .api._trs import solve_trs
from .core import Backend, Globalization, Projector, QuasiNewtonModel, SubproblemSolver
from .core._registry import hookimpl
from .core._result import Result, Status
from .io._plot import plot_history
from .io._read import read_problem

__version__ = "0.1.0"

__all__ = [
    "Backend",
    "Globalization",
    "Projector",
    "QuasiNewtonModel",
    "Result",
    "Solver",
    "Status",
    "SubproblemSolver",
    "check_derivatives",
    "factorize",
    "hookimpl",
    "minimize",
    "plot_history",
    "read_problem",
    "sets",
    "solve_qp",
    "solve_trs",
    "sparse_pca",
]
