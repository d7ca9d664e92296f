import gzip
import io
import zipfile

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from tests.io.samples import LP, MPS
from trframe import read_problem

ARRAYS = {
    "P": np.eye(2),
    "q": np.uint8([1, 1]),
    "r": 3,
    "A": np.eye(2),
    "l": [0.5, -1e20],
    "u": [1e20, 1e20],
}


def packed(save, **change):
    save(file := io.BytesIO(), **ARRAYS | change)
    return file.getvalue()


def mat(file, **arrays):
    savemat(file, arrays | {"A": sparse.csc_array(arrays["A"])}, do_compression=True)


@pytest.fixture
def read(tmp_path):
    def from_bytes(content, name="ein Prüfling", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_problem(tmp_path / name, **options)

    return from_bytes


@pytest.mark.parametrize(
    "text",
    [MPS, LP, MPS.replace("LIMIT", "LI MT").replace(" Y   ", " Y Y ")],
    ids=["mps", "lp", "spaces"],
)
@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda t: t.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda t: t.encode("utf-16"),
        lambda t: t.encode("latin-1"),
        lambda t: t.replace("\n", "\n\n").rstrip().encode(),
        lambda t: t.replace("   ", "\t").encode() if "Y Y" not in t else t.encode(),
        lambda t: gzip.compress(t.encode()),
    ],
)
def test_text_however_saved(read, text, save):
    result = read(save(text)).solve()
    assert (
        result.success
        and result.fun == pytest.approx(22.5)
        and result.x == pytest.approx([2, 3, -1])
    )


@pytest.mark.parametrize("save", [mat, np.savez, np.savez_compressed])
@pytest.mark.parametrize("wrap", [bytes, gzip.compress])
def test_arrays(read, save, wrap):
    result = read(wrap(packed(save))).solve()
    assert result.x == pytest.approx([0.5, -1]) and result.fun == pytest.approx(3.125)


@pytest.mark.parametrize(
    ("line", "lower", "upper"),
    [
        ("LO BND Z 1.5D0", 1.5, np.inf),
        ("UP BND Z -2", -np.inf, -2),
        ("UP Z 2", 0, 2),
        ("FX BND Z 3", 3, 3),
        ("FR BND Z", -np.inf, np.inf),
        ("PL BND Z", 0, np.inf),
        ("BV BND Z", 0, 1),
        ("LI BND Z 2", 2, np.inf),
        ("UI BND Z 7", 0, 7),
    ],
)
def test_bound_types_and_ranges(read, line, lower, upper):
    problem = read(MPS.replace("MI BND       Z", line), relax_integers=True)
    assert (problem.lower[2], problem.upper[2]) == (lower, upper)
    assert (problem.lb.tolist(), problem.ub.tolist()) == ([1, 2], [5, 2])


@pytest.mark.parametrize(
    "content",
    [MPS.encode(), LP.encode(), gzip.compress(MPS.encode()), packed(mat), packed(np.savez)],
    ids=["mps", "lp", "gz", "mat", "npz"],
)
def test_a_file_that_is_cut_off_anywhere_is_refused(read, content):
    for size in range(0, len(content) - 1, 1 + len(content) // 600):
        with pytest.raises(ValueError):
            read(content[:size])


@pytest.mark.parametrize(
    ("content", "fault"),
    [
        ("", "empty"),
        (bytes(range(256)), "binary"),
        ("dear reader", "format"),
        (MPS.replace("6.0", "6,0"), "line 11: '6,0'"),
        (MPS.replace("6.0", "nan"), "line 11"),
        (MPS.replace("RHS       LINK", "RHS       LUNK"), "'LUNK' is not declared"),
        (MPS.replace("Y         LINK ", "Y         LIMIT"), "twice"),
        (MPS.replace("MI BND", "BV BND"), "integer variables: Z"),
        (MPS.replace("QUADOBJ", "QCMATRIX LIMIT"), "QCMATRIX"),
        (LP.replace("End", "General\n y\nEnd"), "integer variables: y"),
        (LP.replace("<= 5", "<= <="), "valid LP"),
        (packed(np.savez, q=[1, 2, 3]), "size"),
        (packed(np.savez, P=sparse.eye_array(2)), "pickled"),
        (packed(np.savez, P_shape=[10**12, 10**12]), "limit"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_faults_are_named(read, content, fault):
    with pytest.raises(ValueError, match=fault):
        read(content)


def test_sizes_past_the_limit(read):
    with pytest.raises(ValueError, match="500 MB"):
        read(gzip.compress(b" " * 10**7) * 51)
    with (
        zipfile.ZipFile(file := io.BytesIO(), "w") as archive,
        archive.open("q.npy", "w") as member,
    ):
        np.lib.format.write_array_header_1_0(
            member, {"descr": "<f8", "fortran_order": False, "shape": (10**11,)}
        )
    with pytest.raises(ValueError, match="500 MB"):
        read(file.getvalue())


def test_a_python_file(read):
    problem = read(
        "x0, names = [0, 0], ['a', 'b']\nbounds = [(2, 3)] * 2\ndef fun(x): return x @ x", "p.PY"
    )
    assert problem.names == ["a", "b"] and problem.solve().fun == pytest.approx(8)
    with pytest.raises(ValueError, match="ZeroDivisionError at line 2"):
        read("\n1 / 0", "p.py")
    with pytest.raises(ValueError, match="format"):  # only the ending .py lets code run
        read("raise SystemExit", "p.mps")


def test_qps_files_equal_their_twins(data):
    paths = sorted((data / "qps").glob("*.QPS"))
    assert len(paths) == 14
    for path in paths:
        text, twin = read_problem(path), read_problem(data / f"maros-meszaros/{path.stem}.mat")
        x = np.random.default_rng(0).standard_normal(len(text.q))

        def facts(p, x=x):
            rows = sorted(zip(np.round(p.A @ x, 6), p.lb, p.ub))
            return np.concatenate([p.P @ x, p.q, [p.r], np.ravel(rows), p.upper])

        assert facts(text) == pytest.approx(facts(twin), rel=1e-9, abs=1e-9), path.name
        assert (text.lower != twin.lower).sum() == 2 * (path.stem == "QRECIPE")
