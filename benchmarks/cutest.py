"""Reliability on the S2MPJ translation of CUTEst (Gratton and Toint)."""

import csv
import json
import multiprocessing
import os
import sys
import time
import warnings
from contextlib import redirect_stdout, suppress
from importlib import import_module
from pathlib import Path

import numpy as np
import scipy.optimize
from optiprofiler.problem_libs import s2mpj
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from threadpoolctl import threadpool_limits

import trframe

from . import peers
from .judges import kkt_error
from .tools import OutOfTime, progress, table, time_limit

FOLDER = Path(s2mpj.__file__).parent
SECONDS = {"u": 6.0, "b": 3.0, "l": 3.0, "n": 3.0}
_PEER_OPTIONS = {
    "trust-krylov": {"gtol": 1e-6, "maxiter": 10**5},
    "trust-exact": {"gtol": 1e-6, "maxiter": 10**5},
    "L-BFGS-B": {"gtol": 1e-6, "ftol": 0, "maxiter": 10**5, "maxfun": 10**6},
    "SLSQP": {"ftol": 1e-14, "maxiter": 5000},
    "trust-constr": {"gtol": 1e-13, "xtol": 1e-8, "barrier_tol": 1e-9, "maxiter": 10**4},
}


def names(kind):
    with open(FOLDER / "probinfo_python.csv", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["ptype"] == kind]
    return [
        r["problem_name"] for r in rows if int(r["dim"]) <= 200 and not float(r["isfeasibility"])
    ]


class Problem:
    """An S2MPJ problem through its own class, which gives values and derivatives in one call."""

    def __init__(self, name):
        sys.path += [
            str(p)
            for p in (FOLDER / "src", FOLDER / "src/python_problems")
            if str(p) not in sys.path
        ]
        self.native = native = getattr(import_module(name), name)()
        self.x0, self.m = native.x0.ravel().astype(float), getattr(native, "m", 0)
        self.lower, self.upper, self.lb, self.ub = (
            np.where(np.abs(v) >= 1e20, np.copysign(np.inf, v), v)
            for v in (
                np.ravel(getattr(native, key, [])).astype(float)
                for key in ("xlower", "xupper", "clower", "cupper")
            )
        )

    def fun(self, x):
        return float(np.ravel(self.native.fx(x[:, None].copy()))[0])

    def jac(self, x):
        return _dense(self.native.fgx(x[:, None].copy())[1]).ravel()

    def hess(self, x):
        H = _dense(self.native.fgHx(x[:, None].copy())[2])
        return (H + H.T) / 2

    def c(self, x):
        return _dense(self.native.cx(x[:, None].copy())).ravel() if self.m else np.empty(0)

    def J(self, x):
        return _dense(self.native.cJx(x[:, None].copy())[1]) if self.m else np.empty((0, len(x)))

    def rows(self):
        """The constraints as a `LinearConstraint`, if they are linear."""
        zero = 0 * self.x0
        return LinearConstraint(self.J(zero), self.lb - self.c(zero), self.ub - self.c(zero))

    def is_linear(self):
        """The index lists a few problems as linear that are not."""
        return np.allclose(self.J(np.sin(np.arange(len(self.x0)) + 1.0)), self.J(0 * self.x0))

    def arguments(self, kind):
        given = {"fun": self.fun, "x0": self.x0, "jac": self.jac}
        if kind == "u":
            return given | {"hess": self.hess}
        given["bounds"] = Bounds(self.lower, self.upper)
        if kind != "b":
            nonlinear = NonlinearConstraint(self.c, self.lb, self.ub, self.J)
            given["constraints"] = [self.rows() if kind == "l" and self.is_linear() else nonlinear]
        return given

    def verdicts(self, x):
        """Whether x is solved, and whether it is so relative to the documented scale."""
        g, limits = self.jac(x), (np.append(self.lb, self.lower), np.append(self.ub, self.upper))
        J = np.vstack([self.J(x), np.eye(len(x))])
        violation, residual = kkt_error(g, np.append(self.c(x), x), J, *limits, active=1e-5)
        first = np.abs(self.jac(np.clip(self.x0, self.lower, self.upper))).max()
        size = max(1.0, np.abs(g).max())
        scale = max(size, min(abs(self.fun(x)), first))
        return [bool(violation <= 1e-6 and residual <= 1e-5 * s) for s in (size, scale)]


def _dense(value):
    return value.toarray() if sparse.issparse(value) else np.asarray(value, float)


def _solve(problem, kind, solver):
    if solver == "IPOPT":
        p = problem
        return peers.general(
            p.fun, p.jac, p.c, p.J, p.x0, p.lb, p.ub, p.lower, p.upper, SECONDS[kind]
        ), ""
    with time_limit(SECONDS[kind]):
        if solver in _PEER_OPTIONS:
            found = scipy.optimize.minimize(
                **problem.arguments(kind), method=solver, options=_PEER_OPTIONS[solver]
            )
            return (found.x, found.success), ""
        found = trframe.minimize(**problem.arguments(kind), method=solver)
        return (
            found.x,
            found.success,
        ), f"{found.status.name} {found.nit} {found.optimality:.1e} {found.constr_violation:.1e}"


def attempt(job):
    """Solved, false success, seconds and a remark. TRFRAME_BENCHMARK_CACHE lets a run resume."""
    name, kind, solver = job
    cache = os.environ.get("TRFRAME_BENCHMARK_CACHE")
    saved = Path(cache, f"{solver}-{name}.json") if cache else None
    if saved and saved.exists():
        return json.loads(saved.read_text())
    solved, false, remark, started = False, False, "out of time", time.perf_counter()
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1), redirect_stdout(None):
        try:
            with time_limit(20):
                problem = Problem(name)
            with suppress(OutOfTime):
                (x, claimed), remark = _solve(problem, kind, solver)
                solved, acceptable = problem.verdicts(x)
                false = bool(claimed) and not acceptable
        except (Exception, OutOfTime) as error:
            remark = f"raised {error!r:.150}"
    outcome = [solved, false, time.perf_counter() - started, remark]
    if not solved or false:
        progress(name, solver, "FALSE SUCCESS" if false else "unsolved", remark)
    if saved:
        saved.write_text(json.dumps(outcome))
    return outcome


def _compare(kind, solvers, small):
    chosen = [
        name for name in names(kind) if not small or name in ("ROSENBR", "HS1", "HS21", "HS6")
    ]
    with multiprocessing.Pool() as pool:
        outcomes = {s: pool.map(attempt, [(name, kind, s) for name in chosen], 1) for s in solvers}
    header = ["solver", f"solved, of {len(chosen)}", "false successes", "out of time"]
    rows = [
        [
            "trframe" if s == "auto" else s,
            *(sum(o[i] for o in found) for i in (0, 1)),
            sum(o[3] == "out of time" for o in found),
        ]
        for s, found in outcomes.items()
    ]
    yield table(header, rows)


def unconstrained(small):
    """Unconstrained S2MPJ problems.

    All problems with n ≤ 200, with exact Hessians and 6 s for each solve; the test functions are
    slow Python. In this and the next three sections, a separate KKT test judges the returned
    point. It is solved if it is feasible to 1e-6, and multipliers from nonnegative least squares
    leave a residual of at most 1e-5·max(1, ‖g‖∞). A false success is a claim that fails that
    test even relative to the [round-off scale](statuses.md#round-off). The peers' tolerances are
    tightened so that they do not stop early. Most misses are time-outs, so every count depends on
    the processor, and a lead of ten or fewer is within the noise.
    """
    return _compare("u", ["auto", "trust-krylov", "trust-exact"], small)


def bounded(small):
    """Bound-constrained S2MPJ problems.

    All problems with n ≤ 200, with gradients only and 3 s for each solve.
    """
    return _compare("b", ["auto", "L-BFGS-B"], small)


def linear(small):
    """Linearly constrained S2MPJ problems.

    All problems with n ≤ 200, with gradients only and 3 s for each solve.
    """
    return _compare("l", ["auto", "SLSQP", "trust-constr"], small)


def nonlinear(small):
    """Nonlinearly constrained S2MPJ problems.

    All problems with n ≤ 200, with first derivatives only and 3 s for each solve. IPOPT uses
    its limited-memory Hessian; its own test is of a scaled and relaxed problem, so it is looser.
    """
    return _compare("n", ["auto", "SLSQP", "trust-constr", "IPOPT"], small)
