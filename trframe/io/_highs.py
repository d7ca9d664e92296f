"""MPS, QPS and LP files, through HiGHS."""

import re
import tempfile
from pathlib import Path

import numpy as np
from scipy import sparse

from ._mps import canonical
from ._problems import QuadraticProgram


def read_mps(text: str, relax_integers: bool) -> QuadraticProgram:
    return _read(*canonical(text), ".mps", relax_integers)


def read_lp(text: str, relax_integers: bool) -> QuadraticProgram:
    text = re.sub(r"\\[^\n]*", "", text).replace("\xa0", " ").replace("\N{MINUS SIGN}", "-")
    if not re.search(r"(?i)(^|\s)end$", text.rstrip()[-4:]):
        raise ValueError("the file is cut off: its last word is not End")
    text = re.sub(r"(?i)^\s*(min|max)imise\b", r"\1imize", text)
    return _read(text + "\n", None, ".lp", relax_integers)


def _read(
    text: str, names: list[str] | None, ending: str, relax_integers: bool
) -> QuadraticProgram:
    import highspy

    highs = highspy.Highs()
    # By default, HiGHS drops small entries and refuses large ones.
    settings = {
        "output_flag": False,
        "small_matrix_value": 1e-12,
        "large_matrix_value": np.inf,
        "infinite_cost": np.inf,
    }
    for name, value in settings.items():
        highs.setOptionValue(name, value)
    with tempfile.TemporaryDirectory() as folder:  # it picks its reader by the file's name
        copy = Path(folder, "problem" + ending)
        copy.write_bytes(text.encode())
        if highs.readModel(str(copy)) == highspy.HighsStatus.kError:
            raise ValueError(
                f"it is not a valid {ending[1:].upper()} file, or uses features beyond a QP"
            )
    model = highs.getModel()
    lp, hessian, n = model.lp_, model.hessian_, model.lp_.num_col_
    if not n:
        raise ValueError("it has no variables")
    names = names or list(lp.col_names_)
    kinds = [int(kind) for kind in lp.integrality_]
    if max(kinds, default=0) > 1:
        raise ValueError("semicontinuous variables are not supported")
    if any(kinds) and not relax_integers:
        integers = [name for name, kind in zip(names, kinds) if kind]
        more = f" and {len(integers) - 5} more" * (len(integers) > 5)
        raise ValueError(
            f"it has integer variables: {', '.join(integers[:5])}{more}. To treat them as "
            "continuous, pass --relax-integers (relax_integers=True)"
        )
    P = sparse.csc_array((n, n))
    if hessian.dim_:
        P = sparse.csc_array((hessian.value_, hessian.index_, hessian.start_), shape=(n, n))
        P = sparse.tril(P) + sparse.tril(P, -1).T
    a = lp.a_matrix_
    A = sparse.csc_array((a.value_, a.index_, a.start_), shape=(lp.num_row_, n), dtype=float)
    lb, ub = np.array(lp.row_lower_, float), np.array(lp.row_upper_, float)
    q, lower, upper = np.array([lp.col_cost_, lp.col_lower_, lp.col_upper_])
    maximize = lp.sense_ == highspy.ObjSense.kMaximize
    return QuadraticProgram(names, P, q, lp.offset_, A, lb, ub, lower, upper, maximize)
