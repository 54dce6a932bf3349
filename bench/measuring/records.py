"""What a run records: a Record for each row, and one of the solver's ladder for each split."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self, TypedDict, Unpack

from bench.measuring.ladder import Ladder
from problems.storage.cache import make_key

FORMAT_VERSION = 2  # it adds optional entries to version 1, and times by the paired rules
STATUSES = ("failed", "skipped", "ok")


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
    vrmse: float | None = None
    vrmse_1: float | None = None
    vrmse_6_12: float | None = None
    vrmse_13_30: float | None = None
    cv_error: float | None = None
    worst_cv_error: float | None = None
    cv_centered_error: float | None = None
    cv_status: Literal["ok", "skipped", "failed"] | None = None
    cv_reason: str | None = None
    metrics: dict[str, float | None] | None = None
    rel_error_in: float | None = None
    beats_trivial: bool | None = None
    solver_device: str | None = None
    budget_s: float | None = None
    search_s: float | None = None
    trials: int | None = None
    chosen_options: dict[str, Any] | None = None
    validation_error: float | None = None
    run_errors: list[float | None] | None = None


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
    test_digest: str  # of test runs that the dataset's hash does not cover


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
    seeded: bool  # whether the fit asked for its seed, and so draws random numbers
    timed: bool
    times: list[float]  # of the scored frames
    per_run: list[float | None]  # relative errors
    trivial_errors: dict[str, list[float | None]]  # the same, of each trivial predictor
    per_time: list[float | None]
    residual: list[float] | None  # the model's own error indicator, along the first test run
    invariants: dict[str, list[float]]  # their relative changes, along the first test run
    outputs: dict[str, Curves]  # true and predicted, along the first test run
    losses: list[list[int | float]]  # pairs of a training step and the mean loss up to it
    run_s: float | None  # that the solver took for a training run
    fitted_on: str | None  # the machine that `fit_s` was measured on
    method_memory: int | None  # the part of `peak_memory` that was in the method's own process
    query_memory: int | None
    timings: dict[str, TimingDetails]  # by kind of query
    paired: dict[str, list[tuple[float, float]]]  # each round's seconds: matched solver, model
    solver_devices: dict[str, str]  # the kind of processor that those are from, likewise
    solver_remark: str  # what a reader must know about the solver's times
    cross_validation: CrossValidation | None
    source: str | None  # the problem as it was typed, if the method was typed too
    quantities: list[str]
    stated: dict[str, str]  # what plug-ins say of themselves, by keys such as `method.citation`
    signature: list[float] | None  # of a built-in dataset, whose bytes differ between processors
    trials: list[dict[str, Any]]  # of the search under a budget: the fields of each Attempt
    fit_processor_s: float  # what the first seed's fit took of that budget
    sweep: str  # that it is a member of, as in `pod:rank=*`
    validation_centered_error: float | None
    # The rest is never stored.
    published: bool  # whether it ships with the package
    elsewhere: str  # the machine that it is from, where it is shown among another's rows
    unpaired: bool  # whether it is shown without its query times, which are of format 1
    place: int  # among the rows that the user has chosen
    title: str  # that the user has given its row
    folder: str  # that it is from, in a report of several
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

    def with_row(self, **entries: Any) -> Self:
        """Return a copy with these entries of its row changed.

        Args:
            **entries: Fields of `Row`.
        """
        return replace(self, row=replace(self.row, **entries))

    def with_details(self, **entries: Unpack[Details]) -> Self:
        """Return a copy with these details added or changed.

        Args:
            **entries: Keys of `details`.
        """
        return replace(self, details=self.details | entries)

    @property
    def created(self) -> float:
        """When it was scored, in Unix time; 0 if it is too old to say."""
        return self.details.get("created", 0)

    @property
    def published(self) -> bool:
        """Whether it ships with the package."""
        return self.details.get("published", False)

    @property
    def configuration(self) -> object:
        """What sets it apart within a label and a preset: its budget, or else its options."""
        return float(self.row.budget_s) if self.row.budget_s else self.row.options

    @property
    def name(self) -> str:
        if stored := self.details.get("stored_as"):
            return stored
        row = self.row
        key = make_key(self.setting.key, self.label, row.preset, self.configuration, row.seed)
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


def slug(name: str) -> str:
    """Return a name in a form that is safe in a file's name."""
    return "".join(letter if letter.isalnum() or letter in "-_" else "_" for letter in name)[:40]
