import csv
import io
import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from bench import read_results, render
from bench.measuring.ladder import Ladder, Rung
from bench.measuring.records import LadderRecord, Record, Results, Row, Setting
from bench.presentation.columns import COST, SPEED, SUMMARY
from bench.presentation.verdict import verdicts

SETTING = Setting("rde", "hash", {}, "two runs", "cpu", "a machine")
VERSION_1 = Path(__file__).parents[2] / "data" / "records-v1"


def record(method="interp", setting=SETTING, **values):
    row = Row(setting.problem, method, {}, "quick", "default", 8, 0, False)
    row = replace(row, rel_error=1e-3, machine=setting.machine)
    return Record(replace(row, **values), method, setting, "", {})


def table(*records, format="markdown"):
    return render(Results(list(records), []), format)


def test_seeds_give_a_median_and_a_range():
    seeds = [record(seed=seed, rel_error=error) for seed, error in enumerate([3e-3, 1e-3, 8e-3])]
    assert "3.00e-3 (1.00e-3 to 8.00e-3)" in table(*seeds)
    (row,) = csv.DictReader(io.StringIO(table(*seeds, format="csv")))
    assert (row["rel_error"], row["rel_error_max"], row["seeds"]) == ("0.003", "0.008", "3")
    assert len(json.loads(table(*seeds, format="json"))) == 3


def test_the_default_tables_fit_120_columns():
    names = [name for _, name, _ in (*SUMMARY, *SPEED, *COST)]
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


def test_machines_and_splits_never_share_a_table():
    elsewhere = replace(SETTING, machine="a card", device="gpu")
    assert table(record(), record("pod")).count("| problem") == 1
    apart = table(record(), record(setting=elsewhere), record(split="forecast"))
    assert apart.count("| problem") == 3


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
    ladder = Ladder(Rung("fine", None, 1e-5, 9.0, 9.0), 1.0, [Rung("coarse", 0, 5e-3, 0.1, 0.1)])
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


@pytest.mark.parametrize(
    ("content", "words"), [('{"format": 1, "ro', "damaged"), ('{"format": 2}', "newer")]
)
def test_a_bad_record_is_named_and_the_rest_tabulate(tmp_path, caplog, content, words):
    shutil.copytree(VERSION_1, tmp_path, dirs_exist_ok=True)
    (tmp_path / "records" / "bad.json").write_text(content)
    assert render(read_results(tmp_path)) == render(read_results(VERSION_1))
    assert "bad.json" in caplog.text and words in caplog.text
