"""Writes results into the manual: each benchmark's section, and the overview with its chart."""

import json
import re
from pathlib import Path

from .tools import Headline, table

DOCS = Path(__file__).parents[1] / "docs"
_HEADLINES = DOCS / "benchmarks" / "headlines.json"
PAGES = {
    "waits": dict.fromkeys(
        ("grids", "control_casadi", "control_pyomo", "pde", "large_cutest", "programs", "million"),
        "waits",
    ),
    "large": {
        "power_flow": "nonlinear",
        "cops": "nonlinear",
        "inequalities": "nonlinear",
        "netlib": "equalities",
        "norm_qp": "quadratic",
        "svm": "convex_sets",
        "maros": "quadratic",
        "linear_programs": "files",
    },
    "models": {
        "models": "models",
        "restarts": "models",
        "small_solves": "models",
        "predictive_control": "again",
        "sensitivity": "again",
    },
    "designs": {
        "designs": "simulations",
        "inner_products": "simulations",
        "large_design": "simulations.spread",
        "openmdao": "simulations.clients",
    },
    "small": {
        "unconstrained": "cutest",
        "bounded": "cutest",
        "linear": "cutest",
        "nonlinear": "cutest",
        "first_order": "cutest",
        "everyday": "everyday",
        "units": "units",
        "invariance": "invariance",
        "awkward": "awkward",
        "networks": "networks",
        "clients": "clients",
    },
    "fits": {
        "nist": "fitting",
        "equations": "fitting",
        "separable": "fitting",
        "bundle": "fitting",
        "small_fit": "fitting",
        "error_bars": "errors",
        "roots": "roots",
        "bratu": "roots",
    },
    "batches": {
        "batch_times": "batches.times",
        "batch_shares": "batches.shares",
        "batch_memory": "batches.times",
        "batch_layer": "batches.layer",
    },
    "costs": {
        "iteration": "scaling",
        "large": "scaling",
        "first_call": "scaling",
        "ranks": "scaling",
        "memory": "nonlinear",
        "projectors": "equalities",
        "dense_column": "equalities",
        "reading": "files",
        "history": "history",
    },
    "papers": {
        "papers": "counts",
        "subproblem": "krylov",
        "trlib": "trlib",
        "control": "krylov",
        "sqp_directions": "quadratic",
        "pca": "quadratic",
        "tables": "convex_sets",
        "lagrangians": "convex_sets",
    },
}
"""For each page in docs/benchmarks, its benchmarks in order, with the module of each."""
MODULES = {name: module for page in PAGES.values() for name, module in page.items()}
_PAGE_OF = {name: page for page, names in PAGES.items() for name in names}


def write_section(name, text):
    path = DOCS / "benchmarks" / f"{_PAGE_OF[name]}.md"
    introduction, *old = re.split(r"(?m)^(?=## )", path.read_text("utf-8"))
    sections = {re.search(r"\{#(\w+)\}", part)[1]: part for part in old} | {name: text}
    parts = [introduction, *(sections[key] for key in MODULES if key in sections)]
    path.write_text("\n\n".join(part.rstrip() for part in parts) + "\n", "utf-8")


def write_overview(name, headlines):
    """Replaces the headlines of one benchmark. The others stay as they were last measured."""
    stored = json.loads(_HEADLINES.read_text("utf-8")) | {name: [h._asdict() for h in headlines]}
    _HEADLINES.write_text(json.dumps(stored, indent=1, ensure_ascii=False) + "\n", "utf-8")
    found = [(key, Headline(**fields)) for key, rows in stored.items() for fields in rows]
    found.sort(key=lambda pair: pair[1].ratio)
    header = ["problems", "peer", "trframe's time divided by the peer's", "what is timed"]
    rows = [
        [
            f"[{h.problems}](benchmarks/{_PAGE_OF[key]}.md#{key})",
            h.peer,
            f"{h.ratio:#.2g}".rstrip("."),
            "whole call" if h.is_whole_call else "solver time",
            "{} and {}, of {}".format(*h.solved) if h.solved else "-",
        ]
        for key, h in found
    ]
    text = table([*header, "solved by trframe and by the peer"], rows) + "\n"
    page = DOCS / "benchmarks.md"
    updated = re.sub(r"(?m)(^\|.*\n)+", lambda _: text, page.read_text("utf-8"), count=1)
    page.write_text(updated, "utf-8")
    _draw([headline for _, headline in found], DOCS / "benchmarks" / "overview.png")


def _draw(headlines, path):
    from matplotlib.figure import Figure

    figure = Figure((8.5, 0.9 + 0.3 * len(headlines)), layout="constrained")
    axes = figure.subplots()
    ratios = [h.ratio for h in headlines]
    bars = axes.barh(
        [f"{h.problems} ({h.peer})".replace("`", "") for h in headlines],
        [ratio - 1 for ratio in ratios],
        left=1,
        color=["tab:blue" if ratio < 1 else "tab:orange" for ratio in ratios],
    )
    axes.bar_label(bars, [f"{ratio:#.2g}".rstrip(".") for ratio in ratios], padding=3)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(xscale="log", xlim=(min(ratios) / 6, max(ratios) * 3), ylim=(len(ratios) - 0.4, -0.6))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_xlabel("trframe's time divided by the peer's\nblue: trframe is faster")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)
