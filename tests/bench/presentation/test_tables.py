import csv
import io
import json
import shutil
from dataclasses import asdict, replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from bench import read_results, render
from bench.measuring.ladder import Ladder, Rung
from bench.measuring.records import FORMAT_VERSION, LadderRecord, Results
from bench.presentation.formats import markdown
from bench.presentation.tables import build
from bench.presentation.verdict import verdicts
from bench.presentation.views import COST, QUERIES, SPEEDUPS, SUMMARY
from tests.bench.presentation.made_up import SETTING, headline, matched, record
from tests.release.test_releases import differences

VERSION_1 = Path(__file__).parents[2] / "data" / "records-v1"


def table(*records, format="markdown"):
    return render(Results(list(records), []), format)


def test_seeds_give_a_median_and_a_range():
    seeds = [record(seed=seed, rel_error=error) for seed, error in enumerate([3e-3, 1e-3, 8e-3])]
    assert "3.00e-3 (1.00e-3 to 8.00e-3)" in table(*seeds)
    (row,) = csv.DictReader(io.StringIO(table(*seeds, format="csv")))
    assert (row["rel_error"], row["rel_error_max"], row["seeds"]) == ("0.003", "0.008", "3")
    assert len(json.loads(table(*seeds, format="json"))) == 3


def test_the_default_tables_fit_120_columns():
    names = (*SUMMARY, *QUERIES, *SPEEDUPS, *COST)
    values = dict.fromkeys(names, 0.0123) | {
        "mse": 1.23e-10,
        "parameters": 6_684_672,
        "latent_dim": 21,
        "noisy": True,
    }
    widest = record(
        "pod", replace(SETTING, problem="burgers"), is_bound=True, **values | {"speedup_paper": 1e6}
    )
    assert max(map(len, render(Results([widest], []), views=["all"]).splitlines())) <= 120


def test_the_default_tables_fit_120_columns_with_an_interval():
    sizes = {"mse": 1.23e-10, "parameters": 6_684_672, "latent_dim": 21}
    times = {"fit_s": 0.125, "field_s": 0.125, "speedup": 0.0049, "noisy": True}
    widest = record("pod", is_bound=True, **sizes, **times, **matched(0.0049, 0.0041, 0.0058))
    assert max(map(len, table(widest).splitlines())) <= 120
    assert "1.23e-10" in render(Results([widest], []), views=["errors"])


def test_a_matched_speedup_has_its_interval_and_one_without_is_called_noisy():
    paired = record("interp", noisy=True, **matched(12, 9.5, 15))
    unpaired = record("pod-rbf", noisy=True, speedup_matched=3)
    results = Results([paired, unpaired], [])
    for text in (render(results), render(results, views=["speed"]), markdown([headline(results)])):
        lines = text.replace("**", "").splitlines()
        with_interval, without = (line for line in lines if "1.00e-3" in line)
        assert "12 (9.5 to 15)" in with_interval and "noisy" not in with_interval
        assert "noisy" in without and "90% interval" in text and "?" not in text
    assert "the machine was busy, for interp." in render(results)


def test_the_interval_of_several_seeds_surrounds_their_median_or_is_left_out():
    seeds = [record(seed=n, **matched(n, n - 0.5, n + 0.5)) for n in (1, 2, 7)]
    assert "2 (1.5 to 2.5)" in table(*seeds)
    timed_once = [record(seed=seed, speedup_matched=9) for seed in (8, 9)]
    assert "interval" not in table(*seeds, *timed_once)
    (row,) = csv.DictReader(io.StringIO(table(*seeds, *timed_once, format="csv")))
    assert (row["speedup_matched"], row["speedup_matched_high"]) == ("7", "")


@pytest.mark.parametrize(
    ("view", "header", "cell"),
    [
        ("errors", "centered", "7.00e-1"),
        ("cost", "batch matched", "4.2"),
        ("ladder", "prepare", "59 ms"),
        ("ladder", "batch", "300 us"),
    ],
)
def test_each_measure_has_a_column_and_a_legend(view, header, cell):
    rung = Rung("fine", None, 1e-5, 1.0, 1.0, prepare_s=0.059, batch_s=3e-4)
    ladder = LadderRecord(Ladder(rung, 1.0, []), SETTING, "")
    results = Results([record(centered_error=0.7, speedup_batch_matched=4.2)], [ladder])
    (shown,) = build(results, [view])
    assert shown.rows[0][shown.headers.index(header)] == cell
    assert any(note.startswith(f"{header}:") for note in shown.notes)


def test_the_summary_gives_a_centered_error_only_if_it_is_far_larger():
    text = table(record("interp", centered_error=1.1), record("pod-rbf", centered_error=3e-3))
    assert "(centered_error): interp 1.10e0." in text and "3.00e-3" not in text


def test_kinds_of_split_never_share_a_table():
    assert table(record(), record("pod")).count("| problem") == 1
    assert table(record(), record(split="forecast")).count("| problem") == 2


def test_flags_reasons_and_fields_are_shown():
    text = table(
        record(reference_error=3e-4, noisy=True, field_errors={"p": 1e-3, "v": 0.5}),
        record("ffno", rel_error=None, status="failed", reason="it blew up"),
    )
    assert all(
        part in text
        for part in ("1.00e-3!", "ok, noisy", "rde ffno failed: it blew up", "v 5.00e-1")
    )


@given(st.text("ab1 |*_`<>[]()&#\\~!$;/:.-+", min_size=1).map(str.strip).filter(bool))
def test_a_users_name_stays_text_in_markdown(name):
    text = table(record(setting=replace(SETTING, problem=name)))
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(text)
    inline = [token.children for token in tokens if token.type == "inline"]
    assert {child.type for children in inline for child in children} == {"text"}
    texts = ["".join(child.content for child in children) for children in inline]
    assert name in texts and f"{name}: two runs." in texts


@pytest.mark.parametrize("format", ["markdown", "latex"])
@pytest.mark.parametrize("name", ["1e3", "007", "1.50", "1,000"])
def test_a_name_is_never_read_as_a_number(name, format):
    lines = table(record(setting=replace(SETTING, problem=name)), format=format).splitlines()
    (row,) = (line for line in lines if "interp" in line)
    assert name in row.split() and "1.00e-3" in row


def test_a_users_name_stays_text_in_csv_and_latex():
    named = record(setting=replace(SETTING, problem='=1+"2",\\input{x}&%'))
    (row,) = csv.DictReader(io.StringIO(table(named, format="csv")))
    assert row["problem"] == '\'=1+"2",\\input{x}&%'
    assert r"\textbackslash{}input\{x\}\&\% & interp" in table(named, format="latex")


@pytest.mark.parametrize(
    ("tolerance", "words"),
    [
        (0.1, "use interp"),
        (1e-2, "use the plain solver (coarse)"),
        (1e-3, "use colora-d"),
        (1e-6, "none meets it"),
    ],
)
def test_the_verdict_is_the_fastest_within_the_tolerance_and_never_a_bound(tolerance, words):
    records = [
        record("pod", rel_error=1e-9, is_bound=True),
        record("interp", rel_error=5e-2, field_s=0.01),
        record("colora-d", rel_error=1e-3, field_s=0.5),
    ]
    fine = Rung("fine", None, 1e-5, 9.0, 9.0, centered_error=1e-5)
    ladder = Ladder(fine, 1.0, [Rung("coarse", 0, 5e-3, 0.1, 0.1, centered_error=5e-3)])
    (verdict,) = verdicts(Results(records, [LadderRecord(ladder, SETTING, "")]), tolerance)
    assert words in verdict and "pod" not in verdict


def test_the_verdict_says_when_the_solver_was_not_tried_far_enough():
    ladder = LadderRecord(
        Ladder(Rung("default", None, 1e-4, 1.0, 1.0), 1.0, [], target=1e-3), SETTING, ""
    )
    results = Results([record(field_s=0.1)], [ladder])
    assert "not tried" not in next(verdicts(results, 5e-4))
    assert "not tried" in next(verdicts(results, 5e-5))


def test_records_of_format_1_open_whole():
    results = read_results(VERSION_1)
    stored = [json.loads(path.read_text()) for path in sorted(VERSION_1.glob("records/*.json"))]
    for found, content in zip(
        results.records, (each for each in stored if "row" in each), strict=True
    ):
        assert (content["row"] | {"model": None}).items() <= vars(found.row).items()
    assert "rk4 12 order 8" in render(results, views=["all"])


def test_records_of_format_2_open_whole():
    folder = VERSION_1.with_name("records-v2")
    results = read_results(folder)
    paths = sorted(folder.glob("records/*.json"))
    for found, path in zip((*results.ladders, *results.records), paths, strict=True):
        stored = json.loads(path.read_text())
        assert stored.pop("format") == 2
        stored.get("row", {})["model"] = None  # which is not kept beside it
        assert list(differences(stored, json.loads(json.dumps(asdict(found))), 0)) == []
    assert results.records[0].row.output_errors == {"peak": 0.002322445310158825}


@pytest.mark.parametrize(
    ("content", "words"),
    [('{"format": 1, "ro', "damaged"), (json.dumps({"format": FORMAT_VERSION + 1}), "newer")],
)
def test_a_bad_record_is_named_and_the_rest_tabulate(tmp_path, caplog, content, words):
    shutil.copytree(VERSION_1, tmp_path, dirs_exist_ok=True)
    (tmp_path / "records" / "bad.json").write_text(content)
    assert render(read_results(tmp_path)) == render(read_results(VERSION_1))
    assert "bad.json" in caplog.text and words in caplog.text
