"""The runs of a sweep, in a folder beside its file. Nothing in it is ever deleted or replaced.

plate.runs/format.json
plate.runs/KEY/template/        each template and command that was run
plate.runs/KEY/RUN/case/        a filled copy, with what the solver wrote
plate.runs/KEY/RUN/log.txt      what the solver printed
plate.runs/KEY/RUN/run.json     a `Receipt`, written once the solver has ended
plate.runs/KEY/RUN.1/           an earlier attempt
plate.runs/KEY/round-KEY.json   for some settings, the latest round that `simulate` chose
"""

import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import msgspec
from filelock import FileLock, Timeout

from problems.errors import InputError
from problems.external.box import Point
from problems.external.sweep_file import Settings, Sweep
from problems.external.template import filled
from problems.storage.cache import check_writable, make_key, write_file

Stored = TypeVar("Stored")

FORMAT_VERSION = 1


class Ending(NamedTuple):
    seconds: float
    failure: str | None = None


class Receipt(msgspec.Struct, frozen=True):
    """How a run went."""

    values: dict[str, str]  # as they were filled in
    seconds: float
    failure: str | None
    machine: str  # in words, with the share of it that the run had


class _Format(msgspec.Struct):
    format: int


Launcher = Callable[[Callable[[], Ending]], Ending]  # which decides where and how long work runs


@dataclass(frozen=True)
class Run:
    """One place in the store, which may still be empty."""

    point: Point
    values: dict[str, str]
    folder: Path

    @property
    def case(self) -> Path:
        return self.folder / "case"

    @property
    def log(self) -> Path:
        return self.folder / "log.txt"

    @property
    def lock(self) -> FileLock:
        return FileLock(self.folder.with_suffix(".lock"))

    def receipt(self) -> Receipt | None:
        return _read(self.folder / "run.json", Receipt)


@dataclass(frozen=True)
class Store:
    """The runs of a sweep's present template and command. Several processes may add to them."""

    sweep: Sweep

    def __post_init__(self) -> None:
        found = _read(self.root / "format.json", _Format)
        if found and found.format > FORMAT_VERSION:
            raise InputError(
                f"{self.root}: format {found.format} is newer than this release reads; "
                "upgrade rombench"
            )

    @property
    def root(self) -> Path:
        return self.sweep.path.with_suffix(".runs")

    @cached_property
    def folder(self) -> Path:
        return self.root / make_key(self.sweep.template.key, self.sweep.command)

    def runs_at(self, points: Iterable[Point], settings: Settings | None = None) -> list[Run]:
        """The runs at these points; by default with the settings of the dataset."""
        texts = partial(self.sweep.texts, settings=settings or self.sweep.settings)
        return [Run(each, texts(each), self.folder / make_key(texts(each))) for each in points]

    def finished(self) -> list[Run]:
        """All runs within the ranges, at the settings of the dataset, whose solver has ended."""
        receipts = filter(None, (_read(path, Receipt) for path in self.folder.glob("*/run.json")))
        runs = self.runs_at(self._points(each.values for each in receipts))
        return [run for run in runs if run.receipt()]

    def prepare(self) -> None:
        """Keep a copy of the template, so that the user may edit it while runs are made."""
        check_writable(self.folder)
        with FileLock(self.folder / "template.lock"):
            if not (self.root / "format.json").exists():
                write_file(self.root / "format.json", msgspec.json.encode(_Format(FORMAT_VERSION)))
            if not (self.folder / "template").exists():
                with tempfile.TemporaryDirectory(dir=self.folder) as drafts:
                    self.sweep.template.copy(draft := Path(drafts, "template"))
                    draft.rename(self.folder / "template")

    def solve(self, run: Run, machine: str, launch: Launcher = lambda work: work()) -> bool:
        """Make a run that has no receipt. Return False if another process is at it, or has been."""
        with suppress(Timeout), run.lock.acquire(blocking=False):
            if not run.receipt():
                _set_aside(run)
                kept = replace(self.sweep.template, folder=self.folder / "template")
                kept.fill(run.case, run.values)
                command = [filled(word, run.values) for word in self.sweep.command]
                ending = launch(partial(_execute, command, run.case, run.log))
                receipt = Receipt(run.values, *ending, machine)
                write_file(run.folder / "run.json", msgspec.json.encode(receipt))
                return True
        return False

    def forget(self, run: Run) -> None:
        """Let a run be made again. Its folder is kept as an earlier attempt."""
        with suppress(Timeout), run.lock.acquire(blocking=False):
            _set_aside(run)

    def latest_round(self) -> list[Point] | None:
        """What `save_round` was last given; None if `simulate` has never chosen runs."""
        found = _read(self._round_file, list[dict[str, str]])
        return None if found is None else self._points(found)

    def save_round(self, points: Iterable[Point]) -> None:
        values = [run.values for run in self.runs_at(points)]
        write_file(self._round_file, msgspec.json.encode(values))

    @property
    def _round_file(self) -> Path:
        return self.folder / f"round-{make_key(self.sweep.settings)}.json"

    def _points(self, values: Iterable[dict[str, str]]) -> list[Point]:
        """The distinct points within the ranges. What is a parameter now may have been a word."""
        box, points = self.sweep.box, set()
        for own in values:
            with suppress(KeyError, ValueError):
                points.add(tuple(float(own[name]) for name in box.names))
        return sorted(filter(box.holds, points))


def _execute(command: list[str], case: Path, log: Path) -> Ending:
    """Run a command without a shell, and time it."""
    environment = {**os.environ, "PWD": str(case)}
    with log.open("wb") as file:
        streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file}
        start = time.perf_counter()
        try:
            status = subprocess.call(command, cwd=case, env=environment, **streams)
        except OSError as error:
            raise InputError(
                f"{command[0]} cannot be started ({error.strerror}); "
                "a script needs a first line such as #!/bin/sh, with Unix line endings"
            ) from error
        seconds = time.perf_counter() - start
    failure = f"it ended with status {status}" if status > 0 else f"signal {-status} ended it"
    return Ending(seconds, failure if status else None)


def _set_aside(run: Run) -> None:
    if run.folder.exists():
        names = (run.folder.with_suffix(f".{number}") for number in count(1))
        run.folder.rename(next(name for name in names if not name.exists()))


def _read(path: Path, kind: type[Stored]) -> Stored | None:
    """A file's content; None if it is missing, or was cut short by a loss of power."""
    with suppress(FileNotFoundError, NotADirectoryError, msgspec.DecodeError):
        return msgspec.json.decode(path.read_bytes(), type=kind)
    return None
