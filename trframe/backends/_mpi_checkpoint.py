"""A checkpoint of several ranks: a part for each, and an index that names the current parts.

Each rank has two files, and writes into the one that the index does not name. Once all have done
so, the first rank replaces the index. A kill at any moment thus leaves one whole generation.
"""

import os
import secrets
from pathlib import Path
from typing import Any

from ..core import Backend
from ..core._files import check_writable, clear_drafts
from ..core.checkpoint._file import OF_RANKS, VERSIONS, Checkpoint, write_archive


class RankCheckpoint(Checkpoint):
    """Whatever one rank refuses, all do. Only the first needs to see the index."""

    def __init__(self, path: str | os.PathLike[str], backend: Backend, world: Any) -> None:
        self.together, self.world = backend.together, world
        super().__init__(path)

    def claim(self, problem: dict[str, Any], given: dict[str, Any]) -> None:
        self.together(super().claim, problem, given)

    def confirm(self, what: str, saved_value: float, value: float) -> None:
        self.together(super().confirm, what, saved_value, value)

    def _part(self, generation: int) -> Path:
        return Path(f"{self.path}.rank{self.world.rank}{'ab'[generation % 2]}")

    def _open(self) -> None:
        self.index = self.world.bcast(self.together(self._read_index))
        self.together(self._open_part)

    def _read_index(self) -> dict[str, Any] | None:
        if self.world.rank:
            return None
        check_writable(self.path, "checkpoint")
        index = {"format": OF_RANKS, "version": VERSIONS[OF_RANKS], "ranks": self.world.size}
        index |= {"run": secrets.token_hex(8), "generation": 0}
        if self.path.exists():
            saved = self._read(self.path)[0]
            if (ranks := saved.get("ranks", 1)) != self.world.size:
                writers = "one process" if ranks == 1 else f"{ranks} MPI ranks"
                raise self._refusal(
                    f"was written by {writers}, and cannot go on with {self.world.size}"
                )
            with self._parsing():
                index |= {"run": saved["run"], "generation": int(saved["generation"])}
        clear_drafts(self.path)
        return index

    def _open_part(self) -> None:
        generation = self.index["generation"]
        part = self._part(generation)
        check_writable(part, "checkpoint")
        if generation and not part.exists():
            raise self._refusal(f"lacks its part {part.name}")
        if generation and self._load(part).get("index") != self.index:
            raise self._refusal(f"has a part from another run or iteration, {part.name}")
        for slot in (0, 1):
            clear_drafts(self._part(slot))

    def _store(self, header: dict[str, Any], arrays: dict[str, Any]) -> None:
        index = self.index | {"generation": self.index["generation"] + 1}
        part = self._part(index["generation"])
        self.together(write_archive, part, header | {"index": index}, arrays)
        self.together(lambda: None if self.world.rank else write_archive(self.path, index, {}))
        self.index = index
