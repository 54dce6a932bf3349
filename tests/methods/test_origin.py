"""Runs whose first frame comes a step after their loads begin, as CalculiX writes them."""

from dataclasses import replace

import numpy as np
import pytest

from problems import InputError
from tests.methods.linear.late_frames import POINTS, WITH_DELAYS, first_frame_missing

pytestmark = pytest.mark.filterwarnings("ignore::methods.surrogate.OutsideTrainingWarning")


def miss(model, run, **options):
    found = model.predict(run.parameters[0], run.times, inputs=run.inputs[0], **options)
    return np.abs(found.values - run.values).max() / np.ptp(run.values)


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({}, 1e-4),
        ({"designs": [[]]}, 1e-4),
        ({"hold": "step", "first": 3.0}, 1e-4),
        ({"first": np.cos(3 * POINTS)}, 1e-3),
        ({"designs": [[0.8], [0.8], [0.9], [1.1], [1.2], [1.2]]}, 1e-3),
        ({"is_implicit": True}, 1e-3),
        ({"is_implicit": True, **WITH_DELAYS}, 5e-4),
    ],
    ids=["rest", "one run", "warm", "uneven", "parameters", "implicit", "implicit with delays"],
)
def test_a_prediction_is_right_from_the_first_frame_on(options, tolerance):
    model, run = first_frame_missing(**options)
    later = run.select(frames=range(1, len(run.times)))
    usual = model.first_frames.values[:, 0].mean(axis=0)
    assert miss(model, later) < tolerance < miss(model, later, initial=usual) / 10


def test_it_starts_where_the_runs_did():
    model, run = first_frame_missing(first=3.0)
    assert miss(model, run) < 1e-3
    with pytest.raises(InputError, match="starts at t = 1, but is needed from t = 0"):
        model.predict(inputs=run.inputs[0].shifted(1))
    with pytest.raises(InputError, match="before that of the given state, 1"):
        miss(model, run, initial=run.values[0, 1])


def test_signals_that_did_not_act_before_the_first_frame_do_not_move_the_start():
    model, run = first_frame_missing()
    frames = model.first_frames
    resting = replace(model, first_frames=replace(frames, values=0 * frames.values))
    assert resting.query(inputs=run.inputs[0]).start_time == 1
    assert model.query(inputs=run.inputs[0]).start_time == 0
