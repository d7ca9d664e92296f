"""The S2MPJ translation of CUTEst (Gratton and Toint), as CasADi functions.

Running a problem's element functions on symbols gives an expression that evaluates hundreds of
times as fast as S2MPJ does, and has exact sparse derivatives. A problem that branches on its
variables cannot be traced, and is left out.
"""

import csv
import os
import pickle
import re
import sys
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

import casadi
import numpy as np
from optiprofiler.problem_libs import s2mpj
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from trframe._modelling.casadi.compiled import Compiled

from .stacked import Stacked
from .tools import OutOfTime, time_limit

ROOT = Path(s2mpj.__file__).parent
CACHE = Path(os.environ.get("TRFRAME_BENCHMARK_CACHE", Path(__file__).parents[1] / "build/s2mpj"))
_TRACING_SECONDS = 60
_CONFIRMED = 2000  # variables, above which S2MPJ takes too long to evaluate a problem itself


def names(kind):
    """Those with an objective and n ≤ 200 of a kind: u, b, l or n."""
    with open(ROOT / "probinfo_python.csv", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["ptype"] == kind]
    return [
        r["problem_name"] for r in rows if int(r["dim"]) <= 200 and not float(r["isfeasibility"])
    ]


def problem(name, hessians=True, seed=None, linear=False):
    """A `Stacked` problem, from a start that a `seed` moves. None if it cannot be traced.

    With `linear`, constraints that are all linear become a `LinearConstraint`.
    """
    if (found := load(name)) is None:
        return None
    function, x0, lower, upper, lb, ub = found
    if seed is not None:
        move = np.random.default_rng(seed).uniform(-0.1, 0.1, len(x0))
        x0 = np.clip(x0 + move * np.maximum(np.abs(x0), 1.0), lower, upper)
    x, y = casadi.SX.sym("x", len(x0)), casadi.SX.sym("y", len(lb))
    f, c = function(x)
    value, J, constraints = compiled([x], f), casadi.jacobian(c, x), []
    if len(lb) and linear and not casadi.depends_on(J, x):
        shift = compiled([x], c)(0 * x0)
        constraints = [
            LinearConstraint(compiled([x], J, True)(x0).toarray(), lb - shift, ub - shift)
        ]
    elif len(lb):
        bend = compiled([x, y], casadi.hessian(casadi.dot(y, c), x)[0], True) if hessians else None
        constraints = [NonlinearConstraint(compiled([x], c), lb, ub, compiled([x], J, True), bend)]
    hess = compiled([x], casadi.hessian(f, x)[0], True) if hessians else None
    bounds = Bounds(lower, upper) if np.isfinite([lower, upper]).any() else None
    gradient = compiled([x], casadi.gradient(f, x))
    return Stacked(lambda x: value(x).item(), x0, gradient, hess, None, bounds, constraints)


def compiled(inputs, output, matrix=False):
    return Compiled.of_matrix(inputs, output.T) if matrix else Compiled.of(inputs, output)


def load(name):
    """x ↦ (f, c), then x0, the bounds of x and the limits of c. None if it cannot be traced.

    A name such as DTOC5_500 gives the problem's parameter of size too.
    """
    saved = CACHE / f"{name}.pickle"
    if saved.exists():
        return pickle.loads(saved.read_bytes())
    try:
        with time_limit(_TRACING_SECONDS), redirect_stdout(None):
            found = _traced(name)
    except (Exception, OutOfTime):
        found = None
    CACHE.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=CACHE, delete=False) as file:
        pickle.dump(found, file)
    os.replace(file.name, saved)
    return found


def _traced(label):
    name, *size = label.split("_")
    if str(ROOT / "src") not in sys.path:
        sys.path.append(str(ROOT / "src"))
    source = (ROOT / f"src/python_problems/{name}.py").read_text()
    plain, symbolic = {"_set_entry": _set_entry}, {"_one": _one}
    imports = "from s2mpjlib import *"
    exec(source.replace(imports, f"{imports}\narrset = _set_entry") if size else source, plain)
    source = re.sub(r"IV_ = np.zeros\((\d+)\)", r"IV_ = np.zeros(\1, object)", source)
    exec(source.replace(imports, f"{imports}\nto_scalar = _one"), symbolic)
    problem = plain[name](*map(int, size))
    problem.getglobs()
    function = _function(problem, symbolic[name])
    if problem.n <= _CONFIRMED:
        _confirm(function, problem)
    keys = ("xlower", "xupper", "clower", "cupper")
    limits = [np.array(getattr(problem, key, []), float).ravel() for key in keys]
    limits = [np.where(abs(v) >= 1e19, np.copysign(np.inf, v), v) for v in limits]
    return function, problem.x0.ravel().astype(float), *limits


def _set_entry(array, index, value):
    """Set an entry of an array that grows by doubling, so that building takes linear time."""
    last = int(np.max(index))
    if len(array) <= last:
        whole = getattr(array, "base", None)
        if whole is None or whole.dtype != object or whole.ndim != 1 or len(whole) <= last:
            whole = np.full(2 * last + 2, None)
            whole[: len(array)] = np.ravel(array)
        array = whole[: last + 1]
    array[index] = value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value
    return array


def _function(problem, routines):
    x, elements = casadi.SX.sym("x", problem.n), {}
    column = np.empty((problem.n, 1), object)
    for i in range(problem.n):
        column[i, 0] = x[i]
    A = sparse.csr_array(problem.A if hasattr(problem, "A") else (0, problem.n))

    def element(e):
        if e not in elements:
            routine = getattr(routines, problem.elftype[e])
            own = column[np.array(list(problem.elvar[e]), int)]
            elements[e] = _one(routine(problem, 1, own, e))
        return elements[e]

    def group(g):
        value = casadi.SX(-float(_one(_entry(problem, "gconst", g, 0.0))))
        for k in range(*A.indptr[g : g + 2]) if g < A.shape[0] else ():
            value += float(A.data[k]) * x[int(A.indices[k])]
        weights = _entry(problem, "grelw", g, None)
        for k, e in enumerate(_entry(problem, "grelt", g, [])):
            value += (1.0 if weights is None else float(weights[k])) * element(int(e))
        if (kind := _entry(problem, "grftype", g, "TRIVIAL")) != "TRIVIAL":
            value = _one(getattr(routines, kind)(problem, 1, value, g))
        scale = float(_one(_entry(problem, "gscale", g, 1.0)))
        return value / scale if abs(scale) > 1e-15 else value

    f = sum((group(int(g)) for g in getattr(problem, "objgrps", [])), casadi.SX(0))
    if hasattr(problem, "H"):
        f += casadi.bilin(casadi.DM(sparse.csc_matrix(problem.H)), x, x) / 2
    c = casadi.vertcat(casadi.SX(0, 1), *(group(int(g)) for g in getattr(problem, "congrps", [])))
    return casadi.Function("problem", [x], [f, c])


def _confirm(function, problem):
    x = problem.x0 + 1e-3 * np.random.default_rng(0).random(problem.x0.shape)
    f, c = (v.full() for v in function(x))
    has_objective = len(getattr(problem, "objgrps", [])) or hasattr(problem, "H")
    pairs = (f, problem.fx(x) if has_objective else 0), (c, problem.cx(x) if c.size else 0)
    if not all(np.allclose(ours, theirs, 1e-9, 1e-9) for ours, theirs in pairs):
        raise ValueError("The traced values differ from S2MPJ's.")


def _entry(problem, field, index, default):
    values = getattr(problem, field, ())
    return default if index >= len(values) or values[index] is None else values[index]


def _one(value):
    return value.ravel()[0] if isinstance(value, np.ndarray) else value
