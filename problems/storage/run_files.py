"""The runs of a dataset in the making: a file each, so that an interruption loses little."""

import logging
import shutil
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from filelock import FileLock, Timeout

from problems.storage.cache import atomic_write

log = logging.getLogger("rombench")


class SolvedRun(NamedTuple):
    values: np.ndarray  # (k, n, c)
    error: float
    seconds: float


@dataclass(frozen=True)
class RunFiles:
    """They lie in a folder beside the dataset's file. Any number of processes may add to them."""

    dataset: Path
    count: int

    @property
    def folder(self) -> Path:
        return self.dataset.with_suffix(".runs")

    def missing(self) -> list[int]:
        return [run for run in range(self.count) if self._is_missing(run)]

    def add(self, run: int, solve: Callable[[], SolvedRun], wait: bool) -> None:
        """Solve a run, unless it is there or another process is at it. That one may be awaited."""
        if not self._is_missing(run):
            return
        with suppress(Timeout), FileLock(self.folder / f"{run}.lock", blocking=wait):
            if self._is_missing(run):
                solved = solve()
                with atomic_write(self._path(run)) as temporary, temporary.open("wb") as file:
                    np.savez(file, **solved._asdict())

    def read(self, run: int) -> SolvedRun | None:
        """Read a solved run. If its file is damaged, delete that and return None."""
        try:
            with self._path(run).open("rb") as stream, np.load(stream) as file:
                return SolvedRun(file["values"], float(file["error"]), float(file["seconds"]))
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            log.warning("rebuilding a damaged cache entry: %s: %s", self._path(run), error)
            self._path(run).unlink(missing_ok=True)
            return None

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _path(self, run: int) -> Path:
        return self.folder / f"{run}.npz"

    def _is_missing(self, run: int) -> bool:
        # In this order, since a run's file goes only after the dataset's has come.
        return not (self._path(run).exists() or self.dataset.exists())
