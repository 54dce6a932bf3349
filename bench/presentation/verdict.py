"""Which model to use, for a given tolerance."""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from bench.measuring.records import Results
from bench.presentation.summary import duration, gather, scientific


class Candidate(NamedTuple):
    field_s: float
    error: float
    name: str
    model: str | None = None
    field_errors: dict[str, float | None] | None = None


def verdicts(results: Results, tolerance: float) -> Iterator[str]:
    """For each problem, the fastest full-field answer within the tolerance. The solver counts; a bound never does."""
    for setting, members in groupby(gather(results.records), lambda group: group.first.setting):
        groups, candidates, caveat = list(members), [], ""
        for group in groups:
            row = group.typical.row
            if row.rel_error is not None and group.values("field_s") and group.status == "ok":
                candidates.append(
                    Candidate(
                        group.median("field_s"),
                        row.rel_error,
                        group.label,
                        row.model,
                        row.field_errors,
                    )
                )
        for ladder in (each.ladder for each in results.ladders if each.setting.key == setting.key):
            candidates += [
                Candidate(rung.field_s, rung.rel_error, f"the plain solver ({rung.setting})")
                for rung in (*ladder.rungs, ladder.default)
                if rung.field_s and rung.rel_error is not None
            ]
            if tolerance < min(
                ladder.target,
                *(rung.rel_error or math.inf for rung in (*ladder.rungs, ladder.default)),
            ):
                caveat = " The solver was not tried at this accuracy; `rombench run --tolerance` does that."
        if not candidates and any(
            not group.row.is_bound and group.status == "ok" for group in groups
        ):
            caveat = " Rows without query times do not count; run them without --errors-only."
        yield f"Verdict for {setting.problem} at tolerance {tolerance:g}: {_choose(candidates, tolerance)}{caveat}"


def _choose(candidates: list[Candidate], tolerance: float) -> str:
    best = min(
        (each for each in candidates if each.error <= tolerance),
        key=lambda each: each.field_s,
        default=None,
    )
    if best is None:
        closest = min(candidates, key=lambda each: each.error, default=None)
        return "none meets it." + (
            f" The closest is {closest.name}, at {scientific(closest.error)}." if closest else ""
        )
    text = (
        f"use {best.name}, with error {scientific(best.error)} in {duration(best.field_s)} a query."
    )
    over = [
        f"{name} ({scientific(error)})"
        for name, error in (best.field_errors or {}).items()
        if (error or 0) > tolerance
    ]
    if over:
        text += f" Taken alone, these fields miss the tolerance: {', '.join(over)}."
    return text + (f" Model: {best.model}" if best.model else "")
