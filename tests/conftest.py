import os
from importlib import import_module
from importlib.util import find_spec

# Workers that each spin several BLAS threads would only slow each other down.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest

from tests.backends import cuda_on_cpu, strict_cupy
from trframe.backends._cupy import _cupy
from trframe.problems._base import data_path


@pytest.fixture
def data():
    """The folder of public test data."""
    try:
        return data_path()
    except FileNotFoundError as missing:
        if os.environ.get("CI"):
            raise
        pytest.skip(str(missing))


@pytest.fixture
def stand_in(monkeypatch):
    """A strict imitation of CuPy, in its place."""
    if not cuda_on_cpu.COMPILER:
        pytest.skip("the stand-in for CuPy needs a C++ compiler")
    _cupy.cache_clear()
    yield strict_cupy.install(monkeypatch)
    _cupy.cache_clear()


@pytest.fixture
def cupy(request):
    """CuPy itself where it is installed."""
    return import_module("cupy") if find_spec("cupy") else request.getfixturevalue("stand_in")
