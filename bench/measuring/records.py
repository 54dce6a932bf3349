"""Result records: one JSON file for each full configuration, and one for the solver's ladder on each split."""

import dataclasses
import json
import logging
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin

from bench.measuring.ladder import Ladder, PaperRun, Rung
from problems.cache import atomic_write, digest, make_key
from problems.errors import InputError

FORMAT_VERSION = 1
STATUSES = ("failed", "skipped", "ok")

log = logging.getLogger("rombench")


@dataclass(frozen=True)
class Row:
    """What `table --format json` prints. docs/measuring.md defines each entry."""

    problem: str
    method: str
    options: dict[str, Any]
    preset: str
    split: str
    n_train: int
    seed: int
    is_bound: bool
    status: Literal["ok", "skipped", "failed"] = "ok"
    reason: str | None = None
    rel_error: float | None = None
    worst_rel_error: float | None = None
    field_errors: dict[str, float | None] | None = None
    reference_error: float | None = None
    mse: float | None = None
    parameters: int | None = None
    latent_dim: int | None = None
    invariant_drift: float | None = None
    fit_s: float | None = None
    compile_s: float | None = None
    latent_s: float | None = None
    probes_s: float | None = None
    field_s: float | None = None
    throughput: float | None = None
    solver_s: float | None = None
    speedup: float | None = None
    speedup_paper: float | None = None
    speedup_matched: float | None = None
    speedup_probes: float | None = None
    speedup_batch: float | None = None
    break_even: int | None = None
    noisy: bool | None = None
    peak_memory: int | None = None
    device: str | None = None
    precision: str | None = None
    machine: str | None = None
    model: str | None = None


@dataclass(frozen=True)
class Setting:
    """What the rows of one comparison have in common."""

    problem: str
    dataset: str  # its hash
    split: dict[str, Any]
    held_out: str  # the split in words
    device: str
    machine: str

    @cached_property
    def key(self) -> str:
        return make_key(
            {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        )


@dataclass(frozen=True)
class Record:
    row: Row
    label: str  # the method as it was asked for
    setting: Setting
    commit: str
    versions: dict[str, str]
    remark: str | None = None
    details: dict[str, Any] = field(
        default_factory=dict
    )  # errors per run and time, each timing's spread, the residual

    @property
    def name(self) -> str:
        row = self.row
        key = make_key(self.setting.key, self.label, row.preset, row.options, row.seed)
        return f"{slug(row.problem)}-{slug(row.method)}-{key}"


@dataclass(frozen=True)
class LadderRecord:
    ladder: Ladder
    setting: Setting
    commit: str

    @property
    def name(self) -> str:
        return f"{slug(self.setting.problem)}-ladder-{self.setting.key}"


@dataclass(frozen=True)
class Results:
    records: list[Record]
    ladders: list[LadderRecord]

    @property
    def failed(self) -> bool:
        return any(record.row.status == "failed" for record in self.records)


def write_record(folder: Path, record: Record | LadderRecord) -> None:
    """A model's path is stored relative to the folder, so that the folder can move."""
    content = {"format": FORMAT_VERSION, **dataclasses.asdict(record)}
    if isinstance(record, Record) and record.row.model:
        content["row"]["model"] = Path(record.row.model).relative_to(folder).as_posix()
    with atomic_write(folder / "records" / f"{record.name}.json") as temporary:
        temporary.write_text(
            json.dumps(content, allow_nan=False, default=lambda number: number.item()) + "\n"
        )


def read_results(folder: Path | str) -> Results:
    """All records in a run's folder. One that cannot be read is named in a warning and left out."""
    results = read_records(Path(folder))
    if not results.records:
        raise no_records(Path(folder))
    return results


def no_records(folder: Path) -> InputError:
    if any((folder / "records").glob("*.json")):
        return InputError(f"none of the records in {folder} can be read")
    return InputError(f"{folder} holds no records; give the folder that `rombench run --out` wrote")


def read_records(folder: Path, quiet: bool = False) -> Results:
    """Those that can be read, if any."""
    results, models = (
        Results([], []),
        {f"models/{path.name}": str(path) for path in (folder / "models").glob("*")},
    )
    for path in sorted((folder / "records").glob("*.json"), key=str):
        try:
            record = _parse(json.loads(path.read_bytes()), models)
        except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            if not quiet:
                reason = error if isinstance(error, InputError) else f"damaged ({error!r})"
                log.warning("leaving out %s: %s", path, reason)
        else:
            results.records.append(record) if isinstance(
                record, Record
            ) else results.ladders.append(record)
    return results


def records_digest(folder: Path) -> str:
    """It changes with any of the folder's records, but not with their line endings."""
    return digest(
        {
            path: path.read_bytes().strip()
            for path in (folder / "records").glob("*.json")
            if path.is_file()
        }
    )


def _parse(content: dict[str, Any], models: dict[str, str]) -> Record | LadderRecord:
    if (version := content.pop("format")) > FORMAT_VERSION:
        raise InputError(
            f"record format {version} is newer than this release reads; upgrade rombench"
        )
    content["setting"] = Setting(**content["setting"])
    if ladder := content.pop("ladder", None):
        rungs, paper = (
            [Rung(**rung) for rung in ladder["rungs"]],
            ladder["paper"] and PaperRun(**ladder["paper"]),
        )
        return LadderRecord(
            Ladder(Rung(**ladder["default"]), ladder["throughput"], rungs, paper, ladder["target"]),
            **content,
        )
    row = content.pop("row")
    record = Record(Row(**{**row, "model": models.get(row["model"])}), **content)
    if wrong := [
        name
        for name, kinds in _ROW_TYPES.items()
        if not isinstance(getattr(record.row, name), kinds)
    ]:
        raise TypeError(f"{', '.join(wrong)} of the wrong type")
    if not (
        isinstance(record.label, str)
        and isinstance(record.details, dict)
        and record.row.status in STATUSES
    ):
        raise TypeError("a wrong label, status or details")
    return record


def _kinds(hint: Any) -> tuple[type, ...]:
    """The classes that JSON gives for an annotation."""
    if get_origin(hint) in (Union, UnionType):
        return tuple(kind for member in get_args(hint) for kind in _kinds(member))
    return (
        (str,)
        if get_origin(hint) is Literal
        else (int, float)
        if hint is float
        else (get_origin(hint) or hint,)
    )


_ROW_TYPES = {name: _kinds(hint) for name, hint in Row.__annotations__.items()}


def slug(name: str) -> str:
    return "".join(letter if letter.isalnum() or letter in "-_" else "_" for letter in name)[:40]
