"""The time and the losses of a fit, kept beside its checkpoints so that they survive a stop."""

import json
import logging
import time
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np

CURVE_POINTS = 60

log = logging.getLogger("rombench")


class Journal:
    """A resumed fit is charged for the work up to its checkpoint, too."""

    def __init__(self, checkpoints: Path) -> None:
        self._path = checkpoints / "journal"
        spent, self._losses = _resume(checkpoints)
        self._start = time.perf_counter() - spent
        self._unwritten: list[tuple[int, float]] = []

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start

    def note_loss(self, step: int, loss: float) -> None:
        self._losses[int(step)] = float(loss)
        self._unwritten.append((int(step), float(loss)))

    def write(self) -> None:
        with self._path.open("a") as file:
            file.write(f"\n{json.dumps([time.time(), self.seconds, self._unwritten])}")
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


def _resume(checkpoints: Path) -> tuple[float, dict[int, float]]:
    """The seconds and the losses up to the last whole checkpoint."""
    checkpoints.mkdir(exist_ok=True)
    journal, seconds, losses = checkpoints / "journal", 0.0, {}
    for file in checkpoints.iterdir():
        try:
            if file.suffix == ".partial":
                file.unlink()
            elif file.suffix in (".npz", ".pt"):
                check_archive(file)
        except ValueError as error:
            log.warning(
                "training from the start, since the checkpoint %s is damaged (%s)", file, error
            )
            file.unlink()
    if set(checkpoints.iterdir()) <= {journal}:
        journal.unlink(missing_ok=True)
    elif journal.exists():
        log.info("resuming from the checkpoint in %s", checkpoints)
        saved = max(file.stat().st_mtime for file in checkpoints.iterdir() if file != journal)
        for line in journal.read_bytes().splitlines():
            with suppress(ValueError, TypeError):  # a line that was cut short
                clock, spent, pairs = json.loads(line)
                seconds = (
                    spent if clock < saved + 0.05 else seconds
                )  # files are stamped by a coarser clock
                losses.update(pairs)
    return seconds, losses
