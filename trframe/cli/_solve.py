"""The command `trframe solve`."""

import argparse
from pathlib import Path
from typing import Any

from ..api._method import chosen_method
from ..io._read import read_problem
from ..io.reports._html import report
from ..io.reports._solutions import limits_of, write_multipliers, write_solution, write_text
from ._shared import add_run_arguments, blaming, check_outputs, options_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="MPS, QPS, LP, .nl, .mat, .npz or .py; also gzipped"
    )
    parser.add_argument("--method", metavar="NAME", help="a preset from `trframe list` (auto)")
    parser.add_argument(
        "--config", type=Path, metavar="FILE", help="a solver in TOML or JSON, on top of --method"
    )
    parser.add_argument(
        "--output", type=Path, metavar="FILE", help="write the solution as .csv or .json"
    )
    parser.add_argument(
        "--multipliers",
        type=Path,
        metavar="FILE",
        help="write the constraints' values and all multipliers as CSV",
    )
    parser.add_argument(
        "--report", type=Path, metavar="FILE", help="write a web page about the run"
    )
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    add_run_arguments(parser)


def run(args: argparse.Namespace) -> tuple[bool, Any]:
    check_outputs(outputs := [args.output, args.multipliers, args.report], [args.file, args.config])
    method = chosen_method(args.method, args.config, {})
    problem = read_problem(args.file, relax_integers=args.relax_integers)
    shown = not (args.quiet or args.json)
    with blaming(args.file):
        result = problem.solve(
            method, options_of(args) | {"disp": shown, "history": bool(args.report)}
        )
        limits = limits_of(problem, result) if any(outputs) else []
    if args.quiet and not args.json:
        print(result)
    if args.output:
        write_solution(args.output, result, problem.names, limits)
    if args.multipliers:
        write_multipliers(args.multipliers, limits)
    if args.report:
        write_text(args.report, report(args.file.name, result, problem.names, limits))
    return result.success, result
