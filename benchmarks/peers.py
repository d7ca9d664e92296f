"""IPOPT, from the casadi wheel."""

import casadi
import numpy as np
from scipy import sparse


def ipopt(problem, derivatives=(), **options):
    options = {"print_level": 0, "sb": "yes", **options}
    return casadi.nlpsol(
        "ipopt",
        "ipopt",
        problem,
        {"ipopt": options, "print_time": False, "record_time": True, "show_eval_warnings": False}
        | dict(derivatives),
    )


def own_time(solver):
    """The last solve's seconds, without those in the problem's functions."""
    stats = solver.stats()
    return stats["t_wall_total"] - sum(v for k, v in stats.items() if k.startswith("t_wall_nlp"))


def rosenbrock(A, b, x0):
    """As in the paper: limited memory, a constant Jacobian, and tol=1e-5."""
    x = casadi.MX.sym("x", len(x0))
    odd, even = x[0 : len(x0) - 1 : 2], x[1::2]
    value = casadi.sumsqr(even - odd**2) + casadi.sumsqr(1 - odd)
    A = casadi.DM(sparse.csc_matrix(A).sorted_indices())
    rows = casadi.densify(casadi.mtimes(A, x))
    jacobian = casadi.Function("jac_g", [x, casadi.MX.sym("p", 0)], [rows, casadi.MX(A)])
    options = {"hessian_approximation": "limited-memory", "jac_c_constant": "yes", "tol": 1e-5}
    solver = ipopt(
        {"x": x, "f": value, "g": rows}, {"jac_g": jacobian}, **options, max_wall_time=150.0
    )
    return solver(x0=x0, lbg=b, ubg=b)["x"].full().ravel(), own_time(solver)


def norm_qp(P, q, A, lb, ub, r_min, r_max, lower=-np.inf, upper=np.inf):
    """With exact Hessians, from a point off the origin, where the norm's gradient vanishes."""
    x = casadi.MX.sym("x", len(q))
    value = casadi.bilin(casadi.DM(P), x, x) / 2 + casadi.dot(q, x)
    rows = casadi.vertcat(casadi.mtimes(casadi.DM(A), x), casadi.sumsqr(x))
    solver = ipopt({"x": x, "f": value, "g": rows}, max_wall_time=600.0)
    limits = {"lbg": [*lb, r_min**2 or -np.inf], "ubg": [*ub, r_max**2], "lbx": lower, "ubx": upper}
    start = np.full(len(q), r_max / 2 / len(q) ** 0.5)
    return solver(x0=start, **limits)["x"].full().ravel(), own_time(solver)


class _Wrapped(casadi.Callback):
    """A Python function in the form that casadi calls, on its own buffers of nonzeros."""

    def __init__(self, function, inputs, outputs):
        super().__init__()
        self.function, self.inputs, self.outputs = function, inputs, outputs
        self.construct("wrapped", {})

    def get_n_in(self):
        return len(self.inputs)

    def get_n_out(self):
        return len(self.outputs)

    def get_sparsity_in(self, i):
        return casadi.Sparsity.dense(self.inputs[i], 1)

    def get_sparsity_out(self, i):
        shape = self.outputs[i]
        return shape if isinstance(shape, casadi.Sparsity) else casadi.Sparsity.dense(shape, 1)

    def has_eval_buffer(self):
        return True

    def eval_buffer(self, given, wanted):
        inputs = [
            np.zeros(n) if v is None else np.array(np.frombuffer(v))
            for v, n in zip(given, self.inputs)
        ]
        for buffer, answer in zip(wanted, self.function(*inputs)):
            if buffer is not None and len(buffer):
                np.frombuffer(buffer)[:] = answer()
        return 0


class _Pattern:
    """The places of a matrix's stored entries, and the values of later matrices there."""

    def __init__(self, *matrices, upper=False):
        entries = [_entries(matrix) for matrix in matrices]
        rows, columns = (np.concatenate(v) for v in list(zip(*entries))[:2])
        self.upper, (self.height, width) = upper, matrices[0].shape
        keep = rows <= columns if upper else slice(None)
        self.keys = np.unique(columns[keep] * self.height + rows[keep])
        columns, rows = np.divmod(self.keys, max(self.height, 1))
        starts = np.searchsorted(columns, np.arange(width + 1))
        self.sparsity = casadi.Sparsity(self.height, width, starts.tolist(), rows.tolist())

    def values(self, *matrices):
        total = np.zeros(len(self.keys))
        for rows, columns, data in map(_entries, matrices):
            keep = rows <= columns if self.upper else slice(None)
            places = np.searchsorted(self.keys, columns[keep] * self.height + rows[keep])
            total += np.bincount(places, data[keep], len(total))
        return total


def _entries(matrix):
    if sparse.issparse(matrix):
        matrix = matrix.tocoo()
        return matrix.row.astype(int), matrix.col.astype(int), matrix.data
    return *np.indices(matrix.shape).reshape(2, -1), matrix.ravel()


def general(problem, seconds, **options):
    """IPOPT on the very functions of a `Stacked` problem, whose patterns must be constant.

    Returns x, the multipliers, IPOPT's verdict, its own time, and its statistics.
    """
    p, n, m = problem, len(problem.x0), len(problem.lb)
    inside = np.clip(p.x0, p.lower, p.upper)
    f, g = (
        _Wrapped(lambda x: [lambda: p.fun(x)], [n], [1]),
        _Wrapped(lambda x: [lambda: p.c(x)], [n], [m]),
    )
    J = _Pattern(p.J(inside))
    derivatives = {
        "grad_f": _Wrapped(lambda x, _: [lambda: p.fun(x), lambda: p.jac(x)], [n, 0], [1, n]),
        "jac_g": _Wrapped(
            lambda x, _: [lambda: p.c(x), lambda: J.values(p.J(x))], [n, 0], [m, J.sparsity]
        ),
    }
    if p.hess:
        H = _Pattern(p.hess(inside), *p.hessians(inside, np.ones(m)), upper=True)
        derivatives["hess_lag"] = _Wrapped(
            lambda x, _, weight, y: [lambda: H.values(weight[0] * p.hess(x), *p.hessians(x, y))],
            [n, 0, 1, m],
            [H.sparsity],
        )
    else:
        options["hessian_approximation"] = "limited-memory"
    x, rest = casadi.MX.sym("x", n), {"no_nlp_grad": True, "calc_lam_p": False}
    solver = ipopt(
        {"x": x, "f": f(x), "g": g(x)}, derivatives | rest, max_wall_time=seconds, **options
    )
    found = solver(x0=p.x0, lbg=p.lb, ubg=p.ub, lbx=p.lower, ubx=p.upper)
    x, y = (found[key].full().ravel() for key in ("x", "lam_g"))
    return (
        x,
        y,
        solver.stats()["return_status"] == "Solve_Succeeded",
        own_time(solver),
        solver.stats(),
    )
