"""For `pyomo.environ.SolverFactory`. Pyomo's class for IPOPT handles any files."""

import io
import os
import re
import sys
import time
from typing import Any, ClassVar

from pyomo.common.collections import Bunch
from pyomo.common.gc_manager import PauseGC
from pyomo.common.tempfiles import TempfileManager
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import SolverFactory, SolverResults
from pyomo.solvers.plugins.solvers.IPOPT import IPOPT

from .._modelling.ampl.options import Pairs
from .._modelling.ampl.sol import Answer
from .._modelling.pyomo.model import Names, Walked
from ..io.nl._file import Header
from ._call import VERSION, Guarded, solve, solve_walked, walked_model


class Classic(Guarded, IPOPT):
    """trframe, inside this process."""

    _relies_on: ClassVar[dict[str, int]] = {
        "_presolve": 3,
        "_convert_problem": 5,
        "create_command_line": 3,
        "_execute_command": 2,
    }
    as_ipopt = False
    _model: Any = None
    _walked: Walked | None = None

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

    def _convert_problem(self, args: Any, problem_format: Any, *others: Any, **kwds: Any) -> Any:
        wants_file = self._keepfiles or self._soln_file or kwds.keys() - {"symbolic_solver_labels"}
        try:
            self._walked = None if wants_file else walked_model(self._model, self._options())
        except BaseException:
            TempfileManager.pop()
            raise
        if self._walked is None:
            return super()._convert_problem(args, problem_format, *others, **kwds)
        symbols = SymbolMap()
        with PauseGC():
            for letter, components in zip("vco", self._walked[1:4]):
                symbols.addSymbols([(one, f"{letter}{i}") for i, one in enumerate(components)])
        self._model.solutions.add_symbol_map(symbols)
        return [os.curdir], problem_format, id(symbols)  # Pyomo insists on a path that exists

    def create_command_line(self, executable: str, problem_files: list[str]) -> Any:
        stub = problem_files[0].removesuffix(".nl")
        self._results_file = self._soln_file = None if self._walked else f"{stub}.sol"
        return Bunch(cmd=[self.name, stub], log_file=self._log_file)

    def _options(self) -> Pairs:
        options = [(key, value) for key, value in self.options.items() if key != "solver"]
        return options + ([("max_wall_time", self._timelimit)] if self._timelimit else [])

    def _execute_command(self, command: Any) -> list[Any]:
        started, streams = time.time(), [sys.stdout] if self._tee else []
        options, as_ipopt, self._answer = self._options(), self.as_ipopt, None
        try:
            if self._walked:
                result, self._answer, log = solve_walked(self._walked, options, as_ipopt, streams)
            else:
                result, log = solve(command.cmd[1], options, self._names(), as_ipopt, streams)
        except BaseException:
            TempfileManager.pop(remove=not self._keepfiles)
            raise
        finally:
            self._model = self._walked = None
        self._last_solve_time, self._iterations = time.time() - started, result.nit
        return [0, log]

    def process_output(self, code: int) -> Any:
        answer, self._answer = self._answer, None
        with PauseGC():
            results = self._results_of(answer) if answer else super().process_output(code)
        results.solver.message = results.solver.message.replace("\\x3a", ":")
        results.solver.iterations = self._iterations
        return results

    def _results_of(self, answer: Answer) -> Any:
        """Pyomo's reader of .sol files gives the status. The vectors need not pass through text."""
        head = answer._replace(x=[], duals=[], suffixes={}).text(Header(["0"], []))
        results = self._results_reader._load(io.StringIO(head), SolverResults(), None, [])
        results.solver.error_rc, results.solver.time = 0, self._last_solve_time
        problem = results.problem
        problem.number_of_constraints, problem.number_of_variables = (
            len(answer.duals),
            len(answer.x),
        )

        def is_wanted(name: str) -> bool:
            return any(re.match(pattern, name) for pattern in self._suffixes)

        for solution in results.solution:
            entries = [{"Value": value} for value in answer.x]
            for name in filter(is_wanted, answer.suffixes):
                for i, value in answer.suffixes[name].items():
                    entries[i][name] = value
            solution.variable.update({f"v{i}": entry for i, entry in enumerate(entries)})
            if is_wanted("dual"):
                solution.constraint.update(
                    {f"c{i}": {"Dual": y} for i, y in enumerate(answer.duals)}
                )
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
