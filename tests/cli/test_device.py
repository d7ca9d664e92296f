import json
from importlib.util import find_spec

import pytest

from trframe.backends._cupy import CupyBackend
from trframe.cli import main


def test_it_prints_each_problems_speed(cupy, capsys):
    assert main(["device", "--size", "300"]) == 0
    assert (
        "equalities and bounds" in (out := capsys.readouterr().out) and "All checks passed" in out
    )


def test_a_wrong_device_fails(cupy, capfd, monkeypatch):
    monkeypatch.setattr(CupyBackend, "clip", lambda self, x, lower, upper: 1 / 0)
    assert main(["device", "--size", "100", "--json"]) == 1
    failures = json.loads(capfd.readouterr().out)["failures"]
    assert "bounds: ZeroDivisionError: division by zero" in failures


@pytest.mark.skipif(bool(find_spec("cupy")), reason="CuPy is installed")
@pytest.mark.parametrize(("words", "cause"), [([], "needs CuPy"), (["--size", "0"], "--size")])
def test_refusals(capsys, words, cause):
    assert main(["device", *words]) == 2 and cause in capsys.readouterr().err
