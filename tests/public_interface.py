"""Describes the public interface. Run this module to record it in stored/ at a release."""

import inspect
import json
import re
from importlib import import_module
from pathlib import Path

MODULES = ["trframe", *(f"trframe.{name}" for name in ("core", "sets", "backends", "testing"))]
MODULES += "trframe.compat", "trframe.batch"
RECORD = Path(__file__).parent / "stored" / "public-interface.json"


def _parameters(member):
    """Each as "name", or as "name=default". After "*" they are keywords."""
    if not callable(member):
        return ""
    try:
        signature = inspect.signature(member)
    except ValueError:  # it comes from a built-in class
        return ""
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    text = str(inspect.Signature([p for p in bare if not p.name.startswith("_")]))[1:-1]
    return re.sub(r"<function \S+ at \w+>", "<function>", text)


def _members(cls):
    own = [base for base in cls.__mro__ if base.__module__.startswith("trframe")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    return sorted(name for name in names if not name.startswith("_"))


def describe():
    """The parameters of each public name, and the abstract methods of each class."""
    found, classes = {}, {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            path, member = f"{module.__name__}.{name}", getattr(module, name)
            found[path] = _parameters(member)
            if inspect.isclass(member) and classes.setdefault(member, path) == path:
                for part in _members(member):
                    found[f"{path}.{part}"] = _parameters(getattr(member, part, None))
    abstract = {path: sorted(getattr(c, "__abstractmethods__", ())) for c, path in classes.items()}
    return {"names": found, "abstract": {path: " ".join(own) for path, own in abstract.items()}}


if __name__ == "__main__":
    RECORD.write_text(json.dumps(describe(), indent=0) + "\n")
