"""For `pyomo.environ.SolverFactory`. Pyomo's class for IPOPT writes and reads the files."""

import sys
import time
from typing import Any, ClassVar

from pyomo.common.collections import Bunch
from pyomo.common.tempfiles import TempfileManager
from pyomo.opt import SolverFactory
from pyomo.solvers.plugins.solvers.IPOPT import IPOPT

from ._call import VERSION, Guarded, Names, solve


class Classic(Guarded, IPOPT):
    """trframe, inside this process."""

    _relies_on: ClassVar[dict[str, int]] = {
        "_presolve": 3,
        "create_command_line": 3,
        "_execute_command": 2,
    }
    as_ipopt = False
    _model: Any = None

    def __init__(self, **keywords: Any) -> None:
        keywords.pop("executable", None)
        super().__init__(**keywords)
        self.name = "ipopt" if self.as_ipopt else "trframe"

    def set_executable(self, name: Any = None, validate: bool = True) -> None:
        """There is none to set."""

    def _default_executable(self) -> str:
        return sys.executable

    def _get_version(self) -> tuple[int, ...]:
        return VERSION

    def has_linear_solver(self, linear_solver: str) -> bool:
        """Each of IPOPT's is accepted."""
        return True

    def _presolve(self, *arguments: Any, **keywords: Any) -> None:
        self._model = arguments[0]
        super()._presolve(*arguments, **keywords)

    def create_command_line(self, executable: str, problem_files: list[str]) -> Any:
        stub = problem_files[0].removesuffix(".nl")
        self._results_file = self._soln_file = f"{stub}.sol"
        return Bunch(cmd=[self.name, stub], log_file=self._log_file)

    def _execute_command(self, command: Any) -> list[Any]:
        options = [(key, value) for key, value in self.options.items() if key != "solver"]
        options += [("max_wall_time", self._timelimit)] if self._timelimit else []
        started, streams = time.time(), [sys.stdout] if self._tee else []
        try:
            result, log = solve(command.cmd[1], options, self._names(), self.as_ipopt, streams)
        except BaseException:
            TempfileManager.pop(remove=not self._keepfiles)
            raise
        finally:
            self._model = None
        self._last_solve_time, self._iterations = time.time() - started, result.nit
        return [0, log]

    def process_output(self, code: int) -> Any:
        results = super().process_output(code)
        results.solver.message = results.solver.message.replace("\\x3a", ":")
        results.solver.iterations = self._iterations
        return results

    def _names(self) -> tuple[Names, Names] | None:
        """None for a model that was given as a file."""
        if self._smap_id is None:
            return None
        maps = getattr(getattr(self._model, "solutions", None), "symbol_map", None)
        maps = maps or getattr(self._model, "._symbol_maps")  # where pyomo.kernel keeps them
        symbols = maps[self._smap_id].bySymbol
        variables, rows = ([key for key in symbols if key[0] == letter] for letter in "vc")
        return (
            Names(lambda i: symbols[f"v{i}"], len(variables)),
            Names(lambda i: symbols[f"c{i}"], len(rows)),
        )


class _AsIpopt(Classic):
    as_ipopt = True


def register(name: str) -> None:
    SolverFactory.register(name, doc=Classic.__doc__)(_AsIpopt if name == "ipopt" else Classic)
