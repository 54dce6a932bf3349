"""The order of the stages: the one runner behind the command, Python, the studies and asv."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import replace
from functools import partial

from bench.execution.failures import Failure
from bench.execution.pools import LocalPool, Pool
from bench.execution.processes import prepare_workers
from bench.execution.worker import Worker
from bench.measuring.previews import preview
from bench.measuring.records import Details, Record, Results
from bench.planning.plan import Plan, listed
from bench.running.folder import RunFolder, check_writable
from bench.running.loading import announce, load, needs_checking
from bench.running.scoring import Scored, blank, failed, score
from bench.running.timing_stage import time_comparison, timing_turn
from bench.running.trials import Comparison, Report, Trial, comparisons_of
from bench.running.validating import cross_validate, with_validation
from methods.contract import Method
from problems.device import Device, select_device
from problems.storage.cache import cache_root

log = logging.getLogger("rombench")

Records = dict[Comparison, list[Record]]  # in the order of each one's trials


def execute(
    plan: Plan | Sequence[Plan],
    progress: Report = lambda label, done, total: None,
    interim: Callable[[Results], None] = lambda results: None,
) -> Results:
    """Run a plan. Input is checked before anything is fitted, and records are written as they come.

    Args:
        plan: What to compare. Of several plans, the first says where they all compute and write.
        progress: Called with what is being done, and how much of how much; 0 of 0 starts a step.
        interim: Called with the results of a problem that is finished while others are to come.

    Raises:
        InputError: For bad input. A method's fault only fails its row.
    """
    plans = [plan] if isinstance(plan, Plan) else list(plan)
    first = plans[0]
    if first.isolate and first.scheduler is None:
        prepare_workers()
    comparisons = list(comparisons_of(plans))
    device = device_of(first)
    check_writable(cache_root())
    folder, parts = RunFolder(first.out), list[Results]()
    with pool_of(first, device) as pool:
        batches = _batches(pool, comparisons)
        load(pool, [each for each in comparisons if needs_checking(each)], device, progress)
        for batch in batches:
            if parts:
                interim(parts[-1])
            load(pool, [each for each in batch if not needs_checking(each)], device, progress)
            for each in batch:
                announce(each, device)
                dataset = each.problem.lazy_trajectories().digest
                folder.save_truth(dataset, each.split, preview(each.evaluation().truth))
            scored = _validate(pool, _score(pool, batch, folder, progress), folder, progress)
            parts.append(_time(pool, scored, folder, progress))
    records = {each.name: each for part in parts for each in part.records}  # plans may overlap
    return Results(list(records.values()), [each for part in parts for each in part.ladders])


def device_of(plan: Plan) -> Device:
    """Where this machine computes. A cluster's workers choose for themselves."""
    return select_device(plan.device) if plan.scheduler is None else Device()


def pool_of(plan: Plan, device: Device) -> AbstractContextManager[Pool]:
    if plan.scheduler is None:
        return nullcontext(LocalPool(Worker(device, plan.timeout, plan.isolate), plan.jobs))
    from bench.execution.cluster import connect

    return connect(plan)


def _batches(pool: Pool, comparisons: list[Comparison]) -> list[list[Comparison]]:
    """Timed problems go one by one, for an early table, if each has rows enough for all jobs."""
    if isinstance(pool, LocalPool) and all(
        each.plan.timed and pool.jobs <= max(len(each.trials) // 2, 1) for each in comparisons
    ):
        return [[each] for each in comparisons]
    return [comparisons]


def _score(
    pool: Pool, comparisons: Sequence[Comparison], folder: RunFolder, progress: Report
) -> Records:
    """Fit and score. Side by side, rows with a prerequisite come last, so as not to wait for it."""
    rows = [(each, trial) for each in comparisons for trial in each.trials]
    side_by_side = not isinstance(pool, LocalPool) or pool.jobs > 1
    label = f"{comparisons[0].problem.name} fitting" if len(comparisons) == 1 else "fitting"
    if side_by_side:
        rows.sort(key=lambda row: _may_wait(row[0].methods[row[1].label]))
        progress(label, 0, 0)
    shared = {each: pool.share(each) for each in comparisons}
    finished = folder.finished({(each.problem.name, trial.label) for each, trial in rows})
    earlier = pool.share({stamp: record.details for stamp, record in finished.items()})
    report = None if side_by_side else progress
    tasks = [partial(score, shared[each], trial, earlier, report) for each, trial in rows]
    records: dict[tuple[Comparison, Trial], Record] = {}
    with closing(pool.map(tasks)) as results:
        for index, result in results:
            comparison, trial = rows[index]
            if isinstance(result, Failure):
                lost = blank(comparison, trial, comparison.training(), Device())
                result = Scored(failed(lost, result))
            if isinstance(result, Scored):
                records[comparison, trial] = folder.save_scored(result.record, result.preview)
            else:
                records[comparison, trial] = finished[result]
            if side_by_side:
                progress(label, len(records), len(rows))
    return {
        each: [_with_source(records[each, trial], each) for trial in each.trials]
        for each in comparisons
    }


def _with_source(record: Record, comparison: Comparison) -> Record:
    """What the verdict needs to print the command that fits this row on all runs."""
    source = None if record.details.get("unsaved") else comparison.source
    typed = Details(source=source, quantities=listed(comparison.plan.quantities))
    return replace(record, details=record.details | typed)


def _validate(pool: Pool, scored: Records, folder: RunFolder, progress: Report) -> Records:
    """Cross-validate the rows that have errors, where the plan asks for that."""
    records = {
        (each, trial): record
        for each in scored
        for trial, record in zip(each.trials, scored[each], strict=True)
    }
    rows = [row for row, record in records.items() if record.row.status == "ok"]
    rows = [(each, trial) for each, trial in rows if each.plan.cross_validate]
    rows.sort(key=lambda row: _may_wait(row[0].methods[row[1].label]))
    for row, found in zip(rows, cross_validate(pool, rows, progress) if rows else (), strict=True):
        records[row] = folder.save_validated(records[row], with_validation(records[row], found))
    return {each: [records[each, trial] for trial in each.trials] for each in scored}


def _may_wait(method: Method) -> bool:
    return type(method).prerequisite is not Method.prerequisite


def _time(pool: Pool, scored: Records, folder: RunFolder, progress: Report) -> Results:
    """A problem's timings are one task, so that both sides of each ratio come from one machine."""
    timed, records, ladders = [each for each in scored if each.plan.timed], dict(scored), []
    for index, result in _clocked(pool, timed, scored, folder, progress) if timed else ():
        comparison = timed[index]
        if isinstance(result, Failure):  # the folder keeps the rows as they are
            log.warning("%s has no timings: %s", comparison.problem.name, result)
            records[comparison] = [failed(r, f"no timings: {result}") for r in scored[comparison]]
            continue
        for ladder in result.ladders:
            folder.save_ladder(ladder)
        ladders += result.ladders
        records[comparison] = list(map(folder.save_timed, scored[comparison], result.records))
    return Results([record for own in records.values() for record in own], ladders)


def _clocked(
    pool: Pool, timed: Sequence[Comparison], scored: Records, folder: RunFolder, progress: Report
) -> Iterator[tuple[int, Results | Failure]]:
    least = folder.least_errors()
    if isinstance(pool, LocalPool):  # one at a time, and on all cores
        tasks = [partial(time_comparison, each, scored[each], least, progress) for each in timed]
        return replace(pool, jobs=1).map(tasks)
    progress("timing", 0, 0)
    return pool.map([partial(_in_turn, pool.share(each), scored[each], least) for each in timed])


def _in_turn(
    comparison: Comparison, scored: list[Record], least: dict[str, float], worker: Worker
) -> Results:
    with timing_turn():  # throughout, so that no other problem's data is loaded meanwhile
        return time_comparison(comparison, scored, least, None, worker)
