"""The one runner behind the command line, the Python interface, asv and pytest-benchmark."""

import dataclasses
import logging
import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from bench.exam import BATCH, Exam, Measurement
from bench.fitting import Fit, fit
from bench.ladder import climb, time_paper_solver
from bench.provenance import code_version, describe_machine, package_versions
from bench.records import LadderRecord, Record, Results, Row, Setting, write_record
from bench.specs import make_method, split_spec
from bench.speedups import with_speedups
from bench.worker import Failure, Progress, Result, Worker, as_failure, computing_on
from methods.contract import Bound, Method
from methods.registry import DEFAULT_METHODS, METHODS
from problems.cache import atomic_write
from problems.device import select_device
from problems.errors import InputError
from problems.problem import Problem
from problems.registry import DEFAULT_PROBLEMS, get_problem
from problems.split import Split, Value, check_split, make_split
from problems.trajectories import Trajectories

log = logging.getLogger("rombench")

AnyRecord = TypeVar("AnyRecord", Record, LadderRecord)


@dataclass(frozen=True)
class Plan:
    """A comparison: every method on every problem. The fields are the options of `rombench run`."""

    problems: Sequence[str | Path | Problem] = DEFAULT_PROBLEMS
    methods: Sequence[str | Method] = DEFAULT_METHODS  # a Method object is taken as it is, without the preset
    preset: str = "quick"
    seeds: int = 1
    test: Sequence[Value] = ()
    split: str = "default"
    device: str | None = None
    timeout: float | None = None  # seconds, for each fit and for each model's queries
    tolerance: float | None = None  # the ladder goes on until it meets this error, too
    out: Path | str | None = None  # the folder for records and models
    paper_solver: bool = False  # time the paper's solver too, for `speedup_paper`
    isolate: bool = True  # False keeps all work in this process: no timeout or peak memory, but a debugger works

    def __post_init__(self) -> None:
        if np.isscalar(self.test):
            object.__setattr__(self, "test", [self.test])
        check_split(self.split, self.test)
        if self.seeds < 1:
            raise InputError(f"seeds is the number of seeds to run, at least 1, not {self.seeds}")
        for name, value in (("timeout", self.timeout), ("tolerance", self.tolerance)):
            if value is not None and not 0 < value < 1e9:
                raise InputError(f"{name} must be a positive number, not {value:g}")


def execute(plan: Plan, progress: Callable[[str, int, int], None] = lambda label, done, total: None) -> Results:
    """Run a plan. All input is checked before anything is fitted, and each record is written as it finishes."""
    worker = Worker(select_device(plan.device), plan.timeout, plan.isolate)
    problems = [item if isinstance(item, Problem) else get_problem(item) for item in _listed(plan.problems)]
    comparisons = [Comparison(plan, problem, dict(_methods(plan, problem)), worker, progress) for problem in problems]
    if plan.out is not None:
        (Path(plan.out) / "records").mkdir(parents=True, exist_ok=True)
    with computing_on(worker.device):
        for comparison in comparisons:
            log.info("%s: %s", comparison.problem.name, comparison.setting.held_out)
    results = Results([], [])
    for comparison in comparisons:
        comparison.run(results)
    return results


@dataclass(frozen=True)
class Comparison:
    """The part of a plan that concerns one problem."""

    plan: Plan
    problem: Problem
    methods: dict[str, Method]  # by label
    worker: Worker
    progress: Callable[[str, int, int], None]

    @cached_property
    def split(self) -> Split:
        data, plan = self.problem.trajectories(), self.plan
        if plan.split == "default" and not len(plan.test):
            return self.problem.default_split(data)
        return make_split(data, plan.split, plan.test)

    @cached_property
    def setting(self) -> Setting:
        data, device = self.problem.trajectories(), self.worker.device
        split = dataclasses.asdict(self.split)
        return Setting(
            self.problem.name, data.digest, split, self.split.describe(data), str(device), describe_machine(device)
        )

    def run(self, results: Results) -> None:
        data = self.problem.trajectories()
        training, exam = self.split.training(data), Exam.of(data, self.split, self.problem.equation)
        # A solver starts from the first time, so against a forecast it would do more work and flatter the method.
        has_solver = self.problem.solver() is not None and self.split.start_frame == 0
        paper = None
        if has_solver and self.plan.paper_solver:
            paper = self._solver_work(partial(time_paper_solver, self.problem, exam), "paper's solver")
            exam = replace(exam, paper_steps=paper.steps if paper else None)
        records = [
            self._save(self._record(label, method, seed, training, exam))
            for label, method in self.methods.items()
            for seed in range(self.plan.seeds)
        ]
        errors = [record.row.rel_error for record in records if record.row.field_s and record.row.rel_error is not None]
        target = min([*errors, *filter(None, [self.plan.tolerance])], default=None)
        if (
            has_solver
            and target is not None
            and (ladder := self._solver_work(partial(climb, self.problem, exam, target), "solver"))
        ):
            ladder = replace(ladder, paper=paper)
            results.ladders.append(self._save(LadderRecord(ladder, self.setting, code_version())))
            records = [self._save(with_speedups(each, ladder, self.problem.generation_seconds())) for each in records]
        results.records.extend(records)

    def _record(self, label: str, method: Method, seed: int, training: Trajectories, exam: Exam) -> Record:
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
            machine=self.setting.machine,
        )
        record = Record(row, label, self.setting, code_version(), package_versions())
        worker, progress = self._worker(method), self._progress(label + f" seed {seed}" * (self.plan.seeds > 1))
        try:
            with as_failure():
                reason, record = method.decline(training, exam.equation), replace(record, remark=method.remark())
            if reason:
                return replace(record, row=replace(row, status="skipped", reason=str(reason)))
            fitted = fit(method, training, exam.equation, seed, worker, progress)
            row = replace(row, fit_s=fitted.seconds)
            measured = worker.call(partial(exam.measure, fitted.path), progress)
        except Failure as failure:
            log.warning("%s %s failed: %s", row.problem, label, failure, exc_info=not self.plan.isolate)
            return replace(record, row=replace(row, status="failed", reason=str(failure)))
        row = _measured_row(replace(row, model=str(self._keep(fitted.path, record))), fitted, measured, training)
        details = {
            "times": exam.truth.times[1:].tolist(),
            "per_run": measured.score.per_run,
            "per_time": measured.score.per_time,
            "residual": measured.residual and measured.residual[1:],
            "query_memory": measured.query_memory if worker.isolate else None,
            "timings": {name: dataclasses.asdict(timing) for name, timing in measured.timings.items()},
        }
        log.info("%s %s: relative error %.2e", row.problem, label, row.rel_error or 0)
        return replace(record, row=row, details=details)

    def _solver_work(self, work: Callable[[Progress], Result], label: str) -> Result | None:
        try:
            return replace(self._worker(), timeout=None).call(work, self._progress(label))
        except Failure as failure:
            log.warning("%s: no speedups from the %s, which failed: %s", self.problem.name, label, failure)
            return None

    def _worker(self, *used: object) -> Worker:
        """Another process cannot import a class that was defined in a script, at a prompt or inside a function."""
        classes = [type(item) for item in (self.problem, *used)]
        local = any(cls.__module__ == "__main__" or "<locals>" in cls.__qualname__ for cls in classes)
        if local and self.worker.timeout:
            log.warning("the timeout does not apply to a class defined in a script; move it to a module")
        return replace(self.worker, isolate=False) if local else self.worker

    def _progress(self, label: str) -> Progress:
        report = partial(self.progress, f"{self.problem.name} {label}")
        report(0, 0)
        return report

    def _keep(self, model: Path, record: Record) -> Path:
        """Copy a model out of the cache, which may be cleared."""
        if self.plan.out is None:
            return model
        with atomic_write(path := Path(self.plan.out) / "models" / f"{record.name}.npz") as temporary:
            shutil.copyfile(model, temporary)
        return path

    def _save(self, record: AnyRecord) -> AnyRecord:
        if self.plan.out is not None:
            write_record(Path(self.plan.out), record)
        return record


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
    )


def _methods(plan: Plan, problem: Problem) -> Iterator[tuple[str, Method]]:
    """Labels and methods. Data that borrows an equation gets the presets of that equation's problem."""
    tuned_for = problem.equation.name if problem.equation else None
    for item in _listed(plan.methods):
        if isinstance(item, Method):
            changed = [
                f"{f.name}={value}" for f in dataclasses.fields(item) if (value := getattr(item, f.name)) != f.default
            ]
            yield ":".join(filter(None, [METHODS.name_of(type(item)), ",".join(changed)])), item
            continue
        for spec in METHODS.entries() if item == "all" else [item]:
            yield ":".join(filter(None, split_spec(spec))), make_method(spec, plan.preset, tuned_for)


def _listed(items: Any) -> list:
    """A single name stands for a list of one, and a repeated one counts once."""
    return [items] if isinstance(items, str | Path | Problem | Method) else list(dict.fromkeys(items))
