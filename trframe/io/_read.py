"""`read_problem`: unpacks a file and tells its format from what it holds."""

import gzip
import os
import re
import zlib
from pathlib import Path

from ..core._files import decode
from ._arrays import read_mat, read_npz
from ._highs import read_lp, read_mps
from ._limits import MAX_BYTES, check_bytes
from ._problems import PythonProblem, QuadraticProgram
from ._python import read_python


def read_problem(
    path: str | os.PathLike[str], *, relax_integers: bool = False
) -> QuadraticProgram | PythonProblem:
    """Read a problem, whose `.solve(method=..., options=...)` gives a `Result`.

    Args:
        path: An MPS, QPS, CPLEX LP, .mat or .npz file, whatever its ending; or a Python file,
            which must end in .py and is run. Each may be gzipped, and may hold up to 500 MB.
        relax_integers: Whether to treat integer variables as continuous, or refuse them.

    Raises:
        ValueError: If the file is damaged, cut off, too large or of no known format.
        OSError: If it cannot be opened.
    """
    path = Path(path)
    try:
        data = _unpacked(path)
        if data.startswith(b"MATLAB"):
            return read_mat(data)
        if data.startswith(b"PK\x03\x04"):
            return read_npz(data)
        text = _text(data)
        if path.name.lower().removesuffix(".gz").endswith(".py"):
            return read_python(text, path)
        if re.search(r"(?im)^[ \t]*(NAME\b[^:\n]*|ROWS[ \t]*)$", text) and not _LP_START.match(
            text
        ):
            return read_mps(text, relax_integers)
        if _LP_START.match(text):
            return read_lp(text, relax_integers)
        raise ValueError(
            "its format is not MPS, QPS, LP, .mat or .npz (a Python file must end in .py)"
        )
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {error}") from error


_LP_START = re.compile(r"(?i)(\s|\\[^\n]*)*+(min|max)(imi[sz]e|imum)?\b")


def read_text(path: Path) -> str:
    """A text file, however it was saved, and gzipped or not."""
    return _text(_unpacked(path))


def _unpacked(path: Path) -> bytes:
    with open(path, "rb") as file:
        if file.peek(2)[:2] != b"\x1f\x8b":
            check_bytes(os.fstat(file.fileno()).st_size)
            data = file.read(MAX_BYTES + 1 if not path.is_file() else -1)
            check_bytes(len(data))
            return data
        try:
            with gzip.open(file) as packed:
                size = 0
                while chunk := packed.read(
                    1 << 20
                ):  # count first, so that a refusal needs no memory
                    check_bytes(size := size + len(chunk))
                packed.seek(0)
                return packed.read()
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise ValueError(f"the gzip data is cut off or damaged ({error})") from None


def _text(data: bytes) -> str:
    marked = data.startswith((b"\xff\xfe", b"\xfe\xff", b"\0\0\xfe\xff"))
    try:
        text = decode(data) if marked or b"\0" not in data else "\0"
    except UnicodeDecodeError:
        text = "\0"
    if re.search(r"[\0-\x08\x0e-\x19]", text):
        raise ValueError("it is a binary file of no known format")
    if not text or text.isspace():
        raise ValueError("the file is empty")
    return text
