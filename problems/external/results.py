"""Which runs of a sweep are sound, and the dataset that they make."""

import json
import logging
import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import mean
from typing import TYPE_CHECKING

from problems.errors import InputError
from problems.external.store import Run
from problems.external.sweep_file import RULED_OUT, Sweep
from problems.store import read_dataset
from problems.trajectories import Trajectories

if TYPE_CHECKING:
    from problems.readers.known_runs import KnownRun, Outline

LOG_LINES, LOG_BYTES = 8, 2**11

log = logging.getLogger("rombench")


@dataclass(frozen=True)
class FailedRun:
    """A run that stays out of the dataset.

    Attributes:
        values: Its parameters and settings, as they were filled in.
        reason: What went wrong.
        folder: Where its files and its log are kept.
        log: The end of what the solver printed.
    """

    values: dict[str, str]
    reason: str
    folder: Path
    log: str

    def __str__(self) -> str:
        lines = [f"  | {line}" for line in self.log.splitlines()]
        head = f"the run at {describe(self.values)} failed: {self.reason}"
        return "\n".join([head, *lines, f"  Its files are in {self.folder}"])


@dataclass
class Results:
    """Reads each run once, and warns once of each that has failed."""

    sweep: Sweep
    failures: dict[Path, FailedRun] = field(default_factory=dict)  # by folder
    _outlines: dict[Path, "Outline"] = field(default_factory=dict)

    def check(self, run: Run) -> None:
        """Judge a run by itself, once its solver has ended."""
        from problems.readers.known_runs import outline_of

        if run.folder in self.failures or run.folder in self._outlines:
            return
        receipt = run.receipt()
        try:
            if not receipt or receipt.failure:
                raise InputError(receipt.failure if receipt else "it was not finished")
            self._outlines[run.folder] = outline_of(self._known(run), self.sweep.options)
        except InputError as error:
            self.reject(run, _explained(error).replace(f"{run.case}{os.sep}", ""))

    def reject(self, run: Run, reason: str) -> None:
        self.failures[run.folder] = FailedRun(run.values, reason, run.folder, _end_of(run.log))
        log.warning("%s", self.failures[run.folder])

    def sound(self, runs: Sequence[Run]) -> list[Run]:
        """The runs that have not failed, by themselves or beside the others."""
        from problems.readers.known_runs import odd_runs

        for run in runs:
            self.check(run)
        read = [run for run in runs if run.folder not in self.failures]
        outlines = [self._outlines[run.folder] for run in read]
        for index, reason in odd_runs(outlines, self.sweep.options).items():
            self.reject(read[index], reason)
        return [run for run in read if run.folder not in self.failures]

    def write(self, runs: Sequence[Run], output: Path) -> str:
        """Write the sound ones among some runs as a dataset, and describe it."""
        from problems.readers.known_runs import import_known_runs

        sweep = self.sweep
        if not (sound := self.sound(runs)):
            raise InputError(
                f"{sweep.path}: every run has failed. After a change to `results` or [import] "
                "they are read again; a changed template starts new runs; and "
                "`rombench simulate --retry` repeats these"
            )
        known, seconds = list(map(self._known, sound)), mean(seconds_of(sound))
        try:
            return import_known_runs(known, output, sweep.options, sweep.box.units, seconds)
        except InputError as error:
            raise InputError(
                f"{_explained(error)}\nThe runs are kept. Options of the import go under "
                f"[import] in {sweep.path}, and changing them repeats no run."
            ) from error

    def read(self, runs: Sequence[Run]) -> Trajectories:
        """The same dataset, in memory."""
        with tempfile.TemporaryDirectory() as folder:
            self.write(runs, path := Path(folder, "runs.nc"))
            return read_dataset(path).data

    def _known(self, run: Run) -> "KnownRun":
        from problems.readers.known_runs import KnownRun

        parameters = dict(zip(self.sweep.box.names, run.point, strict=True))
        return KnownRun(parameters, self.sweep.result_files(run.case))


def seconds_of(runs: Sequence[Run]) -> list[float]:
    return [receipt.seconds for run in runs if (receipt := run.receipt())]


def describe(values: dict[str, str]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in values.items())


def _explained(error: InputError) -> str:
    """The message, with the lines of a sweep file that would settle what is open."""
    from problems.readers.readings import readings_of

    lines = [str(error)]
    for reading in readings_of(error):
        if not reading.options.keys() & {*RULED_OUT, "exclude"}:
            given = (f"{key} = {_as_toml(value)}" for key, value in reading.options.items())
            lines.append(f"  If {reading.meaning}, add under [import]: {' and '.join(given)}")
    return "\n".join(lines)


def _as_toml(value: object) -> str:
    return json.dumps(value, default=str, ensure_ascii=False)


def _end_of(path: Path) -> str:
    if not path.is_file():
        return ""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - LOG_BYTES, 0))
        lines = file.read(LOG_BYTES).decode(errors="replace").splitlines()
    return "\n".join([line.rstrip() for line in lines if line.strip()][-LOG_LINES:])
