"""`rombench simulate`: from a sweep file to a dataset."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bench.execution.pools import open_pool, prepare_pool
from bench.planning.plan import Plan
from bench.planning.specs import make_method
from bench.running.refining import Accuracy, Refiner, first_runs
from bench.running.solver_runs import make_runs
from bench.running.trials import Report, no_report
from methods.contract import Method, require
from problems.domain import Domain
from problems.errors import InputError
from problems.external.box import Box, Point, distinct
from problems.external.problem import USUAL_RUNS
from problems.external.results import FailedRun, Results
from problems.external.store import Run, Store
from problems.external.sweep_file import Sweep
from problems.outputs import parse_quantity, split_quantity
from problems.storage.cache import check_writable
from problems.storage.guard import NETCDF, writes
from problems.storage.watching import unwatched
from problems.store import read_dataset
from problems.trajectories import Trajectories, parameter_vector

Designs = Path | str | Iterable[ArrayLike | Mapping[str, float]]

MOST_RUNS, MOST_REFINED = 10_000, 100


@dataclass(frozen=True)
class Simulation:
    """What `simulate` has done.

    Attributes:
        runs: How many runs the dataset holds.
        made: How many times this call ran the solver.
        failures: The runs that stay out of the dataset.
        accuracy: For each quantity of `until`, how well it is now known.
        summary: The dataset in words, as an import describes it.
        folder: Where the runs are kept.
    """

    runs: int
    made: int
    failures: list[FailedRun]
    accuracy: dict[str, Accuracy]
    summary: str
    folder: Path

    @property
    def is_reached(self) -> bool:
        """Whether each quantity of `until` is within its tolerance, and fresh runs confirm it."""
        return all(each.is_reached for each in self.accuracy.values())


@writes(NETCDF)
def simulate(
    sweep: Path | str,
    output: Path | str,
    n: int | None = None,
    *,
    designs: Designs | None = None,
    until: Mapping[str, float] | None = None,
    method: str | Method = "pod-rbf",
    jobs: int = 1,
    scheduler: str | None = None,
    timeout: float | None = None,
    retry: bool = False,
    force: bool = False,
    progress: Report = no_report,
) -> Simulation:
    """Run your own solver and import its results, as `rombench simulate` does.

    The runs are kept in a folder beside the sweep file, and none is made twice.

    Args:
        sweep: The TOML file that names the template, the command and the parameters.
        output: The dataset to write.
        n: How many runs of a Sobol design to make, by default 16. With `until`, the most runs in
            all, by default 100.
        designs: In place of that design, a text table with a column for each parameter; or an
            item for each run, such as the rows of the DataFrame from `bench.suggest`.
        until: A tolerance for some of the file's quantities, in their own units. Runs are added to
            all that there are, until the errors are within these throughout the ranges.
        method: Whose model must meet those tolerances.
        jobs: How many runs to make at a time, each on its share of the cores.
        scheduler: The address of a Dask scheduler, whose workers see the cache and the runs.
        timeout: The seconds after which a run is killed, and has failed.
        retry: Whether to make the runs again that have failed before.
        force: Whether to replace a file that `simulate` did not write.
        progress: Called with what is being done, and how much of how much; 0 of 0 starts a step.

    Returns:
        The counts of the runs, those that failed, and how far `until` got.

    Raises:
        InputError: For bad input, or if no run is sound.
    """
    plan = Plan((), [method], device="cpu", timeout=timeout, jobs=jobs, scheduler=scheduler)
    prepare_pool(plan)
    store, output, until = Store(Sweep.open(Path(sweep))), Path(output), dict(until or {})
    results, box = Results(store.sweep), store.sweep.box
    _check_output(output, store, force)
    _check_tolerances(until, store.sweep, method)
    if n is not None:
        require(1 <= n <= MOST_RUNS, f"-n is from 1 to {MOST_RUNS:,} runs, not {n:,}")
        require(designs is None or bool(until), "give -n or --designs, not both")
    if designs is not None:
        points = _given_points(designs, store.sweep)
    elif until:
        least = first_runs(len(box.names))
        require((n or least) >= least, f"--until begins with {least} runs here; raise -n")
        points = box.design(least) if len(results.sound(store.finished())) < least else []
    else:
        points = box.design(n or USUAL_RUNS)

    runs, made, accuracy = store.runs_at(points), list[int](), dict[str, Accuracy]()
    if retry:
        ended = store.finished() if until else [run for run in runs if run.receipt()]
        results.sound(ended)
        for run in (run for run in ended if run.folder in results.failures):
            store.forget(run)
            points = distinct([*points, run.point])
        results = Results(store.sweep)
    with open_pool(plan) as pool:

        def make(runs: Sequence[Run]) -> None:
            made.append(make_runs(pool, store, results, runs, progress, timeout))

        if until:
            fits = Plan((), [method], jobs=jobs, scheduler=scheduler)
            refiner = Refiner(store, results, fits, until, make, progress)
            runs, accuracy = refiner.refine(points, n or MOST_REFINED)
        else:
            make(runs)
    if store.latest_round() is None:  # from now on, `run` and `fit` add no runs of their own
        store.save_round([])
    progress("importing", 0, 0)
    summary = results.write(runs, output)
    _check_quantities(store.sweep, output)
    failures = [results.failures[run.folder] for run in runs if run.folder in results.failures]
    return Simulation(len(runs) - len(failures), sum(made), failures, accuracy, summary, store.root)


def _check_output(output: Path, store: Store, force: bool) -> None:
    """Only a dataset that can be made again from its runs is replaced unasked."""
    if output.resolve().is_relative_to(store.sweep.template.folder.resolve()):
        raise InputError(f"{output} would change the template; write it elsewhere")
    if output.exists() and output.stat().st_size and not force:
        with unwatched():
            if read_dataset(output, lazy=True).generation_seconds is None:
                raise InputError(f"{output} is not from a sweep; pass --force to replace it")
    check_writable(output.parent)


def _check_quantities(sweep: Sweep, dataset: Path) -> None:
    """Only the runs tell which names and places there are, so this cannot come before them."""
    with unwatched():
        data = read_dataset(dataset, lazy=True).data
        try:
            for text in sweep.quantities:
                parse_quantity(text, data)
        except InputError as error:
            raise InputError(
                f"{sweep.path}: {error}\n{dataset} is written, and changing `quantities` "
                "repeats no run."
            ) from error


def _check_tolerances(until: Mapping[str, float], sweep: Sweep, method: str | Method) -> None:
    known = [split_quantity(text)[0] for text in sweep.quantities]
    for name, tolerance in until.items():
        require(
            name in known,
            f"--until: no quantity is called {name!r}; "
            f"`quantities` in {sweep.path} has {', '.join(known) or 'none'}",
        )
        require(0 < tolerance < math.inf, f"the tolerance of {name} must be a positive number")
    if until and isinstance(method, str):
        make_method(method)


def _given_points(designs: Any, sweep: Sweep) -> list[Point]:
    from problems.readers.queries import read_designs

    box = sweep.box
    if isinstance(designs, Path | str):
        results = [split_quantity(text)[0] for text in sweep.quantities]
        rows = read_designs(Path(designs), box.names, _corners(box), results)[0]
    else:
        items = designs.to_dict("records") if hasattr(designs, "columns") else designs
        rows = np.array([parameter_vector(each, box.names) for each in items])
    require(1 <= len(rows) <= MOST_RUNS, f"give 1 to {MOST_RUNS:,} designs, not {len(rows):,}")
    for point in (points := distinct(rows)):
        for (name, own), value in zip(box.ranges.items(), point, strict=True):
            require(
                own.holds(value),
                f"a design has {name} = {value:.12g}, outside {own.low:g} to {own.high:g}; "
                f"correct it, or widen the range in {sweep.path}",
            )
    return points


def _corners(box: Box) -> Trajectories:
    """Runs without content, which tell a table's reader the parameters' units and sizes."""
    ends, nowhere = np.array([*box.ends.values()]).T, Domain.scattered([0.0], ["point"])
    empty = (np.zeros(1), np.zeros((2, 1, 1, 1)), nowhere, box.names, ("sample",))
    return Trajectories(ends, *empty, steady=True, units=box.units)
