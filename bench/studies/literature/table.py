"""A table for each problem and protocol, with the published figures in columns of their own."""

from collections.abc import Iterator

from bench.measuring.records import Results
from bench.presentation.cells import TRIVIAL, error_cell
from bench.presentation.formats import Cell, Table
from bench.presentation.groups import Group
from bench.presentation.notes import study_notes
from bench.presentation.numbers import count, duration, ratio, scientific
from bench.studies.literature.benchmarks import Benchmark, benchmarks
from bench.studies.published import PROTOCOLS, SOURCES, Quoted

BUDGET_GAIN = 2  # longer training that divides an error by this much was short of budget


def tables(results: Results) -> Iterator[Table]:
    for benchmark in benchmarks(results):
        errors = ["In-t MSE", "Out-t MSE"] if benchmark.in_windows else ["MSE", "rel. error"]
        quoted = ["quoted MSE", "quoted rel. error"][: 1 if benchmark.in_windows else 2]
        headers = ["method", "source", *errors, *quoted, "parameters", "fit"]
        rows = [_measured_row(group, benchmark) for group in benchmark.groups]
        rows += [_quoted_row(each, benchmark) for each in benchmark.quoted]
        title = f"{benchmark.name}: {benchmark.groups[0].first.setting.held_out}."
        notes = [
            *study_notes(benchmark.groups),
            *_budget_notes(benchmark),
            *_protocol_notes(benchmark),
        ]
        yield Table(title, headers, rows, notes=notes)


def _measured_row(group: Group, benchmark: Benchmark) -> list[str]:
    errors = [scientific(group.median("mse")), error_cell(group), "-", "-"]
    if benchmark.in_windows:
        early = Cell(scientific(group.median("mse_in")), TRIVIAL * group.is_trivial)
        errors = [early, scientific(group.median("mse_out")), "-"]
    costs = [count(group.median("parameters")), duration(group.median("fit_s"))]
    return [group.label, f"measured, {group.row.preset}", *errors, *costs]


def _quoted_row(quoted: Quoted, benchmark: Benchmark) -> list[str]:
    errors = ["-", "-", quoted.mse, quoted.rel_error][: 3 if benchmark.in_windows else 4]
    return [quoted.method, f"quoted, {quoted.source}", *errors, count(quoted.parameters), "-"]


def _budget_notes(benchmark: Benchmark) -> Iterator[str]:
    """Say what longer training gains, for each row that differs from another only in steps."""
    scored = [group for group in benchmark.groups if group.median(benchmark.metric)]
    usual = {(group.label, group.row.preset): group for group in scored}
    for long in scored:
        short = usual.get((long.row.method, long.row.preset))
        if short and long.label == f"{short.label}:steps={long.row.options.get('steps')}":
            steps = long.row.options["steps"] / short.row.options["steps"]
            gain = short.median(benchmark.metric) / long.median(benchmark.metric)
            cause = ", so the budget limits it" if gain >= BUDGET_GAIN else ""
            if steps > 1:
                yield (
                    f"{short.label}: {ratio(steps)} times the steps divide its "
                    f"{benchmark.metric_name} by {ratio(gain)}{cause}."
                )


def _protocol_notes(benchmark: Benchmark) -> list[str]:
    if not benchmark.quoted:
        return ["No published figure applies to this data."]
    cited = dict.fromkeys(each.source for each in benchmark.quoted)
    sources = "; ".join(f"{name} is {SOURCES[name]}" for name in cited)
    return [f"Of the sources, {sources}.", PROTOCOLS[benchmark.problem, benchmark.in_windows]]
