"""A problem as the arguments of `minimize`, and where its data lives."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..api._minimize import minimize
from ..core import Array
from ..core._result import Result


@dataclass
class Example:
    fun: Any
    x0: Array
    jac: Any
    hess: Any = None
    hessp: Any = None
    bounds: Any = None
    constraints: Any = ()
    facts: dict[str, Any] = field(default_factory=dict)
    """What else is known, such as the optimum or the mesh."""

    def arguments(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "facts"}

    def solve(self, method: Any = "auto", callback: Any = None, **options: Any) -> Result:
        return minimize(**self.arguments(), method=method, callback=callback, options=options)


def data_path(*parts: str) -> Path:
    """A file of the public test data, in TRFRAME_DATA or else ../shared/data."""
    default = Path(__file__).parents[3] / "shared" / "data"
    path = Path(os.environ.get("TRFRAME_DATA", default), *parts)
    if not path.exists():
        raise FileNotFoundError(f"{path} is missing. Set TRFRAME_DATA to the folder of test data.")
    return path
