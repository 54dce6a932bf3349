"""The one runner behind the command line, the Python interface, the studies, asv and pytest-benchmark."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import cast

from bench.execution.pools import LocalPool, Pool
from bench.execution.worker import Failure, Worker, computing_on, importable
from bench.measuring.previews import preview
from bench.measuring.records import LadderRecord, Record, Results
from bench.planning.plan import Plan, listed
from bench.planning.specs import stand_in
from bench.running.folder import Output, check_writable
from bench.running.stages import Comparison, Outcome, Report, Trial, timing_turn
from problems.cache import cache_root
from problems.dataset import Dataset
from problems.device import Device, select_device
from problems.errors import InputError
from problems.problem import Problem
from problems.registry import get_problem

log = logging.getLogger("rombench")


def execute(
    plan: Plan | Sequence[Plan], progress: Report = lambda label, done, total: None
) -> Results:
    """Run a plan. All input is checked before anything is fitted, and each record is written as it finishes.

    Of several plans, the first says where they all compute and write. Fits may run side by side; timings then follow in
    a pass of their own.
    """
    plans = [plan] if isinstance(plan, Plan) else list(plan)
    first, comparisons = plans[0], list(comparisons_of(plans))
    device = select_device(first.device) if first.scheduler is None else Device()
    check_writable(cache_root())
    output, results = Output(first.out), Results([], [])
    finished = frozenset(output.finished)
    comparisons = [
        replace(each, finished=finished, least_errors=output.least_errors) for each in comparisons
    ]
    side_by_side = first.jobs > 1 or first.scheduler is not None
    with _pool(first, device) as pool:
        if side_by_side:
            _generate(pool, comparisons)
        with computing_on(device):
            for comparison in comparisons:
                comparison.announce()
                dataset = comparison.problem.trajectories().digest
                output.save_truth(dataset, comparison.split, preview(comparison.exam().truth))
        untimed_first = [each for each in comparisons if side_by_side or not each.plan.timed]
        scored = _score(pool, untimed_first, side_by_side, output, progress)
        for comparison in comparisons:
            if not comparison.plan.timed:
                results.records.extend(scored[comparison].values())
        for record in _time(
            pool, [each for each in comparisons if each.plan.timed], scored, output, progress
        ):
            results.records.append(record) if isinstance(
                record, Record
            ) else results.ladders.append(record)
    return Results(
        list({record.name: record for record in results.records}.values()), results.ladders
    )


def comparisons_of(plans: Sequence[Plan]) -> Iterator[Comparison]:
    @cache  # plans share a problem, and so its data in memory
    def find(item: str | Path | Problem, swept: bool) -> Problem:
        return (
            find(item, False).sweep()
            if swept
            else item
            if isinstance(item, Problem)
            else get_problem(item)
        )

    for plan in plans:
        for item in listed(plan.problems):
            if isinstance(item, str) and (chosen := stand_in(item, plan.preset)) != item:
                log.info("%s: preset %s runs %s in its place", item, plan.preset, chosen)
                item = chosen
            problem = find(item, plan.n_train is not None)
            methods = dict(plan.labelled_methods(problem))
            if plan.scheduler is not None and not importable(problem, *methods.values()):
                raise InputError(
                    "a cluster's workers cannot import a class that a script defines; move it to a module"
                )
            yield Comparison(replace(plan, problems=(), methods=()), problem, methods)


def _pool(plan: Plan, device: Device) -> AbstractContextManager[Pool]:
    if plan.scheduler is None:
        return nullcontext(LocalPool(Worker(device, plan.timeout, plan.isolate), plan.jobs))
    from bench.execution.cluster import connect

    return connect(plan)


def _generate(pool: Pool, comparisons: Sequence[Comparison]) -> None:
    """Fill the cache with the datasets. One that fails is tried again here, where its error can be shown."""
    problems = dict.fromkeys(each.problem for each in comparisons)
    wanted = [each for each in problems if importable(each) and not isinstance(each, Dataset)]
    list(pool.map([partial(_generated, problem) for problem in wanted]))


def _generated(problem: Problem, worker: Worker) -> None:
    with suppress(Failure):
        replace(worker, timeout=None).call(lambda _: problem.trajectories().digest, lambda *_: None)


Scored = dict[Comparison, dict[Trial, Record]]


def _score(
    pool: Pool,
    comparisons: Sequence[Comparison],
    side_by_side: bool,
    output: Output,
    progress: Report,
) -> Scored:
    """Fit and score. Rows with a prerequisite come last, when they need not wait for it."""
    rows = [(each, trial) for each in comparisons for trial in each.trials]
    if side_by_side:
        rows.sort(key=lambda row: row[0].methods[row[1][0]].prerequisite() is not None)
        progress("fitting", 0, 0)
    shared = {each: pool.share(each) for each in comparisons}
    report = None if side_by_side else progress
    tasks = [
        partial(Comparison.scored, shared[each], trial=trial, report=report) for each, trial in rows
    ]
    records: dict[tuple[Comparison, Trial], Record] = {}
    with closing(pool.map(tasks)) as finished:
        for index, result in finished:
            comparison, trial = rows[index]
            if isinstance(result, Failure):
                result = comparison.lost(trial, result)
            record = output.finished[result] if isinstance(result, str) else output.save(result)
            records[comparison, trial] = cast(Record, record)
            if side_by_side:
                progress("fitting", len(records), len(rows))
    return {each: {trial: records[each, trial] for trial in each.trials} for each in comparisons}


def _time(
    pool: Pool, comparisons: Sequence[Comparison], scored: Scored, output: Output, progress: Report
) -> Iterator[Record | LadderRecord]:
    """All timings of one problem are one task, so that both sides of each ratio come from the same machine."""
    earlier = [scored.get(each, {}) for each in comparisons]
    settled = [
        {trial: each for trial, each in rows.items() if each.row.status != "ok"} for rows in earlier
    ]
    passes: Iterator[tuple[int, Iterable[Outcome] | Failure]]
    if isinstance(pool, LocalPool):  # here, each row can be saved as it finishes
        passes = enumerate(
            each.timed(pool.worker, rows, progress)
            for each, rows in zip(comparisons, settled, strict=True)
        )
    else:
        progress("timing", 0, 0)
        passes = pool.map(
            [
                partial(_timed, pool.share(each), rows)
                for each, rows in zip(comparisons, settled, strict=True)
            ]
        )
    for index, outcomes in passes:
        if isinstance(outcomes, Failure):
            log.warning("%s has no timings: %s", comparisons[index].problem.name, outcomes)
            for each in earlier[index].values():  # the folder keeps them as they are
                yield replace(
                    each, row=replace(each.row, status="failed", reason=f"no timings: {outcomes}")
                )
            continue
        names = set()
        for outcome in outcomes:
            record = output.save(outcome)
            if outcome.final:
                names.add(record.name)
                yield record
        for record in earlier[index].values():
            if record.name not in names:
                output.withdraw(record)


def _timed(comparison: Comparison, settled: dict[Trial, Record], worker: Worker) -> list[Outcome]:
    with timing_turn():  # throughout, so that another problem's data is not loaded meanwhile
        return list(comparison.timed(worker, settled))
