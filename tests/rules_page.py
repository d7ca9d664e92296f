"""The tables of rules in docs/solvers.md. Run this module to write them anew."""

import inspect
import re
from pathlib import Path

from trframe.selection import RULES
from trframe.selection._defaults import MODELS, SUBPROBLEMS, lbfgs_for
from trframe.selection._table import FALLBACKS

PAGE = Path(__file__).parents[1] / "docs/solvers.md"


def _choice(rule):
    names = (part if isinstance(part, str) else part["name"] for part in rule.config.values())
    return " and ".join(f"`{name}`" for name in names) or "By the rules"


def _accepted(rule):
    wanted = [
        (kind, " or ".join(map("`{}`".format, any_of))) for kind, any_of in rule.accepts.items()
    ]
    return "; ".join(f"{kind}: {capabilities}" for kind, capabilities in wanted)


def tables():
    """The rows of each table, by its header."""
    last = inspect.getdoc(lbfgs_for).removeprefix("Return L-BFGS with ").removesuffix(".")
    return {
        ("rule", "when", "choice", "a component of yours must provide"): [
            (f"`{rule.name}`", rule.when, _choice(rule), _accepted(rule)) for rule in RULES
        ],
        ("when", "model"): [
            *((rule.when, _choice(rule)) for rule in MODELS),
            (f"Anything else. It keeps {last}", "`lbfgs`"),
        ],
        ("when", "subproblem solver"): [(rule.when, _choice(rule)) for rule in SUBPROBLEMS],
        ("when", "fallback"): [(rule.when, _choice(rule)) for rule in FALLBACKS],
    }


def page():
    text = PAGE.read_text("utf-8")
    for header, rows in tables().items():
        lines = [f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows)]
        (old,) = re.findall(rf"(?m)^{re.escape(lines[0])}(?:\|.*\n)*", text)
        text = text.replace(old, "".join(lines))
    return text


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
