"""The notes below a table. Each appears only if a row needs it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from bench.presentation.columns import Column
from bench.presentation.groups import OURS, REFERENCE_MARGIN, Group, sweeps_among


def seeds_note(groups: list[Group], columns: Iterable[Column] = (), spread: bool = True) -> str:
    """Say how many seeds a median is over, and whether these columns show their range."""
    if (seeds := max((len(group.records) for group in groups), default=1)) == 1:
        return "One seed."
    ranges = spread and any(column.key != "speedup_matched" for column in columns)
    brackets = ", with the least and the greatest in brackets" * ranges
    return f"Medians over up to {seeds} seeds{brackets}."


def column_notes(groups: list[Group], columns: Sequence[Column], spread: bool) -> Iterator[str]:
    """Yield the caveats that go with these columns."""
    keys = {column.key for column in columns}
    if "rel_error" in keys:
        yield from reference_notes(groups)
    if any(key.startswith(("rel_error", "speedup", "break_even")) for key in keys):
        yield from trivial_notes(groups)
        yield from sweep_notes(groups)
    if any(key.startswith("speedup") for key in keys):
        yield from timing_notes(groups, intervals=spread and "speedup_matched" in keys)
    if any("cv_" in key for key in keys):
        yield from validation_notes(groups)
    if "fit_s" in keys:
        yield from fit_notes(groups)


def study_notes(groups: list[Group]) -> Iterator[str]:
    """Yield the notes of a study's table, whose title does not say how its errors were measured."""
    yield f"{seeds_note(groups).removesuffix('.')}; {groups[0].row.machine}."
    yield from fit_notes(groups)
    yield from reference_notes(groups)
    yield from trivial_notes(groups)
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
    yield from sweep_notes(groups)
    yield from reference_notes(groups)
    yield from trivial_notes(groups)


def sweep_notes(groups: Iterable[Group]) -> Iterator[str]:
    for winner, *others in sweeps_among(groups):
        if others:
            why = "it has the least validation error"
            why = why if winner.values("validation_error") else "none has a validation error"
            yield f"{winner.row.problem}: {winner.label} alone competes for its sweep, since {why}."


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


def trivial_notes(groups: Iterable[Group]) -> list[str]:
    note = (
        "trivial: no better than the mean or the nearest training run, or in a forecast than the "
        "first frame. Such a row is not ranked."
    )
    return [note] if any(group.is_trivial for group in groups) else []


def best_note(groups: Iterable[Group]) -> str:
    bounds = any(group.row.is_bound for group in groups)
    note = "The best on each problem is in bold."
    return note + " A bound sees the answer, and does not compete." * bounds


def code_notes(groups: list[Group]) -> list[str]:
    """Say what made the rows, where that is not today's code on the table's machine."""
    note = "older code: made before the method's last edit, and never averaged with newer seeds."
    notes = [note] if any(group.age for group in groups) else []
    if published := [group for group in groups if group.published]:
        marked = (
            f"Rows marked {OURS}" if OURS in group.label else group.label for group in published
        )
        notes.append(
            f"{'; '.join(dict.fromkeys(marked))}: measured by rombench, with its own "
            "implementation, and not quoted from a paper."
        )
    others = {each.details.get("elsewhere") for group in groups for each in group.records}
    if machines := "; ".join(sorted(filter(None, others))):
        notes.append(f"Some errors are from {machines}. Times from there are not shown here.")
    return notes


def timing_notes(groups: list[Group], intervals: bool = True) -> Iterator[str]:
    """Say how far the speedups can be trusted."""
    if intervals and any(group.interval for group in groups):
        yield "A matched speedup is followed by its 90% interval."
    yield from solver_notes(groups)
    if any(each.details.get("unpaired") for group in groups for each in group.records):
        yield "Records of format 1 have unpaired timings, which are left out. Run those rows again."


def solver_notes(groups: Sequence[Group]) -> list[str]:
    """Say what the time of an outside solver includes, and where a solver's was measured."""
    remarks = (each.details.get("solver_remark") for group in groups for each in group.records)
    return [*dict.fromkeys(filter(None, remarks)), *_processor_notes(groups)]


def _processor_notes(groups: Iterable[Group]) -> Iterator[str]:
    """Say, for each problem of a GPU run, on which processor the matched solver was fastest."""
    winners: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for group in groups:
        if group.first.setting.device.startswith("gpu"):
            for kind in sorted(set(group.values("solver_device"))):
                winners[group.row.problem][f"the {kind.upper()}"].append(group.label)
    for problem, labels in winners.items():
        places = [f"{name} for {', '.join(own)}" for name, own in labels.items()]
        where = "; on ".join(places if places[1:] else labels)
        yield f"{problem}: the solver of equal error is fastest on {where}."


def fit_notes(groups: Iterable[Group]) -> list[str]:
    """Say where fits were timed, if on another machine than their rows say, or a share of it."""
    machines = {
        (record.details.get("fitted_on"), record.row.machine or "")
        for group in groups
        for record in group.records
    }
    others = sorted({fitted for fitted, stated in machines if fitted and fitted not in stated})
    return [f"Some or all fit times are from {'; '.join(others)}."] if others else []
