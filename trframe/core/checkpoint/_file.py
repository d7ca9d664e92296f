"""The file that holds the state of a run.

It is a NumPy .npz archive, read without pickle. Its member `header` is UTF-8 JSON with `format`,
`version`, `identity` (what the run is) and `state` (numbers, by section and name). Every other
member is one array, called `section/name`.
"""

import json
import math
import os
import time
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .._backend import Backend
from .._files import check_writable, clear_drafts, replacing
from ._migration import Sections, migrate

_FORMAT = "trframe-checkpoint"
_VERSION = 4
OF_RANKS = "trframe-checkpoint-of-ranks"
VERSIONS = {_FORMAT: _VERSION, OF_RANKS: 1}
_CHEAP_SECONDS = 0.05  # a file that takes less to write is written at each iteration
_SHARE = 0.1  # of a run's time, the most that writing a large state may take
_SAME = {"rel_tol": 1e-9, "abs_tol": 1e-14}  # another processor may round a long sum differently


class Checkpoint:
    """Reads the file at once, if there is one."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path, self.version = Path(path), _VERSION
        self.identity: dict[str, Any] = {}
        self.saved: Sections = {}
        self.start: Any = None
        """Where to begin, if that is all that an earlier format has to offer."""
        self._given: dict[str, Any] = {}
        self._not_before = 0.0
        self._open()

    @property
    def mix(self) -> dict[str, Any]:
        """The configuration of each part that the saved run had."""
        return self.identity.get("solver", {})

    @property
    def successor(self) -> dict[str, Any]:
        """Likewise for the strategy that had taken over, if one had."""
        return self.identity.get("successor", {})

    def hand_over(self, first: dict[str, Any]) -> None:
        """From now on, it is a successor of this mix that saves."""
        self.identity |= {"solver": _stateful(_plain(first) | self._given), "successor": {}}
        self.saved = {}

    def keep_only_the_point(self) -> None:
        self.start, self.saved = self.saved["point"], {}
        self.identity = {key: self.identity[key] for key in ("size", "x0")}

    def claim(self, problem: dict[str, Any], given: dict[str, Any]) -> None:
        """Refuse a file of another problem, or with other parts than the user has `given`."""
        self._given = given = _plain(given)
        for key, value in problem.items():
            if self.identity.get(key, value) != value:
                raise self._another(key)
        if not all(_agree(self.mix[kind], given[kind]) for kind in given.keys() & self.mix.keys()):
            raise self._another("solver")
        self.identity = self.identity | problem

    def confirm(self, what: str, saved_value: float, value: float) -> None:
        """Refuse the file unless a function still has the saved value at the saved point."""
        if not math.isclose(saved_value, value, **_SAME):
            raise self._another(what)

    def recognise(self, what: str, value: float) -> None:
        """Keep a number that tells the run, and refuse a file that has another."""
        self.confirm(what, self.identity.setdefault(what, value), value)

    def is_due(self, backend: Backend) -> bool:
        return not backend.largest(time.monotonic() < self._not_before)

    def save(self, mix: dict[str, Any], sections: Sections) -> None:
        started = time.monotonic()
        arrays: dict[str, Any] = {}
        state: Sections = {section: {} for section in sections}
        for section, values in sections.items():
            for name, value in values.items():
                if isinstance(value, np.ndarray):
                    arrays[f"{section}/{name}"] = value
                else:
                    state[section][name] = value
        key = "successor" if "successor" in self.identity else "solver"
        given = self._given if key == "solver" else {}
        identity = self.identity | {key: _stateful(_plain(mix) | given)}
        header = {"format": _FORMAT, "version": _VERSION, "identity": identity, "state": state}
        self._store(header, arrays)
        spent = time.monotonic() - started
        self._not_before = started + spent / _SHARE if spent > _CHEAP_SECONDS else 0.0

    def _open(self) -> None:
        check_writable(self.path, "checkpoint")
        if self.path.exists():
            self._load(self.path)
        clear_drafts(self.path)

    def _store(self, header: dict[str, Any], arrays: dict[str, Any]) -> None:
        write_archive(self.path, header, arrays)

    def _load(self, path: Path) -> dict[str, Any]:
        """Returns the header."""
        header, members = self._read(path)
        if header["format"] == OF_RANKS:
            raise self._refusal(
                f"was written by {header.get('ranks')} MPI ranks, and needs as many"
            )
        self.version = header["version"]
        with self._parsing():
            self.identity, self.saved = header["identity"], header["state"]
            for key, array in members.items():
                section, name = key.split("/")
                self.saved[section][name] = array
            migrate(self.version, self.identity, self.saved)
            if "x" not in self.saved["point"]:
                raise ValueError("it holds no point")
        return header

    def _read(self, path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
        with self._parsing(), open(path, "rb") as file:
            with zipfile.ZipFile(file) as archive:
                if archive.testzip() is not None:
                    raise ValueError("a checksum is wrong")
            file.seek(0)
            members = dict(np.load(file, allow_pickle=False))
            header = json.loads(members.pop("header").tobytes())
            is_newer = header["version"] > VERSIONS[header["format"]]
        if is_newer:
            version = header["version"]
            raise self._refusal(f"has format version {version}, which needs a newer trframe")
        return header, members

    @contextmanager
    def _parsing(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # zipfile, zlib, NumPy and json each raise their own kinds
            raise self._refusal("is damaged, or is no trframe checkpoint") from error

    def _another(self, what: str) -> ValueError:
        verb = "do" if what.endswith("s") else "does"
        return self._refusal(f"belongs to another run: its {what} {verb} not match")

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(
            f"The checkpoint {self.path} {reason}. It was left as it is; "
            "move it away or choose another path."
        )


def write_archive(path: Path, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    text = json.dumps(header, default=lambda number: number.item(), sort_keys=True)
    with replacing(path) as file:
        np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)


def _stateful(mix: dict[str, Any]) -> dict[str, Any]:
    """A run may go on elsewhere with another backend or linear solver: they keep no state."""
    return {kind: part for kind, part in mix.items() if kind not in ("backend", "linear_solver")}


def _plain(config: dict[str, Any]) -> dict[str, Any]:
    return json.loads(json.dumps(config, default=repr))


def _agree(saved: Any, current: Any) -> bool:
    """Equality that forgives the options which a later release has added."""
    saved, current = ({"name": p} if isinstance(p, str) else p for p in (saved, current))
    return all(value == current.get(key) for key, value in saved.items())
