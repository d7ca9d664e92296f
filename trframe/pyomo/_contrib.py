"""For `pyomo.contrib.solver`. Pyomo's class for IPOPT handles any files."""

import time
from datetime import UTC, datetime
from typing import Any, ClassVar

from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, LegacySolverWrapper
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.contrib.solver.solvers.asl_sol_reader import (
    ASLSolFileData,
    asl_solve_code_to_solution_status,
    parse_asl_sol_file,
)
from pyomo.contrib.solver.solvers.ipopt import Ipopt, IpoptSolutionLoader
from pyomo.core.staleflag import StaleFlagManager
from pyomo.repn.plugins.nl_writer import NLWriterInfo

from .._modelling.ampl.options import Pairs
from .._modelling.pyomo.model import Names, Walked
from ..core._result import Result, Status
from ._call import VERSION, Guarded, solve, solve_walked, walked_model


class Contrib(Guarded, Ipopt):
    """trframe, inside this process."""

    _relies_on: ClassVar[dict[str, int]] = {"_run_ipopt": 7}
    as_ipopt = False

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return VERSION

    def has_linear_solver(self, linear_solver: str) -> bool:
        """Each of IPOPT's is accepted."""
        return True

    def solve(self, model: Any, **keywords: Any) -> Any:
        self._check_pyomo()
        started, config = time.perf_counter(), self.config(value=keywords, preserve_implicit=True)
        results = Results()
        results.timing_info.start_timestamp = datetime.now(UTC)
        wants_file = config.working_dir or any(config.writer_config.user_values())
        walked = None if wants_file else walked_model(model, _options(config))
        # The writer's presolve alone may prove that a model is infeasible.
        if not (
            walked and not walked.has_constant_rows and self._run(results, config, walked, model)
        ):
            return super().solve(model, **keywords)
        StaleFlagManager.mark_all_as_stale()
        is_optimal = results.solution_status == SolutionStatus.optimal
        if config.raise_exception_on_nonoptimal_result and not is_optimal:
            raise NoOptimalSolutionError()
        if config.load_solutions:
            results.solution_loader.load_solution()
        config.timer = config.timer or HierarchicalTimer()
        results.solver_name, results.solver_config = self.name, config
        results.timing_info.timer = config.timer
        results.timing_info.wall_time = time.perf_counter() - started
        return results

    def _run(self, results: Any, config: Any, walked: Walked, model: Any) -> bool:
        """Solve without a file, and fill in the results. False if the model seems infeasible."""
        found = solve_walked(walked, _options(config), self.as_ipopt, config.tee)
        (result, answer, results.solver_log), data = found, ASLSolFileData()
        data.message, data.solve_code, data.primals, data.duals, data.var_suffixes = answer
        _fill_in(results, result, data, NLWriterInfo(*walked[1:4]), model)
        if result.success and walked.objectives:
            results.incumbent_objective = float(result.fun)
        return result.status is not Status.INFEASIBLE

    def _run_ipopt(
        self, results: Any, config: Any, nl_info: Any, basename: str, timer: Any, model: Any
    ) -> None:
        names = Names.of(nl_info.variables), Names.of(nl_info.constraints)
        found = solve(basename, _options(config), names, self.as_ipopt, config.tee)
        result, results.solver_log = found
        with open(f"{basename}.sol", encoding="utf-8") as file:
            _fill_in(results, result, parse_asl_sol_file(file), nl_info, model)


def _options(config: Any) -> Pairs:
    limit = [] if config.time_limit is None else [("max_wall_time", config.time_limit)]
    return [*config.solver_options.value().items(), *limit]


def _fill_in(results: Any, result: Result, data: Any, nl_info: Any, model: Any) -> None:
    results.solver_version, results.extra_info.iteration_count = VERSION, result.nit
    results.solution_loader = IpoptSolutionLoader(data, nl_info, model)
    asl_solve_code_to_solution_status(data, results)
    if result.status is Status.TIME_LIMIT:  # a .sol file has one range of codes for all limits
        results.termination_condition = TerminationCondition.maxTimeLimit


class _AsIpopt(Contrib):
    as_ipopt = True


class _WithMessage(LegacySolverWrapper):
    """Pyomo's own wrapper drops the message, which says why a run has failed."""

    def _map_results(self, model: Any, results: Any) -> Any:
        mapped, solution = super()._map_results(model, results)
        if "solver_message" in results.extra_info:
            mapped.solver.message = results.extra_info.solver_message
        return mapped, solution


def register(name: str) -> None:
    """The classic factory gets it too, as NAME_v2."""
    solver = _AsIpopt if name == "ipopt" else Contrib
    legacy = type("Legacy", (_WithMessage, solver), {})
    SolverFactory.register(name, f"{name}_v2", Contrib.__doc__)(solver, legacy)
