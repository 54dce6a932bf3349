"""What to compare, and how."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bench.planning.fresh import FRESH
from bench.planning.labels import label_order, make_label, read_label, tidy_label
from bench.planning.specs import expand, make_method, split_spec
from bench.planning.splits import check_name, final_split, is_validation
from bench.planning.thinning import SPACINGS
from methods.contract import Method, require
from methods.registry import DEFAULT_METHODS, FROM_STATES, METHODS, WITH_INPUTS
from problems.dataset import Dataset
from problems.errors import InputError
from problems.outputs import split_quantity
from problems.problem import Problem
from problems.registry import DEFAULT_PROBLEMS
from problems.split import Value, is_windows

MAX_SEEDS, MAX_JOBS = 10_000, 1024


@dataclass(frozen=True)
class Plan:
    """A comparison: every method on every problem. Most fields are options of `rombench run`.

    Attributes:
        problems: Names, dataset or sweep files, `file.py:Class` or Problem objects.
        methods: Specs, `all`, or Method objects, which are taken as they are, without the preset.
            A spec with `key=2,4,8` stands for one with each value. Where runs have inputs, the
            default list stands for the methods that take them.
        preset: The methods' budgets: `quick`, `standard` or `paper`.
        seeds: Each method is fitted with the seeds 0 to `seeds - 1`.
        test: The parameter values of the runs to hold out, in place of the split's own choice.
        split: `default`, `extrapolate`, `forecast`, `windows`, or `windows:40` for 40 frames.
            `fresh` scores the default split's fits on 16 runs that are solved for it.
            For tuning, `validation` divides the training runs alone; so do `validation:forecast`
            and the like.
        device: `auto`, `cpu`, `gpu` or `gpu:1`; by default ROMBENCH_DEVICE, or else `auto`.
        timeout: The seconds allowed for each fit, and for each model's queries.
        tolerance: The solver is refined until it meets this error, too.
        out: The folder for records and models. Without one, they stay in memory and the cache.
        paper_solver: Whether to time the paper's solver too, for `speedup_paper`.
        isolate: False keeps all work in this process, where a debugger works, but neither the
            timeout nor the measure of peak memory.
        jobs: How many fits run at a time on this machine.
        scheduler: The address of a Dask scheduler, whose workers then do all the computing.
        timed: False measures errors only, and takes over the rows that `out` already holds.
        n_train: Train on at most this many runs of the problem's sweep.
        spacing: Which runs `n_train` keeps: the `farthest` from the test runs, or an `even` pick.
        quantities: Further outputs to score, each written as `NAME=EXPRESSION`, such as
            `speed=max(mag(U))`.
        cross_validate: Whether to predict every run by a model that did not see it, for `cv_error`.
        metrics: Your own, as functions or as `file.py:function`. Each takes the truth and the
            prediction of a test run, and returns a number.
        force: Whether a table or a figure in `out` may replace a file that rombench did not write.
        refit: Whether to fit and cross-validate anew, whatever the cache and `out` hold.
        plugins: Plug-in files that you trust, for the equations of datasets from other accounts.
        budget: The processor seconds that each method gets on each problem, to search its options
            on the training runs and then fit one seed. No problem's own preset is then used.
    """

    problems: Sequence[str | Path | Problem] = DEFAULT_PROBLEMS
    methods: Sequence[str | Method] = DEFAULT_METHODS
    preset: str = "quick"
    seeds: int = 1
    test: Sequence[Value] = ()
    split: str = "default"
    device: str | None = None
    timeout: float | None = None
    tolerance: float | None = None
    out: Path | str | None = None
    paper_solver: bool = False
    isolate: bool = True
    jobs: int = 1
    scheduler: str | None = None
    timed: bool = True
    n_train: int | None = None
    spacing: str = "farthest"
    quantities: Sequence[str] = ()
    cross_validate: bool = False
    metrics: Sequence[str | Callable[..., Any]] = ()
    force: bool = False
    refit: bool = False
    plugins: Sequence[Path | str] = ()
    budget: float | None = None

    def __post_init__(self) -> None:
        if np.isscalar(self.test):
            object.__setattr__(self, "test", [self.test])
        check_name(self.split, self.test)
        require(
            self.n_train is None or not (is_validation(self.split) or self.split == FRESH),
            f"n_train thins the runs of a final split; leave it out with split {self.split}",
        )
        require(
            not self.cross_validate or (self.split == "default" and self.n_train is None),
            "cross-validation holds out each run in turn, and trains on all the others; "
            "it goes with the default split alone",
        )
        for text in listed(self.quantities):
            split_quantity(text)
        require(
            1 <= self.seeds <= MAX_SEEDS,
            f"seeds is the number of seeds to run, at least 1 and at most {MAX_SEEDS:,}, "
            f"not {self.seeds}",
        )
        require(
            not (self.cross_validate and self.budget),
            "cross-validation would score the runs that a budget's search chooses on; run it "
            "without the budget, or take --split fresh for more test runs",
        )
        for name in ("timeout", "tolerance", "budget"):
            value = getattr(self, name)
            if value is not None and not 0 < value < 1e9:
                raise InputError(f"{name} must be a positive number, not {value:g}")
        require(
            1 <= self.jobs <= MAX_JOBS,
            f"jobs is the number of fits to run at a time, from 1 to {MAX_JOBS:,}, not {self.jobs}",
        )
        require(
            self.jobs == 1 or self.scheduler is None,
            "give jobs or a scheduler, not both: on a cluster, each worker thread runs one job",
        )
        require(
            self.spacing in SPACINGS,
            f"unknown spacing {self.spacing!r}; choose from {', '.join(SPACINGS)}",
        )
        require(
            self.n_train is None or self.n_train >= 1,
            f"n_train is the number of training runs, at least 1, not {self.n_train}",
        )

    def labelled_methods(self, problem: Problem) -> Iterator[tuple[str, Method]]:
        """Each method under the label of its rows, with the preset's settings.

        Args:
            problem: Whose tuned settings apply. Data that borrows an equation gets those of the
                equation's problem, and other data the general ones.
        """
        tuned = None if self.budget else tuned_for(problem)
        from_states = problem.has_free_starts or is_windows(final_split(self.split))
        items = listed(self.methods)
        if set(items) == set(DEFAULT_METHODS):
            items = [*WITH_INPUTS] if problem.input_names else [*items, *FROM_STATES * from_states]
        labels: dict[object, str] = {}  # `rank=7` and `rank=7.0` are one row
        for item in items:
            for label, method in _labelled(item, self.preset, tuned):
                yield labels.setdefault(label_order(label), label), method


def sweeps_of(methods: Any, labels: Iterable[str]) -> dict[str, str]:
    """Return the sweep, as in `pod:rank=*`, of each label that a spec with several values gave."""
    found = {}
    for item in listed(methods):
        specs = expand(item) if isinstance(item, str) else []
        for spec in specs if len(specs) > 1 else ():
            name, own = read_label(spec)
            swept = [key for key, values in read_label(item)[1].items() if "," in values]
            found[label_order(spec)] = make_label(name, own | dict.fromkeys(swept, "*"))
    return {label: found[label_order(label)] for label in labels if label_order(label) in found}


def tuned_for(problem: Problem) -> str | None:
    """Return the name under which the presets hold a problem's own settings."""
    own = None if isinstance(problem, Dataset) else problem.name
    return problem.equation.name if problem.equation else own


def _labelled(item: str | Method, preset: str, problem: str | None) -> Iterator[tuple[str, Method]]:
    if isinstance(item, Method):
        yield make_label(METHODS.name_of(type(item)), _changed_options(item)), item
        return
    for spec in METHODS.entries() if item == "all" else expand(item):
        name, options = split_spec(spec)
        label = tidy_label(f"{name}:{options}") if options else name
        yield label, make_method(spec, preset, problem)


def _changed_options(method: Method) -> dict[str, str]:
    values = ((field, getattr(method, field.name)) for field in dataclasses.fields(method))
    return {field.name: str(value) for field, value in values if value != field.default}


def listed(items: Any) -> list:
    """Return items as a list without repeats. A single name stands for a list of one."""
    single = isinstance(items, str | Path | Problem | Method) or callable(items)
    return [items] if single else list(dict.fromkeys(items))
