"""The methods of a plan on one problem: from a method and a seed to a record."""

import dataclasses
import logging
import socket
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

from filelock import FileLock

from bench.execution.worker import Failure, Progress, Result, Worker, as_failure, importable
from bench.measuring.exam import BATCH, Exam, Measurement
from bench.measuring.ladder import climb, time_paper_solver
from bench.measuring.provenance import code_version, describe_machine, package_versions
from bench.measuring.records import LadderRecord, Record, Row, Setting
from bench.measuring.speedups import with_speedups
from bench.planning.plan import Plan
from bench.planning.thinning import thinned
from bench.running.fitting import Fit, fit, fit_key
from methods.contract import Bound, Method
from methods.registry import METHODS
from problems.cache import cache_root, make_key, source_digest
from problems.dataset import Dataset
from problems.device import Device
from problems.problem import Problem
from problems.split import Split, make_split
from problems.trajectories import Trajectories

log = logging.getLogger("rombench")

Trial = tuple[str, int]  # a method's label, and a seed
Report = Callable[[str, int, int], None]  # what is being done, and how much of how much


@dataclass(frozen=True)
class Outcome:
    record: Record | LadderRecord
    preview: Trajectories | None = None  # of the prediction
    final: bool = True  # False while it lacks timings or speedups


@dataclass(frozen=True, eq=False)
class Comparison:
    plan: Plan
    problem: Problem
    methods: dict[str, Method]  # by label
    finished: Collection[str] = field(
        default_factory=frozenset
    )  # the stamps of rows that need no scoring again
    least_errors: Mapping[str, float] = field(
        default_factory=dict
    )  # of the folder's timed rows, by Setting.key

    @property
    def trials(self) -> list[Trial]:
        return [(label, seed) for label in self.methods for seed in range(self.plan.seeds)]

    @cached_property
    def split(self) -> Split:
        data, plan = self.problem.trajectories(), self.plan
        usual = plan.split == "default" and not len(plan.test)
        split = (
            self.problem.default_split(data) if usual else make_split(data, plan.split, plan.test)
        )
        return thinned(split, data, plan.n_train, plan.spacing) if plan.n_train else split

    def training(self) -> Trajectories:
        """A copy, which is not kept: a study has many comparisons on one large dataset."""
        return self.split.training(self.problem.trajectories())

    def exam(self) -> Exam:
        return Exam.of(self.problem.trajectories(), self.split, self.problem.equation)

    def announce(self) -> None:
        """Say before any work what is held out, and which methods decline."""
        data = self.problem.trajectories()
        log.info("%s: %s", self.problem.name, self.split.describe(data))
        if (
            self.plan.scheduler is None
        ):  # a cluster's workers may have packages that this machine lacks
            training = self.training()
            for label, method in self.methods.items():
                with suppress(Exception):  # its row will say what was raised
                    if reason := method.decline(training, self.problem.equation):
                        log.info("%s %s is skipped: %s", self.problem.name, label, reason)

    def scored(self, worker: Worker, trial: Trial, report: Report | None = None) -> Outcome | str:
        """A row without query times; or its stamp, if it is finished."""
        record = self._blank(worker, trial, training := self.training())
        if (stamp := record.details["stamp"]) in self.finished:
            return stamp
        return replace(
            self._measured(record, training, worker, self.exam(), report, timed=False), final=False
        )

    def timed(
        self, worker: Worker, settled: Mapping[Trial, Record], report: Report | None = None
    ) -> Iterator[Outcome]:
        """Each row as it finishes, then the solver's ladder, then the rows again with their speedups.

        `settled` are rows that were skipped or failed before.
        """
        training, exam, setting, records = self.training(), self.exam(), self._setting(worker), []
        # A solver starts from the first time, so against a forecast it would do more work and flatter the method.
        has_solver = self.problem.solver() is not None and self.split.start_frame == 0
        solver_work = partial(self._solver_work, worker, report)
        paper = None
        if has_solver and self.plan.paper_solver:
            paper = solver_work(partial(time_paper_solver, self.problem, exam), "paper's solver")
            exam = replace(exam, paper_steps=paper.steps if paper else None)
        for trial in self.trials:
            if trial in settled:
                row = replace(settled[trial].row, machine=setting.machine)
                outcome = Outcome(replace(settled[trial], row=row, setting=setting))
            else:
                outcome = self._measured(
                    self._blank(worker, trial, training), training, worker, exam, report, timed=True
                )
            assert isinstance(outcome.record, Record)
            records.append(outcome.record)
            yield replace(outcome, final=False)
        errors = [
            record.row.rel_error
            for record in records
            if record.row.field_s and record.row.rel_error is not None
        ]
        earlier = (
            self.least_errors.get(setting.key) if errors else None
        )  # this ladder replaces theirs
        target = min([*errors, *filter(None, [self.plan.tolerance, earlier])], default=None)
        if (
            has_solver
            and target is not None
            and (ladder := solver_work(partial(climb, self.problem, exam, target)))
        ):
            ladder = replace(ladder, paper=paper)
            yield Outcome(LadderRecord(ladder, setting, code_version()))
            records = [
                with_speedups(each, ladder, self.problem.generation_seconds()) for each in records
            ]
        yield from map(Outcome, records)

    def lost(self, trial: Trial, failure: Failure) -> Outcome:
        record = self._blank(Worker(Device()), trial, self.training())
        return Outcome(
            replace(record, row=replace(record.row, status="failed", reason=str(failure)))
        )

    def _blank(self, worker: Worker, trial: Trial, training: Trajectories) -> Record:
        """A row before any work. Its stamp changes with whatever could change its errors."""
        (label, seed), setting = trial, self._setting(worker)
        method = self.methods[label]
        row = Row(
            self.problem.name,
            METHODS.name_of(type(method)),
            dataclasses.asdict(method),
            self.plan.preset,
            self.split.name,
            len(training.values),
            seed,
            isinstance(method, Bound),
            reference_error=training.reference_error,
            machine=setting.machine,
        )
        key = fit_key(method, training, self.problem.equation, seed, worker.device)
        stamp = make_key(
            key,
            label,
            row.preset,
            setting.problem,
            setting.dataset,
            setting.split,
            source_digest(Exam),
        )
        details = {"stamp": stamp, "imported": isinstance(self.problem, Dataset)}
        return Record(row, label, setting, code_version(), package_versions(), details=details)

    def _setting(self, worker: Worker) -> Setting:
        data, device, split = (
            self.problem.trajectories(),
            worker.device,
            dataclasses.asdict(self.split),
        )
        return Setting(
            self.problem.name,
            data.digest,
            split,
            self.split.describe(data),
            str(device),
            describe_machine(device),
        )

    def _measured(
        self,
        record: Record,
        training: Trajectories,
        worker: Worker,
        exam: Exam,
        report: Report | None,
        timed: bool,
    ) -> Outcome:
        row, method = record.row, self.methods[record.label]
        worker = self._worker(worker, method)
        progress = self._progress(
            report, record.label + f" seed {row.seed}" * (self.plan.seeds > 1)
        )
        try:
            with as_failure():
                reason, record = (
                    method.decline(training, exam.equation),
                    replace(record, remark=method.remark()),
                )
            if reason:
                return Outcome(
                    replace(record, row=replace(row, status="skipped", reason=str(reason)))
                )
            fitted = fit(method, training, exam.equation, row.seed, worker, progress)
            row = replace(row, fit_s=fitted.seconds)
            work = partial(exam.measure, fitted.path, timed=timed)
            measured = _alone(worker, work, progress) if timed else worker.call(work, progress)
        except Failure as failure:
            log.warning(
                "%s %s failed: %s",
                row.problem,
                record.label,
                failure,
                exc_info=not self.plan.isolate,
            )
            return Outcome(replace(record, row=replace(row, status="failed", reason=str(failure))))
        row = _measured_row(row, fitted, measured, training)
        details = record.details | {
            "timed": timed,
            "times": exam.truth.times[1:].tolist(),
            "per_run": measured.score.per_run,
            "per_time": measured.score.per_time,
            "residual": measured.residual and measured.residual[1:],
            "invariants": measured.invariants,
            "losses": fitted.losses,
            "fitted_on": fitted.machine,
            "query_memory": measured.query_memory if worker.isolate else None,
            "timings": {
                name: dataclasses.asdict(timing) for name, timing in measured.timings.items()
            },
        }
        log.info("%s %s: relative error %.2e", row.problem, record.label, row.rel_error or 0)
        return Outcome(replace(record, row=row, details=details), measured.preview)

    def _solver_work(
        self,
        worker: Worker,
        report: Report | None,
        work: Callable[[Progress], Result],
        label: str = "solver",
    ) -> Result | None:
        try:
            return _alone(
                replace(self._worker(worker), timeout=None), work, self._progress(report, label)
            )
        except Failure as failure:
            log.warning(
                "%s: no speedups from the %s, which failed: %s", self.problem.name, label, failure
            )
            return None

    def _worker(self, worker: Worker, *methods: Method) -> Worker:
        if importable(self.problem, *methods):
            return worker
        if worker.timeout:
            log.warning(
                "the timeout does not apply to a class defined in a script; move it to a module"
            )
        return replace(worker, isolate=False)

    def _progress(self, report: Report | None, label: str) -> Progress:
        if report is None:
            return lambda done, total: None
        progress = partial(report, f"{self.problem.name} {label}")
        progress(0, 0)
        return progress


def _alone(worker: Worker, work: Callable[[Progress], Result], progress: Progress) -> Result:
    with timing_turn():
        return worker.call(work, progress)


def timing_turn() -> FileLock:
    """Timings take turns on each machine, among all runs that share the cache. A thread may hold it twice."""
    return FileLock(
        cache_root() / f"timing-{make_key(socket.gethostname())}.lock", is_singleton=True
    )


def _measured_row(row: Row, fitted: Fit, measured: Measurement, training: Trajectories) -> Row:
    timings, score = measured.timings, measured.score
    seconds = {name: timing.seconds for name, timing in timings.items()}
    return replace(
        row,
        rel_error=score.rel_error,
        worst_rel_error=score.worst_rel_error,
        field_errors=dict(zip(training.field_names, score.per_field, strict=True)),
        mse=score.mse,
        parameters=measured.parameters,
        latent_dim=measured.latent_dim,
        invariant_drift=measured.invariant_drift,
        compile_s=timings["field"].compile_seconds if timings else None,
        latent_s=seconds.get("latent"),
        probes_s=seconds.get("probes"),
        field_s=seconds.get("field"),
        throughput=BATCH / seconds["batch"] if "batch" in seconds else None,
        noisy=any(timing.noisy for timing in timings.values()) if timings else None,
        peak_memory=fitted.peak_memory and max(fitted.peak_memory, measured.query_memory),
        device=measured.device,
        precision=measured.precision,
        model=str(fitted.path),
    )
