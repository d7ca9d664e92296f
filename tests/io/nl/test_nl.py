import gzip
import pickle
import tracemalloc
import warnings

import numpy as np
import pytest

from tests.io.nl_samples import BEST, BEST_X, DISK, binary, model
from trframe import read_problem


@pytest.fixture
def read(tmp_path):
    def read(content, **keywords):
        path = tmp_path / "model.nl"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_problem(path, **keywords)

    return read


@pytest.mark.parametrize(
    "content",
    [
        DISK,
        DISK.replace("\n", "\r\n"),
        DISK.replace("\n", " \r") + "\r\r",
        DISK.replace(" ", "\xa0"),
        DISK.encode("utf-8-sig"),
        DISK.encode("utf-16"),
        gzip.compress(DISK.encode()),
        binary(DISK),
        binary(DISK, ">"),
        binary(DISK, form="z"),
        binary(DISK, ">", "h"),
    ],
    ids=range(11),
)
def test_a_maximum_however_it_was_saved(read, content):
    result = read(content).solve()
    assert result.success and result.fun == pytest.approx(BEST)
    assert result.x == pytest.approx(BEST_X, abs=1e-6)
    assert result.v[0] == pytest.approx([1 - 5**0.5, 0], abs=1e-5)


@pytest.mark.parametrize("content", [DISK.encode(), binary(DISK)], ids=["text", "binary"])
def test_no_cut_passes_in_silence(read, content):
    for size in range(len(content)):
        with pytest.raises((ValueError, UserWarning)), warnings.catch_warnings(action="error"):
            read(content[:size])


@pytest.mark.parametrize("content", [DISK.encode(), binary(DISK)], ids=["text", "binary"])
def test_damage_never_crashes(read, content):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(400):
        damaged = bytearray(content)
        damaged[rng.integers(len(content))] = rng.choice(list(b"\n -.019CJVnov\xff"))
        try:
            with warnings.catch_warnings(action="ignore"):
                read(bytes(damaged))
        except ValueError:
            refused += 1
    assert refused > 100


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("o16", "o74", "line 28: the operator o74 is unknown"),
        ("o16", "o999", "the operator o999"),
        ("C0\nv2", "C0\nv7", "line 22: there is no variable 7"),
        ("o0\no5\nv0", "o0\no5\nv2", "there is no variable 2"),
        ("C1\nn0\n", "", "lacks the segment C1"),
        ("C1\nn0", "C0\nn0", "comes twice"),
        ("C1\nn0", "C1\n" + "o41\n" * 100_001 + "v0", "nested past the limit"),
        ("O0 1", "O0 7", "the sense"),
        ("o54\n3", "o54\n-3", "negative"),
        ("o54\n3", "o54\n4", "lacks operands"),
        ("o54\n3", "o54\n2", "more follows"),
        ("J1 2", "J1 1", "no segment starts"),
        ("n-2", "n1e999", "not finite"),
        (" 2 2 1 1 0", " 2 2 19999999 1 0", "cut off"),
        ("0 -5 5", "5 1 2", "complementarity"),
        ("0 -5 5", "0 nan 5", "NaN"),
        ("1 4.0", "1 four", "expected an integer, a number, not '1 four'"),
        ("scaling_factor", "sosno", "special ordered sets"),
        ("V2", "F0 1 -1 bessel\nV2", "external function 'bessel'"),
        (" 2 2 1 1 0", " 2000000000 2 1 1 0", "past the limit"),
        (" 2 2 1 1 0", " 2000000 2 1 1 0", "cut off"),
    ],
    ids=range(21),
)
def test_a_refusal_names_the_cause(read, old, new, cause):
    with pytest.raises(ValueError, match=cause):
        read(DISK.replace(old, new))


@pytest.mark.parametrize("chain", ["o41\n" * 1100, "o16\n" * 200_000], ids=["sines", "signs"])
def test_a_deep_expression_is_read(read, chain):
    assert read(DISK.replace("C1\nn0", f"C1\n{chain}v0")).solve().x == pytest.approx(BEST_X)


def test_a_program_can_be_pickled(read):
    (program := read(DISK)).solve()
    assert pickle.loads(pickle.dumps(program)).solve().fun == pytest.approx(BEST)


def test_integers_are_named_or_relaxed(read, tmp_path):
    (tmp_path / "model.col").write_text("width\nheight\n")
    text = DISK.replace(" 0 0 0 0 0\n 4 2\n 0 0", " 0 0 1 0 0\n 4 2\n 4 6")
    with pytest.raises(ValueError, match="integer variables: height"):
        read(text)
    assert read(text, relax_integers=True).names == ["width", "height"]


def test_only_the_first_objective_counts(read):
    with pytest.warns(UserWarning, match="only the first"):
        program = read(DISK.replace(" 2 2 1 1 0", " 2 2 2 1 0").replace("d1", "O1 0\nv0\nd1"))
    assert program.solve().fun == pytest.approx(BEST)


@pytest.mark.parametrize(("bound", "is_solved"), [(1e-12, True), (3e-12, False)])
def test_a_root_may_lie_just_beyond_a_tiny_bound(read, bound, is_solved):
    problem = read(model(["o43 o2 n1e12 v0", "v1"], 2))  # ln(1e12·x), and y
    problem.lb[:] = problem.ub[:] = np.log(0.96)
    problem.lower[0], problem.x0[0] = bound, 5e-12
    result = problem.solve()
    assert result.success == is_solved
    assert result.x[0] == pytest.approx(0.96e-12, rel=1e-7, abs=0) or not is_solved
    assert result.constr_violation > 0


@pytest.mark.parametrize("sense", [0, 1])
def test_the_duals_of_a_solution_file_are_those_of_a_warm_start(read, sense):
    text = DISK if sense else DISK.replace("O0 1\n", "O0 0\no16\n")
    dual = (5**0.5 - 1) * (1 if sense else -1)  # a wider disk improves the optimum
    assert read(text.replace("d1\n0 1.5", f"d1\n0 {dual}")).y0[0] == pytest.approx(5**0.5 - 1)


def test_names_that_do_not_fit_give_a_warning(read, tmp_path):
    (tmp_path / "model.col").write_text("width\n")
    with pytest.warns(UserWarning, match="model.col does not hold 2 distinct names"):
        assert read(DISK.replace(" 4 2\n 0 0", " 4 2\n 4 6")).names == ["x0", "x1"]


def recurrence(count):
    """s ← s + sin(b·s)/count, from s = a."""
    names = ["v0", *(f"v{2 + k}" for k in range(count))]
    steps = [f"o0 {s} o2 n{1 / count} o41 o2 v1 {s}" for s in names[:-1]]
    return model([names[-1]], 2, steps)


def running_total(count):
    """s ← s + x², in a new variable at each step."""
    steps = ["o5 v0 n2", *(f"o0 v{count + k - 1} o5 v{k} n2" for k in range(1, count))]
    return model([f"v{2 * count - 1}"], count, steps)


def linear_filter(count):
    """s ← (s + the s before it)/2, which has no nonlinear term."""
    return model([f"v{count + 1}"], 2, [f"o2 n0.5 o0 v{k} v{k + 1}" for k in range(count)])


@pytest.mark.parametrize("chain", [recurrence, running_total, linear_filter])
def test_a_chain_of_named_expressions_takes_linear_memory(read, chain):
    peaks = []
    for text in map(chain, (300, 1200)):
        tracemalloc.start()
        program = read(text)
        program._functions().g_hess(program.x0 + 1, np.ones(1))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 5 * peaks[0]


@pytest.mark.parametrize("limit", ["0 -1e20 1e20", "0 -1e19 5"])
def test_ipopts_infinity_is_infinite(read, limit):
    program = read(DISK.replace("0 -5 5", limit).replace("b\n3", f"b\n{limit}"))
    assert program.lb[1] == program.lower[0] == -np.inf
    assert program.ub[1] == program.upper[0] == (5 if limit.endswith("5") else np.inf)
