"""What asv counts, from release to release."""

import json
import os
import subprocess
import sys
import tempfile
from ast import literal_eval
from pathlib import Path

from .tools import table

RELEASES = "14c37d3", "49036d7", "03b5822"
_FOLDER = Path(__file__).parents[1] / "asv_benchmarks"


def _counts(commit, is_installed):
    """Return asv's results by benchmark and problem. It builds a commit that is not installed."""
    with tempfile.TemporaryDirectory() as scratch:
        config = json.loads((_FOLDER / "asv.conf.json").read_text())
        config |= {key: str(_FOLDER / config[key]) for key in ("repo", "benchmark_dir", "env_dir")}
        Path(scratch, "asv.conf.json").write_text(json.dumps(config))
        which = ["--python=same", "--set-commit-hash", commit] if is_installed else [f"{commit}^!"]
        for words in (["machine", "--yes"], ["run", "--bench", "Counts", *which]):
            command, home = [sys.executable, "-m", "asv", *words], os.environ | {"HOME": scratch}
            subprocess.run(command, cwd=scratch, env=home, check=True, stdout=sys.stderr)
        (path,) = Path(scratch, config["results_dir"]).glob("*/*-*.json")
        results = json.loads(path.read_text())["results"]
    return {
        name.rpartition("_")[2]: dict(zip(map(literal_eval, problems), values))
        for name, (values, (problems,), *_) in results.items()
    }


def history(small):
    """From release to release.

    asv solves the same small problems on each release, with the default method and options. The
    time of a small solve follows its Python calls. A dash means that the release has no such entry
    point. CI fails if a count exceeds that of the last release by more than a tenth.
    """
    found = {commit: _counts(commit, False) for commit in (() if small else RELEASES)}
    found["now"] = _counts("HEAD", small)
    for what, title in (("calls", "Python calls"), ("evaluations", "evaluations")):
        rows = [
            [problem, *(_cell(counts[what][problem]) for counts in found.values())]
            for problem in found["now"][what]
        ]
        yield table([title, *found], rows)


def _cell(count):
    return f"{count:,}" if count is not None and count == count else "-"
