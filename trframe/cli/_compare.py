"""The command `trframe compare`."""

import argparse
import math
import time
from pathlib import Path
from typing import Any

import numpy as np

from ..api._qp import METHODS
from ..api._scipy import translate
from ..api._solver import Solver
from ..core import Array, Status
from ..core._files import replacing
from ..io._read import read_problem
from ..io.reports._charts import Chart, to_svg
from ..io.reports._html import page
from ..io.reports._plot import figure_of
from ..io.reports._solutions import write_text
from ._shared import add_run_arguments, blaming, check_outputs, options_of, print_table

_FACTORS = (1, 2, 4, 16, math.inf)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE")
    parser.add_argument(
        "--method",
        "--methods",
        action="append",
        default=[],
        metavar="NAME",
        help="presets; repeat it, or use commas",
    )
    parser.add_argument(
        "--config",
        action="append",
        default=[],
        type=Path,
        metavar="FILE",
        help="a solver; may be repeated",
    )
    parser.add_argument(
        "--cost",
        choices=("seconds", "nit", "nfev"),
        default="seconds",
        help="what the profile compares",
    )
    parser.add_argument(
        "--profile", type=Path, metavar="FILE", help="draw the profile as .svg, .html, .png or .pdf"
    )
    add_run_arguments(parser)


def run(args: argparse.Namespace) -> tuple[bool, Any]:
    check_outputs([args.profile], [*args.files, *args.config])
    if args.profile and args.profile.suffix.lower() not in (".svg", ".html", ".png", ".pdf"):
        raise ValueError("--profile must end in .svg, .html, .png or .pdf.")
    names = [name.strip() for given in args.method for name in given.split(",")]
    solvers: dict[str, Any] = {
        name: name for name in names or ([] if args.config else ["auto", "sqp", "lmtr"])
    }
    for name in solvers.keys() - set(METHODS):
        translate(name, None, METHODS)
    solvers |= {str(path): Solver.from_config(path) for path in args.config}
    problems = [read_problem(path, relax_integers=args.relax_integers) for path in args.files]
    runs = [
        {"problem": path.name, "solver": name} | _attempt(problem, path, solver, options_of(args))
        for path, problem in zip(args.files, problems)
        for name, solver in solvers.items()
    ]
    costs = np.array([max(row[args.cost], 1e-9) if row["success"] else np.inf for row in runs])
    ratios = dict(zip(solvers, performance_ratios(costs.reshape(len(problems), -1)).T))
    shares = {
        name: [float(np.mean(np.isfinite(r) & (r <= k))) for k in _FACTORS]
        for name, r in ratios.items()
    }
    if not args.json:
        _show(runs, shares, args.cost)
    if args.profile:
        _draw(args.profile, _profile(ratios, args.cost))
    return bool(np.isfinite(costs.reshape(len(problems), -1)).any(axis=1).all()), {
        "runs": runs,
        "ratios": ratios,
    }


def _attempt(problem: Any, path: Path, solver: Any, options: dict[str, Any]) -> dict[str, Any]:
    started = time.perf_counter()
    try:
        with blaming(path):
            result = problem.solve(solver, options)
    except ValueError as error:
        if not any(
            text in str(error) for text in ("requires the capability", "cannot handle these")
        ):
            raise
        empty = dict.fromkeys(("fun", "optimality", "nit", "nfev", "seconds"), math.nan)
        return {"success": False, "status": "REFUSED", "message": str(error), **empty}
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    facts = {key: result[key] for key in ("success", "message", "fun", "optimality", "nit", "nfev")}
    return facts | {"status": result.status.name, "seconds": time.perf_counter() - started}


def performance_ratios(costs: Array) -> Array:
    """Each cost over the best for its problem, infinite for a failure (Dolan and Moré, 2002)."""
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(costs), costs / costs.min(axis=1, keepdims=True), np.inf)


def _show(runs: list[dict[str, Any]], shares: dict[str, list[float]], cost: str) -> None:
    formats = {
        "problem": "",
        "solver": "",
        "success": "",
        "status": "",
        "fun": ".9g",
        "optimality": ".1e",
        "nit": "",
        "nfev": "",
        "seconds": ".3f",
    }
    print_table(
        list(formats),
        [
            [format(row[k], f) if row[k] == row[k] else "-" for k, f in formats.items()]
            for row in runs
        ],
    )
    print(f"\nShare of problems solved within a factor of the best, in {cost}:")
    rows = [[name, *(f"{share:.0%}" for share in values)] for name, values in shares.items()]
    print_table(["solver", *(f"{k}x" for k in _FACTORS[:-1]), "at all"], rows)


def _profile(ratios: dict[str, Array], cost: str) -> Chart:
    solved = {name: np.sort(np.log2(r[np.isfinite(r)])) for name, r in ratios.items()}
    end, lines = math.floor(max(r.max(initial=0.0) for r in solved.values())) + 1, {}
    for name, steps in solved.items():
        heights = np.repeat(np.arange(len(steps) + 1), 2) / len(ratios[name])
        lines[name] = [0.0, *np.repeat(steps, 2), end], heights.tolist()
    return Chart("Share of problems solved", f"log₂ of {cost} divided by the best solver's", lines)  # type: ignore[arg-type]


def _draw(path: Path, chart: Chart) -> None:
    ending = path.suffix.lower()
    if ending in (".svg", ".html"):
        write_text(
            path, to_svg(chart) if ending == ".svg" else page("Performance profile", to_svg(chart))
        )
    else:
        with replacing(path) as file:
            figure_of([chart]).savefig(file, format=ending[1:], dpi=150)
