"""trframe as a solver of Pyomo's, inside the user's process.

Importing this module registers the name "trframe" with Pyomo's classic `SolverFactory` and with
that of `pyomo.contrib.solver`.
"""

from ..core._extras import optional as _optional

_optional("pyomo.environ", "trframe.pyomo", extra="pyomo")  # it registers Pyomo's own solvers

from . import _appsi, _classic, _contrib  # noqa: E402

__all__ = ["replace_ipopt"]

_classic.register("trframe")
_contrib.register("trframe")


def replace_ipopt() -> None:
    """Put trframe behind Pyomo's names for IPOPT, for the rest of this process.

    Those are "ipopt", "ipopt_v2" and "appsi_ipopt". Call it before a script or a library makes its
    solver. The `ipopt` program need not be installed. Under these names, integer variables are
    treated as continuous, as IPOPT treats them.
    """
    for interface in _classic, _contrib, _appsi:
        interface.register("ipopt")
