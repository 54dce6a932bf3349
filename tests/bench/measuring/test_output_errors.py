import json
from dataclasses import replace

import numpy as np
import pytest

import bench
from bench.measuring.output_errors import scaled_outputs
from bench.presentation.figures.outputs import charts
from methods import PredictionError
from problems import Dataset, Domain, InputError, Output, Trajectories, make_split, write_dataset

# u = mu^2 t x. Between the runs at 1 and 3, linear interpolation gives 5 t x in place of 4 t x.
MUS, TIMES, DOMAIN = np.array([1.0, 2, 3]), np.array([0.0, 1, 2]), Domain.grid({"x": [0.0, 1, 2]})
VALUES = np.einsum("m,k,nc->mknc", MUS**2, TIMES, DOMAIN.points)
DATA = Trajectories(MUS[:, None], TIMES, VALUES, DOMAIN, ("mu",), ("u",))
SPLIT = make_split(DATA, test=[2])
QUICKLY = {"timed": False, "isolate": False}


class WithFlux(Dataset):
    def outputs(self):
        return [Output("flux", lambda frames, mu: mu[0] * frames[:, 1, 0])]


def test_errors_and_curves_are_those_worked_out_by_hand():
    quantities = ["peak=max(u)", "floor=min(u)"]
    results = bench.execute(
        bench.Plan(WithFlux("ramp", DATA), "interp", quantities=quantities, **QUICKLY)
    )
    (record,) = results.records
    expected = {"flux": 2 * 2 / 54, "peak": 2 * 2 / 36, "floor": None}
    assert record.row.output_errors == pytest.approx(expected)
    assert record.details["outputs"]["peak"] == {"truth": [8, 16], "predicted": [10, 20]}
    assert "flux 7.41e-2, peak 1.11e-1, floor -" in bench.render(results)
    (chart,) = charts(results)
    drawn = [line.get_ydata().tolist() for line in chart.figure.axes[1].lines]
    assert drawn == [[10, 20], [8, 16]]


def test_the_range_is_of_training_frames_alone():
    peak = Output("peak", lambda frames, mu: frames.max(axis=(1, 2)))
    assert scaled_outputs([peak], DATA, make_split(DATA, test=[3]))[0].range == 16
    assert scaled_outputs([peak], DATA, make_split(DATA, "forecast"))[0].range == 18


def test_an_output_that_is_not_finite_is_named():
    root = Output("root", lambda frames, mu: np.sqrt(frames[:, 1, 0]))
    (scaled,) = scaled_outputs([root], DATA, SPLIT)
    with pytest.raises(PredictionError, match="output root of the prediction"):
        scaled.curves([(VALUES[1], -VALUES[1])], MUS[1:2])
    with np.errstate(invalid="ignore"), pytest.raises(InputError, match="root is NaN"):
        scaled_outputs([root], replace(DATA, values=-VALUES), SPLIT)


def test_a_changed_quantity_is_scored_anew(rombench):
    write_dataset("ramp.nc", DATA)
    command = ["--debug", "run", "ramp.nc", "--method", "interp", "--errors-only", "--quantity"]
    for quantity, expected in (("q=max(u)", 1 / 9), ("q=min(u)", None)):
        assert rombench(*command, quantity)[0] == 0
        (row,) = json.loads(rombench("table", "runs", "--format", "json")[1])
        assert row["output_errors"] == pytest.approx({"q": expected})


@pytest.mark.parametrize(
    ("quantity", "message"), [("flux=max(u)", "two outputs called flux"), ("q=max(T)", "no field")]
)
def test_a_bad_quantity_is_refused(quantity, message):
    with pytest.raises(InputError, match=message):
        bench.run(WithFlux("ramp", DATA), "interp", quantities=quantity, **QUICKLY)
