"""For `pyomo.contrib.solver`. Pyomo's class for IPOPT presolves, scales and writes the model."""

from typing import Any, ClassVar

from pyomo.contrib.solver.common.base import Availability, LegacySolverWrapper
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.solvers.asl_sol_reader import (
    asl_solve_code_to_solution_status,
    parse_asl_sol_file,
)
from pyomo.contrib.solver.solvers.ipopt import Ipopt, IpoptSolutionLoader

from ..core._result import Status
from ._call import VERSION, Guarded, Names, solve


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

    def _run_ipopt(
        self, results: Any, config: Any, nl_info: Any, basename: str, timer: Any, model: Any
    ) -> None:
        options = list(config.solver_options.value().items())
        options += [] if config.time_limit is None else [("max_wall_time", config.time_limit)]
        names = Names.of(nl_info.variables), Names.of(nl_info.constraints)
        result, results.solver_log = solve(basename, options, names, self.as_ipopt, config.tee)
        results.solver_version, results.extra_info.iteration_count = VERSION, result.nit
        with open(f"{basename}.sol", encoding="utf-8") as file:
            answer = parse_asl_sol_file(file)
        results.solution_loader = IpoptSolutionLoader(answer, nl_info, model)
        asl_solve_code_to_solution_status(answer, results)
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
