"""The `ipopt` program on a .nl file, and a judge whose functions neither solver has used."""

import os
import re
import resource
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import casadi
import numpy as np

_WARM = {"warm_start_init_point": "yes", "mu_init": 1e-6}
_WARM |= {f"warm_start_{kind}_push": 1e-6 for kind in ("bound", "slack_bound", "mult_bound")}


class Answer(NamedTuple):
    """A solver's claim. The multipliers y have ∇f + Jᵀy = 0 in the bounds' absence, f minimised."""

    success: bool
    x: np.ndarray | None
    y: np.ndarray | None
    iterations: int
    seconds: float
    status: str


def has_ipopt():
    return shutil.which("ipopt") is not None


def ipopt(text, seconds, is_warm=False):
    """Solve the model with this text. The time is the CPU time of the whole process."""
    options = {"max_cpu_time": seconds} | (_WARM if is_warm else {})
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.nl").write_text(text)
        words = [f"{name}={value}" for name, value in options.items()]
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        try:
            call = {"cwd": folder, "capture_output": True, "text": True, "timeout": 3 * seconds}
            call["env"] = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
            log = subprocess.run(["ipopt", "model", "-AMPL", *words], **call).stdout
        except subprocess.TimeoutExpired:
            log = "EXIT: Out of time"
        spent = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        status = next(iter(re.findall(r"EXIT: ([^.\n]*)", log)), "Evaluation error")
        iterations = int(next(iter(re.findall(r"Number of Iterations\.*: (\d+)", log)), 0))
        if not (path := Path(folder, "model.sol")).exists():
            return Answer(False, None, None, iterations, spent, status)
        words = path.read_text().partition("\nOptions\n")[2].split()
    _, m, _, n = map(int, words[(start := int(words[0]) + 1) : start + 4])
    y, x = np.split(np.array(words[start + 4 : start + 4 + m + n], float), [m])
    is_claimed = int(words[words.index("objno") + 2]) < 200
    return Answer(is_claimed, x, y if is_maximum(text) else -y, iterations, spent, status)


def restated(text, lb, ub, x, y=None, z=None):
    """The file with other limits on its rows, another start, and multipliers of rows and bounds."""

    def segment(head, values):
        return head + "".join(f"\n{i} {value!r}" for i, value in enumerate(values.tolist())) + "\n"

    def limit(low, high):
        kind = 4 if low == high else 2 * (high == np.inf) + (low == -np.inf)
        return " ".join(map(str, [kind, *filter(np.isfinite, dict.fromkeys([low, high]))]))

    *header, body = text.split("\n", 10)
    body = re.sub(r"(?m)^[xdS]\d.*\n(\d.*\n)*", "", body)
    start, suffixes, sign = segment(f"x{len(x)}", x), "", -1 if is_maximum(text) else 1
    if y is not None:
        start += segment(f"d{len(y)}", -sign * y)
        for name, part in (("zL", np.minimum(z, 0)), ("zU", np.maximum(z, 0))):
            suffixes += segment(f"S4 {len(z)} ipopt_{name}_in", -sign * part)
    rows = "\n".join([f"{start}r", *map(limit, lb.tolist(), ub.tolist()), ""])
    return "\n".join([*header, suffixes + re.sub(r"(?m)^r.*\n(\d.*\n)*", rows, body)])


def is_maximum(text):
    return bool(re.search(r"(?m)^O0 1", text))


class Judge:
    """A KKT test with the functions and derivatives that CasADi makes of a model."""

    def __init__(self, text):
        """From the text of a .nl file."""
        text = re.sub(r"(?m)^S.*\n([\d.].*\n)*", "", re.sub(r"[ \t]*#.*", "", text))  # suffixes
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "model.nl")).write_text(text)
            (model := casadi.NlpBuilder()).import_nl(str(path))
        f = model.f if model.f.numel() else casadi.MX(0)  # CasADi has negated that of a maximum
        both = casadi.Function("nl", [casadi.vcat(model.x)], [f, casadi.vcat(model.g)]).expand()
        x = casadi.SX.sym("x", len(model.x))
        self._prepare(x, *both(x), model.x_lb, model.x_ub, model.g_lb, model.g_ub)

    @classmethod
    def of(cls, nlp, arguments):
        """From what `nlpsol` and its solver take."""
        judge, limits = cls.__new__(cls), (arguments[k] for k in ("lbx", "ubx", "lbg", "ubg"))
        judge._prepare(nlp["x"], nlp["f"], nlp["g"], *limits)
        return judge

    def _prepare(self, x, f, g, lbx, ubx, lbg, ubg):
        y, w = casadi.SX.sym("y", g.numel()), casadi.SX.sym("w", x.numel())
        slopes = casadi.gradient(f, x), casadi.jtimes(g, x, y, True), casadi.jtimes(g, x, w)
        self._function = casadi.Function("all", [x, y, w], [f, g, *slopes])
        self.low, self.high = np.append(lbg, lbx), np.append(ubg, ubx)

    def of_bounds(self, x, y):
        """The bounds' multipliers, which are positive at an upper one."""
        _, _, g, pull, _ = self._evaluate(x, y, x)
        return -g - pull

    def __call__(self, x, y):
        """The objective that is minimised, or None if the point fails."""
        if x is None or y is None or len(x) + len(y) != len(self.low):
            return None
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (4, len(x) + len(y)))
        f, c, g, pull, _ = self._evaluate(x, y, x)
        # Random signs keep the terms of a sum from cancelling, and so show their size.
        mixed = [self._evaluate(x, y * s[len(x) :], x * s[: len(x)])[3:] for s in signs]
        dual_terms, row_terms = (np.abs(side).max(axis=0) for side in zip(*mixed))
        values, forces = np.append(c, x), np.append(y, -g - pull)
        nearest = np.clip(values, self.low, self.high)
        allowed = 1e-6 * np.maximum(1.0, np.abs(nearest)) + 1e-12 * np.append(row_terms, 0 * x)
        slack = np.where(forces > 0, self.high - nearest, nearest - self.low)
        forces = np.maximum(np.abs(forces) - 1e-12 * np.append(0 * y, dual_terms), 0.0)
        is_small = forces <= 1e-5 * max(1.0, np.abs(g).max())
        is_held = forces * np.minimum(slack, 1e20) <= 1e-6 * max(1.0, np.abs(g).max(), abs(f[0]))
        holds = (np.abs(values - nearest) <= allowed) & (is_small | is_held)
        return f.item() if holds.all() else None

    def _evaluate(self, *vectors):
        return [np.array(value).ravel() for value in self._function(*vectors)]
