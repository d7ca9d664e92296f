"""Designs by simulation, with gradients alone. The cost is the number of simulations."""

from contextlib import suppress
from functools import partial

import numpy as np

from ..tools import Picture, geometric_mean, progress, table
from .design import OutOfSimulations
from .solvers import PEERS, by_trframe
from .tuned import TUNED, graded_source, inversion
from .unseen import UNSEEN

BUDGET = 600
FEASIBLE = 1e-4
"""The violation of a design that counts, relative to each constraint's limit."""
_SOLVERS = {"trframe": by_trframe, "`mma`": partial(by_trframe, method="mma"), **PEERS}
_DRAWN = "MBB beam", "Cantilever under stress", "Truss", "Heat sink", "Sheet", "Pipe network"
_MOST_MMA_ROWS = 200  # beyond them, NLopt's dual solver takes minutes for a step


def run(make, solve, budget=BUDGET):
    """A new design, after the solver has worked on it. Its `result` is the solver's."""
    design = make()
    design.budget, design.result = budget, None
    with suppress(OutOfSimulations):
        design.result = solve(design)
    return design


def _least(design, violation):
    return min((f for f, missed in design.runs if missed <= violation), default=np.inf)


def _settled(design):
    """The simulations to within 1e-7 of the last design, or to within ten times the noise."""
    close, last = max(1e-7, 10 * design.noise), design.runs[-1][0]
    return design.simulations_to(last + close * abs(last), close)


def _runs(make, budget):
    m = make().m
    left_out = {"L-BFGS-B": m > 0, "MMA": m > _MOST_MMA_ROWS}
    return {key: run(make, by, budget) for key, by in _SOLVERS.items() if not left_out.get(key)}


def _row(name, runs, budget):
    ours, best = runs["trframe"], min(_least(design, 1e-6) for design in runs.values())
    goal = best + abs(best) * (1e-3 if ours.is_convex else 1e-2)
    counts = {key: design.simulations_to(goal, FEASIBLE) for key, design in runs.items()}
    ratio = (counts["trframe"] or budget) / min(counts.get(key) or budget for key in PEERS)
    gaps = {key: (_least(design, FEASIBLE) - best) / abs(best) for key, design in runs.items()}
    missed = {key: f"({gap:.1%})" if gap < np.inf else "(infeasible)" for key, gap in gaps.items()}
    cells = [counts.get(key) or missed.get(key, "-") for key in _SOLVERS]
    ending = len(ours.runs) / (_settled(ours) or len(ours.runs))
    progress(row := [name, len(ours.x0), ours.m, *cells, ratio, len(ours.runs), ending])
    return row


def _chart(runs_by_name):
    from matplotlib.figure import Figure

    figure = Figure((9.5, 5.4), layout="constrained")
    grid = figure.subplots(2, 3, sharex=True, sharey=True)
    for axes, (name, runs) in zip(grid.flat, runs_by_name.items()):
        best = min(_least(design, FEASIBLE) for design in runs.values())
        for key, colour in (("MMA", "tab:orange"), ("IPOPT", "tab:gray"), ("trframe", "tab:blue")):
            f, violation = np.transpose(runs[key].runs)
            gap = np.minimum.accumulate(np.where(violation <= FEASIBLE, f, np.inf)) / best - 1
            axes.loglog(1 + np.arange(len(f)), np.maximum(gap, 1e-4), color=colour, label=key)
        axes.set(title=name, ylim=(8e-5, 10))
        axes.spines[["top", "right"]].set_visible(False)
    grid[0, 0].legend(frameon=False)
    figure.supxlabel("simulations")
    figure.supylabel("best feasible objective ÷ the least of all − 1")
    return Picture("designs", figure)


def designs(small):
    """Designs by simulation.

    A simulation is a new point, at which the solver gets all values and gradients. The table counts
    them up to the first design whose constraints hold to 1e-4 of their limits, and whose objective
    is within 0.1% of the best that any solver found, or within 1% if the problem is not convex.
    A solver that does not get there in 600 shows its distance from the best in brackets; it has
    often ended at another local minimum, and counts as 600 in the ratio.

    trframe has its defaults, and no `M`. `mma` is its preset. The peers are NLopt's MMA, IPOPT with
    limited memory, and L-BFGS-B with its tolerances off. "Until the end" counts trframe's whole
    run, and the last column divides that by the count to within 1e-7 of its answer, or ten times
    the noise. The problems of the second table were written after the method had been tuned,
    except for its limit on the early steps. That was chosen on smaller forms of the cantilever,
    the MBB beam, the heat sink, the infill and the pipes, and checked on all problems here.
    """
    header = ["variables", "constraints", *_SOLVERS, "trframe ÷ best peer", "until the end"]
    runs, budget = {}, 30 if small else BUDGET
    for title, problems in (("tuned on", TUNED), ("written afterwards", UNSEEN)):
        chosen = list(problems.items())[-1 if small else 0 :]
        runs |= {name: _runs(make, budget) for name, make in chosen}
        rows = [_row(name, runs[name], budget) for name, _ in chosen]
        yield table([f"problem, {title}", *header, "÷ those to 1e-7"], rows)
        ratios = [row[-3] for row in rows]
        yield (
            f"The ratio to the best peer has the geometric mean {geometric_mean(ratios):.2f} and "
            f"the median {np.median(ratios):.2f}. It is above 2 on {sum(r > 2 for r in ratios)} "
            f"of {len(rows)}."
        )
    yield _chart({name: runs[name] for name in (list(runs)[-1:] if small else _DRAWN)})


def inner_products(small):
    """Simulations with and without the problem's inner product.

    The source on a graded mesh has its lumped mass matrix as `M`, and the inversion has the sparse
    matrix of the H¹ norm. Both have bounds. The table counts simulations to within 1e-7 of the
    least objective that any of the three runs has found, and in brackets until the run ends.
    """
    rows = []
    sources = {f"Graded source, {N}²": partial(graded_source, N) for N in (24, 96)}
    inversions = {f"Inversion, {N}²": partial(inversion, N) for N in (16, 32, 64)}
    for name, make in list((sources | inversions).items())[: 1 if small else None]:
        solvers = lambda design: by_trframe(design, M=design.M), by_trframe, PEERS["L-BFGS-B"]
        runs = [run(make, solve, 30 if small else 5 * BUDGET) for solve in solvers]
        best = min(_least(design, 0) for design in runs)
        counts = (design.simulations_to(best + 1e-7 * abs(best), 0) or "-" for design in runs)
        rows.append([name, *(f"{k} ({len(design.runs)})" for k, design in zip(counts, runs))])
    yield table(["problem", "trframe with `M`", "trframe without", "L-BFGS-B"], rows)
