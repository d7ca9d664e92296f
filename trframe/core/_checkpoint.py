"""Saves and loads the state of a run.

The file is a NumPy .npz archive, read without pickle. Its member `header` is UTF-8 JSON with
`format`, `version`, `identity` (what the run is) and `state` (numbers, by section and name).
Every other member is one array, called `section/name`.
"""

import json
import math
import os
import time
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ._backend import Backend
from ._files import check_writable, replacing

_FORMAT, _VERSION = "trframe-checkpoint", 1
_CHEAP_SECONDS = 0.05

Sections = dict[str, dict[str, Any]]


class Checkpoint:
    def __init__(
        self, path: str | os.PathLike[str], identity: dict[str, Any], backend: Backend
    ) -> None:
        check_writable(path, "checkpoint")
        self.path, self.backend = Path(path), backend
        self.identity = json.loads(json.dumps(identity, default=repr))
        self._not_before = 0.0

    def is_due(self) -> bool:
        return not self.backend.largest(time.monotonic() < self._not_before)

    def save(self, sections: Sections) -> None:
        started = time.monotonic()
        arrays: dict[str, Any] = {}
        state: Sections = {section: {} for section in sections}
        for section, values in sections.items():
            for name, value in values.items():
                if isinstance(value, np.ndarray):
                    arrays[f"{section}/{name}"] = value
                else:
                    state[section][name] = value
        header = {"format": _FORMAT, "version": _VERSION, "identity": self.identity, "state": state}
        text = json.dumps(header, default=lambda number: number.item())
        with replacing(self.path) as file:
            np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)
        spent = time.monotonic() - started
        # A large state is written less often, so that writing takes a tenth of the time at most.
        self._not_before = started + 10 * spent if spent > _CHEAP_SECONDS else 0.0

    def load(self) -> Sections | None:
        """The saved state, or None if there is no file yet."""
        if not self.path.exists():
            return None
        try:
            with open(self.path, "rb") as file:
                with zipfile.ZipFile(file) as archive:
                    if archive.testzip() is not None:
                        raise ValueError("a checksum is wrong")
                file.seek(0)
                members = dict(np.load(file, allow_pickle=False))
            header = json.loads(members.pop("header").tobytes())
            if header["format"] != _FORMAT:
                raise ValueError("wrong format")
            version, identity, sections = (
                int(header["version"]),
                header["identity"],
                header["state"],
            )
            for key, array in members.items():
                section, name = key.split("/")
                sections[section][name] = array
        except Exception as error:  # zipfile, zlib, NumPy and json each raise their own kinds
            raise self._refusal("is damaged, or is no trframe checkpoint") from error
        if version > _VERSION:
            raise self._refusal(f"has format version {version}, which needs a newer trframe")
        for key, value in self.identity.items():
            if not _agree(identity.get(key), value):
                raise self._refusal(f"belongs to another run: its {key} does not match")
        return sections

    def section(self, sections: Sections, name: str) -> dict[str, Any]:
        if name not in sections:
            raise self._refusal("belongs to another run: its constraints do not match")
        return sections[name]

    def confirm(self, saved_value: float, value: float) -> None:
        """Refuse the file unless the objective still has the saved value at the saved point."""
        if not math.isclose(saved_value, value, rel_tol=1e-9, abs_tol=1e-14):
            raise self._refusal("belongs to another run: its objective does not match")

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(
            f"The checkpoint {self.path} {reason}. It was left as it is; "
            "move it away or choose another path."
        )


def _agree(saved: Any, current: Any) -> bool:
    """Equality that forgives the options which a later release has added."""
    if isinstance(saved, str) and isinstance(current, dict):
        saved = {"name": saved}
    if isinstance(saved, dict) and isinstance(current, dict):
        return all(_agree(value, current.get(key)) for key, value in saved.items())
    return bool(saved == current)
