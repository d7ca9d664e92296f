"""Iteration counts beside those of the two papers on linear equalities."""

import numpy as np

from trframe.problems._equalities import (
    cutest_with_rows,
    dense_quadratic,
    low_rank_quadratic,
    without_bounds,
)

from .judges import EqualityJudge
from .tools import as_published, progress, table

# Tables 5 and 4 of Brust, Marcia, Petra and Saunders (2022), method TR2H.
_MAROS = {
    "AUG2D": 7, "AUG2DC": 2, "AUG2DCQP": 2, "AUG2DQP": 7, "AUG3D": 10, "AUG3DC": 2, "AUG3DCQP": 2,
    "AUG3DQP": 10, "CVXQP1_M": 827, "CVXQP3_M": 169, "STCQP1": 88, "STCQP2": 142, "DTOC3": 5,
    "HUES-MOD": 1, "HUESTIS": 2, "GOULDQP2": 2, "GOULDQP3": 6,
}  # fmt: skip
_CUTEST = {
    "ARWHEAD": 349,
    "BDQRTIC": 174,
    "DQRTIC": 107,
    "EDENSCH": 32,
    "ENGVAL1": 31,
    "POWELLSG": 88,
    "TOINTGSS": 39,
    "TRIDIA": 82,
}


def _row(name, problem, family, paper="-"):
    rows, cells = problem.constraints, []
    judge = EqualityJudge(rows.A, rows.lb)
    year, norms = 2019 if family == "lec" else 2022, ("ltrl2", "ltrsc")
    published = (as_published(f"brust{year}-{norm}") for norm in norms)
    for method in (*(f"{norm}-{family}" for norm in norms), *published):
        result = problem.solve(method, gtol=0.99e-5, maxiter=10_000)
        gradient = problem.fun(result.x)[1] if problem.jac is True else problem.jac(result.x)
        solved = judge(result.x, gradient) and np.isclose(
            result.fun, problem.facts.get("optimum", result.fun), rtol=1e-6
        )
        cells.append(f"{result.nit}{'' if solved else ' (unsolved)'}")
    progress(name, *cells)
    return [name, *rows.A.shape, paper, *cells]


def papers(small):
    """Iterations beside the papers on linear equalities.

    The test is ‖Pg‖∞ < 1e-5 and ‖Ax − b‖₂ < 1e-7. The paper's counts are for its method TR2H. The
    Maros–Mészáros problems have their bounds dropped, and GOULDQP has 5‖x‖² added as in the paper;
    some sizes differ from the paper's. The CUTEst objectives run at n = 100, since S2MPJ is slow,
    and the paper's at thousands of variables with other random rows, so those counts compare only
    loosely. The last two columns have the papers' rules for the radius, and their memory of 5. The
    Netlib counts are [above](#netlib).
    """
    maros, cutest = (
        list(counts.items())[4 : 5 if small else None] + list(counts.items())[: 0 if small else 4]
        for counts in (_MAROS, _CUTEST)
    )
    n = 50 if small else 1000
    rows = [
        _row("dense quadratic", dense_quadratic(n), "lec"),
        _row("low-rank quadratic", low_rank_quadratic(100 * n), "lec"),
    ]
    rows += [
        _row(name, without_bounds(name, 10.0 * ("GOULD" in name)), "slec", count)
        for name, count in sorted(maros)
    ]
    for name, count in sorted(cutest):
        rows.append(_row(f"{name}, sparse rows", cutest_with_rows(name, 100), "slec", count))
        rows.append(_row(f"{name}, dense rows", cutest_with_rows(name, 100, 10), "lec"))
    yield table(
        [
            "problem",
            "m",
            "n",
            "paper",
            "ltrl2",
            "ltrsc",
            "ltrl2, as published",
            "ltrsc, as published",
        ],
        rows,
    )
