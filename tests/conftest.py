import os

# Workers that each spin several BLAS threads would only slow each other down.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest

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
