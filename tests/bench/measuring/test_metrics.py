import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from bench.measuring.evaluation import Evaluation
from bench.measuring.metrics import invariant_drift, score
from problems import Domain, Trajectories, make_split

fields = arrays(float, (3, 4, 2), elements=st.floats(0.1, 10))


def test_errors_by_hand():
    truth = np.array(
        [[[1.0], [1.0]], [[3.0], [1.0]]]
    )  # with weights 1 and 3, squared norms 4 and 12
    first, second = (
        truth + np.array([[[2], [0]], [[0], [0]]]),
        truth + np.array([[[0], [0]], [[1], [0]]]),
    )
    result = score([(truth, first), (truth, second)], np.array([1.0, 3.0]))
    assert (result.per_run, result.rel_error, result.worst_rel_error) == ([0.5, 0.25], 0.375, 0.5)
    assert result.mse == (4 + 1) / 8
    assert result.per_time == pytest.approx([1 / 2, 12**-0.5 / 2])


def test_a_large_field_does_not_hide_a_small_one():
    truth = np.array([[[1e6, 1.0]]])
    result = score([(truth, truth * [1, 0.5])], np.ones(1))
    assert result.rel_error < 1e-6 and result.per_field == [0, 0.5]


def test_an_error_relative_to_zero_is_undefined():
    zero = np.zeros((1, 2, 1))
    assert (
        score([(zero, zero + 1)], np.ones(2)).rel_error,
        score([(zero, zero)], np.ones(2)).rel_error,
    ) == (
        None,
        None,
    )


@given(fields, fields, st.floats(1e-25, 1e25), st.floats(1e-3, 1e3))
def test_the_relative_error_has_no_unit(truth, prediction, unit, length):
    weights = np.arange(1.0, 5)
    scaled = score(
        [((unit * truth).astype(np.float32), (unit * prediction).astype(np.float32))],
        length * weights,
    )
    assert scaled.rel_error == pytest.approx(
        score([(truth, prediction)], weights).rel_error, rel=1e-5, abs=1e-6
    )


@given(fields, st.floats(0, 3))
def test_a_scaled_truth_errs_by_its_factor(truth, factor):
    assert score([(truth, factor * truth)], np.ones(4)).rel_error == pytest.approx(abs(factor - 1))


def test_the_centered_error_by_hand_takes_the_worst_field_and_no_constant_one():
    truth = np.array([[[293.0, 1.0, 0.1], [296.0, 3.0, 0.1]]])
    prediction = truth + np.array([[[0, 0.1, 0], [1, 0, 1e-9]]])
    result = score([(truth, prediction)], np.array([2.0, 1.0]), np.array([294, 2, 0.3 / 3]))
    assert result.centered_error == pytest.approx(6**-0.5) and result.rel_error < 3e-3


@given(fields, fields, st.floats(1e-6, 1e6), st.floats(-1e3, 1e3))
def test_the_centered_error_has_no_unit_and_no_zero(truth, prediction, unit, zero):
    def error(change):
        pairs = [(change(truth), change(prediction))]
        return score(pairs, np.arange(1.0, 5), change(np.array([0.0, 11.0]))).centered_error

    moved = error(lambda values: (values + zero) * [unit, 1])
    assert moved == pytest.approx(error(lambda values: values), rel=1e-6, abs=1e-9)


def test_the_centre_is_the_weighted_mean_of_the_training_data_alone():
    values = np.broadcast_to([[0.0], [4.0]], (1, 10, 2, 1)).copy()
    values[:, 8:] = 1000
    domain = Domain.scattered([[0.0], [1.0]], ("x",), np.array([3.0, 1.0]))
    data = Trajectories(np.zeros((1, 0)), np.arange(10.0), values, domain, (), ("u",))
    assert Evaluation.of(data, make_split(data, "forecast"), None).means.tolist() == [1]


def test_drift_by_hand():
    values = np.array([[1.0, 1.0], [4.0, 0.0], [1.0, 1.5], [0.0, 1.0]])[..., None]
    assert invariant_drift(values, np.array([1.0, 3.0]), [lambda u: u[0]]) == 1.5 / 4


def test_the_frame_that_a_query_starts_from_is_given_and_not_scored():
    values = np.arange(1.0, 11).reshape(1, 10, 1, 1)
    data = Trajectories(
        np.zeros((1, 0)), np.arange(10.0), values, Domain.grid({"x": [0]}), (), ("u",)
    )
    evaluation = Evaluation.of(data, make_split(data, "forecast"), None)
    assert (
        evaluation.query().start_time,
        evaluation.query().initial.item(),
        evaluation.query().times.tolist(),
    ) == (
        7,
        8,
        [7, 8, 9],
    )
    assert evaluation.score(lambda run: np.array([99.0, 9, 8]).reshape(3, 1, 1)).mse == 2


def test_a_field_of_round_off_has_no_error_of_its_own():
    wave = np.sin(np.linspace(0, 6, 32)) * np.arange(1, 13).reshape(4, 3, 1)
    noise = 1e-16 * np.random.default_rng(0).normal(size=wave.shape)
    line, values = Domain.box({"x": (0, 1)}, 32), np.stack([wave, noise], axis=-1)
    data = Trajectories(np.c_[0:4.0], np.arange(3.0), values, line, ("a",), ("u", "w"))
    evaluation = Evaluation.of(data, make_split(data), None)
    found = evaluation.score(lambda run: evaluation.truth.values[run] * [1.01, 0])
    assert found.per_field == [pytest.approx(0.01), None]
    assert found.centered_error == pytest.approx(0.01, rel=0.01)
