from dataclasses import replace

import pytest

from bench.measuring.records import Results
from bench.studies import STUDIES
from tests.bench.presentation.made_up import record

STUDY = STUDIES["literature"]


def planned(**options):
    plans = STUDY.vary(replace(STUDY.plan, **options))
    return {(*plan.problems, plan.split): list(plan.methods) for plan in plans}


def in_windows(error, steps=100, label="dino"):
    values = {"problem": "wave", "split": "windows", "options": {"steps": steps}}
    return replace(record("dino", mse=1.0, mse_in=error, mse_out=0.5, **values), label=label)


def test_the_rivals_run_under_both_protocols_and_colora_under_its_own():
    runs = planned()
    assert {"colora-d", "dino", "coral", "mp-pde", "crom"} <= set(
        runs["inviscid-burgers", "default"]
    )
    for place in [("wave", "windows"), ("shallow-water", "windows:40")]:
        assert runs[place] == ["dino", "coral", "mp-pde", "persistence"]
    assert "ffno" in runs["navier-stokes", "windows"] and ("navier-stokes", "default") not in runs


def test_only_the_methods_that_are_asked_for_run():
    assert planned(problems=["wave"], methods=["interp", "coral:steps=5"], preset="standard") == {
        ("wave", "default"): ["interp", "coral:steps=5"],
        ("wave", "windows"): ["coral:steps=5"],
    }


def test_in_windows_only_figures_from_windows_are_quoted_and_in_their_own_column():
    (table,) = STUDY.all_tables(Results([in_windows(3e-4)], []))
    rows = {row[0]: dict(zip(table.headers, row, strict=True)) for row in table.rows}
    assert list(rows) == ["dino", "MP-PDE", "DINo", "DeepONet"]
    assert (rows["dino"]["In-t MSE"], rows["dino"]["quoted MSE"]) == ("3.00e-4", "-")
    assert (rows["DINo"]["In-t MSE"], rows["DINo"]["quoted MSE"]) == ("-", "9.495e-6")


def test_a_trivial_row_is_marked_in_windows_too():
    (table,) = STUDY.all_tables(Results([in_windows(3e-4).with_row(beats_trivial=False)], []))
    assert table.rows[0][2] == "3.00e-4 (trivial)"


@pytest.mark.parametrize(
    ("error", "words"),
    [(1e-4, "by 3, so the budget limits it"), (2.5e-4, "by 1.2.")],
)
def test_a_longer_run_tells_whether_the_budget_is_the_limit(error, words):
    records = [in_windows(3e-4), in_windows(error, 400, "dino:steps=400")]
    (table,) = STUDY.all_tables(Results(records, []))
    assert any(
        f"dino: 4 times the steps divide its In-t MSE {words}" in note for note in table.notes
    )
