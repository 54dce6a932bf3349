"""A run's folder: records, models, and previews of the fields."""

import logging
import shutil
import tempfile
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bench.execution.failures import STORAGE_ERRORS
from bench.measuring.record_files import UNREADABLE, parse_record, read_records, write_record
from bench.measuring.records import LadderRecord, Record, Results, SplitIndices
from bench.measuring.speedups import credited_error
from problems.errors import InputError
from problems.split import Split
from problems.storage.cache import atomic_write, file_digest, make_key
from problems.storage.dependencies import have_changed
from problems.store import write_dataset
from problems.trajectories import Trajectories

log = logging.getLogger("rombench")


class RunFolder:
    """Owns the files of `--out`; without a path, it keeps nothing.

    Each file has a name of its own and appears whole, so that runs may share a folder and die at
    any moment.
    """

    def __init__(self, path: Path | str | None) -> None:
        self.path = None if path is None else Path(path)
        if self.path:
            check_writable(self.path / "records")
        self._earlier = read_records(self.path, quiet=True) if self.path else Results([], [])

    def finished(self, wanted: Collection[tuple[str, str]]) -> dict[str, Record]:
        """By stamp, the rows of these problems and labels that have their errors and model."""
        return {
            each.details["stamp"]: each
            for each in self._earlier.records
            if (each.row.problem, each.label) in wanted and _is_whole(each)
        }

    def least_errors(self) -> dict[str, float]:
        """How far the ladders in the folder go, or must go for its rows, by their Setting's key."""
        timed = [each for each in self._earlier.records if each.row.field_s]
        needs = [(credited_error(each.row), each.setting.key) for each in timed]
        needs += [(each.ladder.target, each.setting.key) for each in self._earlier.ladders]
        least: dict[str, float] = {}
        for error, key in needs:
            if error:
                least[key] = min(error, least.get(key, error))
        return least

    def save_scored(self, record: Record, preview: Trajectories | None) -> Record:
        """The record, with its model in the folder. It does not replace one that has its errors."""
        if self.path is None:
            return record
        if preview is not None:
            _write_preview(preview_path(self.path, record), preview)
        if record.row.model and preview is not None:
            model = _model_path(self.path, record)
            with atomic_write(model) as temporary:  # out of the cache, which may be cleared
                shutil.copyfile(record.row.model, temporary)
            record = replace(record, row=replace(record.row, model=str(model)))
        stored = _stored(self.path, record)
        digest = record.details.get("model_digest")
        if stored is None or digest not in (None, stored.details.get("model_digest")):
            write_record(self.path, record)
        return record

    def save_validated(self, scored: Record, record: Record) -> Record:
        """`record` is `scored` with its cross-validation."""
        if self.path and record != scored:
            write_record(self.path, record)
        return record

    def save_timed(self, scored: Record, record: Record) -> Record:
        """`record` is `scored` with its times. If it failed, it does not replace a timed one."""
        if self.path is None:
            return record
        if record.name != scored.name:
            record = self._rename(self.path, scored, record)
        stored = _stored(self.path, record)
        was_scored = record.row.mse is not None
        keep = stored is not None and (stored.details.get("timed") or not was_scored)
        if not (record.row.status == "failed" and keep):
            write_record(self.path, record)
        return record

    def save_ladder(self, ladder: LadderRecord) -> None:
        if self.path:
            write_record(self.path, ladder)

    def save_truth(self, dataset: str, split: Split, preview: Trajectories) -> None:
        if self.path:
            held_out = SplitIndices(test_runs=split.test_runs, test_frames=split.test_frames)
            _write_preview(truth_path(self.path, dataset, held_out), preview)

    @staticmethod
    def _rename(folder: Path, scored: Record, record: Record) -> Record:
        """A row that was timed on another kind of machine than scored it has another name."""
        stored = _stored(folder, scored)
        keep = stored is not None and stored.details.get("timed")
        for path_of in (_model_path, preview_path):
            if (source := path_of(folder, scored)).exists():
                with atomic_write(path_of(folder, record)) as temporary:
                    (shutil.copyfile if keep else shutil.move)(source, temporary)
        if not keep:
            (folder / "records" / f"{scored.name}.json").unlink(missing_ok=True)
        model = record.row.model and str(_model_path(folder, record))
        return replace(record, row=replace(record.row, model=model))


def _is_whole(record: Record) -> bool:
    """Whether it is ok, and its model is the very file that was scored, if it ever had one."""
    if record.details.get("unsaved"):
        return record.row.status == "ok"
    model, digest = record.row.model, record.details.get("model_digest")
    if record.row.status != "ok" or model is None or digest is None:
        return False
    if file_digest(Path(model)) != digest:
        log.warning("writing %s again, since it is damaged", model)
        return False
    return True


def _model_path(folder: Path, record: Record) -> Path:
    return folder / "models" / f"{record.name}.npz"


def _write_preview(path: Path, preview: Trajectories) -> None:
    with suppress(InputError):  # names that a dataset cannot hold; the report then draws no fields
        write_dataset(path, preview)


def _stored(folder: Path, record: Record) -> Record | None:
    """This row, if the folder has its errors already, perhaps from a run beside this one."""
    with suppress(*UNREADABLE):
        stored = parse_record((folder / "records" / f"{record.name}.json").read_bytes(), {})
        if isinstance(stored, Record) and stored.row.status == "ok":
            is_same = stored.details.get("stamp") == record.details["stamp"]
            return stored if is_same and not have_changed(stored.details.get("reads", {})) else None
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
