"""Validation splits, and sweeps of options."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bench
from bench.measuring.records import Results
from bench.planning.plan import Plan
from bench.planning.splits import split_of
from bench.presentation.figures import sweeps
from bench.presentation.figures.style import styled
from methods.linear.pod_rbf import PodRBF
from problems import Dataset, InputError
from problems.pdes.advection import Advection
from tests.bench.presentation.made_up import record
from tests.bench.sweeps import travelling_wave

LONG = travelling_wave(frames=31)
QUICK = {"isolate": False, "timed": False}


def spoiled(data, split):
    """With other values wherever the split is scored."""
    values = data.values.copy()
    values[np.ix_(split.test_runs, split.test_frames)] += 100
    return replace(data, values=values)


@pytest.mark.parametrize(
    ("data", "final"),
    [
        *((LONG, name) for name in ("default", "extrapolate", "forecast", "windows:6")),
        *((LONG.select([0]), name) for name in ("default", "forecast", "windows:6")),
    ],
)
def test_validation_neither_trains_on_the_test_data_nor_scores_it(data, final):
    outer = split_of(Dataset("waves", data), final, ())
    inner = split_of(Dataset("waves", data), f"validation:{final}", ())
    changed = spoiled(data, outer)
    for part in (inner.training, inner.testing):
        assert part(data).digest == part(changed).digest
    assert inner.training(data).digest == inner.training(spoiled(data, inner)).digest
    assert type(inner) is type(outer) and bool(inner.start_frame) == bool(outer.start_frame)
    assert inner.testing(data).values.size


def test_validation_leaves_out_a_problems_own_test_runs_or_those_named():
    frame = bench.run("advection", "interp", split="validation", **QUICK)
    assert (frame.split[0], frame.n_train[0]) == ("validation", 7)  # of 11, less two and two
    split = split_of(Dataset("waves", LONG), "validation", [1.25, 1.5])
    assert (split.train_runs, split.test_runs) == ((0, 4), (3,))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"split": "validation:random"}, "unknown split 'validation:random'"),
        ({"split": "validation:validation"}, "unknown split"),
        ({"split": "validation", "n_train": 2}, "leave it out"),
        ({"split": "validation", "cross_validate": True}, "default split alone"),
        ({"split": "validation:extrapolate"}, "divides the training data alone"),
    ],
)
def test_a_validation_that_cannot_be_made_says_why(options, message):
    with pytest.raises(InputError, match=message):
        bench.run(Dataset("waves", LONG.select(range(4))), "interp", **options, **QUICK)


def test_training_on_a_problems_own_test_runs_is_not_silent(rombench):
    class Fixed(Advection):
        train_values, test_values = (0.5, 0.9, 1.5), (0.7,)

    for test, warned in (([0.9], True), ([0.7, 0.9], False)):
        rombench("--version")  # which sends messages where the next call finds them
        bench.run(Fixed(), "interp", test=test, **QUICK)
        assert ("own test runs are among the training" in rombench("--version")[2]) == warned


def test_test_values_without_training_values_are_refused_before_any_run_is_solved():
    class Lone(Advection):
        train_values, test_values = (), (0.777,)

    with pytest.raises(InputError, match=r"no train_values, and 0\.777 is not among the 11 runs"):
        bench.run(Lone(), "interp", **QUICK)
    assert Lone().runs_to_solve() == 11


def labels(*methods):
    return list(dict(Plan(methods=methods).labelled_methods(Advection())))


def test_a_sweep_makes_a_row_for_each_combination():
    assert labels("colora-d:steps=5,7,latent-dim=2, 10") == [
        f"colora-d:latent_dim={size},steps={steps}" for steps in (5, 7) for size in (2, 10)
    ]
    assert labels("pod:rank=2,2.0", "pod:rank=2,", "pod") == ["pod:rank=2", "pod"]
    assert len(labels("colora-d:steps=5,latent_dim=2", "colora-d:latent_dim=2,steps=5")) == 1
    assert labels(PodRBF(rank=3), "pod-rbf:rank=3") == ["pod-rbf:rank=3"]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("pod:2,4", "write options as key=value, not '2'"),
        ("pod:rank=2,many", "takes a whole number.*not 'many'"),
        ("pod:rank=2,4,rank=8", "given twice"),
        ("pod:rank=" + ",".join(map(str, range(1001))), "may have 1,000 rows"),
    ],
    ids=["no key", "a word", "twice", "too long"],
)
def test_a_bad_sweep_says_why(spec, message):
    with pytest.raises(InputError, match=message):
        labels(spec)


def test_what_takes_one_method_refuses_a_sweep():
    with pytest.raises(InputError, match="is a sweep of 2 methods"):
        bench.make_method("pod:rank=2,4")


def test_a_sweep_is_drawn_and_its_rows_group_by_their_configuration(tmp_path):
    frame = bench.run("advection", "pod:rank=10,2", seeds=2, out=tmp_path, **QUICK)
    assert frame.label.tolist() == ["pod:rank=2"] * 2 + ["pod:rank=10"] * 2
    assert frame.options[0] == {"rank": 2, "scaled": True} and frame.options.str[
        "rank"
    ].tolist() == [2, 2, 10, 10]
    naming = ["problem", "method", "label", "options", "preset", "split", "held_out", "n_train"]
    for columns in (["options"], "options", naming):
        assert frame.groupby(columns).size().tolist() == [2, 2]
    low, high = frame.groupby("options").rel_error.median()
    assert high < low
    assert {path.name for path in Path(tmp_path, "figures").iterdir()} == {
        "sweep-rank.png",
        "sweep-rank.pdf",
    }


def test_the_figure_has_a_line_for_each_setting_of_the_other_options():
    def row(label, error, **values):
        return replace(record(rel_error=error, **values), label=label)

    records = [row(f"m:a={a},b={b}", a * len(b)) for a in (16, 1, 4) for b in ("x", "yy")]
    records += [row("m:a=64,b=x", None, status="failed"), row("m", 1), row("n:a=2", 1)]
    with styled():
        by_a, by_b = sweeps.charts(Results(records, []))
    (axes,) = by_a.figure.axes
    first, second = axes.lines
    assert (by_a.name, axes.get_xscale(), second.get_label()) == (
        "sweep-a",
        "log",
        "interpolation (b=yy)",
    )
    assert second.get_xydata().tolist() == [[1, 2], [4, 8], [16, 32]]
    assert np.isnan(first.get_ydata()[-1]) and [t.get_text() for t in axes.texts] == ["failed"]
    assert [tick.get_text() for tick in by_b.figure.axes[0].get_xticklabels()] == ["x", "yy"]
