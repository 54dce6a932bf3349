"""A median is over one version of a method's code, and says how many seeds failed."""

import csv
import io
from dataclasses import replace
from pathlib import Path

import pytest
from matplotlib.text import Text

from bench import render
from bench.measuring.record_files import read_results, write_record
from bench.measuring.records import Results
from bench.presentation.figures import overview
from bench.presentation.figures.style import styled
from bench.presentation.groups import gather
from bench.presentation.tables import VIEWS, build, to_frame
from bench.presentation.verdict import verdicts
from bench.studies import STUDIES
from tests.bench.presentation.made_up import SETTING, headline, matched, record

SPEC = "pod:rank=2"  # one that the latent-dim study shows


def scored(seed, error, **values):
    errors = {"rel_error": error, "mse": error, "field_errors": {"p": error, "v": error}}
    times = {"fit_s": 1.0, "field_s": 0.3, "speedup": 2.0, **matched(2.0, 1.0, 3.0)}
    return replace(record("pod", seed=seed, **errors, **times, **values), label=SPEC)


def edited(old_code="before"):
    """Three seeds of a good method, of which the first was run again after it was spoilt."""
    created = 1.0 if old_code else None
    old = [scored(seed, 2.2e-4, code=old_code, created=created) for seed in (1, 2)]
    return Results([*old, scored(0, 0.22, code="after", created=2.0)], [])


def one_failed():
    failure = record("pod", seed=1, rel_error=None, status="failed", reason="it blew up")
    return Results([scored(0, 1e-3), replace(failure, label=SPEC), scored(2, 3e-3)], [])


def csv_rows(results):
    return list(csv.DictReader(io.StringIO(render(results, "csv"))))


def study_tables(results):
    return [table for study in STUDIES.values() for table in study.all_tables(results)]


def figure_texts(results):
    """The words in each figure that draws a median."""
    names = ("speedup", "latent-dim", "literature")
    with styled():
        charts = [chart for name in names for chart in STUDIES[name].all_charts(results, Path())]
        charts += overview.error_against_time(results)
    assert len(charts) == 4
    return [" ".join(text.get_text() for text in chart.figure.findobj(Text)) for chart in charts]


@pytest.mark.parametrize("old_code", ["before", None])
def test_the_newest_code_has_the_plain_label_and_older_code_its_own_row(old_code):
    results = edited(old_code)
    tables = [*build(results, ["summary", "errors"]), headline(results), *study_tables(results)]
    for table in tables:
        new, old = (" ".join(row) for row in table.rows)
        assert "2.20e-1" in new and "older" not in new
        assert "2.20e-4" in old and "(older code)" in old
        assert any(note.startswith("older code:") for note in table.notes)
    found = [(row["rel_error"], row["seeds"], row["older_code"]) for row in csv_rows(results)]
    assert found == [("0.22", "1", "False"), ("0.00022", "2", "True")]
    assert to_frame(results).older_code.tolist() == [False, True, True]


def test_figures_draw_older_code_apart():
    assert all("(older code)" in words for words in figure_texts(edited()))


def test_older_code_is_never_recommended():
    (verdict,) = verdicts(edited(), 1e-3)
    assert "none meets it" in verdict and "older code do not count" in verdict


@pytest.mark.parametrize("brief", [False, True])
def test_versions_are_ranked_by_their_latest_stored_record(tmp_path, brief):
    for seed, (code, created) in enumerate([("a", 1.0), ("b", 2.0), ("c", 3.0), ("a", 4.0)]):
        write_record(tmp_path, record(seed=seed, code=code, created=created))
    groups = gather(read_results(tmp_path, brief).records)
    assert [(group.first.code, group.label) for group in groups] == [
        ("a", "interp"),
        ("c", "interp (older code)"),
        ("b", "interp (older code 2)"),
    ]


def test_an_edit_that_changes_a_default_option_also_outdates_the_row():
    old = record(code="before", created=1.0, options={"width": 1})
    new = record(code="after", created=2.0, options={"width": 2})
    assert [group.label for group in gather([old, new])] == ["interp (older code)", "interp"]


def test_a_study_keeps_the_failure_of_new_code_beside_an_older_success_elsewhere():
    old = scored(0, 1e-3, code="before", created=1.0)
    old = replace(old, setting=replace(SETTING, machine="another"))
    new = scored(0, None, code="after", created=2.0, status="failed")
    (table,) = STUDIES["latent-dim"].all_tables(Results([old, new], []))
    assert [row[1:] for row in table.rows] == [["pod", "failed"], ["pod (older code)", "1.00e-3"]]


def test_every_median_says_how_many_seeds_failed():
    results = one_failed()
    tables = [*build(results, VIEWS), *study_tables(results)]
    tables += [headline(results, ["rel_error"]), headline(results, ["speedup_matched"])]
    assert all("1 of 3 seeds failed" in " ".join(table.rows[0]) for table in tables)
    assert all("1 of 3 seeds failed" in words for words in figure_texts(results))
    (row,) = csv_rows(results)
    assert (row["rel_error"], row["seeds"], row["failed_seeds"]) == ("0.002", "3", "1")
    (verdict,) = verdicts(results, 1e-2)
    assert "none meets it" in verdict and "failed seed do not count" in verdict
