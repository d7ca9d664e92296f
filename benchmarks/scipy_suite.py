"""SciPy's own tests, run in place on `trframe.compat.minimize`.

`python -m benchmarks.scipy_suite` lists those that fail, and takes pytest's arguments. Only tests
that call `minimize` count. As a pytest plugin, this module does the replacing and the counting.
"""

import os
import sys
from collections import Counter
from pathlib import Path

import pytest
import scipy.optimize

from trframe import compat

FILES = (
    *("optimize", "slsqp", "minimize_constrained", "constraint_conversion"),
    *("trustregion", "tnc", "lbfgsb_*"),
)
_solvers, _outcomes = [], {}


def _minimize(*args, **keywords):
    method = keywords.get("method", args[3] if len(args) > 3 else None)
    _solvers.append(callable(method) or str(method).lower() in compat._dialects.DERIVATIVE_FREE)
    return compat.minimize(*args, **keywords)


def pytest_configure():
    scipy.optimize.minimize = _minimize


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if call.when == "call" and _solvers and not report.skipped:
        cause = call.excinfo and " ".join(call.excinfo.exconly().split())[:150]
        _outcomes[item.nodeid.rpartition("/")[2]] = all(_solvers), report.passed, cause
    _solvers.clear()
    return report


def pytest_terminal_summary(terminalreporter):
    for name, (_, passed, cause) in _outcomes.items():
        if not passed:
            terminalreporter.write_line(f"{name}: {cause}")
    counts = Counter(outcome[:2] for outcome in _outcomes.values())
    ours, passed = counts[False, True] + counts[False, False], counts[False, True]
    terminalreporter.write_line(
        f"{passed + counts[True, True]} of the {len(_outcomes)} tests that call minimize pass; "
        f"{passed} of the {ours} in which trframe does the work."
    )


def pytest_sessionfinish(session):
    passed = sum(outcome[1] for outcome in _outcomes.values())
    session.exitstatus = int(not _outcomes or passed < 0.85 * len(_outcomes))


if __name__ == "__main__":
    folder = Path(scipy.optimize.__file__).parent / "tests"
    files = [str(path) for name in FILES for path in sorted(folder.glob(f"test_{name}.py"))]
    quiet = ["-q", "--tb=no", "-rN", "--disable-warnings", "-p", "no:cacheprovider"]
    place = ["-c", os.devnull, "--rootdir", str(folder)]
    sys.exit(pytest.main([*quiet, *place, *files, *sys.argv[1:]], [sys.modules[__name__]]))
