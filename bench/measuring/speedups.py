"""A method's query times as ratios to the solver's."""

import math
from dataclasses import replace

from bench.measuring.ladder import Ladder
from bench.measuring.records import Record


def with_speedups(record: Record, ladder: Ladder, generation_seconds: float | None) -> Record:
    row = record.row
    if row.field_s is None or row.rel_error is None:
        return record
    field, field_noisy = ladder.matched(row.rel_error, "field_s")
    probes, probes_noisy = ladder.matched(row.rel_error, "probes_s")
    break_even = None
    if field is not None and field > row.field_s and generation_seconds is not None:
        offline = generation_seconds * row.n_train + (row.fit_s or 0) + (row.compile_s or 0)
        break_even = math.ceil(offline / (field - row.field_s))
    steps = record.details["timings"].get("steps")
    row = replace(
        row,
        solver_s=ladder.default.field_s,
        speedup=_ratio(ladder.default.field_s, row.field_s),
        speedup_paper=_ratio(ladder.paper.seconds, steps["seconds"])
        if ladder.paper and steps
        else None,
        speedup_matched=_ratio(field, row.field_s),
        speedup_probes=_ratio(probes, row.probes_s),
        speedup_batch=_ratio(row.throughput, ladder.throughput),
        break_even=break_even,
        noisy=any(
            [
                row.noisy,
                ladder.default.noisy,
                field_noisy,
                probes_noisy,
                ladder.paper and ladder.paper.noisy,
            ]
        ),
    )
    return replace(record, row=row)


def _ratio(top: float | None, bottom: float | None) -> float | None:
    return top / bottom if top and bottom else None
