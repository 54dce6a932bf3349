"""The notes below a table. Each appears only if a row needs it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from bench.presentation.cells import is_called_noisy
from bench.presentation.summary import REFERENCE_MARGIN, Group


def common_notes(groups: list[Group]) -> Iterator[str]:
    """For a table whose title does not say how its errors were measured."""
    seeds = max(len(group.records) for group in groups)
    averaging = "One seed" if seeds == 1 else f"Medians over up to {seeds} seeds"
    yield f"{averaging}; {groups[0].row.machine}."
    yield from fit_notes(groups)
    yield from reference_notes(groups)
    yield from code_notes(groups)
    yield from dict.fromkeys(
        f"{group.row.problem} {group.label} {group.status}: {group.reason}"
        for group in groups
        if group.reason
    )


def error_notes(groups: list[Group]) -> Iterator[str]:
    if (seeds := max(len(group.records) for group in groups)) > 1:
        yield f"Medians over up to {seeds} seeds, with the range of the error."
    if any(len({record.commit for record in group.records}) > 1 for group in groups):
        yield "Some rows combine seeds that were run at different commits."
    if any(group.row.is_bound for group in groups):
        yield (
            "A bound looks at the answer: "
            "it limits linear models of its latent dimension, and cannot predict."
        )
    yield from reference_notes(groups)


def validation_notes(groups: list[Group]) -> Iterator[str]:
    if any(group.cv_status for group in groups):
        yield "cv error: the mean over all runs, each predicted by a model that did not see it."
    in_folds = defaultdict(list)
    for group in groups:
        if (found := group.validation) and len(found["folds"]) < len(found["per_run"]):
            in_folds[group.row.problem, len(found["folds"])].append(group.label)
    for (problem, count), labels in in_folds.items():
        yield f"{problem}: {count} folds, and not one for each run, for {', '.join(labels)}."
    for group in groups:
        for reason in group.values("cv_reason")[:1]:
            yield f"{group.row.problem} {group.label}: cross-validation {group.cv_status} {reason}"


def reference_notes(groups: Iterable[Group]) -> list[str]:
    note = (
        f"An error marked ! is under {REFERENCE_MARGIN} times that of the reference data, "
        "and is not resolved."
    )
    return [note] if any(group.near_reference for group in groups) else []


def best_notes(groups: Iterable[Group]) -> Iterator[str]:
    if any(group.row.is_bound for group in groups):
        yield "The best on each problem is in bold. A bound sees the answer, and does not compete."
    else:
        yield "The best on each problem is in bold."


def code_notes(groups: list[Group]) -> list[str]:
    """What made the rows, where that is not today's code on the table's machine."""
    note = "older code: made before the method's last edit, and never averaged with newer seeds."
    notes = [note] if any(group.age for group in groups) else []
    others = {each.details.get("elsewhere") for group in groups for each in group.records}
    if machines := "; ".join(sorted(filter(None, others))):
        notes.append(f"Some errors are from {machines}. Times from there are not shown here.")
    return notes


def timing_notes(groups: list[Group], intervals: bool = True) -> Iterator[str]:
    """How far the speedups can be trusted."""
    if intervals and any(group.interval for group in groups):
        yield "A matched speedup is followed by its 90% interval."
    if any(map(is_called_noisy, groups)):
        yield (
            "noisy: repeated timings varied widely, or the machine was busy. "
            "Errors are not affected."
        )
    if any(each.details.get("unpaired") for group in groups for each in group.records):
        yield "Records of format 1 have unpaired timings, which are left out. Run those rows again."


def fit_notes(groups: Iterable[Group]) -> list[str]:
    """Where fits were timed, if on another machine than their rows say, or on a share of it."""
    machines = {
        (record.details.get("fitted_on"), record.row.machine or "")
        for group in groups
        for record in group.records
    }
    others = sorted({fitted for fitted, stated in machines if fitted and fitted not in stated})
    return [f"Some or all fit times are from {'; '.join(others)}."] if others else []
