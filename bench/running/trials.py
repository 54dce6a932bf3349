"""A plan as trials: each method and seed on each problem, with that problem's split."""

import dataclasses
import logging
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple, cast

from bench.execution.worker import importable
from bench.measuring.evaluation import Evaluation
from bench.measuring.merging import signature
from bench.measuring.provenance import describe_machine
from bench.measuring.records import ROW_KEYS, Setting, SplitIndices
from bench.measuring.timing import Progress, no_progress
from bench.planning.own_metrics import Metric, find_metrics
from bench.planning.plan import Plan, listed
from bench.planning.specs import stand_in
from bench.planning.splits import describe, split_of
from bench.planning.thinning import thinned
from methods.contract import Method
from problems.dataset import Dataset
from problems.device import Device
from problems.errors import InputError
from problems.lookup import get_problem
from problems.outputs import Output, parse_quantity
from problems.plugins import address
from problems.problem import Problem
from problems.registry import PROBLEMS
from problems.split import Split
from problems.storage.cache import make_key, source_digest
from problems.trajectories import Trajectories

log = logging.getLogger("rombench")

Report = Callable[[str, int, int], None]  # what is being done, and how much of how much


class Trial(NamedTuple):
    label: str  # of the method
    seed: int


@dataclass(frozen=True, eq=False)
class Comparison:
    """The methods of a plan on one problem. The stages take it, and it does none of their work."""

    plan: Plan
    problem: Problem
    methods: dict[str, Method]  # by label
    source: str | None = None  # the problem as it was typed, if the methods were typed too
    metrics: Sequence[Metric] = ()
    refit: str | None = None  # under which its fits are made anew, each once

    @property
    def trials(self) -> list[Trial]:
        return [Trial(label, seed) for label in self.methods for seed in range(self.plan.seeds)]

    @cached_property
    def split(self) -> Split:
        data, plan = self.problem.lazy_trajectories(), self.plan
        split = split_of(self.problem, plan.split, plan.test)
        return thinned(split, data, plan.n_train, plan.spacing) if plan.n_train else split

    def training(self) -> Trajectories:
        """A copy is not kept, since a study has many comparisons on one large dataset."""
        data = self.problem.lazy_trajectories()
        return self._lazy_training if data.is_lazy else self.split.training(data)

    def equation_for(self, method: Method) -> Any:
        """The Equation; or else the DiscreteSystem, for a method that says it can take one."""
        return self.problem.equation or (self.problem.system if method.uses_system else None)

    def evaluation(self) -> Evaluation:
        return (
            self._lazy_evaluation
            if self.problem.lazy_trajectories().is_lazy
            else self._evaluation()
        )

    def _evaluation(self) -> Evaluation:
        data = self.problem.lazy_trajectories()
        evaluation = Evaluation.of(data, self.split, self.problem.equation, self.outputs)
        return replace(evaluation, metrics=tuple(self.metrics))

    # These two hold next to nothing, and each has cost a pass over the file.
    @cached_property
    def _lazy_training(self) -> Trajectories:
        return self.split.training(self.problem.lazy_trajectories())

    @cached_property
    def _lazy_evaluation(self) -> Evaluation:
        return self._evaluation()

    @cached_property
    def outputs(self) -> list[Output]:
        """The problem's own, and then the plan's quantities."""
        data, own = self.problem.lazy_trajectories(), self.problem.outputs()
        outputs = [*own, *(parse_quantity(text, data) for text in listed(self.plan.quantities))]
        names = [output.name for output in outputs]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(
                f"{self.problem.name} would have two outputs called {repeated[0]}; "
                "give each a name of its own"
            )
        return outputs

    @cached_property
    def outputs_key(self) -> str:
        """It changes with whatever defines the outputs."""
        source = source_digest(type(self.problem)) if self.problem.outputs() else None
        return make_key([each.name for each in self.outputs], listed(self.plan.quantities), source)

    @cached_property
    def signature(self) -> list[float] | None:
        """By which other machines know a built-in dataset."""
        built_in = address(type(self.problem)) in (e.target for e in PROBLEMS.built_in.values())
        return signature(self.problem.lazy_trajectories()) if built_in else None

    def setting(self, device: Device) -> Setting:
        data = self.problem.lazy_trajectories()
        indices = cast(SplitIndices, dataclasses.asdict(self.split))
        place = str(device), describe_machine(device)
        return Setting(self.problem.name, data.digest, indices, describe(self.split, data), *place)


def progress_of(report: Report | None, label: str) -> Progress:
    """Start a step."""
    if report is None:
        return no_progress
    report(label, 0, 0)
    return partial(report, label)


def comparisons_of(plans: Sequence[Plan]) -> Iterator[Comparison]:
    @cache  # plans share a problem, and so its data in memory
    def find(item: str | Path | Problem, swept: bool, plugins: tuple[Path | str, ...]) -> Problem:
        if swept:
            return find(item, False, plugins).sweep()
        return item if isinstance(item, Problem) else get_problem(item, plugins)

    refit = uuid.uuid4().hex
    for plan in plans:
        metrics = find_metrics(listed(plan.metrics), ROW_KEYS)
        for item in listed(plan.problems):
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
            yield Comparison(rest, problem, methods, source, metrics, refit if plan.refit else None)
