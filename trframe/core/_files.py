"""Writing that a crash cannot leave half done, and text however it was saved."""

import codecs
import os
import secrets
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A new file that takes the place of `path` only once it is whole."""
    target = Path(path).resolve()
    if target.exists() and not target.is_file():  # a device or a pipe cannot be replaced
        with open(path, "wb") as file:
            yield file
        return
    draft = target.with_name(f"{_draft_prefix(target)}{secrets.token_hex(6)}.tmp")
    try:
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def clear_drafts(path: str | os.PathLike[str]) -> None:
    """Remove what a killed process has left of its attempts to replace this file."""
    target = Path(path).resolve()
    for draft in target.parent.glob(f"{_draft_prefix(target)}*.tmp"):
        with suppress(OSError):
            draft.unlink()


def _draft_prefix(target: Path) -> str:
    """Other runs may write other files in the same folder."""
    return f".trframe-{zlib.crc32(os.fsencode(target.name)):08x}-"


def check_writable(path: str | os.PathLike[str], what: str) -> None:
    """Refuse a path now, rather than after a long run."""
    target = Path(path)
    if target.is_dir():
        raise ValueError(f"Cannot write the {what} {target}: it is a folder.")
    if not target.parent.is_dir():
        raise ValueError(f"Cannot write the {what} {target}: its folder does not exist.")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise ValueError(f"Cannot write the {what} {target}: permission denied.")


def decode(data: bytes) -> str:
    """Text by its byte-order mark, else as UTF-8, else as Windows Latin-1; lines end in \\n."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = data.decode("utf-32")
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16")
    else:
        data = data.removeprefix(codecs.BOM_UTF8)
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
