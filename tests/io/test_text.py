"""MPS and LP files that readers are known to get wrong."""

import gzip
from pathlib import Path

import highspy
import numpy as np
import pytest
from scipy import sparse

from tests.io.samples import LP, MPS
from trframe import Status, read_problem
from trframe.cli import main

CASES = Path(__file__).with_name("cases")


@pytest.fixture
def read(tmp_path):
    def from_text(text, **options):
        (tmp_path / "problem").write_text(text)
        return read_problem(tmp_path / "problem", **options)

    return from_text


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("star_rhs.mps", 3),
        ("lhs_constant.lp", 3),
        ("tiny_coefficient.lp", 1),
        ("pulp_sense.mps", 4),
        ("text_after_endata.mps", 3),
        ("dollar_comment.mps", -4),
        ("ranged_row.lp", 2),
        ("bracket_names.lp", 8),
    ],
)
@pytest.mark.parametrize("method", ["auto", "active-set", "sqp", "barrier", "trspg"])
def test_optimum(name, optimum, method):
    result = read_problem(CASES / name).solve(method)
    assert result.success and result.fun == pytest.approx(optimum)


@pytest.mark.parametrize(
    ("name", "fault"),
    [("objname_undeclared.mps", "line 3: .*'Obj'"), ("lp_typo.lp", "line 3: .*Subjet")],
)
def test_refusal(name, fault):
    with pytest.raises(ValueError, match=fault):
        read_problem(CASES / name)


def test_conventions_are_named(read):
    with pytest.warns(UserWarning, match=r"variable x.*\[0, 1\]"):
        problem = read_problem(CASES / "marker_no_bound.mps", relax_integers=True)
    assert problem.solve().fun == pytest.approx(-4)
    with pytest.warns(UserWarning, match="only the first, 'RHS'"):
        assert read(MPS.replace("RHS       LINK", "OTHER     LINK")).lb[1] == 0


@pytest.mark.parametrize("method", ["auto", "active-set", "sqp", "barrier", "al-lmtr"])
def test_a_conflict_has_the_files_names(method):
    result = read_problem(CASES / "conflict_names.lp").solve(method)
    assert result.status == Status.INFEASIBLE and "the rows supply, demand" in result.message


def test_control_characters_do_not_reach_the_terminal(tmp_path, capsys):
    name = "a\x1b]0;b\x9bc".replace("]", "")
    for text in (
        f"Min\n x\nst\n {name}: x + {name} <= -1\nEnd",
        f"Min\n x\nGeneral\n {name}\nEnd",
        f"Min\n x {name}\nEnd",
        MPS.replace("RHS       LINK", f"RHS {name}"),
    ):
        (path := tmp_path / "p").write_text(text)
        assert main(["solve", str(path)]) != 0
        shown = "".join(capsys.readouterr())
        assert r"a\x1b" in shown and shown.replace("\n", "").isprintable()


@pytest.mark.parametrize(
    ("line", "row", "limits"),
    [
        ("2x + 3 y - x >= 1", [1, 3], [1, np.inf]),
        ("c: - - x + -2.5e-1y\n + 3 =< +4", [1, -0.25], [-np.inf, 1]),
        ("4 >= x + 1 >= -inf", [1, 0], [-np.inf, 3]),
        ("1 <= y", [0, 1], [1, np.inf]),
        ("st: x \\ y\n < 1e30", [1, 0], [-np.inf, np.inf]),
        ("c: 0 x = 0;", [0, 0], [0, 0]),
        ("c: >= -1", [0, 0], [-1, np.inf]),
    ],
)
def test_rows(read, line, row, limits):
    problem = read(f"Minimize\n x + y + 7\nSubject To\n {line}\n x - y >= 5\nEnd")
    assert problem.A.toarray().tolist() == [row, [1, -1]] and problem.r == 7
    assert [problem.lb[0], problem.ub[0]] == limits


def test_names_that_look_like_words_of_the_format(read):
    text = "max\n obj: inflow + 2 gen + e1 + nanny + bin\n"
    text += "st\n gen <= 4\nbounds\n bin <= 2\n -1 <= e1\nend"
    problem = read(text)
    assert problem.names == ["inflow", "gen", "e1", "nanny", "bin"]
    assert (problem.ub[0], problem.upper[4], problem.lower[2]) == (4, 2, -1)


@pytest.mark.parametrize(
    ("text", "old", "new", "fault"),
    [
        (LP, "<= 5", "<= z", "line 5: expected a number"),
        (LP, "<= 5\n link: y", "<= 5 z\n - y", "line 5: the right-hand side"),
        (LP, "x + y <= 5", "x y <= 5", "line 5: expected +"),
        (LP, "x + y <= 5", "1,5 x <= 5", "line 5"),
        (LP, "x + y <= 5", "2 <= x >= 5", "line 5: the two signs"),
        (LP, "x + y <= 5", "[ x^2 ] <= 5", "line 5: quadratic constraints"),
        (LP, "x + y <= 5", "x = 1 -> y <= 5", "line 5"),
        (LP, " / 2", "", "line 3: .* / 2"),
        (LP, "y^2", "y^3", "line 3: expected a term"),
        (LP, "z free", "z fre", "line 9"),
        (LP, "End", "SOS\n s: S1:: x:1 y:2\nEnd", "line 11: special ordered"),
        (LP, "End", "End\n x <= 1", "line 11: nothing may follow"),
        (MPS, "ENDATA", "ENDATA\nNAME\nQUADOBJ\n Z Z 1\nENDATA", "line 27: .*follows ENDATA"),
        (MPS, "QUADOBJ", "QMATRIX\n Y Z 1", "line 23: QMATRIX needs both"),
        (MPS, "RANGES", "RANGE", "line 17: 'RANGE' is neither"),
        (MPS, "    MAX", "    MOST", "line 4"),
        (MPS, " E  LINK", " E  LINK\n G  LINK", "line 9: 'LINK' appears twice"),
        (MPS, "3.0", "1_0", "line 20: '1_0'"),
    ],
    ids=lambda value: value[-16:],
)
def test_faults_name_their_line(read, text, old, new, fault):
    with pytest.raises(ValueError, match=fault.replace("+", r"\+")):
        read(text.replace(old, new))


def test_comments_and_names_that_look_alike(read):
    text = MPS.replace("LINK", "$LNK").replace("RANGES", "  * a remark\n*RHS LIMIT 9\nRANGES")
    assert read(text.replace(" L  LIMIT", " L  LIMIT  $ tons")).solve().fun == pytest.approx(22.5)


def by_highs(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(path))
    return highs


def assert_same(problem, highs):
    lp = highs.getLp()
    A = sparse.csc_array(
        (lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_), problem.A.shape
    )
    assert not (problem.A != A).nnz and problem.r == lp.offset_
    ours = problem.q, problem.lower, problem.upper, problem.lb, problem.ub
    theirs = lp.col_cost_, lp.col_lower_, lp.col_upper_, lp.row_lower_, lp.row_upper_
    assert all(map(np.array_equal, ours, theirs))


@pytest.mark.slow
def test_netlib_reads_as_highs_reads_it(data, tmp_path):
    paths = sorted((data / "netlib").glob("*.mps.gz"))
    assert len(paths) == 39
    for path in paths:
        (mps := tmp_path / "p.mps").write_bytes(gzip.decompress(path.read_bytes()))
        assert_same(problem := read_problem(path), highs := by_highs(mps))
        if path.stat().st_size < 60_000 and all(map(str.isidentifier, problem.names)):
            highs.writeModel(str(lp := tmp_path / "p.lp"))
            assert_same(read_problem(lp), by_highs(lp))


@pytest.mark.parametrize(
    ("name", "optimum"), [("perold", -9380.755278), ("greenbea", -72555248.13)]
)
@pytest.mark.slow
def test_hard_linear_programs(data, name, optimum):
    result = read_problem(data / f"netlib/{name}.mps.gz").solve()
    assert result.success and result.fun == pytest.approx(optimum, rel=1e-9)
