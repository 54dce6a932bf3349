"""A plan as trials: each method and seed on each problem, with that problem's split."""

import logging
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any, TypeVar, cast

from bench.execution.failures import Failure
from bench.execution.pools import Pool
from bench.execution.worker import Session, Worker, importable
from bench.measuring.evaluation import Evaluation
from bench.measuring.merging import signature
from bench.measuring.provenance import describe_machine
from bench.measuring.records import ROW_KEYS, Setting, SplitIndices
from bench.measuring.timing import Progress
from bench.measuring.trivial import TrivialErrors, trivial_errors
from bench.planning.own_metrics import Metric, find_metrics
from bench.planning.plan import Plan, listed, sweeps_of
from bench.planning.schedule import Attempt
from bench.planning.specs import stand_in
from bench.planning.splits import describe, split_of
from bench.planning.thinning import thinned
from bench.running.fitting import FitRequest
from methods.contract import Method
from methods.wrappers.wrapper import innermost
from problems.dataset import Dataset
from problems.device import Device
from problems.errors import InputError
from problems.import_limit import imports_within
from problems.lookup import get_problem
from problems.outputs import Quantity, beside_series, parse_quantity, series_of
from problems.plugins import address
from problems.problem import Output, Problem
from problems.registry import PROBLEMS
from problems.split import Split
from problems.storage.cache import make_key, source_digest
from problems.storage.dependencies import Reads, plugins_of, reads_of, with_reads
from problems.trajectories import Trajectories

Result = TypeVar("Result")

log = logging.getLogger("rombench")

Report = Callable[[str, int, int], None]  # what is being done, and how much of how much


def no_report(label: str, done: int, total: int) -> None:
    """Ignore a report of progress."""


@dataclass(frozen=True)
class Searched:
    """What a method did with its budget."""

    method: Method  # with the chosen options
    chosen: dict[str, Any]  # those that a spec must name, to give that method without a search
    attempts: list[Attempt]
    search_s: float
    fit_s: float  # in processor seconds too
    failure: Failure | None = None  # of the last fit


@dataclass(frozen=True, eq=False)
class Comparison:
    """The methods of a plan on one problem. The stages take it, and it does none of their work."""

    plan: Plan
    problem: Problem
    methods: dict[str, Method]  # by label
    source: str | None = None  # the problem as it was typed, if the methods were typed too
    metrics: Sequence[Metric] = ()
    refit: str | None = None  # under which its fits are made anew, each once
    sweeps: dict[str, str] = field(default_factory=dict)  # the one that each label belongs to
    searches: dict[str, Searched] = field(default_factory=dict)  # by label, once they are made
    _kept: dict[str, Any] = field(default_factory=dict, init=False)

    def after(self, searches: dict[str, Searched]) -> "Comparison":
        """Return the comparison of the methods that these searches have chosen."""
        chosen = {label: each.method for label, each in searches.items()}
        return replace(self, methods=self.methods | chosen, searches=searches) if chosen else self

    @property
    def trials(self) -> list["Trial"]:
        return [
            Trial(self, label, seed) for label in self.methods for seed in range(self.plan.seeds)
        ]

    @property
    def data(self) -> Trajectories:
        return self.problem.lazy_trajectories()

    @cached_property
    def split(self) -> Split:
        data, plan = self.data, self.plan
        split = split_of(self.problem, plan.split, plan.test)
        return thinned(split, data, plan.n_train, plan.spacing) if plan.n_train else split

    def training(self) -> Trajectories:
        """Return the training data. No copy is kept, since many comparisons may share the data."""
        return self._kept_if_lazy("training", lambda: self.split.training(self.data))

    def evaluation(self) -> Evaluation:
        def make() -> Evaluation:
            made = Evaluation.of(self.data, self.split, self.problem.equation, self.outputs)
            return replace(made, metrics=tuple(self.metrics))

        return self._kept_if_lazy("evaluation", make)

    def trivial_errors(self, session: Session) -> TrivialErrors:
        """Score the trivial predictors, once. Their answers may be large, so the session does."""
        if "trivial" not in self._kept:
            work = partial(trivial_errors, self.evaluation(), self.training())
            self._kept["trivial"] = session.call(work)
        return self._kept["trivial"]

    def _kept_if_lazy(self, name: str, make: Callable[[], Result]) -> Result:
        """Call `make`; only once for lazy data, where it reads the file and its result is small."""
        if not self.data.is_lazy:
            return make()
        if name not in self._kept:
            self._kept[name] = make()
        return self._kept[name]

    @cached_property
    def outputs(self) -> list[Output]:
        """The problem's own outputs, its series, and then the plan's quantities."""
        data, own = self.data, self.problem.outputs()
        texts = beside_series(listed(self.plan.quantities), data)
        outputs = [*own, *series_of(data), *(parse_quantity(text, data) for text in texts)]
        names = [output.name for output in outputs]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(
                f"{self.problem.name} would have two outputs called {repeated[0]}; "
                "give each a name of its own"
            )
        return outputs

    @cached_property
    def outputs_key(self) -> str:
        """A hash of whatever defines the outputs."""
        source = source_digest(type(self.problem)) if self.problem.outputs() else None
        texts = [each.text if isinstance(each, Quantity) else each.name for each in self.outputs]
        return make_key(texts, source)

    @cached_property
    def signature(self) -> list[float] | None:
        """The numbers by which other machines know a built-in dataset."""
        built_in = address(type(self.problem)) in (e.target for e in PROBLEMS.built_in.values())
        return signature(self.data) if built_in else None

    def setting(self, device: Device) -> Setting:
        data = self.data
        indices = cast(SplitIndices, self.split.indices())
        place = str(device), describe_machine(device)
        return Setting(self.problem.name, data.digest, indices, describe(self.split, data), *place)


@dataclass(frozen=True)
class Trial:
    """One method and seed in a comparison. It gives one record."""

    comparison: Comparison
    label: str  # of the method
    seed: int

    def __str__(self) -> str:
        return f"{self.problem.name} {self.label}"

    @property
    def plan(self) -> Plan:
        return self.comparison.plan

    @property
    def problem(self) -> Problem:
        return self.comparison.problem

    @property
    def data(self) -> Trajectories:
        return self.comparison.data

    @property
    def method(self) -> Method:
        return self.comparison.methods[self.label]

    def may_wait(self) -> bool:
        """Tell whether it may wait for a prerequisite. Side by side, such trials go last."""
        return type(self.method).prerequisite is not Method.prerequisite

    def request(self, training: Trajectories) -> FitRequest:
        """Describe its fit to these runs. A method gets a DiscreteSystem only if it takes one."""
        problem, method = self.problem, self.method
        equation = problem.equation or (problem.system if method.uses_system else None)
        comparison = self.comparison
        request = FitRequest(method, training, equation, self.seed, comparison.refit)
        return replace(request, outputs=comparison.outputs, outputs_key=comparison.outputs_key)

    def session(self, worker: Worker) -> Session:
        return Session(worker.suited_to(self.problem, self.method))

    def evaluate(
        self, work: Callable[[Progress], Result], session: Session, progress: Progress
    ) -> tuple[Result, Reads]:
        """Return the result of `work`, and the files that plug-ins have read in either process."""
        metrics = [each.function for each in self.comparison.metrics]
        plugins = plugins_of(self.problem, innermost(self.method), *metrics)
        result, reads = session.call(partial(with_reads, plugins, work), progress)
        return result, reads_of(plugins) | reads


def shared_trials(pool: Pool, trials: Sequence[Trial]) -> dict[Trial, Trial]:
    """Return a stand-in for each trial, for the pool's tasks. Each comparison travels once."""
    shared = {each: pool.share(each) for each in {trial.comparison for trial in trials}}
    return {trial: replace(trial, comparison=shared[trial.comparison]) for trial in trials}


def progress_of(report: Report, label: str) -> Progress:
    """Start a step, and return the function that reports its progress."""
    report(label, 0, 0)
    return partial(report, label)


@contextmanager
def warnings_only() -> Iterator[None]:
    """Keep the progress of many small cross-validations out of the log."""

    def is_warning(record: logging.LogRecord) -> bool:
        return record.levelno >= logging.WARNING

    log.addFilter(is_warning)
    try:
        yield
    finally:
        log.removeFilter(is_warning)


def comparisons_of(plans: Sequence[Plan]) -> list[Comparison]:
    """Return a comparison for each problem of each plan. That checks their names and options."""

    @cache  # plans share a problem, and so its data in memory
    def find(item: str | Path | Problem, swept: bool, plugins: tuple[Path | str, ...]) -> Problem:
        if swept:
            return find(item, False, plugins).sweep()
        return item if isinstance(item, Problem) else get_problem(item, plugins)

    def compare(plan: Plan, item: str | Path | Problem) -> Comparison:
        metrics = find_metrics(listed(plan.metrics), ROW_KEYS)
        if isinstance(item, str) and (chosen := stand_in(item, plan.preset)) != item:
            log.info("%s: preset %s runs %s in its place", item, plan.preset, chosen)
            item = chosen
        problem = find(item, plan.n_train is not None, tuple(listed(plan.plugins)))
        methods = dict(plan.labelled_methods(problem))
        if plan.scheduler is not None and not importable(problem, *methods.values()):
            raise InputError(
                "a cluster's workers cannot import a class that a script defines; "
                "move it to a module"
            )
        if plan.scheduler is not None and isinstance(problem, Dataset):
            problem.detach()  # since the workers may not see its file
        typed = all(isinstance(each, str | Path) for each in (item, *listed(plan.methods)))
        source = str(item) if typed else None
        rest = replace(plan, problems=(), methods=(), metrics=())
        anew, sweeps = refit if plan.refit else None, sweeps_of(plan.methods, methods)
        return Comparison(rest, problem, methods, source, metrics, anew, sweeps)

    refit = uuid.uuid4().hex
    with imports_within(plans[0].timeout):
        return [compare(plan, item) for plan in plans for item in listed(plan.problems)]
