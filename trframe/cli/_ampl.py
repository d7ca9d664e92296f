"""AMPL's solver protocol: `trframe STUB -AMPL` reads STUB.nl, and writes STUB.sol."""

import argparse
import os
import re
from pathlib import Path
from typing import Any

from .. import __version__
from ..core._names import printable, unknown
from ..core._registry import KINDS
from ..io._read import read_stub
from ..io._sol import solution
from ..io._write import write_text
from ._shared import check_outputs, chosen_method

_NUMBERS = ("gtol", "ctol", "maxiter", "maxfev", "max_time", "disp", "relax_integers")
_WORDS = ("method", "config", "checkpoint", *KINDS)
_SYNONYMS = {  # IPOPT's and AMPL's, so that a script needs only the solver's name changed
    "tol": "gtol",
    "constr_viol_tol": "ctol",
    "max_iter": "maxiter",
    "max_cpu_time": "max_time",
    "max_wall_time": "max_time",
    "print_level": "disp",
    "outlev": "disp",
    "relax_integrality": "relax_integers",
}
_IDLE = ("wantsol", "halt_on_ampl_error")
_SETTING = re.compile(r"""([^\s=]+)\s*=?\s*("[^"]*"|'[^']*'|\S*)""")


def run(args: argparse.Namespace) -> tuple[bool, Any]:
    """The .sol file carries the verdict, so any run that writes one counts as a success here."""
    stubs = [word for word in args.words[:1] if word != "-AMPL"]
    if not stubs:
        raise ValueError("the call is: trframe STUB -AMPL [NAME=VALUE ...]")
    stub, options = stubs[0].removesuffix(".nl"), _options(args.words[1:])
    model, answer = Path(f"{stub}.nl"), Path(f"{stub}.sol")
    check_outputs([answer], [model])
    parts = {kind: options.pop(kind) for kind in KINDS if kind in options}
    method = chosen_method(options.pop("method", None), options.pop("config", None), parts)
    program, header = read_stub(model, bool(options.pop("relax_integers", False)))
    result = program.solve(method, {"disp": True} | options)
    message = printable(f"trframe {__version__}: {result.message}")
    write_text(answer, solution(message, header, result))
    if not options.get("disp", True):
        print(message)
    return True, None


def _options(words: list[str]) -> dict[str, Any]:
    """From the variable `trframe_options`, and then from the command line."""
    given = _SETTING.findall(os.environ.get("trframe_options", ""))  # noqa: SIM112
    given += (word.partition("=")[::2] for word in words if word != "-AMPL")
    options: dict[str, Any] = {}
    for key, text in given:
        name, text = _SYNONYMS.get(key, key), text.strip("\"'")
        if name in _NUMBERS:
            try:
                options[name] = float({"true": 1, "false": 0}.get(text.lower(), text))
            except ValueError:
                raise ValueError(f"the option {key} must be a number, not {text!r}") from None
        elif name in _WORDS:
            options[name] = text
        elif name not in _IDLE:
            raise unknown("option", key, [*_NUMBERS, *_WORDS, *_SYNONYMS])
    return options
