"""The command `trframe device`."""

import argparse
import warnings
from typing import Any

from ..backends._cupy import CupyBackend
from ..testing import checks_for
from ..testing._device import Trial, trials
from ._shared import print_table

_LEAST, _MOST = 100, 10**8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--size", type=int, default=10**6, metavar="N", help="the number of variables (1000000)"
    )


def run(args: argparse.Namespace) -> tuple[bool, Any]:
    if not _LEAST <= args.size <= _MOST:
        raise ValueError(f"--size must be from {_LEAST} to {_MOST}, not {args.size}.")
    backend, failures = CupyBackend(), []
    backend.vector([0.0])  # with no device there is nothing to report but that
    with warnings.catch_warnings(record=True) as warned:  # as of a kernel that has given way
        warnings.simplefilter("always", UserWarning)
        for check in checks_for(backend):
            try:
                check()
            except Exception as error:
                failures.append(f"{type(error).__name__}: {error}")
        found = list(trials(backend, args.size))
    failures += dict.fromkeys(str(one.message) for one in warned if one.category is UserWarning)
    failures += [f"{trial.problem}: {trial.fault}" for trial in found if trial.fault]
    if not args.json:
        header = ["problem", "iterations", "GPU seconds", "CPU seconds", "speed-up"]
        print_table([*header, "share of bandwidth"], list(map(_row, found)))
        print("\n".join(f"FAILED {text}" for text in failures) or "All checks passed.")
    data = {"success": not failures, "failures": failures}
    return not failures, data | {"trials": [trial._asdict() for trial in found]}


def _row(trial: Trial) -> list[str]:
    share = f"{trial.share_of_bandwidth:.0%}"
    numbers = trial.gpu_seconds, trial.cpu_seconds, trial.cpu_seconds / trial.gpu_seconds
    return [trial.problem, str(trial.iterations), *(f"{number:.3g}" for number in numbers), share]
