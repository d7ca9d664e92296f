"""Records trframe's verdict and mix on each benchmark problem, and compares two such records.

    python -m benchmarks.verdicts record before.json
    python -m benchmarks.verdicts record after.json
    python -m benchmarks.verdicts compare before.json after.json
    python -m benchmarks.verdicts record without.json --set stiffness=0 --quick-in after.json

No peer runs, and each point is judged as in the benchmark that it comes from.
"""

import argparse
import csv
import json
import multiprocessing
import re
import time
import warnings
from collections import Counter
from contextlib import redirect_stdout
from itertools import product
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import trframe
from trframe.core._thresholds import THRESHOLDS
from trframe.problems._base import data_path
from trframe.problems._nist import MODELS, digits, regression

from . import cutest, fitting, invariance, models, quadratic, roots, s2mpj, units
from .nl_peers import Judge
from .tools import geometric_mean, table

_QUICK = 0.1  # seconds


def _index(folder):
    with open(data_path(folder, "index.csv"), newline="") as file:
        return {row["name"]: row for row in csv.DictReader(file)}


def _cutest(seconds, benchmark, name, seed):
    kind, hessians = invariance.SETS[benchmark]
    if not (p := s2mpj.problem(name, hessians, seed, linear=kind == "l")):
        return None
    found = trframe.minimize(**p.arguments(), options={"max_time": seconds})
    solved, acceptable = cutest.verdicts(p, found.x)
    return found, solved, not acceptable


def _units(seconds, benchmark, name, label, has_gradient, seed):
    if not (outcome := units.solve_in_units(name, label, has_gradient, seed, seconds / 2)):
        return None
    found, is_false = outcome
    return found, found.success and not is_false, is_false


def _invariance(seconds, benchmark, kind, name):
    found = invariance.solve_again(benchmark, name, *invariance.SETS[kind], seconds)
    return found and (found, found.success, False)


def _nist(seconds, benchmark, name, start, seed):
    p = regression(name)
    rng, decades = np.random.default_rng([seed, *name.encode()]), 4 if seed else 0
    unit = 10 ** rng.uniform(-decades, decades, len(p.certified))
    found = trframe.least_squares(lambda b: p.residuals(b / unit), p.starts[start] * unit)
    is_right = digits(found.x / unit, p.certified) >= 4
    return found, is_right, not is_right


def _equations(seconds, benchmark, name):
    if not (system := fitting.system_of_equations(name)):
        return None
    fun, x0, jac = system
    found = trframe.least_squares(fun, x0, jac, options={"max_time": seconds})
    return found, found.success, False  # the costs of the two records are compared


def _roots(seconds, benchmark, name, seed):
    if not (system := roots.square_system(name, seed)):
        return None
    fun, x0, is_root = system
    found = trframe.root(fun, x0, options={"max_time": seconds})
    found.cost = found.fun @ found.fun / 2
    return found, is_root(found.x), not is_root(found.x)


def _maros(seconds, benchmark, name):
    p = trframe.read_problem(data_path("maros-meszaros", name + ".mat"))
    found = p.solve(options={"max_time": 10 * seconds})
    is_right = quadratic.is_optimal(p, found.x, float(_index("maros-meszaros")[name]["optimum"]))
    return found, is_right, not is_right


def _models(seconds, benchmark, name):
    answer, found = models.solve(text := models.text_of(name), 2 * seconds)
    is_right = Judge(text)(answer.x, answer.y) is not None
    return found, is_right, not is_right


def jobs():
    """Each is a function above, then its arguments after the time limit."""
    for benchmark, (kind, _) in invariance.SETS.items():
        for name in s2mpj.names(kind):
            yield from ((_cutest, benchmark, name, seed) for seed in (None, 1))
    for name in s2mpj.names("u") + s2mpj.names("b"):
        for label, (_, decades) in units.UNITS.items():
            for seed in range(2 if decades else 1):
                yield from ((_units, "units", name, label, given, seed) for given in (True, False))
    for benchmark, (kind, (letter, _)) in product(invariance.CHANGES, invariance.SETS.items()):
        yield from ((_invariance, benchmark, kind, name) for name in s2mpj.names(letter))
    for name in MODELS:
        yield from ((_nist, "nist", name, start, seed) for start in (0, 1) for seed in range(4))
    for name in fitting.names_of_equations():
        yield _equations, "equations", name
        yield from ((_roots, "roots", name, seed) for seed in range(3))
    yield from ((_maros, "maros", name) for name in _index("maros-meszaros"))
    yield from ((_models, "models", name) for name in _index("models"))


def key(job):
    return "/".join(map(str, job[1:]))


def verdict(job, seconds):
    """The record of one run, or None if the problem cannot be loaded."""
    started = time.perf_counter()
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1), redirect_stdout(None):
        try:
            outcome = job[0](seconds, *job[1:])
        except Exception as error:
            return {"success": False, "solved": False, "false": False, "status": repr(error)[:200]}
    if outcome is None:
        return None
    found, solved, is_wrong = outcome
    return {
        "success": bool(found.success),
        "solved": bool(solved),
        "false": bool(found.success and is_wrong),
        "status": getattr(found.status, "name", found.status),
        "value": float(found.get("cost", found.fun)),
        "evaluations": found.nfev,
        "solver": found.solver,
        "seconds": time.perf_counter() - started,
    }


def record(path, pattern, seconds, quick_in=None):
    """Verdicts that the file already holds for other problems stay in it."""
    chosen = [job for job in jobs() if re.search(pattern, key(job))]
    if quick_in:
        times = {k: one.get("seconds", 0) for k, one in json.loads(quick_in.read_text()).items()}
        chosen = [job for job in chosen if times.get(key(job), _QUICK) < _QUICK]
    with multiprocessing.Pool() as pool:
        found = pool.starmap(verdict, [(job, seconds) for job in chosen], 1)
    earlier = json.loads(path.read_text()) if path.exists() else {}
    later = {key(job): one for job, one in zip(chosen, found) if one}
    path.write_text(json.dumps(earlier | later, indent=0))


def _faults(old, new):
    """The ways in which a verdict has become worse."""
    if old["success"] and not old["false"] and not new["success"]:
        yield "lost its success"
    if old["solved"] and not new["solved"]:
        yield "no longer solved"
    if new["false"] and not old["false"]:
        yield "false success"


def _changed_parts(old, new):
    """The components that the two runs began with, where they differ."""
    old, new = old.get("solver", {}), new.get("solver", {})
    kinds = (kind for kind in old.keys() & new.keys() - {"continued"} if old[kind] != new[kind])
    return ", ".join(f"{kind} {old[kind]} → {new[kind]}" for kind in sorted(kinds))


def compare(before, after):
    old, new = (json.loads(path.read_text()) for path in (before, after))
    shared, rows = [name for name in old if name in new], []
    for name in shared:
        if faults := ", ".join(_faults(old[name], new[name])):
            ends = (f"{one[name]['status']} at {one[name].get('value')}" for one in (old, new))
            print(f"{name}: {faults}; {', then '.join(ends)}")
    for change, runs in Counter(_changed_parts(old[name], new[name]) for name in shared).items():
        if change:
            print(f"{runs} runs chose another mix: {change}")
    for benchmark, runs in Counter(name.partition("/")[0] for name in shared).items():
        pairs = [(old[name], new[name]) for name in shared if name.startswith(benchmark + "/")]
        counts = (
            " → ".join(str(sum(one[field] for one in side)) for side in zip(*pairs))
            for field in ("success", "solved", "false")
        )
        both = [(a, b) for a, b in pairs if a["success"] and b["success"] and a["evaluations"]]
        ratios = (geometric_mean(b[k] / a[k] for a, b in both) for k in ("evaluations", "seconds"))
        rows.append([benchmark, runs, *counts, *ratios])
    header = ["benchmark", "runs", "successes", "solved", "false successes"]
    print(table([*header, "evaluations, after / before", "time, after / before"], rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.verdicts",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    commands = parser.add_subparsers(dest="command", required=True)
    recording, comparing = commands.add_parser("record"), commands.add_parser("compare")
    recording.add_argument("file", type=Path)
    recording.add_argument("--only", default="", help="a pattern for names such as nist/Misra1a")
    recording.add_argument("--seconds", type=float, default=3.0, help="for a CUTEst problem")
    recording.add_argument("--set", action="append", default=[], metavar="THRESHOLD=VALUE")
    recording.add_argument("--quick-in", type=Path, help="only those that were quick in this file")
    comparing.add_argument("files", type=Path, nargs=2)
    args = parser.parse_args()
    if args.command == "record":
        for name, _, value in (setting.partition("=") for setting in args.set):
            vars(THRESHOLDS)[name] = type(getattr(THRESHOLDS, name))(value)
        record(args.file, args.only, args.seconds, args.quick_in)
    else:
        compare(*args.files)
