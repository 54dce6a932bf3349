from dataclasses import replace

import pytest

import bench
from bench.measuring.record_files import read_results
from bench.measuring.records import Results
from bench.studies import STUDIES
from problems import Dataset, InputError
from tests.bench.presentation.made_up import record
from tests.bench.sweeps import travelling_wave


def test_the_fit_that_was_tested_is_scored_again(tmp_path):
    options = {"problems": ["inviscid-burgers"], "methods": ["interp"], "isolate": False}
    bench.study("fresh-values", tmp_path, **options)
    usual, fresh = sorted(read_results(tmp_path).records, key=lambda each: each.row.split)
    assert usual.details["fit"] == fresh.details["fit"]
    assert [len(each.row.run_errors) for each in (usual, fresh)] == [2, 16]
    assert "the ranking holds" in (tmp_path / "table.md").read_text()


@pytest.mark.parametrize(
    ("usual", "fresh", "verdict"),
    [(2.0, 0.5, "pod-rbf passes interp"), (2.0, 0.95, "holds"), (1.05, 0.5, "holds")],
)
def test_a_change_of_places_is_named_unless_it_is_a_tie(usual, fresh, verdict):
    def scored(method, split, error):
        made = record(method, rel_error=error, split=split)
        return replace(made, setting=replace(made.setting, held_out=split))

    records = [scored("interp", split, 1.0) for split in ("default", "fresh")]
    records += [scored("pod-rbf", "default", usual), scored("pod-rbf", "fresh", fresh)]
    (table,) = STUDIES["fresh-values"].all_tables(Results(records, []))
    assert verdict in table.notes[0]


def test_data_without_a_solver_is_refused(tmp_path):
    with pytest.raises(InputError, match="mine cannot be solved at fresh parameter values"):
        bench.study("fresh-values", tmp_path, problems=[Dataset("mine", travelling_wave())])
