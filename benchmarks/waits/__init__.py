"""The whole wait on large models, from the finished model to the answer, beside IPOPT."""

import os
import re
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

import trframe
from trframe.problems import _inequalities
from trframe.problems._base import data_path

from .. import peers
from ..nl_peers import Answer, Judge, has_ipopt, ipopt
from ..tools import (
    Headline,
    forget_peak,
    geometric_mean,
    in_new_process,
    peak_memory,
    progress,
    table,
)
from . import models, sets
from .writers import Casadi, Pyomo

SECONDS, _CUTEST_SECONDS = 120, 30
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
_NO_PEER = "It needs Pyomo, and the program `ipopt` on the PATH, which conda-forge packages."
_HEADER = ["model", "variables", "trframe's iterations", "IPOPT's iterations"]
_HEADER += ["trframe's time, s", "IPOPT's time, s", "trframe's time divided by IPOPT's"]


def _cpu_time():
    """Of this process and of the programs that it has waited for."""
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


@cache
def _warm_up():
    """Imports and compiled kernels are left out of the times."""
    _inequalities.torsion(150).solve("barrier", maxiter=2)
    model = Casadi(partial(models.pendulum, n=1000))
    for solve in _by_trframe, _by_ipopt:
        solve(model.nlp, model.arguments, SECONDS)


def _by_trframe(nlp, arguments, seconds):
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        started = _cpu_time()
        found = trframe.from_casadi(nlp, **arguments).solve(options={"max_time": seconds})
        spent = _cpu_time() - started
    y = found.v[0] if found.v else None
    return Answer(found.success, found.x, y, found.nit, spent, found.status.name)


def _by_ipopt(nlp, arguments, seconds):
    with threadpool_limits(1):
        started = _cpu_time()
        found = (solver := peers.ipopt(nlp, max_cpu_time=float(seconds)))(**arguments)
        spent, facts = _cpu_time() - started, solver.stats()
    x, y = (found[key].full().ravel() for key in ("x", "lam_g"))
    return Answer(facts["success"], x, y, facts["iter_count"], spent, facts["return_status"])


def _from_pyomo(write, name):
    import pyomo.environ as pyo

    import trframe.pyomo  # noqa: F401

    m, solver = Pyomo(write).model, pyo.SolverFactory(name)
    with threadpool_limits(1), patch.dict(os.environ, _ONE_THREAD):
        started = _cpu_time()
        results = solver.solve(m, options={"max_cpu_time": SECONDS})
        spent = _cpu_time() - started
    x, y = [v.value for v in m.x.values()], [-m.dual[row] for row in m.rows.values()]
    logged = re.search(r"Number of Iterations\.*: (\d+)", solver._log)
    count = int(logged[1]) if logged else results.solver.iterations
    is_claimed, status = (
        pyo.check_optimal_termination(results),
        results.solver.termination_condition,
    )
    return Answer(is_claimed, np.array(x), np.array(y), count, spent, str(status))


class _Race:
    """Both answers on one model, and the objective of each that passes the judge."""

    def __init__(self, label, judge, *answers):
        self.values = [judge(a.x, a.y) if a.success else None for a in answers]
        self.solved = [f is not None for f in self.values]
        self.ratio = answers[0].seconds / answers[1].seconds
        self.is_false = answers[0].success and not self.solved[0]
        times = [a.seconds if ok else "unsolved" for a, ok in zip(answers, self.solved)]
        self.row = [label, len(answers[0].x), *(a.iterations for a in answers), *times]
        self.row.append(self.ratio if all(self.solved) else "")
        progress(*self.row, *(a.status for a in answers), *self.values)

    @classmethod
    def from_casadi(cls, label, nlp, arguments, seconds=SECONDS):
        _warm_up()
        answers = [solve(nlp, arguments, seconds) for solve in (_by_trframe, _by_ipopt)]
        return cls(label, Judge.of(nlp, arguments), *answers)

    @classmethod
    def of_model(cls, label, write):
        return cls.from_casadi(label, (model := Casadi(write)).nlp, model.arguments)


def _mean(races):
    return geometric_mean(race.ratio for race in races if all(race.solved))


def _report(races, label):
    ours, theirs = np.sum([race.solved for race in races], axis=0).tolist()
    unseen = [race for race in races if race.row[0].endswith(sets.UNSEEN)]
    note = f", and {_mean(unseen):.2f} on those marked †" if unseen else ""
    yield (
        f"Of {len(races)} models, trframe solves {ours} and IPOPT {theirs}. The mean of trframe's "
        f"time divided by IPOPT's is **{_mean(races):.2f}**{note}."
    )
    yield table(_HEADER, [race.row for race in races])
    yield Headline(label, "IPOPT", _mean(races), True, (ours, theirs, len(races)))


def _chosen(named, small):
    return [("pendulum", partial(models.pendulum, n=50))] if small else named.items()


def grids(small):
    """Power grids from CasADi.

    The AC optimal power flow on the grids of PGLib-OPF with 2,000 to 10,000 buses, in polar form
    and from a flat start.
    """
    races = [_Race.of_model(*pair) for pair in _chosen(sets.GRIDS, small)]
    return _report(races, "Power grids of 2,000 to 10,000 buses, from CasADi")


def control_casadi(small):
    """Optimal control from CasADi.

    The oscillator and the cart use multiple shooting with RK4, and the others the trapezoidal rule.
    """
    races = [_Race.of_model(*pair) for pair in _chosen(sets.CONTROL, small)]
    return _report(races, "Optimal control with 20,000 to 50,000 variables, from CasADi")


def control_pyomo(small):
    """Optimal control from Pyomo.

    The same models go through `SolverFactory("trframe")` and `SolverFactory("ipopt")`. The times
    include the `ipopt` program, and loading the variables and the dual values into the model.
    """
    if not (has_ipopt() and find_spec("pyomo")):
        return [_NO_PEER]
    _warm_up()
    _from_pyomo(partial(models.pendulum, n=50), "trframe")
    races = []
    for label, write in _chosen(sets.CONTROL, small):
        answers, twin = [_from_pyomo(write, name) for name in ("trframe", "ipopt")], Casadi(write)
        races.append(_Race(label, Judge.of(twin.nlp, twin.arguments), *answers))
    return _report(races, "Optimal control with 20,000 to 50,000 variables, from Pyomo")


def pde(small):
    """Control of PDEs from CasADi.

    Semilinear elliptic equations by finite differences, with bounds on the control and the state.
    """
    races = [_Race.of_model(*pair) for pair in _chosen(sets.PDES, small)]
    return _report(races, "Control of PDEs on squares and cubes, from CasADi")


def large_cutest(small):
    """CUTEst with about 5,000 variables.

    These problems have nonlinear constraints and a parameter of size, which follows each name.
    S2MPJ's version of each is traced to CasADi's SX. Each solver has 30 s.
    """
    from .. import s2mpj  # needs optiprofiler, which the tests of these models do without

    races = []
    for name in ["LUKVLE1_100"] if small else sets.CUTEST:
        function, *data = s2mpj.load(name.removesuffix(sets.UNSEEN))
        nlp = dict(zip("xfg", [x := function.sx_in(0), *function(x)]))
        arguments = dict(zip(("x0", "lbx", "ubx", "lbg", "ubg"), data))
        races.append(_Race.from_casadi(name, nlp, arguments, _CUTEST_SECONDS))
    lost = ", ".join(race.row[0] for race in races if race.solved == [False, True])
    false = ", ".join(race.row[0] for race in races if race.is_false)
    pairs = [race.values for race in races if all(race.solved)]
    gaps = np.array([(ours - theirs) / max(1, abs(theirs)) for ours, theirs in pairs])
    yield (
        f"Solved by IPOPT alone: {lost or 'none'}. trframe's successes that fail the test: "
        f"{false or 'none'}. Where the objectives differ by more than 1e-3, trframe's is higher on "
        f"{(gaps > 1e-3).sum()} problems and lower on {(gaps < -1e-3).sum()}."
    )
    yield from _report(races, "CUTEst with about 5,000 variables, from CasADi")


def _by_the_program(path):
    """`trframe solve` as a whole process, with Python's bytecode cached as pip leaves it."""
    settings = os.environ | _ONE_THREAD | {"PYTHONDONTWRITEBYTECODE": ""}
    command, started = [sys.executable, "-m", "trframe", "solve", path, "--quiet"], _cpu_time()
    subprocess.run(command, env=settings, capture_output=True)
    return _cpu_time() - started


def programs(small):
    """Whole processes on .nl files.

    `trframe solve FILE --quiet` and `ipopt FILE -AMPL`, with Python's start and all imports, as the
    better of two runs. Pyomo has written the files. The last ones are those of the
    [real models](models.md#models) that have 10,000 variables or more.
    """
    if not (has_ipopt() and find_spec("pyomo")):
        return [_NO_PEER]
    from ..models import names, solve

    races = []
    with tempfile.TemporaryDirectory() as folder:
        paths = {}
        for k, (label, write) in enumerate(_chosen(sets.FILES, small)):
            paths[label] = Path(folder, f"{k}.nl")
            Pyomo(write).model.write(str(paths[label]))
        for name in [] if small else names():
            if (
                int(
                    (path := data_path("models", name + ".nl"))
                    .read_text()
                    .split("\n")[1]
                    .split()[0]
                )
                >= 10_000
            ):
                paths[name] = path
        for label, path in paths.items():
            ours = solve(text := path.read_text(), SECONDS)[0]
            ours = ours._replace(seconds=min(_by_the_program(path) for _ in range(2)))
            theirs = min((ipopt(text, SECONDS) for _ in range(2)), key=lambda a: a.seconds)
            races.append(_Race(label, Judge(text), ours, theirs))
    return _report(races, "Large .nl files, as a whole process")


def _alone(steps):
    _warm_up()
    model = Casadi(partial(models.pendulum, n=steps))
    forget_peak()
    before, found = peak_memory(), _by_trframe(model.nlp, model.arguments, 10 * SECONDS)
    added = peak_memory() - before
    is_solved = found.success and Judge.of(model.nlp, model.arguments)(found.x, found.y) is not None
    return [len(found.x), "yes" if is_solved else "no", found.iterations, found.seconds, added]


def million(small):
    """A million variables.

    The pendulum, from CasADi. Memory is what `from_casadi` and `solve` add to the peak of a new
    process that holds the model.
    """
    rows = [in_new_process(_alone, steps)[0] for steps in ([50] if small else [33_333, 333_333])]
    yield table(["variables", "solved", "iterations", "time, s", "memory, MB"], rows)
