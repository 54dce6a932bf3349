"""A run's folder: records, models, and previews of the fields."""

import logging
import shutil
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from bench.measuring.record_files import UNREADABLE, parse_record, read_records, write_record
from bench.measuring.records import LadderRecord, Record, Results, SplitIndices
from bench.measuring.speedups import credited_error
from problems.errors import InputError
from problems.split import Split
from problems.storage.cache import atomic_write, check_writable, file_digest, make_key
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
        """Return by stamp the records of these problems and labels that have errors and a model."""
        return {
            each.details["stamp"]: each
            for each in self._earlier.records
            if (each.row.problem, each.label) in wanted and _is_whole(each)
        }

    def least_errors(self) -> dict[str, float]:
        """Return the error that each ladder reaches, or must for its rows, by its Setting's key."""
        timed = [each for each in self._earlier.records if each.row.field_s]
        needs = [(credited_error(each.row), each.setting.key) for each in timed]
        needs += [(each.ladder.target, each.setting.key) for each in self._earlier.ladders]
        least: dict[str, float] = {}
        for error, key in needs:
            if error:
                least[key] = min(error, least.get(key, error))
        return least

    def save(self, record: Record | LadderRecord) -> None:
        if self.path:
            write_record(self.path, record)

    def save_scored(self, record: Record, preview: Trajectories | None) -> Record:
        """Copy the model in, and return the record. An equal record stays, with its times."""
        if self.path is None:
            return record
        if preview is not None:
            _write_preview(preview_path(self.path, record), preview)
        if record.row.model and preview is not None:
            model = _model_path(self.path, record)
            with atomic_write(model) as temporary:  # out of the cache, which may be cleared
                shutil.copyfile(record.row.model, temporary)
            record = record.with_row(model=str(model))
        stored = _stored(self.path, record)
        digest = record.details.get("model_digest")
        if stored is None or digest not in (None, stored.details.get("model_digest")):
            write_record(self.path, record)
        return record

    def save_timed(self, scored: Record, record: Record) -> Record:
        """Save `record`, which is `scored` with its times. If it failed, a timed one stays."""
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

    def save_truth(self, dataset: str, split: Split, preview: Trajectories) -> None:
        if self.path:
            held_out = SplitIndices(test_runs=split.test_runs, test_frames=split.test_frames)
            _write_preview(truth_path(self.path, dataset, held_out), preview)

    @staticmethod
    def _rename(folder: Path, scored: Record, record: Record) -> Record:
        """Move the files of a row that one kind of machine has scored and another has timed."""
        stored = _stored(folder, scored)
        keep = stored is not None and stored.details.get("timed")
        for path_of in (_model_path, preview_path):
            if (source := path_of(folder, scored)).exists():
                with atomic_write(path_of(folder, record)) as temporary:
                    (shutil.copyfile if keep else shutil.move)(source, temporary)
        if not keep:
            (folder / "records" / f"{scored.name}.json").unlink(missing_ok=True)
        model = record.row.model and str(_model_path(folder, record))
        return record.with_row(model=model)


def _is_whole(record: Record) -> bool:
    """Tell whether a record is ok, and any model that it had is the very file that was scored."""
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
    """Return the folder's record of this row if it is current, perhaps from another run."""
    with suppress(*UNREADABLE):
        stored = parse_record((folder / "records" / f"{record.name}.json").read_bytes(), {})
        if isinstance(stored, Record) and stored.row.status == "ok":
            is_same = stored.details.get("stamp") == record.details["stamp"]
            return stored if is_same and not have_changed(stored.details.get("reads", {})) else None
    return None


def preview_path(folder: Path, record: Record) -> Path:
    return folder / "fields" / f"{record.name}.nc"


def truth_path(folder: Path, dataset: str, split: SplitIndices) -> Path:
    key = make_key(dataset, split["test_runs"], split["test_frames"])
    return folder / "fields" / f"truth-{key}.nc"
