"""Chosen rows, rombench's own beside a researcher's, and the caveats that go with them."""

import json
import re
from dataclasses import replace
from pathlib import Path

import pytest

from bench import Plan, execute, read_results, render, write_report
from bench.measuring.record_files import write_record
from bench.measuring.records import Results
from bench.presentation.figures.style import Chart
from bench.presentation.tables import build
from problems import Dataset, InputError
from tests.bench.presentation.made_up import matched, record
from tests.bench.sweeps import travelling_wave

STANDARD = Path(__file__).parents[3] / "results/standard"
LABELS = {
    "interp": "interp",
    "pod:rank=2": "pod",
    "pod:rank=8": "pod",
    "my.py:Mine:a=1,b=2": "Mine",
}
RECORDS = [replace(record(method), label=label) for label, method in LABELS.items()]


def names(rows, records=RECORDS, view="headline"):
    lines = render(Results(records, []), views=[view], rows=rows).splitlines()
    column = 1 if view == "headline" else 2
    return [line.split("|")[column].strip() for line in lines if line.startswith("| ")][1:]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("pod:rank=8, interp", ["POD (rank=8)", "interpolation"]),
        ("my.py:Mine:b=2,a=1=Ours,interp=Spline", ["Ours", "Spline"]),
        (["Mine=Ours (a=1, b=2)", "pod"], ["Ours (a=1, b=2)", "POD (rank=2)", "POD (rank=8)"]),
        ("pod:rank=2=r=2,pod:rank=8.0=8,my.py:Mine", ["r=2", "8", "Mine (a=1, b=2)"]),
    ],
)
def test_rows_are_chosen_ordered_and_renamed(rows, expected):
    assert names(rows) == expected


def test_other_views_and_formats_follow():
    assert names("Mine=Ours,interp", view="summary") == ["Ours", "interp"]
    found = json.loads(render(Results(RECORDS, []), "json", rows="Mine=Ours,interp"))
    assert [(row["method"], row["title"]) for row in found] == [("Mine", "Ours"), ("interp",) * 2]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("interp,pod:rank=3", "no row is labelled 'pod:rank=3'; choose from .*pod:rank=8"),
        ("pod=Bound", "pod is several rows"),
        ("interp=A,Mine=A", "two rows would be called 'A'"),
        ("interp,Mine=interp", "two rows would be called 'interp'"),
    ],
)
def test_bad_rows(rows, message):
    with pytest.raises(InputError, match=message):
        names(rows)


def test_a_published_row_is_said_to_be_measured_under_any_title():
    ours = [record(name).with_details(published=True) for name in ("ffno", "interp", "fno")]
    records, rows = [*ours, record("interp")], "ffno,fno=Rival,interp=Spline"
    assert names(rows, records) == ["F-FNO (rombench)", "Rival", "Spline", "Spline (rombench)"]
    text = render(Results(records, []), "latex", ["headline"], rows=rows)
    assert "(rombench); Rival: measured by rombench" in text and "(published)" not in text


def test_a_title_stays_as_given_and_its_preset_goes_into_a_note():
    records = [record("ffno", preset="standard"), record("fno", preset="standard"), record()]
    assert names("interp=A,ffno=B,fno", records) == ["A", "B", "FNO (standard)"]
    text = render(Results(records, []), views=["headline"], rows="interp=A,ffno=B")
    assert "Preset quick: A." in text and "Preset standard: B." in text
    assert names("interp=A", [record(), record(preset="paper")]) == ["A (paper)", "A (quick)"]


@pytest.mark.parametrize("format", ["markdown", "latex"])
@pytest.mark.parametrize("view", ["headline", "summary", "speed"])
def test_caveats_go_with_a_speedup(format, view):
    small = record("ffno", noisy=True, break_even=4321, **matched(3, 2, 4))
    steady = [record("fno", seed=n, noisy=False, **matched(0.5, 0.4, 0.6)) for n in range(3)]
    results = Results([replace(small, remark="2 layers, not 24"), *steady], [])
    columns = ["speedup_matched"] * (view == "headline")
    text = render(results, format, [view], columns).replace("F-FNO", "ffno")
    for caveat in ("1 of 2 timings is noisy", "busy, for ffno", "ffno 4,321", "2 layers, not 24"):
        assert caveat in text
    assert "under 3 seeds on some problem: ffno." in text


def test_a_time_in_the_headline_is_marked_too():
    (table,) = build(Results([record(field_s=2.0, noisy=True)], []), ["headline"], ["field_s"])
    assert table.rows[0][1] == "2 s (noisy)"


def test_a_report_sets_ones_own_row_beside_the_published(rombench, monkeypatch):
    drawn = {}
    monkeypatch.setattr(Chart, "save", lambda chart, *_: drawn.update({chart.name: chart}) or b"")
    like = next(r for r in read_results(STANDARD).records if r.name.startswith("rde-interp-"))
    write_record(Path("out"), replace(like.with_row(method="Mine"), label="my.py:Mine"))
    assert rombench("report", "out", "--with-published", "--rows", "Mine=Ours,colora-d")[0] == 0
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "Ours" in page and "CoLoRA-D (rombench)" in page and "F-FNO" not in page
    legend = drawn["error-over-time"].figure.legends[0].get_texts()
    assert [each.get_text() for each in legend] == ["Ours", "CoLoRA-D (rombench)"]
    assert "leaderboard" in drawn
    assert rombench("report", "out", "--rows", "colora-d")[0] == 2
    assert "Ours" in rombench("table", "out", "--rows", "Mine=Ours")[1]


@pytest.mark.slow
def test_several_folders_make_one_comparison_with_the_pictures_of_all(tmp_path):
    problem, methods = Dataset("waves", travelling_wave(frames=2)), ("interp", "pod-rbf")
    for method in methods:
        execute(Plan([problem], [method], isolate=False, timed=False, out=tmp_path / method))
    page = write_report([tmp_path / method for method in methods]).read_text(encoding="utf-8")
    assert re.findall("<option>(.*?)<", page) == ["interpolation", "POD-RBF"]
