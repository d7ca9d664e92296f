"""AMPL's calling forms: `trframe STUB [-AMPL] [NAME=VALUE ...]`, and `trframe -=`."""

import argparse
import os
from typing import Any

from .._modelling.ampl.options import Settings, is_known, listing, pairs_in
from .._modelling.ampl.run import solve_stub
from .._modelling.ampl.sol import duals_of
from .._modelling.problems import row_name
from ._shared import print_table

_FLAGS = "-AMPL", "-s"  # each asks for the .sol file


def run(args: argparse.Namespace) -> tuple[bool, Any]:
    """The .sol file carries the verdict, so any run that writes one counts as a success here."""
    if "-=" in args.words:
        print(listing())
        return True, None
    if not (words := [word for word in args.words if word not in _FLAGS]):
        raise ValueError("the call is: trframe STUB -AMPL [NAME=VALUE ...]")
    pairs = pairs_in(os.environ.get("trframe_options", ""))  # noqa: SIM112
    settings = Settings.parse([*pairs, *(pair for word in words[1:] for pair in _pairs(word))])
    wanted = 1 if "-AMPL" in args.words else int(settings.values.get("wantsol", 0))
    writes = bool(wanted & 1) or "-s" in args.words
    program, result = solve_stub(words[0].removesuffix(".nl"), settings, writes=writes)
    if wanted & 2:
        print_table(("variable", "value"), list(zip(program.names, map(repr, result.x.tolist()))))
    if wanted & 4:
        rows = [row_name(program, i) for i in range(len(program.lb))]
        duals = map(repr, duals_of(result)[0].tolist())
        print_table(("constraint", "dual value"), list(zip(rows, duals)))
    return writes or result.success, None


def _pairs(word: str) -> list[tuple[str, str]]:
    """One argument may hold several settings, or one whose value has spaces and no quotes."""
    pairs, (key, sign, value) = pairs_in(word), word.partition("=")
    is_list = not sign or all(is_known(name) for name, _ in pairs) or word.count("=") > 1
    return pairs if is_list else [(key, value)]
