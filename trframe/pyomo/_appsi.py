"""For `pyomo.contrib.appsi`, whose class for IPOPT keeps the model between solves."""

import math
import sys
from typing import Any, ClassVar

from pyomo.contrib.appsi.base import PersistentSolutionLoader, SolverFactory
from pyomo.contrib.appsi.cmodel import cmodel_available
from pyomo.contrib.appsi.solvers.ipopt import Ipopt

from .._modelling.pyomo.model import Names
from ._call import VERSION, Guarded, solve


class Appsi(Guarded, Ipopt):
    """trframe, inside this process."""

    _relies_on: ClassVar[dict[str, int]] = {"_apply_solver": 2, "_parse_sol": 1}

    def available(self) -> Any:
        kinds = self.Availability
        return kinds.FullLicense if cmodel_available else kinds.NeedsCompiledExtension

    def version(self) -> tuple[int, ...]:
        return VERSION

    def _apply_solver(self, timer: Any) -> Any:
        config, writer = self.config, self._writer
        options = list(self.ipopt_options.items())
        options += [] if config.time_limit is None else [("max_wall_time", config.time_limit)]
        names = Names.of(writer.get_ordered_vars()), Names.of(writer.get_ordered_cons())
        solve(self._filename, options, names, True, [sys.stdout] if config.stream_solver else [])
        results, objective = self._parse_sol(), writer.get_active_objective()
        results.best_objective_bound = (
            None if objective is None else -int(objective.sense) * math.inf
        )
        results.solution_loader = PersistentSolutionLoader(solver=self)
        return results


def register(name: str) -> None:
    """The classic factory gets it too, as appsi_NAME."""
    SolverFactory.register(name=name, doc=Appsi.__doc__)(Appsi)
