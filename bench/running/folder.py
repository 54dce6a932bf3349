"""A run's folder: records, models, and previews of the fields."""

import json
import shutil
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from bench.execution.worker import STORAGE_ERRORS
from bench.measuring.records import LadderRecord, Record, read_records, write_record
from bench.running.stages import Outcome
from problems.cache import atomic_write, make_key
from problems.errors import InputError
from problems.split import Split
from problems.store import write_dataset
from problems.trajectories import Trajectories


class Output:
    """Each file has a name of its own and appears whole, so that runs may share a folder and die at any moment."""

    def __init__(self, folder: Path | str | None) -> None:
        self.folder = None if folder is None else Path(folder)
        if self.folder:
            check_writable(self.folder / "records")
        records = read_records(self.folder, quiet=True).records if self.folder else []
        self.finished = {
            each.details["stamp"]: each
            for each in records
            if each.row.model and "stamp" in each.details
        }
        timed = [
            (each.row.rel_error, each.setting.key)
            for each in records
            if each.row.field_s and each.row.rel_error
        ]
        self.least_errors = {setting: error for error, setting in sorted(timed, reverse=True)}

    def save(self, outcome: Outcome) -> Record | LadderRecord:
        """The record, with its model in the folder. If it is unfinished or failed, it does not replace a good one."""
        record = outcome.record
        if self.folder is None:
            return record
        if isinstance(record, Record) and record.row.model:
            model = self.folder / "models" / f"{record.name}.npz"
            if outcome.preview is not None:  # the row's first outcome
                with atomic_write(model) as temporary:
                    shutil.copyfile(
                        record.row.model, temporary
                    )  # out of the cache, which may be cleared
                self._write(preview_path(self.folder, record), outcome.preview)
            record = replace(record, row=replace(record.row, model=str(model)))
        complete = outcome.final and (
            isinstance(record, LadderRecord) or record.row.status != "failed"
        )
        if complete or not (isinstance(record, Record) and _stored(self.folder, record)):
            write_record(self.folder, record)
        return record

    def save_truth(self, dataset: str, split: Split, preview: Trajectories) -> None:
        if self.folder:
            self._write(truth_path(self.folder, dataset, vars(split)), preview)

    def withdraw(self, record: Record) -> None:
        """Remove an untimed row whose timings were taken on another kind of machine, and so have another name."""
        if self.folder and not _stored(self.folder, record).get("timed"):
            for kind, suffix in (("records", "json"), ("models", "npz"), ("fields", "nc")):
                (self.folder / kind / f"{record.name}.{suffix}").unlink(missing_ok=True)

    @staticmethod
    def _write(path: Path, preview: Trajectories) -> None:
        with suppress(
            InputError
        ):  # names that a dataset file cannot hold; the report then draws no fields
            write_dataset(path, preview)


def _stored(folder: Path, record: Record) -> dict[str, Any]:
    """The details of this row, if the folder has its errors already, perhaps from a run beside this one."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        stored = json.loads((folder / "records" / f"{record.name}.json").read_bytes())
        if (
            stored["row"]["status"] == "ok"
            and stored["details"]["stamp"] == record.details["stamp"]
        ):
            return stored["details"]
    return {}


def check_writable(folder: Path) -> None:
    """Make a folder, and find out before any work whether it takes files."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            file.write(b"test")
    except OSError as error:
        raise InputError(
            f"cannot write to {folder}: {STORAGE_ERRORS.get(error.errno or 0, error.strerror)}"
        ) from error


def preview_path(folder: Path, record: Record) -> Path:
    return folder / "fields" / f"{record.name}.nc"


def truth_path(folder: Path, dataset: str, split: Mapping[str, Any]) -> Path:
    return (
        folder
        / "fields"
        / f"truth-{make_key(dataset, split['test_runs'], split['test_frames'])}.nc"
    )
