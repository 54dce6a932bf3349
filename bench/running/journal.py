"""The time and the losses of a fit, kept beside its checkpoints so that they survive a stop."""

import json
import logging
import shutil
import time
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from tokenize import TokenError

import numpy as np

from methods.meter import Meter

CURVE_POINTS = 60

log = logging.getLogger("rombench")


class Journal:
    """A resumed fit is charged for the work up to its checkpoint, too."""

    def __init__(self, checkpoints: Path) -> None:
        self._path = checkpoints / "journal"
        spent, processor_s, self._losses = _resume(checkpoints)
        self._start, self._meter = time.perf_counter() - spent, Meter()
        self._meter.start -= processor_s
        self._unwritten: list[tuple[int, float]] = []

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start

    @property
    def processor_s(self) -> float:
        return self._meter.now() - self._meter.start

    def note_loss(self, step: int, loss: float) -> None:
        self._losses[int(step)] = float(loss)
        self._unwritten.append((int(step), float(loss)))

    def write(self) -> None:
        line = [time.time(), self.seconds, self.processor_s, self._unwritten]
        with self._path.open("a") as file:
            file.write(f"\n{json.dumps(line)}")
        self._unwritten.clear()

    def curve(self) -> list[list[float]]:
        """Pairs of a step and the mean loss since the pair before."""
        pairs = np.array(sorted(pair for pair in self._losses.items() if np.isfinite(pair[1])))
        blocks = np.array_split(pairs, min(CURVE_POINTS, len(pairs))) if len(pairs) else []
        return [[int(block[-1, 0]), float(f"{block[:, 1].mean():.3g}")] for block in blocks]


def check_archive(path: Path) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            broken = archive.testzip()
    except Exception as error:  # what zipfile raises depends on which byte is wrong
        raise ValueError(error) from error
    if broken:
        raise ValueError("wrong checksum")


# By suffix, what raises for a damaged checkpoint. A plug-in may read its own without any check.
_CHECKS: dict[str, Callable[[Path], object]] = {
    **dict.fromkeys((".npz", ".pt", ".pth"), check_archive),
    ".npy": lambda path: np.lib.format.open_memmap(path, "r"),
    ".json": lambda path: json.loads(path.read_bytes()),
}


def _whole_files(checkpoints: Path) -> list[Path]:
    """Return a folder's files at any depth. If one is damaged, remove all: they belong together."""
    for draft in checkpoints.rglob("*.partial"):
        draft.unlink()
    files = [path for path in checkpoints.rglob("*") if path.is_file()]
    for file in files:
        try:
            _CHECKS.get(file.suffix, Path.stat)(file)
        except (ValueError, TokenError) as error:
            log.warning(
                "training from the start, since the checkpoint %s is damaged (%s)", file, error
            )
            shutil.rmtree(checkpoints)
            return []
    return files


def _resume(checkpoints: Path) -> tuple[float, float, dict[int, float]]:
    """Return a fit's wall and processor seconds and its losses, up to its last whole checkpoint."""
    journal, spent, losses = checkpoints / "journal", (0.0, 0.0), {}
    files = set(_whole_files(checkpoints)) - {journal}
    checkpoints.mkdir(exist_ok=True)
    if not files:
        journal.unlink(missing_ok=True)
    elif journal.exists():
        log.info("resuming from the checkpoint in %s", checkpoints)
        saved = max(file.stat().st_mtime for file in files)
        for line in journal.read_bytes().splitlines():
            with suppress(ValueError, TypeError):  # a line that was cut short
                clock, seconds, processor_s, pairs = json.loads(line)
                if clock < saved + 0.05:  # files are stamped by a coarser clock
                    spent = seconds, processor_s
                losses.update(pairs)
    return *spent, losses
