"""Predictions as NetCDF and CSV, and what every format shares."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from numpy.testing import assert_allclose

import bench
from methods import PredictionError
from methods.linear.operator_inference import OperatorInference
from methods.surrogate import OutsideTrainingWarning
from problems import InputError, read_dataset
from tests.bench.delivery.models import ROD, TIMES, decay, evaluate, exact, fitted
from tests.methods.test_surrogate import run_python


@pytest.fixture
def predict(rombench):
    fitted().save("model.npz")
    Path("designs.csv").write_text("name,nu\n=slow(),0.15\nfast,0.55\nmid,0.3\n")
    Path("probes.csv").write_text("x\n0.5\n0.2\n")
    return lambda words: rombench("predict", "model.npz", *words.split())


@pytest.fixture(autouse=True)
def small_batches(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("methods.surrogate.BATCH_RUNS", 2)
    monkeypatch.setattr("bench.delivery.sheets.CELLS_AT_ONCE", 50)


def test_each_mu_is_a_run(predict):
    assert predict("--mu 0.45 --mu nu=0.25 --mu 0.3 -o p.nc") == (0, "Wrote p.nc\n", "")
    found = read_dataset("p.nc").data
    assert found.parameters.ravel().tolist() == [0.45, 0.25, 0.3]
    for mu, run in zip(found.parameters, found.values, strict=True):
        assert_allclose(run, evaluate(decay, mu, TIMES, ROD.points), rtol=1e-3)


def test_csv_has_a_row_for_each_run_time_and_point(predict):
    assert predict("--mu 0.25 --mu 0.45 --mu 0.3 -o p.CSV")[0] == 0
    table = pd.read_csv("p.CSV")
    assert list(table) == ["nu", "time", "x", "u"]
    assert len(table) == len(table.drop_duplicates(["nu", "time", "x"])) == 3 * 5 * 11
    assert_allclose(table.u, (1 + table.x) * np.exp(-table.nu * table.time), rtol=1e-3)


def test_designs_get_a_row_of_quantities_each_and_keep_their_names_as_text(predict):
    quantities = "--quantity peak=max(u) --quantity +heat=integral(u)"
    status, _, messages = predict(f"--designs designs.csv {quantities} -o p.csv")
    assert (status, messages) == (0, "each row is at the last time, 2; --times asks for others\n")
    table = pd.read_csv("p.csv")
    assert list(table) == ["name", "nu", "time", "peak", "'+heat"]
    assert table.name.tolist() == ["'=slow()", "fast", "mid"]
    assert_allclose(table.iloc[:, 3:], np.outer(np.exp(-2 * table.nu), [2, 1.5]), rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "times", "columns"),
    [
        ("", [2], {"u_min": 1, "u_mean": 1.5, "u_max": 2}),
        ("--points probes.csv --times 0.5,1", [0.5, 1], {"u@1": 1.5, "u@2": 1.2}),
        ("--points probes.csv --quantity top=max(u)", [2], {"top": 1.5}),
    ],
)
def test_the_columns_of_a_table_of_designs(predict, options, times, columns):
    assert predict(f"--designs designs.csv {options} -o p.csv")[0] == 0
    table = pd.read_csv("p.csv")
    assert (list(table)[3:], table.time.tolist()) == (list(columns), 3 * times)
    expected = np.outer(np.exp(-table.nu * table.time), list(columns.values()))
    assert_allclose(table[list(columns)], expected, rtol=1e-3)


@pytest.mark.parametrize("steady", [False, True])
def test_netcdf_holds_the_quantities_and_the_names(steady):
    Path("designs.csv").write_text("name,nu\nslow,0.15\nfast,0.55\nmüde,0.3\n", "utf-8")
    model = exact(lambda mu, t, x: [mu[0] * x[:, 0] + t], steady=steady)
    bench.predict(replace(model, quantities=("peak=max(u)",)), "p.nc", designs="designs.csv")
    found = xarray.load_dataset("p.nc")
    assert found["name"].values.tolist() == ["slow", "fast", "müde"]
    xarray.testing.assert_allclose(found.peak, found.u.max("x"))
    assert read_dataset("p.nc").data.field_names == ("u",)


def test_steady_data_has_no_time_column():
    bench.predict(exact(steady=True), "p.csv", [0.2])
    assert list(pd.read_csv("p.csv")) == ["nu", "x", "u"]


def test_a_kept_quantity_is_asked_for_by_its_name():
    model = replace(exact(), quantities=("peak=max(u)", "low=min(u)"))
    bench.predict(model, "p.csv", [0.2], quantities=["peak", "top=max(u)"])
    table = pd.read_csv("p.csv")
    assert "low" not in table and (table.peak == table.top).all()


def test_another_suffix_is_refused(predict):
    status, _, messages = predict("--mu 0.2 -o p.vtk")
    assert status == 2 and ".pvd" in messages and not Path("p.vtk").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--mu 0.2 --designs designs.csv", "not with both"),
        ("--mu 0.2 --times 1 --times 2", "--times was given 2 times"),
        ("--mu 0.2 --mu 0.3,1", "expected a finite number for: nu"),
        ("--mu 0.2 --quantity nu=max(u)", "a name that nothing else has"),
        ("--mu 0.2 --quantity a=max(u) --quantity a=min(u)", "a name that nothing else has"),
        ("--mu 0.2 --quantity peak", "keeps no quantity called 'peak'"),
        ("--mu 0.2 --quantity a=max(T)", "no field is called 'T'"),
        ("--mu 0.2 --points probes.csv --quantity a=integral(u)", "needs the whole domain"),
        ("--designs probes.csv", "a column for each of nu"),
        ("--designs none.csv", "no such file"),
    ],
)
def test_a_bad_request_is_refused_and_the_old_file_stays(predict, words, cause):
    Path("p.csv").write_text("old")
    status, _, messages = predict(f"{words} -o p.csv --force")
    assert (status, Path("p.csv").read_text()) == (2, "old") and cause in messages


@pytest.mark.parametrize("name", ["p.nc", "p.csv", "p.pvd"])
def test_a_run_that_fails_is_named_and_nothing_is_left(name):
    model = exact(lambda mu, t, x: [np.nan if mu[0] == 0.35 else 1.0])
    with pytest.raises(PredictionError, match=r"at nu = 0\.35: .*NaN"):
        bench.predict(model, name, [0.2, 0.3, 0.4, 0.35])
    assert list(Path().iterdir()) == []


def test_an_output_larger_than_the_disk_is_refused_at_once(monkeypatch):
    monkeypatch.setattr("bench.delivery.writing.BYTES_PER_VALUE", 2**50)
    with pytest.raises(InputError, match=r"too large: .*p\.nc"):
        bench.predict(exact(), "new/p.nc", [0.2])


def test_designs_outside_the_range_get_one_warning():
    with pytest.warns(OutsideTrainingWarning, match=r"nu = 0\.9 .* 2 of the 3 designs") as caught:
        list(exact().predict_many([0.7, 0.3, 0.9]))
    assert len(caught) == 1


def test_repeated_probes_are_prepared_for_once_and_moved_ones_again():
    model, probes = fitted(), np.array([[0.5]])
    assert model.query(0.2, points=probes).where is model.query(0.3, points=[[0.5]]).where
    probes += 0.2
    assert_allclose(model.predict(0.2, [0], probes).values, 1.7)
    assert_allclose(model.predict(0.2, [0], [[0.5]]).values, 1.5)


def test_a_model_that_steps_starts_each_design_from_its_own_state():
    model = fitted(lambda mu, t, x: [mu[0] * decay(mu, t, x)[0]], method=OperatorInference(rank=1))
    found = np.concatenate([batch.values for batch in model.predict_many([0.2, 0.5, 0.3])])
    assert_allclose(found, [model.predict(nu).values[0] for nu in (0.2, 0.5, 0.3)], rtol=1e-6)
    assert_allclose(found[:, 0, 0, 0], [0.2, 0.5, 0.3], rtol=1e-6)


def test_a_linear_model_predicts_without_jax_and_the_command_starts_without_the_readers():
    fitted().save("model.npz")
    script = (
        "import sys, bench.cli; print('problems.readers' in sys.modules)\n"
        f"words = ['predict', {str(Path('model.npz').absolute())!r}, '--mu', '0.2', '-o']\n"
        f"bench.cli.app([*words, {str(Path('p.nc').absolute())!r}], standalone_mode=False)\n"
        "print('jax' in sys.modules)"
    )
    words = run_python(script)
    assert (words[0], words[1], words[-1]) == ("False", "Wrote", "False")


def test_solve_takes_several_values_and_the_same_formats(rombench):
    assert rombench("solve", "advection", "--mu", "1.2", "--mu", "0.8", "-o", "runs.csv")[0] == 0
    table = pd.read_csv("runs.csv")
    assert table.speed.unique().tolist() == [1.2, 0.8]
    expected = np.exp(2 * (np.cos(table.x - 2 - table.speed * table.time) - 1))
    assert_allclose(table.u, expected, atol=1e-2)


def test_a_changed_plug_in_runs_only_if_the_command_names_it(rombench):
    plugin = Path(shutil.copy(Path(__file__).parents[3] / "examples/my_method.py", "."))
    fitted(method=bench.make_method("my_method.py:Polynomial")).save("model.npz")
    plugin.write_text(plugin.read_text() + "open('ran', 'w').close()\n")
    command = ["predict", "model.npz", "--mu", "0.25", "-o", "p.nc"]
    status, _, messages = rombench(*command)
    assert status == 2 and "--plugin FILE" in messages and not Path("ran").exists()
    assert rombench(*command, "--plugin", plugin)[0] == 0 and Path("ran").exists()
    plugin.write_text("")  # or the workers of later tests would run it again


def test_quantities_that_the_command_was_not_given_make_way_for_a_parameter():
    Path("designs.csv").write_text("u_max\n0.2\n")
    model = exact(names=("u_max",))
    bench.predict(model, "p.csv", designs="designs.csv", times=[0])
    row = pd.read_csv("p.csv").iloc[0].to_dict()
    assert row == pytest.approx({"u_max": 0.2, "time": 0, "u_min": 1, "u_mean": 1.5, "max(u)": 2})
    bench.predict(replace(model, quantities=("u=integral(u)",)), "p.nc", [0.2], times=[0])
    assert xarray.load_dataset("p.nc")["integral(u)"].item() == pytest.approx(1.5)


def test_labels_keep_a_column_though_their_title_is_taken():
    Path("designs.csv").write_text("sample,peak,nu\nA,low,0.2\nB,high,0.3\n")
    for name in ("p.csv", "p.nc"):
        bench.predict(exact(), name, designs="designs.csv", quantities="peak=max(u)")
    table, dataset = pd.read_csv("p.csv"), xarray.load_dataset("p.nc")
    assert table["sample"].tolist() == dataset.sample_label.values.tolist() == ["A", "B"]
    assert table.peak_label.tolist() == dataset.peak_label.values.tolist() == ["low", "high"]


def test_a_data_frame_and_its_rows_go_by_their_names():
    model = exact(designs=[(0, 0), (1, 1), (0, 1)], names=("a", "b"))
    designs = pd.DataFrame({"b": [0.2, 0.4], "a": [0.7, 0.9]})
    assert model.predict(designs.iloc[0]).parameters.tolist() == [[0.7, 0.2]]
    for mu, expected in ((designs, [0.7, 0.9]), ({"b": 0.2, "a": 0.7}, [0.7])):
        bench.predict(model, "p.nc", mu)
        assert xarray.load_dataset("p.nc").a.values.tolist() == expected


@pytest.mark.parametrize(
    "words",
    [
        "predict model.npz --mu 0.2 -o model.npz",
        "predict model.npz --designs designs.csv -o designs.csv",
        "export model.npz -o model.npz",
    ],
)
def test_an_output_never_replaces_the_model_or_the_designs(predict, rombench, words):
    before = (path := Path(words.split()[-1])).read_bytes()
    status, _, messages = rombench(*words.split(), "--force")
    assert (status, path.read_bytes()) == (2, before) and "a file of its own" in messages
