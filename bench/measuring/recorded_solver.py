"""Speedups over an outside solver. It is too slow to be timed again, so its stored runs count."""

import logging
from dataclasses import replace

from bench.measuring.evaluation import Evaluation
from bench.measuring.ladder import Ladder, Rung
from bench.measuring.provenance import code_version
from bench.measuring.records import LadderRecord, Record, Results, Setting
from bench.measuring.speedups import credited_error, credited_run_errors, with_speedups
from methods.contract import PredictionError
from problems.errors import InputError
from problems.external.problem import ExternalProblem, ExternalSolver

log = logging.getLogger("rombench")


def with_recorded_times(
    problem: ExternalProblem, evaluation: Evaluation, records: list[Record], setting: Setting
) -> Results:
    """Give timed records their speedups. All settings are taken at the test runs' parameters."""
    own, tests = problem.solver(), evaluation.truth.parameters
    seconds = own.seconds(tests)
    default = Rung(own.label, None, 0.0, seconds, seconds)  # it made the data
    default = replace(default, centered_error=0.0, run_errors=[0.0] * len(tests))
    cheaper = [solver for family in problem.ladders() for solver in family]
    rungs = [_scored(solver, evaluation) for solver in cheaper]
    ladder = Ladder(default, None, sorted(rungs, key=lambda rung: -(rung.rel_error or 0)))
    receipts = (run.receipt() for solver in (own, *cheaper) for run in solver.runs_at(tests))
    machines = "; ".join(sorted({each.machine for each in receipts if each}))
    remark = (
        f"{problem.name}: the solver's time includes its start and its files, "
        f"and was measured once for each run ({machines})."
    )
    if not cheaper:
        remark += " A [[ladder]] of cheaper settings would give the matched speedup."
    generation = problem.generation_seconds()
    records = [_compared(each, ladder, generation, remark) for each in records]
    return Results(records, [LadderRecord(ladder, setting, code_version())])


def _scored(solver: ExternalSolver, evaluation: Evaluation) -> Rung:
    truth, rung = evaluation.truth, Rung(solver.label, 0, None)
    try:
        values = solver.solve(truth.parameters, truth.times, truth.domain)
        found = evaluation.score(lambda run: values[run])
    except (InputError, PredictionError) as error:
        log.warning("the ladder lacks %s: %s", solver.label, error)
        return rung
    seconds = solver.seconds(truth.parameters)  # however few points are wanted
    return replace(rung.with_score(found), field_s=seconds, probes_s=seconds)


def _compared(record: Record, ladder: Ladder, generation_seconds: float, remark: str) -> Record:
    """Without cheaper settings nothing is known of a solver of equal error."""
    row, error = record.row, credited_error(record.row)
    if error is None or row.field_s is None or row.probes_s is None:
        return record
    seconds = ladder.matched(error, "field_s", credited_run_errors(row))[0] or 0.0
    paired = {"field": [(seconds, row.field_s)], "probes": [(seconds, row.probes_s)]}
    record = record.with_details(paired=paired, solver_remark=remark)
    record = with_speedups(record, ladder, generation_seconds)
    return record if ladder.rungs else record.with_row(speedup_matched=None, speedup_probes=None)
