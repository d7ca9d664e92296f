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
    """A Python function of dense vectors, in the form that casadi calls."""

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
        return casadi.Sparsity.dense(*self.outputs[i])

    def eval(self, args):
        return self.function(args[0].full().ravel())


def general(fun, jac, c, J, x0, lb, ub, lower, upper, seconds):
    """With first derivatives and the limited-memory Hessian. Returns x and IPOPT's verdict."""
    n, m = len(x0), len(lb)
    f = _Wrapped(lambda x: [fun(x)], [n], [(1, 1)])
    g = _Wrapped(lambda x: [c(x)], [n], [(m, 1)])
    derivatives = {
        "grad_f": _Wrapped(lambda x: [fun(x), jac(x)], [n, 0], [(1, 1), (n, 1)]),
        "jac_g": _Wrapped(lambda x: [c(x), J(x)], [n, 0], [(m, 1), (m, n)]),
    }
    x = casadi.MX.sym("x", n)
    options = {
        "print_level": 0,
        "sb": "yes",
        "hessian_approximation": "limited-memory",
        "max_wall_time": seconds,
    }
    rest = {
        "print_time": False,
        "no_nlp_grad": True,
        "calc_lam_p": False,
        "show_eval_warnings": False,
    }
    solver = casadi.nlpsol(
        "ipopt", "ipopt", {"x": x, "f": f(x), "g": g(x)}, {"ipopt": options, **derivatives, **rest}
    )
    x = solver(x0=x0, lbg=lb, ubg=ub, lbx=lower, ubx=upper)["x"].full().ravel()
    return x, solver.stats()["return_status"] == "Solve_Succeeded"
