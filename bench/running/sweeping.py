"""Scoring the members of a sweep within the training runs, so that no test run picks the winner."""

import logging
from contextlib import closing, suppress
from functools import partial
from statistics import fmean

from bench.execution.failures import Failure
from bench.execution.pools import Pool
from bench.execution.worker import Worker
from bench.measuring.records import Record
from bench.planning.schedule import Attempt
from bench.planning.splits import is_validation
from bench.running.attempts import Notebook, Validator
from bench.running.folder import RunFolder
from bench.running.trials import Report, Trial, progress_of, shared_trials

log = logging.getLogger("rombench")


def validate_sweeps(
    pool: Pool, records: dict[Trial, Record], folder: RunFolder, report: Report
) -> dict[Trial, Record]:
    """Return the records, those of a sweep with the `validation_error` of their first seed."""
    members = [
        trial
        for trial, record in records.items()
        if trial.label in trial.comparison.sweeps
        and not (is_validation(trial.plan.split) or record.row.is_bound)
        and record.row.status != "skipped"
    ]
    notebooks = {}
    for trial in members:
        with suppress(Failure):  # of a faulty `prerequisite`
            if trial.seed == 0:
                notebooks[trial] = Notebook.of(trial, pool.device)
    if not notebooks:
        return records
    firsts, found = list(notebooks), dict[Trial, Attempt]()
    shared, progress = shared_trials(pool, firsts), progress_of(report, "validating the sweep")
    with closing(
        pool.map([partial(_validate, shared[t], notebooks[t]) for t in firsts])
    ) as results:
        for done, (index, result) in enumerate(results, 1):
            if isinstance(result, Failure):
                log.warning("%s has no validation error: %s", firsts[index], result)
            else:
                found[firsts[index]] = result
            progress(done, len(firsts))
    records = dict(records)
    for trial in members:
        attempt = found.get(Trial(trial.comparison, trial.label, 0))
        record = records[trial].with_row(validation_error=attempt and fmean(attempt.errors))
        record = record.with_details(
            sweep=trial.comparison.sweeps[trial.label],
            validation_centered_error=fmean(attempt.centered_errors) if attempt else None,
        )
        if record != records[trial]:
            folder.save(record)
        records[trial] = record
    return records


def _validate(trial: Trial, notebook: Notebook, worker: Worker) -> Attempt:
    with notebook.open() as notes:
        if not notes.attempts:
            validator = Validator(trial)
            with trial.session(worker) as session:
                attempt = validator.run(Attempt(), session)
            if attempt.reason or not attempt.errors:
                raise Failure(attempt.reason or "the training data is too small to divide")
            notebook.origin.add(validator.reads)
            notes.attempts.append(attempt)
        return notes.attempts[0]
