"""The leaderboard, on records whose true ranking is known."""

import csv
import io
import json
from dataclasses import replace

import numpy as np
import pytest

from bench import read_results, render
from bench.measuring.record_files import write_record
from bench.measuring.records import Results
from bench.presentation import numbers
from bench.presentation.bootstrap import log_errors, ratio_intervals
from bench.presentation.figures import leaderboard
from bench.presentation.figures.style import styled
from bench.presentation.groups import gather
from bench.presentation.leaderboard import leaderboard_tables
from tests.bench.presentation.made_up import SETTING, matched, record

HARDNESS = np.geomspace(1e-4, 1e-1, 16)  # of each run: far more than any method's lead
WOBBLE = np.resize([1.1, 1 / 1.1, 1 / 1.1, 1.1], 16)


def scored(method, factor, problem="rde", seed=0, seeded=False, errors=HARDNESS, **values):
    runs = (factor * errors).tolist()
    values = {"run_errors": runs, "rel_error": float(np.mean(runs))} | values
    made = record(method, replace(SETTING, problem=problem), seed=seed, **values)
    return made.with_details(seeded=seeded)


def seeds(method, factors, **values):
    return [scored(method, each, seed=n, seeded=True, **values) for n, each in enumerate(factors)]


def text(records, format="markdown", **options):
    return render(Results(records, []), format, ["leaderboard"], **options)


def rows(records):
    return {row["method"]: row for row in json.loads(text(records, "json"))}


def ranks(records):
    return {
        name: row["unranked"] or (row["rank"], row["rank_worst"])
        for name, row in rows(records).items()
    }


def intervals(trials, runs, seed_count, problems, seed_spread, ratio=1.0):
    """Of two methods whose errors are log-normal by run, by method and run, and by seed."""
    random = np.random.default_rng(0)

    def gap(problem):
        hardness, shape = random.normal(0, 0.7, runs), (2, seed_count, runs)
        logs = hardness + random.normal(0, 0.5, (2, 1, runs)) + np.zeros(shape)
        one, other = np.exp(logs + random.normal(0, seed_spread, (2, seed_count, 1)))
        return log_errors(ratio * one, problem) - log_errors(other, problem)

    gaps = [np.mean([*map(gap, range(problems))], axis=0) for _ in range(trials)]
    return ratio_intervals(np.array(gaps))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("runs", "seed_count", "problems", "seed_spread"),
    [(16, 1, 1, 0), (16, 1, 3, 0), (16, 3, 1, 0.3), (16, 3, 1, 2), (16, 3, 3, 0.3), (4, 1, 1, 0)],
)
def test_the_interval_covers_the_true_ratio(runs, seed_count, problems, seed_spread):
    low, high = intervals(2000, runs, seed_count, problems, seed_spread, ratio=2)
    covered = np.mean((low < 2) & (high > 2))
    print(f"covered {covered:.1%}, told from 1 in {np.mean(low > 1):.1%}")
    assert covered > 0.85
    if runs == 16 and seed_spread < 1:  # and it is no wider than it must be
        assert np.mean(low > 1) > 0.45 and (problems > 1 or covered < 0.97)


def test_pairing_shows_a_small_steady_lead_and_an_unsteady_one_is_a_tie():
    records = [scored("a", 1), scored("b", 1.02), scored("c", 3), scored("d", 3 * WOBBLE)]
    assert ranks(records) == {"a": (1, 1), "b": (2, 2), "c": (3, 4), "d": (3, 4)}
    found = rows(records)
    assert found["c"]["tied_with"] == ["d"] and found["c"]["error_ratio"] == pytest.approx(3)
    assert found["d"]["error_ratio_low"] < 3 < found["d"]["error_ratio_high"]
    assert text(records).count("3-4 (tie)") == 2 and text(records) == text(records[::-1])
    assert ranks([scored("a", 1), scored("b", 1 + 1e-6)]) == {"a": (1, 2), "b": (1, 2)}


def test_a_tie_does_not_pass_from_one_row_to_the_next():
    records = [scored("a", 1), *seeds("b", [0.8, 1.2, 1.8]), scored("c", 1.5)]
    assert ranks(records) == {"a": (1, 2), "b": (1, 3), "c": (2, 3)}


def test_problems_weigh_alike_whatever_the_size_of_their_errors():
    records = [scored("a", 1e-6), scored("b", 8e-6)]
    records += [scored("a", 2, "burgers"), scored("b", 1, "burgers")]
    assert [row["error_ratio"] for row in rows(records).values()] == pytest.approx([1, 2])


def test_too_few_runs_give_no_ranks_and_the_table_says_so_first():
    records = [scored(name, factor, errors=HARDNESS[:15]) for name, factor in (("a", 1), ("b", 9))]
    assert set(ranks(records).values()) == {"under 16 test runs"}
    assert text(records).startswith("Too little evidence") and "RDE has 15" in text(records)
    two = [scored(name, factor, errors=HARDNESS[:2]) for name, factor in (("a", 1), ("b", 9))]
    assert rows(two)["b"]["error_ratio_low"] is None and "interval" not in text(two)


def test_the_windows_of_a_run_count_once_and_a_run_without_an_error_not_at_all():
    windows = replace(scored("a", 1), setting=replace(SETTING, split={"test_runs": [3, 4]}))
    assert rows([windows])["a"]["test_runs"] == 2
    assert rows([scored("a", 0, run_errors=[None, *16 * [0.0]])])["a"]["test_runs"] == 16


def test_what_draws_random_numbers_needs_three_seeds():
    records = [scored("a", 4), *seeds("b", [1, 1]), *seeds("c", [2, 2.1, 2.2])]
    records += [scored("e", 9), scored("e", 10, seed=1)]
    records += [replace(scored(name, 20), details={}) for name in ("pod-rbf", "ffno", "theirs")]
    assert ranks(records) == {
        **{"b": "2 seeds", "c": (1, 1), "a": (2, 2), "e": "2 seeds"},
        **{"pod-rbf": (3, 3), "ffno": "1 seed", "theirs": "1 seed"},
    }
    assert text(records).startswith("A partial ranking")


def test_nothing_is_gained_by_skipping_or_failing_a_hard_problem():
    records = [scored(name, 2) for name in "ab"] + [scored("skips", 1), scored("fails", 1)]
    records += [scored("a", 1, "burgers"), scored("b", 100, "burgers")]
    records += [scored("skips", 1, "burgers", status="skipped", rel_error=None)]
    records += [scored("fails", 1e-9, "burgers")]
    records += [scored("fails", 1, "burgers", seed=1, status="failed", rel_error=None)]
    assert ranks(records) == {
        "a": (1, 1),
        "b": (2, 2),
        "fails": "failed",
        "skips": "1 of 2 problems",
    }
    assert [row["error_ratio"] for row in rows(records).values()] == pytest.approx(
        [1, 10, 0.5, 0.5]
    )


def test_a_problem_that_few_rows_have_gets_a_board_of_its_own():
    records = [scored(name, n + 1, own) for n, name in enumerate("abc") for own in ("rde", "wave")]
    records += [scored("c", 1, "heat-sink"), scored("dmdc", 2, "heat-sink")]
    found = [(len(row["problems"]), row["rank"]) for row in json.loads(text(records, "json"))]
    assert found == [(2, 1), (2, 2), (2, 3), (1, 1), (1, 2)]


def test_trivial_predictors_get_rows_and_what_loses_to_them_no_rank_or_speedup(tmp_path):
    trivial = {"mean-run": (5 * HARDNESS).tolist()}
    for each in (
        scored("a", 1, beats_trivial=True),
        scored("b", 9, beats_trivial=False, speedup_matched=136),
        scored("pod", 0.1, is_bound=True),
    ):
        write_record(tmp_path, each.with_details(trivial_errors=trivial))
    records = read_results(tmp_path, brief=True).records
    assert ranks(records) == {
        **{"pod (bound)": "bound", "a": (1, 1), "mean-run": "trivial", "b": "trivial"}
    }
    assert rows(records)["mean-run"]["error_ratio"] == pytest.approx(5)
    assert "136" not in text(records) and "mean run" not in text(records, rows="a,b")


def test_costs_stand_beside_the_rank_in_every_format():
    costs = {"budget_s": 60.0, "search_s": 40.0, "fit_s": 10.0, "noisy": True}
    records = [
        scored("a", 1, break_even=700, **matched(2, 1, 3), **costs),
        scored("a", 1, "wave", break_even=90, **matched(50, 40, 60), **costs),
        scored("b", 2, break_even=5, **matched(8, 7, 9)),
        scored("b", 2, "wave", **matched(0.5, 0.4, 0.6)),
    ]
    first, second = (line for line in text(records).splitlines() if line[:3] in ("| 1", "| 2"))
    cells = [cell.strip() for cell in first.split("|")[4:-1]]
    assert cells == ["10 (noisy)", "700", "50 s of 60 s", "1"] and "never (on 1 of 2)" in second
    assert "not all have the same budget" in text(records)
    assert "1 & a & 1.00 & 10 & 700 & 50 s & 1" in text(records, "latex")
    row = next(csv.DictReader(io.StringIO(text(records, "csv"))))
    assert (row["break_even"], row["noisy"], row["used_s"]) == ("700", "True", "50.0")


@pytest.mark.parametrize("format", ["markdown", "csv", "json", "latex"])
def test_rows_without_any_error_make_no_board(format):
    assert text([record(status="failed", rel_error=None)], format).strip() in ("", "[]")


def test_the_picture_has_the_tables_ratios_and_ranks():
    records = [scored("a", 1), scored("b", 3 * WOBBLE), *seeds("c", [9])]
    with styled():
        (chart,) = leaderboard.charts(Results(records, []))
    (panel,), found = chart.figure.axes, rows(records)
    dots = [line for line in panel.lines if line.get_marker() == "o"]
    assert [dot.get_xdata()[0] for dot in dots] == [row["error_ratio"] for row in found.values()]
    assert [dot.get_markerfacecolor() == "white" for dot in dots] == [False, False, True]
    ends = [found["b"][f"error_ratio_{end}"] for end in ("low", "high")]
    assert panel.collections[0].get_segments()[0][:, 0].tolist() == ends
    labels = panel.child_axes[0].get_yticklabels()
    assert [label.get_text() for label in labels] == ["1", "2", "- (1 seed)"]


def test_a_huge_ratio_keeps_the_digits_that_tell_it_from_its_interval():
    assert [*map(numbers.factor, (1.52e6, 2.04e6))] == ["1.52e6", "2.04e6"]


def test_the_picture_marks_each_problems_speedup_and_shades_the_solvers_side():
    speedups = {("a", "rde"): 4.0, ("a", "burgers"): 0.5, ("b", "rde"): 30.0, ("b", "burgers"): 9.0}
    records = [
        scored(method, 1 + 2 * (method == "b"), problem, speedup_matched=speedup)
        for (method, problem), speedup in speedups.items()
    ]
    with styled():
        _, chart = leaderboard.charts(Results(records, []))
    (panel,) = chart.figure.axes
    marks = {line.get_label(): line.get_xydata().tolist() for line in panel.lines}
    assert (marks["RDE"], marks["Burgers"]) == ([[4, 0], [30, 1]], [[0.5, 0], [9, 1]])
    (shade,) = panel.patches
    assert shade.get_x() < 0.5 and shade.get_x() + shade.get_width() == pytest.approx(1)


def test_the_first_rows_keep_their_ties_with_the_rows_left_out():
    records = [scored("a", 1), scored("b", 3), scored("c", 3.01 * WOBBLE)]
    (table,) = leaderboard_tables(gather(records), top=2)
    assert [row[0] for row in table.rows] == ["1", "2-3 (tie)"]
    assert table.title.endswith("The first 2 of 3 rows.")
