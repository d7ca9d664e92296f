"""Runs benchmarks, prints their tables, and writes them into the manual."""

import argparse
import inspect
from importlib import import_module

from .pages import DOCS, MODULES, write_overview, write_section
from .tools import Headline, Picture, processor

PAPERS = {
    "brust2019": ("papers", "large"),
    "brust2022": ("netlib", "papers"),
    "lenders2018": ("trlib", "control"),
    "rontsis2022": ("norm_qp", "sqp_directions", "pca"),
    "kouri2022": ("tables", "lagrangians"),
}


def section(name, small):
    """The text of a benchmark's section, its rows for the overview, and its pictures.

    A benchmark's docstring gives its title and method, and it yields its results.
    """
    function = getattr(import_module(f"benchmarks.{MODULES[name]}"), name)
    title, _, method = inspect.getdoc(function).partition("\n\n")
    results = list(function(small))
    parts = [f"## {title.rstrip('.')} {{#{name}}}", method]
    parts += [*(part for part in results if isinstance(part, str)), f"Run on: {processor()}."]
    return "\n\n".join(parts) + "\n", *(
        [part for part in results if isinstance(part, kind)] for kind in (Headline, Picture)
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "names",
        nargs="+",
        choices=["all", *PAPERS, *MODULES],
        metavar="NAME",
        help=f"all; a paper: {', '.join(PAPERS)}; or any of: {', '.join(MODULES)}",
    )
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--small", action="store_true", help="tiny sizes, only to show that it runs")
    mode.add_argument("--write", action="store_true", help="update the manual's pages")
    args = parser.parse_args()
    names = [name for given in args.names for name in PAPERS.get(given, [given])]
    for name in MODULES if "all" in names else dict.fromkeys(names):
        text, headlines, pictures = section(name, args.small)
        print(text, flush=True)
        if args.write:
            write_section(name, text)
            for picture in pictures:
                picture.figure.savefig(DOCS / "benchmarks" / f"{picture.name}.png", dpi=100)
            if headlines:
                write_overview(name, headlines)
