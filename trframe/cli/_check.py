"""The command `trframe check`."""

import argparse
import re
from pathlib import Path
from typing import Any

from .._modelling.nonlinear import NonlinearProgram
from .._modelling.problems import QuadraticProgram
from ..api._check import check_derivatives
from ..api._solver import Solver
from ..core._names import unknown
from ..core._registry import KINDS, registry
from ..io._read import read_problem
from ..testing import checks_for
from ._shared import blaming


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "target", nargs="?", help="a file, or a plugin's or component's name (all plugins)"
    )
    parser.add_argument(
        "--config", type=Path, metavar="FILE", help="a configuration, whatever its ending"
    )
    parser.add_argument("--plugin", metavar="NAME", help="a plugin, even if a file has its name")


def run(args: argparse.Namespace) -> tuple[bool, Any]:
    path = Path(args.target or "")
    if args.config or path.suffix.lower() in (".toml", ".json"):
        config = Solver.from_config(args.config or path).to_config()
        passed = True
        lines = ["The configuration is valid:", *(f"  {k} = {v}" for k, v in config.items())]
    elif not args.plugin and (path.is_file() or path.suffix or len(path.parts) > 1):
        passed, lines = _problem(path)
    else:
        passed, lines = _plugins(args.plugin or args.target)
    if not args.json:
        print("\n".join(lines))
    return passed, {"success": passed, "findings": lines}


def _problem(path: Path) -> tuple[bool, list[str]]:
    problem = read_problem(path, relax_integers=True)
    if isinstance(problem, QuadraticProgram):
        m, n = problem.A.shape
        return True, [f"The file is valid: {n} variables, {m} rows, {problem.P.nnz} nonzeros in P."]
    if isinstance(problem, NonlinearProgram):
        return True, [f"The file is valid: {len(problem.x0)} variables, {len(problem.lb)} rows."]
    with blaming(path):
        found = check_derivatives(**{k: v for k, v in problem.arguments.items() if k != "options"})
    return bool(found), str(found).splitlines()


def _plugins(wanted: str | None) -> tuple[bool, list[str]]:
    known = registry()

    def names(package: str) -> list[str]:
        """The distribution's, the entry point's and the module's."""
        return re.findall(r"[\w.-]+", package.replace("_", "-"))

    def chosen(package: str, name: str = "") -> bool:
        return wanted is None or wanted.replace("_", "-") in (name, *names(package))

    lines = [
        f"FAILED {package}: {error}" for package, error in known.failures.items() if chosen(package)
    ]
    for (kind, name), package in known.packages.items():
        if chosen(package, name):
            try:
                checks = list(checks_for(known.build(kind, name))) if kind in KINDS else []
                for check in checks:
                    check()
                if kind not in KINDS:  # a solver is made only of a valid preset or rule
                    Solver.from_config({"preset": name} if kind == "preset" else {"rules": [name]})
                lines.append(f"ok     {kind} {name}" + f" ({len(checks)} checks)" * bool(checks))
            except Exception as error:
                missing = isinstance(error, ValueError) and str(error).startswith(
                    f"The backend {name!r}"
                )
                lines.append(f"{'absent' if missing else 'FAILED'} {kind} {name}: {error}")
    if not lines:
        raise unknown(
            "file or plugin", wanted, {names(package)[0] for package in known.packages.values()}
        )
    return not any(line.startswith("FAILED") for line in lines), lines
