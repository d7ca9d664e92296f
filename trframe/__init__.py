"""Large-scale trust-region optimisation, called like `scipy.optimize.minimize`."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from . import _moved

if TYPE_CHECKING:
    from . import batch, compat, sets
    from . import selection as selection
    from ._modelling.casadi.problem import from_casadi
    from .api._check import check_derivatives
    from .api._factorize import factorize
    from .api._minimize import minimize
    from .api._pca import sparse_pca
    from .api._prepare import prepare
    from .api._qp import solve_qp
    from .api._solver import Solver
    from .api._trs import solve_trs
    from .batch._multistart import multistart
    from .core import (
        Backend,
        Globalization,
        LinearSolver,
        Projector,
        QuasiNewtonModel,
        Strategy,
        SubproblemSolver,
    )
    from .core._failures import EvaluationError
    from .core._registry import hookimpl
    from .core._result import Result, Status
    from .fitting._curve_fit import curve_fit
    from .fitting._intervals import profile_intervals
    from .fitting._least_squares import least_squares
    from .fitting._root import root
    from .io._read import read_problem
    from .io.reports._plot import plot_history

__version__ = "0.1.0"
_moved.install()

__all__ = [
    "Backend",
    "EvaluationError",
    "Globalization",
    "LinearSolver",
    "Projector",
    "QuasiNewtonModel",
    "Result",
    "Solver",
    "Status",
    "Strategy",
    "SubproblemSolver",
    "batch",
    "check_derivatives",
    "compat",
    "curve_fit",
    "factorize",
    "from_casadi",
    "hookimpl",
    "least_squares",
    "minimize",
    "multistart",
    "plot_history",
    "prepare",
    "profile_intervals",
    "read_problem",
    "root",
    "sets",
    "solve_qp",
    "solve_trs",
    "sparse_pca",
]

# Everything loads on first use, so that `trframe --version` need not wait for SciPy.
_MODULES = "api", "backends", "batch", "compat", "core", "plugins", "selection", "sets"
_ON_FIRST_USE = {
    **dict.fromkeys(("Backend", "Globalization", "LinearSolver", "Projector"), ".core"),
    **dict.fromkeys(("QuasiNewtonModel", "Strategy", "SubproblemSolver"), ".core"),
    "EvaluationError": ".core._failures",
    "Result": ".core._result",
    "Solver": ".api._solver",
    "Status": ".core._result",
    "hookimpl": ".core._registry",
    "minimize": ".api._minimize",
    "check_derivatives": ".api._check",
    "curve_fit": ".fitting._curve_fit",
    "factorize": ".api._factorize",
    "from_casadi": "._modelling.casadi.problem",
    "least_squares": ".fitting._least_squares",
    "multistart": ".batch._multistart",
    "plot_history": ".io.reports._plot",
    "prepare": ".api._prepare",
    "profile_intervals": ".fitting._intervals",
    "read_problem": ".io._read",
    "root": ".fitting._root",
    "solve_qp": ".api._qp",
    "solve_trs": ".api._trs",
    "sparse_pca": ".api._pca",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return _import_module(f".{name}", __name__)
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module 'trframe' has no attribute {name!r}")
    globals()[name] = found = getattr(_import_module(_ON_FIRST_USE[name], __name__), name)
    return found


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
