import shutil

import pytest


@pytest.fixture
def pyo():
    environ = pytest.importorskip("pyomo.environ")
    import trframe.pyomo  # noqa: F401

    return environ


@pytest.fixture
def ipopt(pyo):
    """The program itself, whatever the name "ipopt" stands for."""
    from pyomo.solvers.plugins.solvers.IPOPT import IPOPT

    if not shutil.which("ipopt"):
        pytest.skip("the program ipopt is not on the PATH")
    return IPOPT()


@pytest.fixture
def replaced(pyo, monkeypatch):
    """trframe behind IPOPT's names, with no program to be found."""
    from pyomo.contrib.appsi.base import SolverFactory as Appsi
    from pyomo.contrib.solver.common.factory import SolverFactory as Contrib

    from trframe.pyomo import replace_ipopt

    monkeypatch.setenv("PATH", "")
    kept = [(factory._cls, dict(factory._cls)) for factory in (pyo.SolverFactory, Contrib, Appsi)]
    replace_ipopt()
    yield
    for classes, before in kept:
        classes.update(before)
