"""The order of the stages: the one runner behind the command, Python, the studies and asv."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from dataclasses import replace
from functools import partial

from bench.execution.pools import LocalPool, Pool
from bench.execution.worker import Failure, Worker, computing_on, importable
from bench.measuring.previews import preview
from bench.measuring.records import LadderRecord, Record, Results
from bench.planning.plan import Plan
from bench.running import stages
from bench.running.folder import RunFolder, check_writable
from bench.running.stages import Outcome, Report
from bench.running.trials import Comparison, Trial, comparisons_of
from problems.cache import cache_root
from problems.dataset import Dataset
from problems.device import Device, select_device
from problems.problem import Problem

log = logging.getLogger("rombench")

Scored = dict[Comparison, dict[Trial, Record]]


def execute(
    plan: Plan | Sequence[Plan], progress: Report = lambda label, done, total: None
) -> Results:
    """Run a plan. Input is checked before anything is fitted, and records are written as they come.

    Args:
        plan: What to compare. Of several plans, the first says where they all compute and write.
        progress: Called with what is being done, and how much of how much; 0 of 0 starts a step.

    Raises:
        InputError: For bad input. A method's fault only fails its row.
    """
    plans = [plan] if isinstance(plan, Plan) else list(plan)
    first, comparisons = plans[0], list(comparisons_of(plans))
    device = select_device(first.device) if first.scheduler is None else Device()
    check_writable(cache_root())
    folder = RunFolder(first.out)
    side_by_side = first.jobs > 1 or first.scheduler is not None
    with _pool(first, device) as pool:
        if side_by_side:
            _generate(pool, comparisons)
        with computing_on(device):
            for each in comparisons:
                _announce(each)
                dataset = each.problem.trajectories().digest
                folder.save_truth(dataset, each.split, preview(each.exam().truth))
        timed = [each for each in comparisons if each.plan.timed]
        untimed = [each for each in comparisons if not each.plan.timed]
        scored = _score(pool, comparisons if side_by_side else untimed, folder, progress)
        found: list[Record | LadderRecord] = [r for each in untimed for r in scored[each].values()]
        found += _time(pool, timed, scored, folder, progress)
    return Results.of(list({record.name: record for record in found}.values()))


def _pool(plan: Plan, device: Device) -> AbstractContextManager[Pool]:
    if plan.scheduler is None:
        return nullcontext(LocalPool(Worker(device, plan.timeout, plan.isolate), plan.jobs))
    from bench.execution.cluster import connect

    return connect(plan)


def _generate(pool: Pool, comparisons: Sequence[Comparison]) -> None:
    """Fill the cache with the datasets. One that fails is tried again here, to show its error."""
    problems = dict.fromkeys(each.problem for each in comparisons)
    wanted = [each for each in problems if importable(each) and not isinstance(each, Dataset)]
    list(pool.map([partial(_generated, problem) for problem in wanted]))


def _generated(problem: Problem, worker: Worker) -> None:
    with suppress(Failure):
        replace(worker, timeout=None).call(lambda _: problem.trajectories().digest, lambda *_: None)


def _announce(comparison: Comparison) -> None:
    """Say before any work what is held out, and which methods decline."""
    problem = comparison.problem
    log.info("%s: %s", problem.name, comparison.split.describe(problem.trajectories()))
    if comparison.plan.scheduler is not None:  # its workers may have other packages
        return
    training = comparison.training()
    for label, method in comparison.methods.items():
        with suppress(Exception):  # its row will say what was raised
            if reason := method.decline(training, problem.equation):
                log.info("%s %s is skipped: %s", problem.name, label, reason)


def _score(
    pool: Pool, comparisons: Sequence[Comparison], folder: RunFolder, progress: Report
) -> Scored:
    """Fit and score. Side by side, rows with a prerequisite come last, so as not to wait for it."""
    rows = [(each, trial) for each in comparisons for trial in each.trials]
    side_by_side = not isinstance(pool, LocalPool) or pool.jobs > 1
    if side_by_side:
        rows.sort(key=lambda row: row[0].methods[row[1].label].prerequisite() is not None)
        progress("fitting", 0, 0)
    shared, finished = {each: pool.share(each) for each in comparisons}, folder.finished()
    common = frozenset(finished), None if side_by_side else progress
    tasks = [partial(stages.score, shared[each], trial, *common) for each, trial in rows]
    records: dict[tuple[Comparison, Trial], Record] = {}
    with closing(pool.map(tasks)) as results:
        for index, result in results:
            if isinstance(result, Failure):
                result = stages.lost(*rows[index], result)
            if isinstance(result, str):
                records[rows[index]] = finished[result]
            else:
                records[rows[index]] = folder.save(result.record, result.preview, result.final)
            if side_by_side:
                progress("fitting", len(records), len(rows))
    return {each: {trial: records[each, trial] for trial in each.trials} for each in comparisons}


def _time(
    pool: Pool,
    comparisons: Sequence[Comparison],
    scored: Scored,
    folder: RunFolder,
    progress: Report,
) -> Iterator[Record | LadderRecord]:
    """A problem's timings are one task, so that both sides of each ratio come from one machine."""
    earlier = [scored.get(each, {}) for each in comparisons]
    settled = [{t: each for t, each in rows.items() if each.row.status != "ok"} for rows in earlier]
    pairs, least = zip(comparisons, settled, strict=True), folder.least_errors()
    passes: Iterator[tuple[int, Iterable[Outcome] | Failure]]
    if isinstance(pool, LocalPool):  # here, each row can be saved as it finishes
        passes = enumerate(stages.time(*pair, least, progress, pool.worker) for pair in pairs)
    else:
        progress("timing", 0, 0)
        passes = pool.map([partial(_timed, pool.share(each), rows, least) for each, rows in pairs])
    for index, outcomes in passes:
        if isinstance(outcomes, Failure):  # the folder keeps the rows as they are
            log.warning("%s has no timings: %s", comparisons[index].problem.name, outcomes)
            reason = f"no timings: {outcomes}"
            yield from (stages.failed(each, reason) for each in earlier[index].values())
            continue
        names = set()
        for outcome in outcomes:
            record = outcome.record
            if isinstance(record, LadderRecord):
                folder.save_ladder(record)
            else:
                record = folder.save(record, outcome.preview, outcome.final)
            if outcome.final:
                names.add(record.name)
                yield record
        for record in earlier[index].values():
            if record.name not in names:
                folder.withdraw(record)


def _timed(
    comparison: Comparison, settled: dict[Trial, Record], least: dict[str, float], worker: Worker
) -> list[Outcome]:
    with stages.timing_turn():  # throughout, so that no other problem's data is loaded meanwhile
        return list(stages.time(comparison, settled, least, None, worker))
