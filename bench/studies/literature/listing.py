"""A table for each problem and protocol, with the published figures in columns of their own."""

from collections.abc import Iterator

from bench.measuring.records import Results
from bench.presentation.cells import error_cell
from bench.presentation.formats import Table
from bench.presentation.notes import common_notes
from bench.presentation.quantities import count, duration, ratio, scientific
from bench.presentation.summary import Group
from bench.studies.literature.places import Place, places
from bench.studies.published import PROTOCOLS, SOURCES, Quoted

BUDGET_GAIN = 2  # longer training that divides an error by this much was short of budget


def tables(results: Results) -> Iterator[Table]:
    for place in places(results):
        errors = ["In-t MSE", "Out-t MSE"] if place.in_windows else ["MSE", "rel. error"]
        quoted = ["quoted MSE", "quoted rel. error"][: 1 if place.in_windows else 2]
        headers = ["method", "source", *errors, *quoted, "parameters", "fit"]
        rows = [_measured_row(group, place) for group in place.groups]
        rows += [_quoted_row(each, place) for each in place.quoted]
        title = f"{place.name}: {place.groups[0].first.setting.held_out}."
        notes = [*common_notes(place.groups), *_budget_notes(place), *_protocol_notes(place)]
        yield Table(title, headers, rows, notes=notes)


def _measured_row(group: Group, place: Place) -> list[str]:
    errors = [scientific(group.median("mse")), error_cell(group), "-", "-"]
    if place.in_windows:
        errors = [scientific(group.median("mse_in")), scientific(group.median("mse_out")), "-"]
    costs = [count(group.median("parameters")), duration(group.median("fit_s"))]
    return [group.label, f"measured, {group.row.preset}", *errors, *costs]


def _quoted_row(quoted: Quoted, place: Place) -> list[str]:
    errors = ["-", "-", quoted.mse, quoted.rel_error][: 3 if place.in_windows else 4]
    return [quoted.method, f"quoted, {quoted.source}", *errors, count(quoted.parameters), "-"]


def _budget_notes(place: Place) -> Iterator[str]:
    """What each row gains that differs from its method's own row in its steps alone."""
    scored = [group for group in place.groups if group.median(place.metric)]
    usual = {(group.label, group.row.preset): group for group in scored}
    for long in scored:
        short = usual.get((long.row.method, long.row.preset))
        if short and long.label == f"{short.label}:steps={long.row.options.get('steps')}":
            steps = long.row.options["steps"] / short.row.options["steps"]
            gain = short.median(place.metric) / long.median(place.metric)
            cause = "the budget limits it" if gain >= BUDGET_GAIN else "the budget is not its limit"
            if steps > 1:
                yield (
                    f"{short.label}: {ratio(steps)} times the steps divide its "
                    f"{place.metric_name} by {ratio(gain)}, so {cause}."
                )


def _protocol_notes(place: Place) -> list[str]:
    if not place.quoted:
        return ["No published figure applies to this data."]
    cited = dict.fromkeys(each.source for each in place.quoted)
    sources = "; ".join(f"{name} is {SOURCES[name]}" for name in cited)
    return [f"Of the sources, {sources}.", PROTOCOLS[place.problem, place.in_windows]]
