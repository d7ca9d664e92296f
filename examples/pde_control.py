"""Solves a PDE control problem by GLTR and multigrid, and draws it. Needs scikit-fem."""

import argparse

import numpy as np
from matplotlib import pyplot

import trframe
from trframe.problems._control import DOMAINS, control_problem

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--domain", choices=DOMAINS, default="disk")
parser.add_argument("--refinements", type=int, default=4)
parser.add_argument("--beta", type=float, default=1e-4)
parser.add_argument("--output", default="pde_control.png")
args = parser.parse_args()

problem, mesh = control_problem(args.domain, args.refinements, args.beta)
solver = trframe.Solver(subproblem="gltr", backend="amg")
result = trframe.solve_trs(**problem, method=solver, verify=False)  # H is definite
print(result)

level = np.unique(mesh.p[-1])[len(np.unique(mesh.p[-1])) // 2]
shown = np.isclose(mesh.p[-1], level) | (mesh.dim() == 2)  # in three dimensions, the middle slice
figure, pair = pyplot.subplots(1, 2, figsize=(8, 3.3), layout="constrained")
for axes, title, values in zip(pair, ("State", "Control"), np.split(result.x, 2)):
    figure.colorbar(axes.tricontourf(*mesh.p[:2, shown], values[shown], 30, cmap="RdBu_r"))
    axes.set(title=title, aspect=1)
figure.savefig(args.output, dpi=90)
