"""`trframe.openmdao.Driver`."""

from typing import Any

import numpy as np
from openmdao.core.driver import Driver as OpenMdaoDriver
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from ..api._minimize import minimize
from ..api._solver import Solver
from ..core._result import Result
from ..selection._rule import Rule
from ..selection._traits import SMALL
from ._model import Model

_SUPPORTED = (
    *("optimization", "gradients", "simultaneous_derivatives", "inequality_constraints"),
    *("equality_constraints", "two_sided_constraints", "linear_constraints"),
)

# However few the variables, a run of a model costs more than an iteration of this strategy.
_DESIGN = Rule(
    "openmdao",
    lambda t: bool(t.nonlinear_constraints) and t.is_boxed and t.n <= SMALL and not t.is_square,
    {"strategy": {"name": "sequential-convex", "fallback": True}},
)
_AUTO = Solver(rules=[_DESIGN])


class Driver(OpenMdaoDriver):
    """Optimises an OpenMDAO model by `trframe.minimize`.

    It follows OpenMDAO's scaling, `linear=True`, total coloring and recorders. An `AnalysisError`
    shortens the step. The model runs once at each point, and is left at the result.

    Its options are `method`, as for `minimize`; `tol`, which sets `gtol`; `maxiter`; and `disp`,
    which prints the progress. A run without success prints its message in any case.

    Attributes:
        opt_settings: Further options of `minimize`, such as `ctol` or `M`, in the driver's scaling.
        trframe_result: The `Result` of the last run, in that scaling.

    Examples:
        >>> import openmdao.api as om
        >>> import trframe.openmdao
        >>> problem = om.Problem(reports=False)
        >>> _ = problem.model.add_subsystem("c", om.ExecComp("f = (x - 3)**2"), promotes=["*"])
        >>> problem.model.add_design_var("x", upper=2)
        >>> problem.model.add_objective("f")
        >>> problem.driver = trframe.openmdao.Driver()
        >>> problem.setup().run_driver().success, problem["x"]
        (True, array([2.]))
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        for name in _SUPPORTED:
            self.supports[name] = True
        self.supports["integer_design_vars"] = self.supports["distributed_design_vars"] = False
        self.supports._read_only = True
        self.opt_settings: dict[str, Any] = {}
        self.trframe_result: Result | None = None

    def _declare_options(self) -> None:
        declare = self.options.declare
        declare("method", "auto", desc="A preset's name, or a trframe.Solver.", recordable=False)
        declare("tol", None, lower=0.0, allow_none=True, desc="trframe's gtol.")
        declare("maxiter", None, lower=0, allow_none=True, desc="The limit on iterations.")
        declare("disp", False, types=bool, desc="Whether to print the progress.")

    def _get_name(self) -> str:
        return "trframe"

    def _setup_driver(self, problem: Any) -> None:
        super()._setup_driver(problem)
        if len(self._objs) > 1:
            raise RuntimeError(f"{self.msginfo} takes one objective, not {len(self._objs)}.")

    def run(self) -> bool:
        """Optimise. As OpenMDAO expects, the answer is whether that has failed."""
        self.result.reset()
        self.iter_count, self._total_jac, self._total_jac_linear = 0, None, None
        self.trframe_result = None
        self._check_for_missing_objective()
        self._check_for_invalid_desvar_values()
        if not self._designvars:
            raise RuntimeError(f"{self.msginfo}: the problem has no design variables.")
        model = Model(self)
        bounds = Bounds(*model.limits("design_var", list(self._designvars)))
        model.run(x0 := model.start().clip(bounds.lb, bounds.ub))
        constraints: list[Any] = []
        if model.linear:
            A, (lb, ub) = model.linear_rows(), model.limits("constraint", model.linear)
            shift = model.values(model.linear) - A @ x0
            constraints.append(LinearConstraint(A, lb - shift, ub - shift))
        if model.curved:
            limits = model.limits("constraint", model.curved)
            constraints.append(NonlinearConstraint(model.constraints, *limits, model.jacobian))
        self._problem().get_total_coloring(self._coloring_info, run_model=False)
        self.trframe_result = result = minimize(
            model.objective,
            np.array(x0),
            method=_AUTO if (method := self.options["method"]) == "auto" else method,
            jac=model.gradient,
            bounds=bounds,
            constraints=constraints,
            tol=self.options["tol"],
            options={key: self.options[key] for key in ("maxiter", "disp")} | self.opt_settings,
        )
        if not (result.success or self.options["disp"] or self._problem().comm.rank):
            print(f"trframe has found no solution. {result.message}")
        return not result.success

    def get_exit_status(self) -> str:
        """Return "SUCCESS", or else the name of trframe's status."""
        result = self.trframe_result
        return "NOT_RUN" if result is None else "SUCCESS" if result.success else result.status.name
