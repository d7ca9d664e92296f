"""Runs benchmarks, prints their tables, and writes them into docs/benchmarks.md."""

import argparse
import inspect
import re
from importlib import import_module
from pathlib import Path

from .tools import processor

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
BENCHMARKS = {
    "netlib": "equalities",
    "projectors": "equalities",
    "dense_column": "equalities",
    "large": "scaling",
    "iteration": "scaling",
    "first_call": "scaling",
    "ranks": "scaling",
    "papers": "counts",
    "subproblem": "krylov",
    "trlib": "trlib",
    "control": "krylov",
    "svm": "convex_sets",
    "tables": "convex_sets",
    "norm_qp": "quadratic",
    "sqp_directions": "quadratic",
    "pca": "quadratic",
    "maros": "quadratic",
    "reading": "files",
    "linear_programs": "files",
    "power_flow": "nonlinear",
    "cops": "nonlinear",
    "inequalities": "nonlinear",
    "models": "models",
    "restarts": "models",
    "small_solves": "models",
    "predictive_control": "again",
    "sensitivity": "again",
    "memory": "nonlinear",
    "unconstrained": "cutest",
    "bounded": "cutest",
    "linear": "cutest",
    "nonlinear": "cutest",
    "first_order": "cutest",
    "everyday": "everyday",
    "units": "units",
    "invariance": "invariance",
    "clients": "clients",
    "nist": "fitting",
    "equations": "fitting",
    "roots": "roots",
    "bratu": "roots",
    "separable": "fitting",
    "bundle": "fitting",
    "small_fit": "fitting",
}
PAPERS = {
    "brust2019": ("papers", "large"),
    "brust2022": ("netlib", "papers"),
    "lenders2018": ("trlib", "control"),
    "rontsis2022": ("norm_qp", "sqp_directions", "pca"),
    "kouri2022": ("tables",),
}


def section(name: str, small: bool) -> str:
    """A benchmark's docstring gives its title and method, and it yields its results."""
    function = getattr(import_module(f"benchmarks.{BENCHMARKS[name]}"), name)
    title, _, method = inspect.getdoc(function).partition("\n\n")
    heading = f"## {title.rstrip('.')} {{#{name}}}"
    return "\n\n".join([heading, method, *function(small), f"Run on: {processor()}."]) + "\n\n"


def write(name: str, text: str) -> None:
    introduction, *old = re.split(r"(?m)^(?=## )", PAGE.read_text())
    sections = {re.search(r"\{#(\w+)\}", part)[1]: part for part in old} | {name: text}
    ordered = (sections[key].rstrip() + "\n\n" for key in BENCHMARKS if key in sections)
    PAGE.write_text((introduction.rstrip() + "\n\n" + "".join(ordered)).rstrip() + "\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "names",
        nargs="+",
        choices=["all", *PAPERS, *BENCHMARKS],
        metavar="NAME",
        help=f"all; a paper: {', '.join(PAPERS)}; or any of: {', '.join(BENCHMARKS)}",
    )
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--small", action="store_true", help="tiny sizes, only to show that it runs")
    mode.add_argument("--write", action="store_true", help="update the benchmarks page")
    args = parser.parse_args()
    names = [name for given in args.names for name in PAPERS.get(given, [given])]
    for name in BENCHMARKS if "all" in names else dict.fromkeys(names):
        print(text := section(name, args.small), flush=True)
        if args.write:
            write(name, text)
