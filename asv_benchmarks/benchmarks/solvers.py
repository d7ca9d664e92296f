"""Every preset, projector and backend. TRFRAME_SMALL=1 shrinks the problems."""

import os
from importlib.util import find_spec

import numpy as np
from scipy.optimize import Bounds

import trframe
from trframe.core._registry import registry
from trframe.problems._network import network_flow

SMALL = bool(os.environ.get("TRFRAME_SMALL"))


def quartic(x0, xp=np):
    n = x0.shape[0]
    weights, target = xp.linspace(1, 30, n), xp.sin(xp.arange(n) * 0.7)

    def fun(x):
        d = x - target
        return (d * d * (weights / 2 + d * d / 4)).sum(), d * (weights + d * d)

    return {"fun": fun, "x0": x0, "jac": True}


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
    params = list(registry().entries["preset"])
    param_names = ["preset"]

    def setup(self, name):
        solver = trframe.Solver.preset(name)
        n = 30 if SMALL else 300 if name == "sqp" else 20_000
        self.arguments = quartic(np.zeros(n)) | {"method": solver}
        if "tangent" not in getattr(solver.subproblem, "requires", ()):
            self.arguments["bounds"] = Bounds(-0.8, 0.8)
        if name.startswith("al-"):
            self.arguments["constraints"] = {
                "type": "eq",
                "fun": lambda x: x.mean() - 0.1,
                "jac": lambda x: np.full(n, 1 / n),
            }


class Projectors(_Measured):
    params = list(registry().entries["projector"])
    param_names = ["projector"]

    def setup(self, name):
        self.arguments = network_flow(5 if SMALL else 30).arguments()
        self.arguments["method"] = trframe.Solver("lbfgs", name)
        if name in ("identity", "set"):
            self.arguments |= quartic(self.arguments["x0"])
            self.arguments["constraints"] = trframe.sets.Simplex() if name == "set" else ()


class Backends(_Measured):
    params = list(registry().entries["backend"])
    param_names = ["backend"]

    def setup(self, name):
        needed = {"cupy": "cupy", "mpi": "mpi4py"}.get(name, "numpy")
        if not find_spec(needed):
            raise NotImplementedError(f"{needed} is not installed")  # asv's way to skip
        xp = __import__("cupy") if name == "cupy" else np
        self.arguments = quartic(xp.zeros(100 if SMALL else 10**6), xp)
        if name == "amg":
            self.arguments = network_flow(5 if SMALL else 60).arguments()
        self.arguments["method"] = trframe.Solver("lbfgs", backend=name)
        trframe.minimize(**self.arguments, options={"maxiter": 3})  # loads any kernels
