"""A problem that a Python file defines by its global names."""

import sys
import traceback
import types
from pathlib import Path

import numpy as np

from .._modelling.problems import PythonProblem, default_names
from .._structured.recognition import structure_of
from .._structured.results import flat_options
from ..api._minimize import Arguments, flat_arguments

_ARGUMENTS = ("fun", "x0", "args", "jac", "hess", "hessp", "bounds", "constraints", "options")


def read_python(text: str, path: Path) -> PythonProblem:
    module = types.ModuleType(f"trframe_problem_{len(sys.modules)}")
    module.__file__, folder = str(path), str(path.resolve().parent)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    sys.path.insert(0, folder)  # as for a script, its neighbours can be imported
    try:
        exec(compile(text, str(path), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise ValueError(f"running it raised {describe(error, path)}") from error
    finally:
        sys.path.remove(folder)
    arguments = {name: vars(module)[name] for name in _ARGUMENTS if name in vars(module)}
    if missing := [name for name in ("fun", "x0") if name not in arguments]:
        raise ValueError(f"it must define {' and '.join(missing)}, as `minimize` takes them")
    if structure := structure_of(arguments["x0"]):
        given = Arguments(**{key: arguments[key] for key in arguments.keys() - {"options"}})
        options = flat_options(structure, arguments.get("options"))
        arguments = flat_arguments(structure, given)._asdict() | {"options": options}
    n = structure.size if structure else int(np.size(arguments["x0"]))
    defaults = structure.names() if structure else default_names(n)
    names = [str(name) for name in vars(module).get("names", defaults)]
    if len(set(names)) != n or len(names) != n:
        raise ValueError(f"names must hold {n} different names, one for each variable")
    return PythonProblem(names, arguments)


def describe(error: BaseException, path: Path) -> str:
    """The error, and the last line of the user's file that it passed through."""
    lines = [
        frame.lineno
        for frame in traceback.extract_tb(error.__traceback__)
        if frame.filename == str(path)
    ]
    return f"{type(error).__name__}{f' at line {lines[-1]}' if lines else ''}: {error}"
