"""`read_problem`: unpacks a file and tells its format from what it holds."""

import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .._modelling.nonlinear import NonlinearProgram
from .._modelling.problems import PythonProblem, QuadraticProgram
from ..core._files import decode
from ._arrays import read_mat, read_npz
from ._limits import MAX_BYTES, check_bytes
from ._lp import SENSE, read_lp
from ._mps import read_mps
from ._python import read_python
from .nl._file import HEADER, Header, Reading, read_nl

_BINARY = [chr(code) for code in (*range(9), *range(14, 26))]
_PIECE = 1 << 17  # bytes, whose words still fit in the cache
_COMMENTS = re.compile(r"(?m)^[ \t]*[*\\].*")
_MPS = re.compile(r"(?im)^[ \t]*(NAME\b[^:\n]*|ROWS[ \t]*)$")


def read_problem(
    path: str | os.PathLike[str], *, relax_integers: bool = False
) -> QuadraticProgram | NonlinearProgram | PythonProblem:
    r"""Read an optimisation problem from a file.

    Args:
        path: An MPS, QPS, CPLEX LP, AMPL .nl, .mat or .npz file, whose format is told from its
            contents; or a Python file, which must end in .py and is run. Any of them may be
            gzipped, and may hold up to 500 MB.
        relax_integers: Whether to treat integer variables as continuous. Otherwise they are an
            error.

    Returns:
        A `NonlinearProgram` for a .nl file, a `PythonProblem` for a Python file, and otherwise a
        `QuadraticProgram`. Each has the variables' `names`, and a method `solve`.

    Raises:
        ValueError: If the file is damaged, cut off, too large or of no known format.
        OSError: If the file cannot be opened.

    Examples:
        >>> from pathlib import Path
        >>> import trframe
        >>> text = "Maximize\n 3 x + 2 y\nSubject To\n x + y <= 4\n x <= 1\nEnd\n"
        >>> _ = Path("small.lp").write_text(text)
        >>> problem = trframe.read_problem("small.lp")
        >>> problem.names, problem.solve().x.round(6)
        (['x', 'y'], array([1., 3.]))

    See Also:
        The command `trframe solve FILE`, and `from_casadi`.
    """
    path = Path(path)
    try:
        with _unpacked(path) as file:
            start = file.read(6)
            if start.startswith((b"MATLAB", b"PK\x03\x04")):
                file.seek(0)
                return (read_mat if start == b"MATLAB" else read_npz)(file.read())
            if path.name.lower().removesuffix(".gz").endswith(".py"):
                return read_python(_text(file), path)
            if _is_binary_nl(file):
                return _nl(file, path, Reading(relax_integers))[0]
            for piece in _pieces(file):
                if HEADER.match(piece):
                    return _nl(file, path, Reading(relax_integers))[0]
                if not (rest := _COMMENTS.sub("", piece)).strip():
                    continue
                if SENSE.match(rest) or rest.lstrip().startswith("/*"):
                    return read_lp(_text(file).replace("\xa0", " "), relax_integers)
                if _MPS.search(piece.replace("\xa0", " ")):
                    return read_mps(lambda: _spaced(_pieces(file)), relax_integers)
                break
            _text(file)  # which says if it is empty or binary
        raise ValueError(
            "its format is not MPS, QPS, LP, .nl, .mat or .npz (a Python file must end in .py)"
        )
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {error}") from error


def read_stub(path: Path, reading: Reading) -> tuple[NonlinearProgram, Header]:
    """A file that has to be .nl, with what its .sol file needs."""
    try:
        with _unpacked(path) as file:
            if not (_is_binary_nl(file) or HEADER.match(next(_pieces(file), ""))):
                raise ValueError("it is not a .nl file, or its header is cut off")
            return _nl(file, path, reading)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def _is_binary_nl(file: Any) -> bool:
    file.seek(0)
    start = file.read(1000).decode("latin-1")
    return start[:1].lower() in ("b", "z", "h") and bool(HEADER.match(start))


def _nl(file: Any, path: Path, reading: Reading) -> tuple[NonlinearProgram, Header]:
    is_binary = _is_binary_nl(file)
    file.seek(0)
    content = file.read() if is_binary else _text(file).replace("\xa0", " ")
    return read_nl(content, Path(str(path).removesuffix(".gz").removesuffix(".nl")), reading)


def read_text(path: Path) -> str:
    """A text file, however it was saved, and gzipped or not."""
    with _unpacked(path) as file:
        return _text(file)


@contextmanager
def _unpacked(path: Path) -> Iterator[Any]:
    """A binary file that can be read again from its start, and is within the limit."""
    with open(path, "rb") as opened:
        file: Any = opened if path.is_file() else io.BytesIO(opened.read(MAX_BYTES + 1))
        check_bytes(file.seek(0, os.SEEK_END))
        file.seek(0)
        is_packed = file.read(2) == b"\x1f\x8b"
        file.seek(0)
        if is_packed:
            file = gzip.open(file)  # noqa: SIM115
            try:
                while file.read(_PIECE):
                    check_bytes(file.tell())
            except (EOFError, gzip.BadGzipFile, zlib.error) as error:
                raise ValueError(f"the gzip data is cut off or damaged ({error})") from None
            file.seek(0)
        yield file


def _pieces(file: Any) -> Iterator[str]:
    """The text from its start, in whole lines."""
    file.seek(0)
    while data := file.read(_PIECE) + file.readline():
        is_wide = data.startswith((b"\xff\xfe", b"\xfe\xff", b"\0\0\xfe\xff"))
        try:
            text = decode(data + file.read() if is_wide else data)
        except UnicodeDecodeError:
            text = "\0"
        if any(code in text for code in _BINARY):
            raise ValueError("it is a binary file of no known format")
        yield text


def _spaced(pieces: Iterator[str]) -> Iterator[str]:
    """Without the no-break spaces that a text gets from a web page."""
    return (piece.replace("\xa0", " ") for piece in pieces)


def _text(file: Any) -> str:
    text = "".join(_pieces(file))
    if not text or text.isspace():
        raise ValueError("the file is empty")
    return text
