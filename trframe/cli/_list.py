"""The command `trframe list`."""

import argparse
import textwrap
from typing import Any

from ..core._registry import KINDS, registry
from ._shared import print_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    pass


def run(args: argparse.Namespace) -> tuple[bool, Any]:
    known = registry()
    data: dict[str, Any] = {
        kind: {
            name: {
                "summary": (cls.__doc__ or "").strip().partition("\n")[0],
                "requires": sorted(cls.requires),
                "provides": sorted(cls.provides),
                "options": cls.defaults(),
                "package": known.packages[kind, name],
            }
            for name, cls in known.entries[kind].items()
        }
        for kind in KINDS
    }
    data["preset"] = known.entries["preset"]
    data["rule"] = {name: rule.when for name, rule in known.entries["rule"].items()}
    data["plugins"] = dict.fromkeys(known.packages.values(), "loaded") | known.failures
    if not args.json:
        _show(data)
    return True, data


def _show(data: dict[str, Any]) -> None:
    for kind in KINDS:
        print(f"{kind.capitalize()}s".replace("_", " ").replace("ys", "ies"))
        for name, entry in data[kind].items():
            facts = {
                "requires": entry["requires"],
                "provides": entry["provides"],
                "options": [f"{option}={value}" for option, value in entry["options"].items()],
                "from": [entry["package"]] if entry["package"] != "trframe" else [],
            }
            lines = [
                entry["summary"],
                *(f"{key}: {', '.join(items)}" for key, items in facts.items() if items),
            ]
            wrapped = (part for line in lines for part in textwrap.wrap(line, 78))
            print(f"  {name:<18} " + ("\n" + 21 * " ").join(wrapped))
        print()
    keys = [key for key in (*KINDS, "outer") if any(key in c for c in data["preset"].values())]
    rows = [
        [name, *(_name(config.get(key, "auto")) for key in keys), config.get("preset", "")]
        for name, config in data["preset"].items()
    ]
    print_table(["Presets", *keys, "extends" * any(row[-1] for row in rows)], rows)
    print()
    print_table(["Rules", "when"], [[name, when] for name, when in data["rule"].items()])
    print()
    print_table(["Plugins", "state"], list(data["plugins"].items()))


def _name(part: Any) -> str:
    if isinstance(part, dict):
        return part.get("name", "")
    return part if isinstance(part, str) else part.name
