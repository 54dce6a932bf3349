"""Predictions for files in other units than the dataset's, and on a moving mesh."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bench
from bench.delivery.predicting import predict
from problems import InputError, read_dataset, write_dataset
from problems.readers.queries import read_state
from tests.bench.delivery.models import decay, exact, fitted, runs_of
from tests.problems.test_motion import square

UNITS = {"nu": "1/s", "x": "m", "u": "K"}


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(name, text):
    Path(name).write_text(text)
    return Path(name)


@pytest.mark.parametrize("table", ["nu [1/min]\n12", "case,nu\n,1/min\na,12", "nu\n0.2"])
def test_a_saved_model_answers_in_the_datasets_units(table):
    fitted(units=UNITS).save("model.npz")
    points = saved("p.csv", "x (mm)\n500")
    predict("model.npz", "p.nc", designs=saved("d.csv", table), points=points)
    run = read_dataset("p.nc").data
    assert (run.units, run.parameters.tolist()) == (UNITS, [[0.2]])
    assert_allclose(run.values[0, -1], 1.5 * np.exp(-0.4), rtol=1e-3)


def test_a_design_in_a_unit_of_another_kind_is_refused():
    with pytest.raises(InputError, match=r"d\.csv: nu is in kW, which cannot be converted"):
        predict(exact(units=UNITS), "p.nc", designs=saved("d.csv", "nu [kW]\n0.2"))


def test_a_state_and_its_points_are_converted():
    like = runs_of(decay, units=UNITS).starts()
    state = read_state(saved("s.csv", "x [cm],u [mK]\n0,1000\n100,2000"), like)
    assert_allclose(state, like.values[0, 0])
    other = like.select([0])
    write_dataset("s.nc", replace(other, values=1000 * other.values, units={"u": "mK"}))
    assert_allclose(read_state(Path("s.nc"), like), like.values[0, 0])


def test_a_state_with_only_some_of_the_axes_is_not_taken_in_its_order():
    like = runs_of(decay, square(1))
    with pytest.raises(InputError, match="a column for each of x, y"):
        read_state(saved("s.csv", "x,u\n1,1\n0,2\n1,3\n0,4"), like)


def test_suggestions_feed_back_as_designs():
    write_dataset("data.nc", runs_of(decay, units=UNITS))
    model = bench.fit("data.nc", "interp", isolate=False)
    runs = bench.suggest(model, 2)
    runs.to_csv("next.csv", index=False)
    predict(model, "p.csv", designs="next.csv")
    assert_allclose(pd.read_csv("p.csv").nu, runs.nu)


def test_a_summary_has_the_mean_over_the_predicted_shape():
    def taper(mu, t, points):
        return [points[:, 0], 0.0, mu[0] * t * points.prod(axis=1)]

    model = exact(taper, square(), ("u", "displacement_x", "displacement_y"))
    predict(model, "p.csv", designs=saved("d.csv", "nu\n0.5"))
    assert_allclose(pd.read_csv("p.csv").u_mean, 5 / 9, rtol=5e-3)
