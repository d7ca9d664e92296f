"""Gives a case to each entry point, as its users would. To add one, add a row to `ENTRIES`.

Each function takes a case and how many derivatives to give. It returns x, and dx/dp or None; or
returns None alone if the entry point reports that it has no answer.
"""

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import scipy.optimize
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import trframe
from trframe.problems import _jets
from trframe.problems._jets import Jet

OPTIONS = {"max_time": 3.0}
_JETS = SimpleNamespace(exp=_jets.exp, log=_jets.log, sign=lambda jet: np.sign(jet.value))


class _Functions:
    """Some functions of a case in NumPy, as one vector, with exact derivatives."""

    def __init__(self, case, functions):
        self.at, self.n = partial(case.evaluate, functions), len(case.variables)

    def values(self, x, p):
        return np.array(self.at(x, p, np), float)

    def _jets(self, x, p, second):
        return self.at([Jet(v, {i: 1.0}, second and {}) for i, v in enumerate(x)], p, _JETS)

    def jacobian(self, x, p):
        jets = self._jets(x, p, None)
        return np.array([[jet.first.get(i, 0.0) for i in range(self.n)] for jet in jets])

    def hessian(self, x, weights, p):
        H = np.zeros((self.n, self.n))
        for weight, jet in zip(weights, self._jets(x, p, True)):
            for (i, j), value in jet.second.items():
                H[i, j] = H[j, i] = H[i, j] + weight * value
        return H


def _at_p0(case, function):
    return function and (lambda *given: function(*given, case.p0))


def _constraints(case, order, fix=_at_p0):
    """Where p is fixed, a linear row is given as a matrix."""
    found = []
    for row in case.rows:
        c = _Functions(case, [row.fun])
        if row.is_linear and fix is _at_p0:
            A = c.jacobian(x := case.seen("start"), case.p0)
            shift = c.values(x, case.p0) - A @ x
            found.append(LinearConstraint(A, row.lb - shift, row.ub - shift))
        else:
            given = {"jac": fix(case, c.jacobian)} if order else {}
            given |= {"hess": fix(case, c.hessian)} if order > 1 else {}
            found.append(NonlinearConstraint(fix(case, c.values), row.lb, row.ub, **given))
    return found


def _objective(case, order):
    f = _Functions(case, [case.objective])
    return {
        "fun": lambda x, p: f.values(x, p)[0],
        "jac": (lambda x, p: f.jacobian(x, p)[0]) if order else None,
        "hess": (lambda x, p: f.hessian(x, [1.0], p)) if order > 1 else None,
    }


def _bounds(case):
    return Bounds(*case.bounds(case.p0))


def _answer(result):
    return (result.x, None) if result.success else None


def minimize(case, order, method="auto"):
    given = {key: _at_p0(case, function) for key, function in _objective(case, order).items()}
    where = {"bounds": _bounds(case), "constraints": _constraints(case, order)}
    x0 = case.seen("start")
    return _answer(trframe.minimize(x0=x0, method=method, **given, **where, options=OPTIONS))


def solve_qp(case, order):
    f, x0 = _Functions(case, [case.objective]), case.seen("start")
    P = f.hessian(x0, [1.0], case.p0)
    q = f.jacobian(x0, case.p0)[0] - P @ x0
    where = {"bounds": _bounds(case), "constraints": _constraints(case, order), "options": OPTIONS}
    return _answer(trframe.solve_qp(P, q, x0=x0 if x0.any() else None, **where))


def _residuals(case, order):
    r = _Functions(case, case.residuals)
    return _at_p0(case, r.values), _at_p0(case, r.jacobian) if order else None


def least_squares(case, order):
    fun, jac = _residuals(case, order)
    where = {"bounds": _bounds(case), "constraints": _constraints(case, order), "options": OPTIONS}
    return _answer(trframe.least_squares(fun, case.seen("start"), jac, **where))


def curve_fit(case, order):
    """The model is the residuals plus the data. With absolute_sigma, no data need be spare."""
    (fun, jac), y = _residuals(case, order), np.linspace(1, 2, len(case.residuals))
    where = {"bounds": _bounds(case), "constraints": _constraints(case, order), "options": OPTIONS}
    where |= {"jac": jac and (lambda t, *x: jac(np.array(x))), "absolute_sigma": True}
    model = lambda t, *x: fun(np.array(x)) + y  # noqa: E731
    return trframe.curve_fit(model, y, y, case.seen("start"), **where)[0], None


def root(case, order):
    fun, jac = _residuals(case, order)
    x0, bounds = case.seen("start"), _bounds(case)
    return _answer(trframe.root(fun, x0, jac=jac, bounds=bounds, options=OPTIONS))


class _Names:
    """The same vector as a dict: a complex number, and then real ones or a matrix."""

    def __init__(self, case):
        self.n, self.case = len(case.variables), case
        self.shape = (2, -1) if self.n > 2 and self.n % 2 == 0 else (-1,)

    def of(self, x):
        return {"z": complex(x[0], x[1]), "rest": {"w": np.reshape(x[2:], self.shape)}}

    def flat(self, p):
        return np.r_[p["z"].real, p["z"].imag, p["rest"]["w"].ravel()]

    def around(self, function):
        return function and (lambda p, *rest: function(self.flat(p), *rest))

    def where(self, order=None):
        lower, upper = map(self.of, self.case.bounds(self.case.p0))
        rest = {"w": (lower["rest"]["w"], upper["rest"]["w"])}
        found = {"bounds": {"z": (lower["z"], upper["z"]), "rest": rest}, "options": OPTIONS}
        rows = [] if order is None else _constraints(self.case, order)
        for row in rows:
            for key in ("fun", "jac", "hess"):
                if callable(function := getattr(row, key, None)):
                    setattr(row, key, self.around(function))
        return found | ({"constraints": rows} if rows else {})

    def answer(self, result):
        return (self.flat(result.x), None) if result.success else None


def minimize_by_names(case, order):
    names = _Names(case)
    fun, jac, hess = (names.around(_at_p0(case, f)) for f in _objective(case, order).values())
    given = {"jac": jac and (lambda p: names.of(jac(p))), "hess": hess}
    x0 = names.of(case.seen("start"))
    return names.answer(trframe.minimize(fun, x0, **given, **names.where(order)))


def complex_residuals(name, case, order):
    """Two residuals are the parts of a complex one."""

    def paired(function):
        def joined(x):
            rows = function(x)
            rows = np.concatenate([rows, np.zeros_like(rows[: len(rows) % 2])])
            found = rows[::2].astype(complex)
            found.imag = rows[1::2]
            return found

        return function and names.around(joined)

    names = _Names(case)
    fun, jac = map(paired, _residuals(case, order))
    where = names.where(None if name == "root" else order)
    return names.answer(getattr(trframe, name)(fun, names.of(case.seen("start")), jac=jac, **where))


def module(case, order):
    import torch

    def written(function):
        return lambda one: case.evaluate([function], one.x, case.p0, torch)[0]

    start = torch.nn.ParameterDict({"x": torch.nn.Parameter(torch.tensor(case.seen("start")))})
    rows = [NonlinearConstraint(written(row.fun), row.lb, row.ub, "torch") for row in case.rows]
    where = {"bounds": {"x": case.bounds(case.p0)}, "constraints": rows, "options": OPTIONS}
    result = trframe.minimize(written(case.objective), start, jac="torch", **where)
    return (result.x.x.detach().numpy(), None) if result.success else None


def multistart(case, order):
    given = {key: _at_p0(case, function) for key, function in _objective(case, order).items()}
    where = {"bounds": _bounds(case), "constraints": _constraints(case, order), "options": OPTIONS}
    return _answer(trframe.multistart(starts=[case.seen("start")] * 2, **given, **where))


def profile_intervals(case, order):
    """Return the minimum, or NaN if SLSQP refutes an end of the first variable's interval."""
    fun, jac, _ = (_at_p0(case, function) for function in _objective(case, order).values())
    given = {"jac": jac, "bounds": _bounds(case), "constraints": _constraints(case, order)}
    result = trframe.minimize(fun, case.seen("start"), **given, options=OPTIONS)
    if not result.success:
        return None
    found = trframe.profile_intervals(fun, result, variables=[0], **given)
    if not (found.success and found.lower_found[0]):  # only the upper end can meet a constraint
        return None
    ends = [found.lower[0], *found.upper[found.upper_found]]
    is_refuted = any(abs(_rise(case, end) - 0.5) > 0.02 for end in ends)
    return result.x * (np.nan if is_refuted else 1), None


def _rise(case, end):
    """Return the first variable's profile, in natural units. NaN if SLSQP cannot tell.

    It is coupled only to the variables of the convex core, which have no bounds.
    """
    (offset, unit), best = case.frame(), case.column("answer")
    free = np.flatnonzero(case.column("slope") * np.isinf(case.column("lower")))[1:]

    def at(function, z):
        u = best.copy()
        u[0], u[free] = (end - offset[0]) / unit[0], z
        return function(u, 0.0, np)

    rows = [NonlinearConstraint(partial(at, row.fun), row.lb, row.ub) for row in case.rows]
    found = scipy.optimize.minimize(
        partial(at, case.objective), best[free], method="SLSQP", constraints=rows, tol=1e-10
    )
    return found.fun - case.objective(best, 0.0, np) if found.success else np.nan


def _in_a_batch(entry, fun, case, **given):
    """Solve the case as the second member of a batch, beside one whose start is NaN."""
    x0, where = case.seen("start"), {"bounds": _bounds(case), "options": OPTIONS}
    result = entry(fun, [np.nan * x0, x0], **given, **where, vectorized=False)
    return (result.x[1], None) if result.success[1] else None


def batch_minimize(case, order):
    given = {key: _at_p0(case, function) for key, function in _objective(case, order).items()}
    rows = _constraints(case, order)
    return _in_a_batch(trframe.batch.minimize, given.pop("fun"), case, **given, constraints=rows)


def batch_of_residuals(name, case, order):
    fun, jac = _residuals(case, order)
    return _in_a_batch(getattr(trframe.batch, name), fun, case, jac=jac)


def batch_curve_fit(case, order):
    (fun, jac), y = _residuals(case, order), np.linspace(1, 2, len(case.residuals))

    def entry(model, p0, **given):
        return trframe.batch.curve_fit(model, y, y, p0, **given)

    model, slopes = lambda t, *x: fun(np.array(x)) + y, jac and (lambda t, *x: jac(np.array(x)))
    return _in_a_batch(entry, model, case, jac=slopes)


def _prepared(case, order):
    rows = _constraints(case, order, fix=lambda case, function: function)
    where = {"bounds": lambda p: Bounds(*case.bounds(p)), "constraints": rows}
    return trframe.prepare(x0=case.seen("start"), p=case.p0, **_objective(case, order), **where)


def _with_slopes(problem, *method):
    result = problem.solve(*method, options=OPTIONS)
    return (result.x, problem.sensitivity(result).x @ [1.0]) if result.success else None


def sensitivity(case, order):
    return _with_slopes(_prepared(case, order))


def _prepared_in(case, order, library, name):
    """With derivatives, the problem is written in the library. Without them it is in NumPy."""
    if not order:
        return _prepared(case, 0)

    def written(function):
        return lambda x, p: case.evaluate([function], x, p, library)[0]

    rows = [NonlinearConstraint(written(row.fun), row.lb, row.ub, name) for row in case.rows]
    where = {"bounds": lambda p: Bounds(*case.bounds(p)), "constraints": rows}
    return trframe.prepare(written(case.objective), case.seen("start"), case.p0, name, **where)


def as_jax(case, order):
    import jax

    with jax.enable_x64():
        layer = _prepared_in(case, order, jax.numpy, "jax").as_jax(options=OPTIONS)
        x, pull_back = jax.vjp(layer, jax.numpy.array(case.p0))
        if np.isnan(x).any():
            return None
        return np.array(x), [pull_back(weights)[0] for weights in np.eye(len(x))]


def as_torch(case, order):
    import torch

    layer = _prepared_in(case, order, torch, "torch").as_torch(options=OPTIONS)
    x = layer(p := torch.tensor(case.p0, dtype=torch.float64, requires_grad=True))
    return x.detach().numpy(), [torch.autograd.grad(one, p, retain_graph=True)[0] for one in x]


def casadi(case, order):
    """Without second derivatives, the solver is told to use L-BFGS."""
    import casadi

    x, p = casadi.SX.sym("x", len(case.variables)), casadi.SX.sym("p")
    f, *g = case.evaluate([case.objective, *(row.fun for row in case.rows)], x, p, casadi)
    limits = dict(zip(("lbx", "ubx"), case.bounds(p)))
    limits |= {"lbg": [row.lb for row in case.rows], "ubg": [row.ub for row in case.rows]}
    nlp = {"x": x, "p": p, "f": f, "g": casadi.vertcat(*g)}
    problem = trframe.from_casadi(nlp, x0=case.seen("start"), p=case.p0, **limits)
    return _with_slopes(problem, "auto" if order > 1 else trframe.Solver(model="lbfgs"))


def pyomo(case, order):
    """A start of zero is left out, as Pyomo's users do."""
    import pyomo.environ as pyo

    import trframe.pyomo  # noqa: F401

    model, (lower, upper) = pyo.ConcreteModel(), case.bounds(case.p0)
    model.x = pyo.Var(range(len(lower)), bounds=lambda model, i: (lower[i], upper[i]))
    for i, start in enumerate(case.seen("start").tolist()):
        model.x[i].set_value(start or None, skip_validation=True)
    library = SimpleNamespace(exp=pyo.exp, log=pyo.log, sign=lambda v: pyo.Expr_if(v >= 0, 1, -1))
    f, *g = case.evaluate([case.objective, *(r.fun for r in case.rows)], model.x, case.p0, library)
    model.cost, model.rows = pyo.Objective(expr=f), pyo.ConstraintList()
    for row, value in zip(case.rows, g):
        model.rows.add((row.lb, value, row.ub))
    options = OPTIONS | ({} if order > 1 else {"hessian_approximation": "limited-memory"})
    results = pyo.SolverFactory("trframe").solve(model, options=options, load_solutions=False)
    if not pyo.check_optimal_termination(results):
        return None
    model.solutions.load_from(results)
    return np.array([variable.value for variable in model.x.values()]), None


def openmdao(case, order):
    """Each function is a component with exact partial derivatives."""
    import openmdao.api as om

    import trframe.openmdao

    start, (lower, upper) = case.seen("start"), case.bounds(case.p0)

    class Function(om.ExplicitComponent):
        def __init__(self, function):
            super().__init__()
            self.function = _Functions(case, [function])

        def setup(self):
            self.add_input("x", start)
            self.add_output("value")
            self.declare_partials("value", "x")

        def compute(self, inputs, outputs):
            outputs["value"] = self.function.values(inputs["x"], case.p0)

        def compute_partials(self, inputs, partials):
            partials["value", "x"] = self.function.jacobian(inputs["x"], case.p0)

    problem = om.Problem(driver=trframe.openmdao.Driver(), reports=False)
    problem.driver.opt_settings |= OPTIONS
    model = problem.model
    model.add_design_var("x", np.array(lower, float), np.array(upper, float))
    model.add_subsystem("cost", Function(case.objective), promotes_inputs=["x"])
    model.add_objective("cost.value")
    for i, row in enumerate(case.rows):
        model.add_subsystem(f"row{i}", Function(row.fun), promotes_inputs=["x"])
        model.add_constraint(f"row{i}.value", row.lb, row.ub, linear=row.is_linear)
    return (problem["x"].copy(), None) if problem.setup().run_driver().success else None


class Entry(NamedTuple):
    solve: Callable
    kind: str
    """That of the cases which it takes."""
    orders: tuple[int, ...]
    """How many derivatives it may be given."""
    needs: str = "numpy"
    """The module without which it cannot run."""


ENTRIES = {
    "minimize": Entry(minimize, "minimum", (0, 1, 2)),
    "solve_qp": Entry(solve_qp, "quadratic", (2,)),
    "least_squares": Entry(least_squares, "fit", (0, 1)),
    "curve_fit": Entry(curve_fit, "fit", (0, 1)),
    "root": Entry(root, "root", (0, 1)),
    "batch.minimize": Entry(batch_minimize, "minimum", (0, 1, 2)),
    "batch.least_squares": Entry(
        partial(batch_of_residuals, "least_squares"), "bounded fit", (0, 1)
    ),
    "batch.curve_fit": Entry(batch_curve_fit, "bounded fit", (0, 1)),
    "batch.root": Entry(partial(batch_of_residuals, "root"), "root", (0, 1)),
    "minimize, by names": Entry(minimize_by_names, "minimum", (0, 1, 2)),
    "minimize, a module": Entry(module, "minimum", (2,), "torch"),
    "least_squares, complex": Entry(partial(complex_residuals, "least_squares"), "fit", (0, 1)),
    "root, complex": Entry(partial(complex_residuals, "root"), "root", (0, 1)),
    "multistart": Entry(multistart, "minimum", (0, 1)),
    "profile_intervals": Entry(profile_intervals, "minimum", (0, 1)),
    "sensitivity": Entry(sensitivity, "minimum", (0, 1, 2)),
    "as_jax": Entry(as_jax, "minimum", (0, 2), "jax"),
    "as_torch": Entry(as_torch, "minimum", (0, 2), "torch"),
    "casadi": Entry(casadi, "minimum", (1, 2), "casadi"),
    "pyomo": Entry(pyomo, "minimum", (1, 2), "pyomo"),
    "openmdao": Entry(openmdao, "minimum", (1,), "openmdao"),
    "sequential-convex": Entry(
        partial(minimize, method=trframe.Solver(strategy="sequential-convex")), "minimum", (1,)
    ),
}
