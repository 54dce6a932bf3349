"""What the networks train on does not depend on a field's zero or unit, or on round-off."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bench import make_method
from methods import Context, Query
from methods.field_scaling import FieldScales
from methods.latent.neural_field import ScaledRuns
from methods.neural.training import point_examples
from methods.training.sampling import floored
from methods.training.trainer import Chunk
from tests.methods.baseline_data import sample

PLAIN = sample(lambda x, t, a: [a * t * np.sin(x - t), np.exp(np.cos(x + a * t))], [1, 2, 4])
NOISE = 1e-16 * np.random.default_rng(0).normal(size=PLAIN.values[..., :1].shape)
REWRITTEN = replace(
    PLAIN,
    values=np.concatenate([NOISE, PLAIN.values * [4, 1e-3] + [101325, -20]], axis=-1),
    field_names=("w", "p", "c"),
)


@pytest.mark.parametrize("options", ["points=none", "points=none,point_fraction=0.5"])
def test_a_network_gets_the_same_values_with_the_same_weights(options):
    method = make_method(f"colora-d:steps=2,{options}")
    plain, rewritten = (
        point_examples(method, data, 0)[0].draw(Chunk(np.arange(2))) for data in (PLAIN, REWRITTEN)
    )
    assert not rewritten.values[..., 0].any()
    assert_allclose(rewritten.values[..., 1:], plain.values, atol=1e-6)
    assert_allclose(rewritten.weights, plain.weights, rtol=1e-5)


def test_a_round_off_field_gets_no_code():
    plain, rewritten = (ScaledRuns(make_method("dino"), data) for data in (PLAIN, REWRITTEN))
    assert_allclose(rewritten.values, plain.values, atol=1e-6)


def test_an_operator_weighs_its_frames_alike_and_holds_a_round_off_field():
    pytest.importorskip("neuralop")
    import torch

    from methods.operators.stepper import TorchRollout
    from methods.operators.training import JumpExamples, _untrained

    def examples(data):
        model, states = _untrained(make_method("ffno:width=4,layers=1,modes=2"), data)
        return JumpExamples(
            TorchRollout(model, torch.device("cpu")),
            states,
            model.parameters.encode(data.parameters),
        )

    plain, rewritten = examples(PLAIN), examples(REWRITTEN)
    assert_allclose(rewritten.states[..., 1:], plain.states, atol=1e-5)
    assert_allclose(plain.states.reshape(-1, 2).std(axis=0), 1, rtol=1e-4)
    assert_allclose(rewritten.sizes, plain.sizes, rtol=1e-5)
    stepper = rewritten.stepper
    assert stepper.model.change == pytest.approx(plain.stepper.model.change)
    inputs = (rewritten.states[:, 0, 0], np.zeros(3, int), rewritten.parameters, np.full(3, 0.1))
    moved = stepper.jump(*inputs).numpy(force=True) != inputs[0]
    assert moved.any(axis=(0, 1)).tolist() == [False, True, True]


def test_a_flat_run_does_not_outweigh_the_others():
    assert floored(np.array([0, 1e-16])).tolist() == [1, 1]
    assert floored(np.array([0, 1e-9])).tolist() == [1e-3, 1e-3]
    assert floored(np.array([0, 4.0])).tolist() == [0.02, 4]


@pytest.mark.parametrize(
    ("mean", "scale", "dtype"),
    [(3, 0.5, "f4"), (0, 0, "f4"), (101325, 4, "f8"), (0.1, 0, "f8"), (0, 1e-20, "f8")],
)
def test_answers_are_in_float32_only_where_that_holds_the_fields(mean, scale, dtype):
    assert FieldScales(np.array([0, mean]), np.array([1, scale])).dtype == dtype


def test_fields_that_never_vary_are_answered_exactly():
    data = replace(PLAIN, values=np.full_like(PLAIN.values, [101325.123, 0]))
    model = make_method("deeponet:steps=3,layers=1,width=2,basis=2,optimizer=adam").fit(
        data, None, Context()
    )
    query = Query(data.parameters[0], 0.0, data.values[0, 0], data.times, data.domain)
    assert (model.predict(query) == data.values[0]).all()
