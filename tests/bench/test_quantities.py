"""Expressions, regions and series, from a dataset to a model's tables and errors."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import qmc

import bench
from methods.surrogate import load_model
from problems import Dataset, Domain, InputError, Trajectories, read_dataset, write_dataset
from problems.regions import Region

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # of predictions in the corners

REGIONS = {
    "chip": Region(np.arange(4, 9), np.array([0.5, 1, 1, 1, 0.5])),
    "wall": Region(np.array([0]), np.array([2.0]), "boundary"),
}
LINE = replace(Domain.grid({"x": np.linspace(0, 3, 16)}), regions=REGIONS)
X, T = LINE.points[:, 0], np.linspace(0, 1, 4)[:, None]
RUNS, FRESH = qmc.LatinHypercube(2, seed=1).random(14), np.random.default_rng(0).random((80, 2))
MEASURED = ["speed=max(mag(U))", "flow=mean(T * U_0, chip) / (1 + a)", "probe=at(T, x=1.1)"]
BOUNDED = ["rise=mean(T) - 293.15", "spread=max(T) - min(T, x > 1)", "loss=integral(T, wall)"]


def solved(parameters):
    def run(a, b):
        heat = 300 + 20 * (1 + T) * np.exp((0.5 + b) * np.cos(X - 2 * a))
        flow = np.sin((1 + a) * X + T * b), np.cos(X - 3 * b * T) / (0.5 + a)
        return np.stack([heat, *flow, 1e6 * np.tanh(a + b * T) + 0 * X], axis=-1)

    values, fields = np.array([run(*mu) for mu in parameters]), ("T", "U_0", "U_1", "drag")
    return Trajectories(
        parameters, T[:, 0], values, LINE, ("a", "b"), fields, series_names=("drag",)
    )


@cache
def fitted():
    data = Dataset("plate", solved(RUNS))
    return bench.fit(data, "pod-rbf", quantities=[*MEASURED, "drag=drag"], isolate=False)


@pytest.mark.parametrize("text", [*MEASURED, *BOUNDED, "drag", "twice=2 * max(mag( U ))"])
def test_a_quantitys_error_is_above_the_true_one_and_not_by_far(text):
    model, truth = fitted(), solved(FRESH).values
    quantity, [found] = model.quantity(text), model.predict_many(FRESH)
    runs = zip(truth, found.values, FRESH, strict=True)
    true = np.abs([quantity(one, mu) - quantity(other, mu) for one, other, mu in runs])
    told = model.errors(FRESH, quantities=[text])[quantity.name]
    assert np.mean(true <= told) >= 0.9
    assert np.median(told[:, -1]) < (30 if text in BOUNDED else 15) * np.median(true[:, -1])


def test_a_product_that_was_not_measured_has_no_error():
    assert np.isnan(fitted().errors(FRESH, quantities=["q=mean(T * U_1)"])["q"]).all()


def test_a_series_is_scored_as_an_output_and_leaves_the_fields_errors_alone():
    data = solved(RUNS)
    problems = [Dataset("with", data), Dataset("without", data.without_series())]
    rows = bench.run(problems, ["interp:order=linear"], timed=False, isolate=False)
    with_it, without = rows.to_dict("records")
    assert list(with_it["output_errors"]) == ["drag"] and 0 < with_it["output_errors"]["drag"] < 0.1
    for key in ("rel_error", "mse", "centered_error", "field_errors"):
        assert with_it[key] == pytest.approx(without[key])
    alone = bench.fit(problems[1], "pod-rbf", isolate=False).estimate
    assert fitted().estimate.typical == pytest.approx(alone.typical, rel=0.3)


@pytest.mark.parametrize("steady", [False, True])
def test_a_dataset_keeps_its_regions_and_one_number_a_frame_of_a_series(tmp_path, steady):
    data = solved(RUNS)
    data = replace(data.select(frames=[0]), steady=True) if steady else data
    write_dataset(tmp_path / "a.nc", data)
    assert read_dataset(tmp_path / "a.nc").data.digest == data.digest
    assert data.digest != replace(data, domain=replace(LINE, regions={})).digest
    with xr.open_dataset(tmp_path / "a.nc") as file:
        assert file["drag"].dims == ("sample", "time")[: 2 - steady]


def test_series_come_last():
    with pytest.raises(InputError, match="the series must be the last"):
        replace(solved(RUNS), series_names=("T",))


def test_every_table_of_a_saved_model_has_its_series(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fitted().save("model.npz")
    pd.DataFrame({"a": [0.5], "b": [0.4]}).to_csv("designs.csv", index=False)
    model, drag = load_model("model.npz"), 1e6 * np.tanh(0.9)
    for options, columns in [
        ({"designs": "designs.csv"}, "speed speed_error flow flow_error probe probe_error"),
        ({"designs": "designs.csv", "points": [[1.0]]}, "T@1 U_0@1 U_1@1"),
        ({"mu": [[0.5, 0.4]], "quantities": ["hot=max(T, chip)"]}, "hot hot_error"),
        ({"mu": [[0.5, 0.4]]}, "x T U_0 U_1"),
    ]:
        bench.predict(model, "out.csv", force=True, **options)
        last = pd.read_csv("out.csv").iloc[-1]
        assert " ".join(last.index).startswith(f"a b time {columns} drag drag_error")
        assert abs(last.drag - drag) < last.drag_error < 0.02 * drag
    bench.predict(model, "out.nc", [[0.5, 0.4]])
    with xr.open_dataset("out.nc") as file:
        assert file["drag"].dims == file["drag_error"].dims == ("sample", "time")
    with pytest.raises(InputError, match="the region chip needs the whole domain"):
        bench.predict(model, "out.csv", [[0.5, 0.4]], points=[[1.0]], quantities=["q=max(T,chip)"])
