"""Nothing that is shown depends on the query times of format 1."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import bench
from bench import read_results, render
from bench.measuring.record_files import write_record
from bench.measuring.records import Results
from bench.presentation.figures import overview
from bench.presentation.tables import FORMATS

VERSION_1 = Path(__file__).parents[2] / "data" / "records-v1"
TIME = re.compile(r'("(?!fit_s)(?:\w+_s|speedup\w*|throughput|break_even)": )\d[\d.e-]*')


@pytest.fixture(scope="module")
def retimed(tmp_path_factory):
    """The same records with other times."""
    folder = shutil.copytree(VERSION_1, tmp_path_factory.mktemp("retimed") / "run")
    for path in folder.glob("records/*.json"):
        path.write_text(TIME.sub(r"\g<1>7", json.dumps(json.loads(path.read_text()))))
    return read_results(folder)


def as_format_2(results):
    return Results.of([replace(each, format=2) for each in (*results.records, *results.ladders)])


@pytest.mark.parametrize("format", FORMATS)
def test_no_view_shows_them(retimed, format):
    stored = read_results(VERSION_1)
    assert render(stored, format, ["all"]) == render(retimed, format, ["all"])
    shown = [render(as_format_2(each), format, ["all"]) for each in (stored, retimed)]
    assert shown[0] != shown[1]


def test_pandas_and_figures_get_none_and_a_note_says_why(retimed):
    frame = bench.table(VERSION_1)
    assert frame[["field_s", "speedup", "break_even"]].isna().all(axis=None)
    assert frame[["rel_error", "fit_s"]].notna().all(axis=None)
    assert not list(overview.error_against_time(retimed))
    assert "format 1" in render(retimed) and "format 1" not in render(as_format_2(retimed))


def test_a_ladder_of_format_2_is_shown_in_place_of_an_older_one(retimed):
    new = as_format_2(read_results(VERSION_1))
    both = Results(new.records, [*new.ladders, *retimed.ladders])
    assert render(both, views=["ladder"]) == render(new, views=["ladder"])


def test_a_record_that_is_written_again_keeps_its_format(retimed, tmp_path):
    for each in (*retimed.records, *retimed.ladders):
        write_record(tmp_path, each)
    assert read_results(tmp_path) == retimed
