"""Errors merge across machines and with the published records, and times never do."""

import csv
import io
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bench
from bench.measuring import baselines
from bench.measuring.merging import merged, signature
from bench.measuring.record_files import write_record
from bench.measuring.records import Results
from bench.presentation.figures.overview import error_against_time
from bench.presentation.groups import gather
from bench.presentation.tables import build
from tests.bench.presentation.made_up import SETTING, record
from tests.bench.sweeps import travelling_wave

ROOT = Path(__file__).parents[3]
THERE = replace(SETTING, machine="a card", device="gpu", dataset="other bytes")


def signed(each, numbers=(1.0, 2.0)):
    return replace(each, details=each.details | {"signature": numbers and list(numbers)})


def datasets(*records):
    return len({group.first.setting.key for group in gather(records)})


def cells(table):
    return {row[1]: dict(zip(table.headers, row, strict=True)) for row in table.rows}


def test_errors_share_a_table_and_times_do_not():
    here = signed(record(field_s=1.0, fit_s=3.0, created=2))
    there = signed(record("pod-rbf", THERE, rel_error=5e-3, field_s=2.0, fit_s=4.0, created=1))
    results = Results([here, there], [])
    (summary,) = build(results, ["summary"])
    rows = cells(summary)
    assert [rows["interp"][key] for key in ("query", "fit")] == ["1 s", "3 s"]
    assert [rows["pod-rbf"][key] for key in ("rel. error", "query", "fit")] == ["5.00e-3", "-", "-"]
    assert "a machine" in summary.title and "from a card" in " ".join(summary.notes)
    card, machine = build(results, ["speed"])
    assert list(cells(machine)) == ["interp"] and cells(card)["pod-rbf"]["field"] == "2 s"
    rows = json.loads(bench.render(results, "json"))
    assert {row["machine"]: row["field_s"] for row in rows} == {"a machine": 1.0, "a card": 2.0}
    (chart,) = error_against_time(results)
    assert len(chart.figure.axes) == 2
    untimed = replace(there, row=replace(there.row, field_s=None))
    (chart,) = error_against_time(Results([here, untimed], []))
    assert [panel.get_title() for panel in chart.figure.axes] == ["RDE"]


@pytest.mark.parametrize(("published", "shown"), [(False, "a card"), (True, "a machine")])
def test_ones_latest_times_are_shown_but_the_fullest_of_the_published(published, shown):
    earlier = [record(method, field_s=1.0, created=1) for method in ("interp", "pod-rbf")]
    records = [signed(each) for each in (*earlier, record("opinf", THERE, field_s=1.0, created=2))]
    marked = [replace(each, details=each.details | {"published": published}) for each in records]
    assert {each.setting.machine for each in merged(marked)} == {shown}


def test_seeds_merge_and_each_counts_once():
    here = [record(seed=0, rel_error=1.0, field_s=1.0, created=2)]
    there = [record(setting=THERE, seed=s, rel_error=5.0 + s, field_s=9.0) for s in range(3)]
    (group,) = gather(map(signed, there + here))
    assert group.values("rel_error") == [1.0, 6.0, 7.0] and group.values("field_s") == [1.0]


def test_only_the_same_built_in_dataset_and_split_merge():
    here, there = signed(record()), record(setting=THERE)
    assert datasets(here, signed(there, (1.0, 2.00001))) == 1
    assert datasets(here, signed(there, (1.0, 2.1))) == 2
    assert datasets(here, signed(there, None)) == 2  # a user's problem of the same name
    assert datasets(here, signed(record(setting=replace(THERE, split={"test_runs": [1]})))) == 2
    same_bytes = record(setting=replace(THERE, dataset=SETTING.dataset))
    assert datasets(signed(record(), None), signed(same_bytes, None)) == 1


def test_records_from_before_signatures_take_part_unless_their_data_was_imported():
    old = record(setting=THERE, reference_error=1e-7)
    assert datasets(signed(record()), old) == 1
    assert datasets(signed(record()), replace(old, details={"imported": True})) == 2
    assert datasets(signed(record()), record(setting=THERE)) == 2


def test_an_old_record_finds_its_dataset_among_others_of_the_name():
    swept = signed(record(setting=replace(SETTING, dataset="many runs", held_out="three")), (9, 9))
    assert datasets(swept, signed(record(created=1)), record(setting=THERE, reference_error=1)) == 2


def test_a_seed_that_was_run_twice_keeps_its_times_and_its_latest_metrics():
    timed = record(field_s=1.0, metrics={"a": 1, "b": 1}, created=1)
    (group,) = gather([record(metrics={"a": 2}, created=2), timed])
    assert (group.values("field_s"), group.values("metrics")) == ([1.0], [{"a": 2, "b": 1}])


def test_a_signature_ignores_rounding_and_notices_another_equation():
    data = travelling_wave()
    rounded = replace(data, values=data.values.astype(np.float32))
    damped = replace(data, values=data.values * np.exp(-0.1 * data.times)[:, None, None])
    here = signed(record(), signature(data))
    assert rounded.digest != data.digest
    assert datasets(here, signed(record(setting=THERE), signature(rounded))) == 1
    assert datasets(here, signed(record(setting=THERE), signature(damped))) == 2


def test_a_new_run_merges_with_the_records_of_the_release(rombench):
    rombench(*["--debug", "run", "advection", "--method", "interp-auto", "--errors-only"])
    assert bench.read_results("runs").records[0].details["signature"]
    status, output, _ = rombench("table", "runs", ROOT / "tests/data/records-v1")
    assert status == 0 and output.count("| problem") == 1 and "advection (" not in output
    assert "| interp-auto " in output and "| pod-rbf " in output


@pytest.fixture
def own(tmp_path):
    """A row like a published one of rde, on a machine of the same name but with other bytes."""
    published = bench.read_results(ROOT / "results/standard").records
    like = next(each for each in published if (each.row.problem, each.label) == ("rde", "interp"))
    row = replace(like.row, rel_error=0.123, field_s=7.0, model=None)
    setting = replace(like.setting, dataset="other bytes")
    write_record(tmp_path / "own", replace(like, row=row, setting=setting, code="mine"))
    return tmp_path / "own"


def test_published_rows_stand_beside_ones_own_without_their_times(own):
    (table,) = build(bench.read_folders([own], with_published=True), ["summary"])
    times = {label: row["query"] for label, row in cells(table).items() if row["query"] != "-"}
    assert list(times.values()) == ["7 s"] and "published" not in next(iter(times))
    assert {row[0] for row in table.rows} == {"rde"}
    frame = bench.table(own, with_published=True).query("label == 'interp'")
    assert frame[~frame.published].rel_error.tolist() == [0.123] and frame.published.any()


def test_the_command_prints_published_rows_and_says_where_there_are_none(rombench, own):
    status, output, _ = rombench("table", own, "--with-published", "--tolerance", "1")
    assert status == 0 and "(published" in output and output.count("Verdict") == 1
    _, output, messages = rombench("table", ROOT / "tests/data/records-v1", "--with-published")
    assert "advection: no published row" in messages and "(published" not in output
    _, output, _ = rombench("table", "--with-published", "--format", "csv")
    problems = {row["problem"] for row in csv.DictReader(io.StringIO(output))}
    assert problems >= {"vlasov", "cylinder", "wave"}
    assert rombench("table")[0] == 2


def test_each_folder_of_baselines_has_records():
    for name in (ROOT / "results" / baselines.LIST).read_text().split():
        assert any((ROOT / "results" / name).rglob("records/*.json")), name


def test_options_in_another_order_make_one_row_and_numbers_sort_as_numbers():
    labels = ["m:b=1,a=10", "m:a=10, b=1.0", "m:a=2,b=1", "m:a=1e-3,b=1", "m:a=auto,b=1"]
    records = [replace(record(seed=seed), label=each) for seed, each in enumerate(labels)]
    found = [(group.label, len(group.records)) for group in gather(records)]
    assert found == [("m:a=1e-3,b=1", 1), ("m:a=2,b=1", 1), ("m:a=10,b=1", 2), ("m:a=auto,b=1", 1)]
