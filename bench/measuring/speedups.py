"""A method's query times as ratios to the solver's."""

import math
from collections.abc import Sequence

import numpy as np

from bench.measuring.ladder import Ladder
from bench.measuring.records import Record, Row

# Rounds cannot show how one process differs from the next, as in where its memory lies. This is
# the allowance for that, in the logarithm of a ratio and at 90%.
BETWEEN_RUNS = 0.15


def credited_error(row: Row) -> float | None:
    """Return the error at which a solver is matched: never below that of the data itself."""
    return None if row.rel_error is None else max(row.rel_error, row.reference_error or 0)


def credited_run_errors(row: Row) -> list[float | None]:
    """Return the same for each test run."""
    floor = row.reference_error or 0
    return [None if each is None else max(each, floor) for each in row.run_errors or ()]


def without_speedups(record: Record) -> Record:
    """Return the record without its speedups, and without all else that timing has given."""
    speedups = [name for name in vars(record.row) if name.startswith("speedup")]
    times = ("compile_s", "latent_s", "probes_s", "field_s", "throughput", "solver_s")
    others = ("break_even", "noisy", "solver_device")
    return record.with_row(**dict.fromkeys([*speedups, *times, *others]))


def with_speedups(record: Record, ladder: Ladder, generation_seconds: float | None) -> Record:
    row = record.row
    if row.field_s is None or row.rel_error is None:
        return record
    paired = record.details.get("paired", {})
    field, probes, batch = (
        [solver / model for solver, model in paired.get(kind, [])]
        for kind in ("field", "probes", "batch")
    )
    matched, (low, high) = _median(field), interval(field)
    break_even = None
    if matched is not None and matched > 1 and generation_seconds is not None:
        offline = generation_seconds * row.n_train + (row.fit_s or 0) + (row.compile_s or 0)
        break_even = math.ceil(offline / (row.field_s * (matched - 1)))
    steps, paper = record.details["timings"].get("steps"), ladder.paper
    return record.with_row(
        solver_s=ladder.default.field_s,
        speedup=_ratio(ladder.default.field_s, row.field_s),
        speedup_paper=_ratio(paper.seconds, steps["seconds"]) if paper and steps else None,
        speedup_matched=matched,
        speedup_matched_low=low,
        speedup_matched_high=high,
        speedup_probes=_median(probes),
        speedup_batch=_ratio(row.throughput, ladder.throughput),
        speedup_batch_matched=_median(batch),
        break_even=break_even,
        noisy=bool(row.noisy or ladder.default.noisy or (paper and paper.noisy)),
    )


def interval(ratios: Sequence[float]) -> tuple[float, float] | tuple[None, None]:
    """Return the 90% interval of the median of paired ratios. One ratio alone has none."""
    if len(ratios) < 2:
        return None, None
    from scipy.special import stdtrit

    logs, count = np.log(ratios), len(ratios)
    error = math.sqrt(math.pi / 2 / count) * logs.std(ddof=1)  # the standard error of a median
    factor = math.exp(math.hypot(stdtrit(count - 1, 0.95) * error, BETWEEN_RUNS))
    middle = float(np.median(ratios))
    return middle / factor, middle * factor


def _median(ratios: Sequence[float]) -> float | None:
    return float(np.median(ratios)) if ratios else None


def _ratio(top: float | None, bottom: float | None) -> float | None:
    return top / bottom if top and bottom else None
