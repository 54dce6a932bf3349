"""The order of the stages: the one runner behind the command, Python, the studies and asv."""

from collections.abc import Callable, Sequence

from bench.execution.pools import Pool, open_pool, prepare_pool
from bench.measuring.previews import preview
from bench.measuring.records import Results
from bench.planning.plan import Plan
from bench.running.folder import RunFolder
from bench.running.loading import announce, load, needs_checking
from bench.running.scoring import score_trials
from bench.running.searching import search_all
from bench.running.sweeping import validate_sweeps
from bench.running.timing_stage import time_trials
from bench.running.trials import Comparison, Report, comparisons_of, no_report
from bench.running.validating import validate_trials


def execute(
    plan: Plan | Sequence[Plan],
    progress: Report = no_report,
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
    plans, parts = [plan] if isinstance(plan, Plan) else list(plan), list[Results]()
    prepare_pool(plans[0])
    comparisons = comparisons_of(plans)
    with open_pool(plans[0]) as pool:
        folder = RunFolder(plans[0].out)
        load(pool, [each for each in comparisons if needs_checking(each)], progress)
        for batch in _batches(pool, comparisons):
            if parts:
                interim(parts[-1])
            load(pool, [each for each in batch if not needs_checking(each)], progress)
            for each in batch:
                announce(each, pool)
                dataset = each.data.digest
                folder.save_truth(dataset, each.split, preview(each.evaluation().truth))
            searched = search_all(pool, batch, progress)
            trials = [trial for each in searched for trial in each.trials]
            records = score_trials(pool, trials, folder, progress)
            records = validate_sweeps(pool, records, folder, progress)
            records = validate_trials(pool, records, folder, progress)
            parts.append(time_trials(pool, records, folder, progress))
    named = {each.name: each for part in parts for each in part.records}  # plans may overlap
    return Results(list(named.values()), [each for part in parts for each in part.ladders])


def _batches(pool: Pool, comparisons: list[Comparison]) -> list[list[Comparison]]:
    """Take timed problems one by one, for an early table, if each has rows enough for all jobs."""
    if all(each.plan.timed and pool.jobs <= max(len(each.trials) // 2, 1) for each in comparisons):
        return [[each] for each in comparisons]
    return [comparisons]
