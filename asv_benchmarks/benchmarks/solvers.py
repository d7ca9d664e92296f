"""Every preset, projector and backend."""

from importlib.util import find_spec

import numpy as np
from scipy.optimize import Bounds

import trframe

from .problems import SMALL, flow, quartic, solver


class _Measured:
    timeout = 300

    def solve(self):
        result = trframe.minimize(**self.arguments, tol=1e-5)
        assert result.success, result.message
        return result

    def time_solve(self, _):
        self.solve()

    def peakmem_solve(self, _):
        self.solve()

    def track_evaluations(self, _):
        result = self.solve()
        return result.nfev + result.njev + result.nhev

    track_evaluations.unit = "evaluations"


class Presets(_Measured):
    params = [
        *(
            "auto",
            "ltrl2-lec",
            "ltrsc-lec",
            "ltrl2-slec",
            "ltrsc-slec",
            "gltr",
            "steihaug",
            "trace",
        ),
        *("trspg", "lmtr", "pqn", "spg", "al-trspg", "al-lmtr", "sqp", "barrier", "mma"),
    ]
    param_names = ["preset"]

    def setup(self, name):
        try:
            method = trframe.Solver.preset(name)
        except ValueError as error:
            raise NotImplementedError(f"this commit has no preset {name}") from error
        n = 30 if SMALL else 300 if name == "sqp" else 20_000
        self.arguments = quartic(np.zeros(n)) | {"method": method}
        if "tangent" not in getattr(method.subproblem, "requires", ()):
            self.arguments["bounds"] = Bounds(-0.8, 0.8)
        if name.startswith("al-"):
            self.arguments["constraints"] = {
                "type": "eq",
                "fun": lambda x: x.mean() - 0.1,
                "jac": lambda x: np.full(n, 1 / n),
            }


class Projectors(_Measured):
    params = ["auto", "identity", "dense-qr", "cholesky", "sparse-qr", "lsqr", "kkt", "set"]
    param_names = ["projector"]

    def setup(self, name):
        self.arguments = flow(5 if SMALL else 30)
        self.arguments["method"] = solver(model="lbfgs", projector=name)
        if name in ("identity", "set"):
            self.arguments |= quartic(self.arguments["x0"])
            self.arguments["constraints"] = trframe.sets.Simplex() if name == "set" else ()


class Backends(_Measured):
    params = ["auto", "numpy", "numba", "amg", "array-api", "cupy", "mpi"]
    param_names = ["backend"]

    def setup(self, name):
        needed = {"cupy": "cupy", "mpi": "mpi4py"}.get(name, "numpy")
        if not find_spec(needed):
            raise NotImplementedError(f"{needed} is not installed")  # asv's way to skip
        xp = __import__("cupy") if name == "cupy" else np
        self.arguments = quartic(xp.zeros(100 if SMALL else 10**6), xp)
        if name == "amg":
            self.arguments = flow(5 if SMALL else 60)
        self.arguments["method"] = solver(model="lbfgs", backend=name)
        trframe.minimize(**self.arguments, options={"maxiter": 3})  # loads any kernels
