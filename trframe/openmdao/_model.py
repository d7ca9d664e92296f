"""An OpenMDAO model as the functions that `minimize` takes, in the driver's scaling."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from openmdao.core.analysis_error import AnalysisError
from openmdao.core.driver import RecordingDebugging
from scipy import sparse

from ..core import Array, Matrix
from ..core._failures import EvaluationError

_NO_LIMIT = 1e21  # OpenMDAO has written 1e30 for none, and its scaling may shrink that
_SPARSE = 0.1  # the share of a Jacobian's entries below which it is kept sparse
_SMALL = 1000  # entries, up to which it stays dense


class Model:
    """Runs the model once for each point, and takes its total derivatives once."""

    def __init__(self, driver: Any) -> None:
        self.driver, self.variables = driver, list(driver._designvars)
        self.linear = [name for name, meta in driver._cons.items() if meta.get("linear")]
        self.curved = [name for name in driver._cons if name not in self.linear]
        self._x: Array | None = None
        self._totals: Array | None = None

    def start(self) -> Array:
        return _joined(self.driver.get_design_var_values(), self.variables)

    def limits(self, kind: str, names: list[str]) -> tuple[Array, Array]:
        """Return the lower and the upper limits of these design variables or constraints."""
        driver, pairs = self.driver, []
        scaled = driver._autoscaler.get_bounds_scaling(kind)
        for name in names:
            meta = (driver._designvars if kind == "design_var" else driver._cons)[name]
            own, factor = scaled[name], meta["total_scaler"]
            ends = (own.lower, own.upper) if own.equals is None else (own.equals, own.equals)
            lower, upper = (
                np.broadcast_to(np.nan if end is None else np.ravel(end), meta["size"])
                for end in ends
            )
            # OpenMDAO leaves it to the driver that a negative factor exchanges the two.
            pairs.append(
                np.where(factor is not None and factor < 0, [upper, lower], [lower, upper])
            )
        both = np.concatenate(pairs, axis=1)
        lower, upper = np.where(np.abs(both) < _NO_LIMIT, both, [[-np.inf], [np.inf]])
        return lower, upper

    def run(self, x: Array) -> None:
        if self._x is not None and np.array_equal(x, self._x):
            return
        driver, self._x, self._totals = self.driver, None, None
        model = driver._problem().model
        last = model._outputs.asarray().copy()
        driver._vectors["design_var"].set_data(x, driver_scaling=True)
        driver._set_design_vars(driver_scaling=True)
        try:
            with RecordingDebugging(driver._get_name(), driver.iter_count, driver):
                driver.iter_count += 1
                with model._relevance.nonlinear_active("iter"):
                    driver._run_solve_nonlinear()
        except AnalysisError:
            model._clear_iprint()
            model._outputs.set_val(last)  # the next solve would start from a state that diverged
            raise
        self._x = x.copy()

    def values(self, names: list[str]) -> Array:
        return _joined(self.driver.get_constraint_values(), names)

    def linear_rows(self) -> Matrix:
        return _sparse_if_so(self.driver._compute_totals(self.linear, self.variables, "array"))

    def objective(self, x: Array) -> float:
        with _failing():
            self.run(x)
        (value,) = self.driver.get_objective_values().values()
        if np.size(value) != 1:
            raise ValueError(f"The objective must be one number, but has {np.size(value)}.")
        return float(np.ravel(value)[0])

    def constraints(self, x: Array) -> Array:
        self.objective(x)
        return self.values(self.curved)

    def gradient(self, x: Array) -> Array:
        return self._derivatives(x)[0]

    def jacobian(self, x: Array) -> Matrix:
        return _sparse_if_so(self._derivatives(x)[1:])

    def _derivatives(self, x: Array) -> Array:
        with _failing():
            self.run(x)
            if self._totals is None:
                responses = [*self.driver._objs, *self.curved]
                self._totals = self.driver._compute_totals(responses, self.variables, "array")
        return self._totals


@contextmanager
def _failing() -> Iterator[None]:
    try:
        yield
    except AnalysisError as error:
        raise EvaluationError(str(error)) from error


def _joined(values: dict[str, Any], names: list[str]) -> Array:
    return np.concatenate([np.ravel(values[name]) for name in names]).astype(float)


def _sparse_if_so(J: Array) -> Matrix:
    """A copy: OpenMDAO writes the next derivatives into the same array."""
    is_sparse = J.size > _SMALL and np.count_nonzero(J) < _SPARSE * J.size
    return sparse.csr_array(J) if is_sparse else J.copy()
