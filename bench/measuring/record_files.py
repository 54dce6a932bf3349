"""Writes and reads records: one JSON file for each, in a folder's `records/`."""

import dataclasses
import json
import logging
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, Generic, TypedDict, TypeVar

import msgspec

from bench.measuring.records import (
    FORMAT_VERSION,
    CrossValidation,
    Details,
    LadderRecord,
    Record,
    Results,
    Row,
    Setting,
)
from problems.errors import InputError
from problems.storage.cache import digest, write_file

UNREADABLE = (OSError, ValueError, RecursionError, msgspec.DecodeError)

log = logging.getLogger("rombench")


def write_record(folder: Path, record: Record | LadderRecord) -> None:
    """Write a record, with its model's path relative to the folder so that the folder can move."""
    content = {"format": record.format, **dataclasses.asdict(record)}
    if isinstance(record, Record) and record.row.model:
        content["row"]["model"] = Path(record.row.model).relative_to(folder).as_posix()
    write_file(
        folder / "records" / f"{record.name}.json",
        json.dumps(content, allow_nan=False, default=lambda number: number.item()) + "\n",
    )


def read_results(folder: Path | str, brief: bool = False) -> Results:
    """All records in a folder. One that cannot be read is named in a warning and left out.

    Args:
        folder: One that a run or a study wrote.
        brief: Keep only those `details` that tables need, which is twice as quick.

    Raises:
        InputError: If it holds no record that can be read.
    """
    results = read_records(Path(folder), brief=brief)
    if not results.records:
        raise no_records(Path(folder))
    return results


def no_records(folder: Path) -> InputError:
    if any((folder / "records").glob("*.json")):
        return InputError(f"none of the records in {folder} can be read")
    return InputError(f"{folder} holds no records; give the folder that `rombench run --out` wrote")


def read_records(folder: Path, quiet: bool = False, brief: bool = False) -> Results:
    """Return the folder's records that can be read, which may be none."""
    models = {f"models/{path.name}": str(path) for path in (folder / "models").glob("*")}
    found = []
    for path in sorted((folder / "records").glob("*.json"), key=str):
        try:
            with path.open("rb", buffering=0) as file:
                found.append(parse_record(file.read(), models, brief))
        except UNREADABLE as error:
            if not quiet:
                reason = error if isinstance(error, InputError) else f"damaged ({error})"
                log.warning("leaving out %s: %s", path, reason)
    return Results.of(found)


def records_digest(folder: Path) -> str:
    """Return a hash of the folder's records, which ignores their line endings."""
    return digest(
        {
            path: path.read_bytes().strip()
            for path in (folder / "records").glob("*.json")
            if path.is_file()
        }
    )


class _BriefDetails(TypedDict, total=False):
    imported: bool
    defined_by_discretisation: bool
    stated: dict[str, str]
    created: float
    seeded: bool
    per_run: list[float | None]
    trivial_errors: dict[str, list[float | None]]
    run_s: float | None
    fitted_on: str | None
    solver_remark: str
    cross_validation: CrossValidation | None
    source: str | None
    quantities: list[str]
    sweep: str
    validation_centered_error: float | None
    fit_processor_s: float
    signature: list[float] | None


_Details = TypeVar("_Details")


class _Stored(msgspec.Struct, Generic[_Details]):
    """A Record as its file has it. The setting is left as text, since many records share one."""

    format: int
    row: Row
    label: str
    setting: msgspec.Raw
    commit: str
    versions: dict[str, str]
    remark: str | None = None
    details: _Details = msgspec.field(default_factory=dict)  # type: ignore[assignment]
    code: str | None = None


class _Envelope(msgspec.Struct):
    """What tells the version and the kind of a file that is not a Record of this release."""

    format: int
    ladder: msgspec.Raw = msgspec.Raw()


_WHOLE = msgspec.json.Decoder(_Stored[Details])
_BRIEF = msgspec.json.Decoder(_Stored[_BriefDetails])


def parse_record(
    text: bytes, models: Mapping[str, str], brief: bool = False
) -> Record | LadderRecord:
    """Decode a record. `models` maps the stored paths of existing models to their real ones."""
    try:
        stored: _Stored[Any] = (_BRIEF if brief else _WHOLE).decode(text)
    except msgspec.ValidationError:
        envelope = msgspec.json.decode(text, type=_Envelope)
        _check_version(envelope.format)
        if envelope.ladder:
            return msgspec.json.decode(text, type=LadderRecord)
        raise
    _check_version(stored.format)
    # Nothing else has this row yet, and `replace` would take as long as decoding it.
    object.__setattr__(stored.row, "model", models.get(stored.row.model or ""))
    if stored.row.run_errors is None:  # an earlier record has them in its details alone
        object.__setattr__(stored.row, "run_errors", stored.details.get("per_run"))
    return Record(
        row=stored.row,
        label=stored.label,
        setting=_shared_setting(bytes(stored.setting)),
        commit=stored.commit,
        versions=stored.versions,
        remark=stored.remark,
        details=stored.details,
        code=stored.code,
        format=stored.format,
    )


def _check_version(version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"record format {version} is newer than this release reads; upgrade rombench"
        )


@lru_cache(maxsize=1024)
def _shared_setting(text: bytes) -> Setting:
    """Return one object for all equal settings, so that its key is hashed once."""
    return msgspec.json.decode(text, type=Setting)
