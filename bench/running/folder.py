"""A run's folder: records, models, and previews of the fields."""

import shutil
import tempfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bench.execution.worker import STORAGE_ERRORS
from bench.measuring.records import (
    UNREADABLE,
    LadderRecord,
    Record,
    SplitIndices,
    parse_record,
    read_records,
    write_record,
)
from problems.cache import atomic_write, make_key
from problems.errors import InputError
from problems.split import Split
from problems.store import write_dataset
from problems.trajectories import Trajectories


class RunFolder:
    """Owns the files of `--out`; without a path, it keeps nothing.

    Each file has a name of its own and appears whole, so that runs may share a folder and die at
    any moment.
    """

    def __init__(self, path: Path | str | None) -> None:
        self.path = None if path is None else Path(path)
        if self.path:
            check_writable(self.path / "records")
        self._earlier = read_records(self.path, quiet=True).records if self.path else []

    def finished(self) -> dict[str, Record]:
        """The rows that earlier runs scored, by their stamps."""
        scored = (each for each in self._earlier if each.row.model and "stamp" in each.details)
        return {each.details["stamp"]: each for each in scored}

    def least_errors(self) -> dict[str, float]:
        """Of the rows that earlier runs timed, by the key of their Setting."""
        least: dict[str, float] = {}
        for each in self._earlier:
            if each.row.field_s and (error := each.row.rel_error):
                least[each.setting.key] = min(error, least.get(each.setting.key, error))
        return least

    def save(self, record: Record, preview: Trajectories | None, final: bool) -> Record:
        """The record, with its model in the folder. A `preview` comes with a newly scored model.

        A record that is not `final`, or that failed, does not replace a good one.
        """
        if self.path is None:
            return record
        if record.row.model:
            model = self.path / "models" / f"{record.name}.npz"
            if preview is not None:
                with atomic_write(model) as temporary:  # the cache may be cleared
                    shutil.copyfile(record.row.model, temporary)
                _write_preview(preview_path(self.path, record), preview)
            record = replace(record, row=replace(record.row, model=str(model)))
        if (final and record.row.status != "failed") or not _stored(self.path, record):
            write_record(self.path, record)
        return record

    def save_ladder(self, ladder: LadderRecord) -> None:
        if self.path:
            write_record(self.path, ladder)

    def save_truth(self, dataset: str, split: Split, preview: Trajectories) -> None:
        if self.path:
            held_out = SplitIndices(test_runs=split.test_runs, test_frames=split.test_frames)
            _write_preview(truth_path(self.path, dataset, held_out), preview)

    def withdraw(self, record: Record) -> None:
        """Remove an untimed row that was then timed on another kind of machine, and so renamed."""
        if self.path is None:
            return
        stored = _stored(self.path, record)
        if not (stored and stored.details.get("timed")):
            for kind, suffix in (("records", "json"), ("models", "npz"), ("fields", "nc")):
                (self.path / kind / f"{record.name}.{suffix}").unlink(missing_ok=True)


def _write_preview(path: Path, preview: Trajectories) -> None:
    with suppress(InputError):  # names that a dataset cannot hold; the report then draws no fields
        write_dataset(path, preview)


def _stored(folder: Path, record: Record) -> Record | None:
    """This row, if the folder has its errors already, perhaps from a run beside this one."""
    with suppress(*UNREADABLE):
        stored = parse_record((folder / "records" / f"{record.name}.json").read_bytes(), {})
        if isinstance(stored, Record) and stored.row.status == "ok":
            return stored if stored.details.get("stamp") == record.details["stamp"] else None
    return None


def check_writable(folder: Path) -> None:
    """Make a folder, and find out before any work whether it takes files."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            file.write(b"test")
    except OSError as error:
        cause = STORAGE_ERRORS.get(error.errno or 0, error.strerror)
        raise InputError(f"cannot write to {folder}: {cause}") from error


def preview_path(folder: Path, record: Record) -> Path:
    return folder / "fields" / f"{record.name}.nc"


def truth_path(folder: Path, dataset: str, split: SplitIndices) -> Path:
    key = make_key(dataset, split["test_runs"], split["test_frames"])
    return folder / "fields" / f"truth-{key}.nc"
