"""The built-in methods. A part that a preset leaves out is chosen automatically."""

from typing import Any

from ..selection import Rule
from ..selection._conditions import DENSE_UP_TO
from ..selection._table import SQP

_LBFGS = {"model": "lbfgs", "globalization": "trust-region"}
_TRSPG = {"subproblem": "spg", "globalization": "trust-region"}
_LMTR = {"subproblem": "lin-more", "globalization": "trust-region"}

PRESETS: dict[str, dict[str, Any]] = {
    "auto": {},
    "ltrl2-lec": _LBFGS | {"projector": "dense-qr", "subproblem": "compact-l2"},
    "ltrsc-lec": _LBFGS | {"projector": "dense-qr", "subproblem": "shape-changing"},
    "ltrl2-slec": _LBFGS | {"subproblem": "compact-l2"},
    "ltrsc-slec": _LBFGS | {"subproblem": "shape-changing"},
    "gltr": {"subproblem": "gltr", "globalization": "trust-region"},
    "steihaug": {"subproblem": "steihaug", "globalization": "trust-region"},
    "trace": {"subproblem": "gltr", "globalization": "trace"},
    "trspg": _TRSPG,
    "lmtr": _LMTR,
    "pqn": {"model": "lbfgs", "subproblem": "spg", "globalization": "line-search"},
    "spg": {
        "model": "spectral",
        "subproblem": {"name": "spg", "max_iterations": 1},
        "globalization": "nonmonotone",
    },
    "al-trspg": _TRSPG | {"outer": "augmented-lagrangian"},
    "al-lmtr": _LMTR | {"outer": "augmented-lagrangian"},
    "barrier": {"strategy": "barrier"},
    "mma": {"strategy": {"name": "moving-asymptotes", "fallback": True}},
    "sqp": {"subproblem": "active-set", "globalization": "funnel", "rules": ["sqp", "beyond-sqp"]},
}

# fmt: off
OF_PRESETS = (
    Rule("sqp", lambda t: t.n <= DENSE_UP_TO, SQP, when="n ≤ 1,000, under any constraints"),
    Rule("beyond-sqp", lambda t: True, {}, when="Warns that the strategy `sqp` cannot run",
         _warning="The preset 'sqp' runs the strategy {!r} on this problem: its own is dense, and "
                  f"takes at most {DENSE_UP_TO:,} variables in NumPy arrays."),
)
# fmt: on
