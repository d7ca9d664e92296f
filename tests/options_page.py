"""The tables of docs/options.md. Run this module to write them anew."""

import inspect
import re
from pathlib import Path

from trframe.core._registry import KINDS, registry

PAGE = Path(__file__).parents[1] / "docs/options.md"
_START = "## Models"


def tables():
    lines = []
    for kind in KINDS:
        title = f"{kind.capitalize()}s".replace("_", " ").replace("ys", "ies")
        lines += f"## {title}", "", "| name | option | default | meaning |", "|---|---|---|---|"
        for name, cls in registry().entries[kind].items():
            if registry().packages[kind, name] != "trframe":
                continue
            text, _, options = inspect.getdoc(cls).partition("Options:\n")
            lines.append(f"| `{name}` | | | {_cell(text.partition(chr(10) * 2)[0])} |")
            meanings = dict(re.findall(r"(?ms)^    (\w+): (.*?)(?=^    \w+: |\Z)", options))
            inherited = cls.__base__.defaults()  # the docstring says so
            for option, default in cls.defaults().items():
                if option in inherited:
                    continue
                shown = default if isinstance(default, bool | str) else f"{default:g}"
                lines.append(f"| | `{option}` | {shown} | {_cell(meanings[option])} |")
        lines.append("")
    return "\n".join(lines)


def _cell(text):
    return " ".join(text.split()).replace("|", r"\|").removesuffix(".")


def page():
    return PAGE.read_text("utf-8").partition(_START)[0] + tables()


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
