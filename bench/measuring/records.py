"""Result records: a JSON file for each row, and one for the solver's ladder on each split."""

import dataclasses
import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Generic, Literal, Self, TypedDict, TypeVar

import msgspec

from bench.measuring.ladder import Ladder
from problems.cache import atomic_write, digest, make_key
from problems.errors import InputError

FORMAT_VERSION = 2  # it adds optional entries to version 1, and times by the paired rules
STATUSES = ("failed", "skipped", "ok")
UNREADABLE = (OSError, ValueError, RecursionError, msgspec.DecodeError)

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
    centered_error: float | None = None
    speedup_matched_low: float | None = None
    speedup_matched_high: float | None = None
    speedup_batch_matched: float | None = None
    output_errors: dict[str, float | None] | None = None
    mse_in: float | None = None
    mse_out: float | None = None
    valid_time: float | None = None
    spectrum_error: float | None = None
    cv_error: float | None = None
    worst_cv_error: float | None = None
    cv_centered_error: float | None = None
    cv_status: Literal["ok", "skipped", "failed"] | None = None
    cv_reason: str | None = None
    metrics: dict[str, float | None] | None = None


# What a flat row holds: those entries, and what tables add. A user's metric needs another name.
ROW_KEYS = (
    *(field.name for field in dataclasses.fields(Row)),
    *("label", "code", "older_code", "published", "held_out", "seeds", "failed_seeds"),
    *("rel_error_min", "rel_error_max"),
)


class Curves(TypedDict):
    """One output along one run's scored frames."""

    truth: list[float]
    predicted: list[float]


class CrossValidation(TypedDict):
    """The errors of all runs of a dataset, each in a model that did not see it."""

    folds: list[list[int]]  # the runs that were left out together
    parameter_names: list[str]
    parameters: list[list[float]]
    per_run: list[float | None]
    centered_error: float | None  # these three are means over the runs
    field_errors: dict[str, float | None]
    output_errors: dict[str, float | None]


class SplitIndices(TypedDict, total=False):
    """The fields of a Split."""

    name: str
    train_runs: Sequence[int]
    train_frames: Sequence[int]
    test_runs: Sequence[int]
    test_frames: Sequence[int]
    start_frame: int
    window: int


class TimingDetails(TypedDict):
    """The fields of a Timing."""

    seconds: float
    spread: float
    calls: int
    first_seconds: float
    noisy: bool


class Details(TypedDict, total=False):
    """What a record holds beyond its row. A row that was not scored has the first few alone."""

    stamp: str  # it changes with whatever could change the row's errors
    imported: bool  # whether the data is a user's own
    defined_by_discretisation: bool  # as its problem says
    created: float  # when it was scored, in Unix time
    fit: str  # the name of the model's file in the cache
    model_digest: str | None
    reads: dict[str, str]  # the state of each file that a plug-in read for this row, by path
    unsaved: bool  # whether the model could not be saved, and so has neither of those two
    timed: bool
    times: list[float]  # of the scored frames
    per_run: list[float | None]  # relative errors
    per_time: list[float | None]
    residual: list[float] | None  # the model's own error indicator, along the first test run
    invariants: dict[str, list[float]]  # their relative changes, along the first test run
    outputs: dict[str, Curves]  # true and predicted, along the first test run
    losses: list[list[int | float]]  # pairs of a training step and the mean loss up to it
    fitted_on: str | None  # the machine that `fit_s` was measured on
    method_memory: int | None  # the part of `peak_memory` that was in the method's own process
    query_memory: int | None
    timings: dict[str, TimingDetails]  # by kind of query
    paired: dict[str, list[tuple[float, float]]]  # each round's seconds: matched solver, model
    cross_validation: CrossValidation | None
    source: str | None  # the problem as it was typed, if the method was typed too
    quantities: list[str]
    stated: dict[str, str]  # what plug-ins say of themselves, by keys such as `method.citation`
    signature: list[float] | None  # of a built-in dataset, whose bytes differ between processors
    # The rest is never stored.
    published: bool  # whether it ships with the package
    elsewhere: str  # the machine that it is from, where it is shown among another's rows
    unpaired: bool  # whether it is shown without its query times, which are of format 1
    stored_as: str  # its name, where it is shown in another Setting


@dataclass(frozen=True)
class Setting:
    """What the rows of one comparison have in common."""

    problem: str
    dataset: str  # its hash
    split: SplitIndices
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
    """One method and seed on one problem.

    Attributes:
        row: Its figures.
        label: The method as it was asked for.
        setting: The dataset, the split and the machine.
        commit: The version of rombench.
        versions: Those of the numerical libraries.
        remark: What a reader must know about the method's configuration.
        details: A mapping with the errors per run and per time, the losses and each timing.
        code: A hash of the method's source. Records that differ in it are never averaged.
        format: The version of its file. Tables leave out the query times of version 1.
    """

    row: Row
    label: str
    setting: Setting
    commit: str
    versions: dict[str, str]
    remark: str | None = None
    details: Details = field(default_factory=Details)
    code: str | None = None
    format: int = FORMAT_VERSION

    @property
    def created(self) -> float:
        """When it was scored, in Unix time; 0 if it is too old to say."""
        return self.details.get("created", 0)

    @property
    def published(self) -> bool:
        """Whether it ships with the package."""
        return self.details.get("published", False)

    @property
    def name(self) -> str:
        if stored := self.details.get("stored_as"):
            return stored
        row = self.row
        key = make_key(self.setting.key, self.label, row.preset, row.options, row.seed)
        return f"{slug(row.problem)}-{slug(row.method)}-{key}"


@dataclass(frozen=True)
class LadderRecord:
    ladder: Ladder
    setting: Setting
    commit: str
    format: int = FORMAT_VERSION

    @property
    def name(self) -> str:
        return f"{slug(self.setting.problem)}-ladder-{self.setting.key}"


@dataclass(frozen=True)
class Results:
    """What a run gives, or a folder holds.

    Attributes:
        records: One for each problem, method and seed.
        ladders: The solver's errors and times, for each problem and split.
    """

    records: list[Record]
    ladders: list[LadderRecord]

    @classmethod
    def of(cls, found: Sequence[Record | LadderRecord]) -> Self:
        """Records and ladders, sorted into the two lists.

        Args:
            found: Records of both kinds.
        """
        records = [each for each in found if isinstance(each, Record)]
        return cls(records, [each for each in found if isinstance(each, LadderRecord)])

    @property
    def failed(self) -> bool:
        """Whether any row failed, or its cross-validation did."""
        return any("failed" in (each.row.status, each.row.cv_status) for each in self.records)


def write_record(folder: Path, record: Record | LadderRecord) -> None:
    """A model's path is stored relative to the folder, so that the folder can move."""
    content = {"format": record.format, **dataclasses.asdict(record)}
    if isinstance(record, Record) and record.row.model:
        content["row"]["model"] = Path(record.row.model).relative_to(folder).as_posix()
    with atomic_write(folder / "records" / f"{record.name}.json") as temporary:
        temporary.write_text(
            json.dumps(content, allow_nan=False, default=lambda number: number.item()) + "\n"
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
    """Those that can be read, if any."""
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
    """It changes with any of the folder's records, but not with their line endings."""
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
    fitted_on: str | None
    cross_validation: CrossValidation | None
    source: str | None
    quantities: list[str]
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
    """`models` maps the stored paths of the models that still exist to their real ones."""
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
    """One object for all equal settings, so that its key is hashed once."""
    return msgspec.json.decode(text, type=Setting)


def slug(name: str) -> str:
    return "".join(letter if letter.isalnum() or letter in "-_" else "_" for letter in name)[:40]
