"""Training and queries on the stand-in card."""

from dataclasses import replace

import jax
import numpy as np
import pytest

from bench.planning.specs import make_method
from methods import Context, Query
from methods.neural.training import point_examples
from methods.surrogate import load_model
from methods.training.trainer import Chunk
from problems import Domain, Trajectories
from problems.device import use_device
from tests.release.values import DATA

LINE = Domain.grid({"x": np.linspace(0, 1, 400) ** 1.5})
PLACES, TIMES = np.array([[0.4], [0.5], [0.6]]), np.array([0.0, 0.1])
VALUES = np.tanh(50 * (LINE.points - (PLACES + TIMES)[..., None, None]))
FRONTS = Trajectories(PLACES, TIMES, VALUES, LINE, ("place",), ("u",))


@pytest.mark.parametrize(
    "options",
    [
        "points=8",
        *(pytest.param(o, marks=pytest.mark.slow) for o in ("point_fraction=0.5", "points=none")),
    ],
)
def test_batches_are_drawn_on_the_card_and_are_like_those_of_the_host(options, card, traffic):
    examples = point_examples(make_method(f"colora-d:snapshots=3,{options}"), FRONTS, 0)[0]
    numbers = np.arange(LINE.size, dtype="f4")[:, None]
    examples = replace(examples, inputs=np.arange(6), features=numbers)
    host = examples.draw(Chunk(np.arange(600)))
    with use_device(card):
        first = examples.draw(Chunk(np.arange(600), seed=1))
        traffic.reset()
        drawn, again = (examples.draw(Chunk(np.arange(600))) for _ in range(2))
    assert (traffic.sent, traffic.fetches) == (0, 0)
    assert all(isinstance(each, jax.Array) for each in drawn)
    drawn = jax.tree.map(np.asarray, drawn)
    np.testing.assert_equal(drawn, jax.tree.map(np.asarray, again))
    assert (drawn.inputs != first.inputs).any()
    assert (np.sort(drawn.inputs.reshape(-1, 6)) == np.arange(6)).all()  # in whole passes

    scaled = examples.snapshots.scales.encode(VALUES.reshape(6, -1, 1))
    points = drawn.features[..., 0].astype(int)
    np.testing.assert_allclose(drawn.values, scaled[drawn.inputs[..., None], points], atol=1e-6)

    def moments(batch, snapshot):
        """Two integrals, and the share of the points that lie in the front."""
        own = batch.inputs == snapshot
        x, weights = batch.features[own][..., 0] / LINE.size, batch.weights[own]
        near = abs(batch.values[own] - scaled[snapshot, -1]) > 1e-2
        return weights.sum(), (x**2 * weights).sum(), near.mean()

    for snapshot in range(6):
        np.testing.assert_allclose(moments(drawn, snapshot), moments(host, snapshot), rtol=0.02)


def test_data_that_is_too_large_for_the_card_is_drawn_on_the_host(card, monkeypatch):
    monkeypatch.setattr("methods.training.snapshots.CARD_BYTES", 1000)
    examples = point_examples(make_method("colora-d"), FRONTS, 0)[0]
    with use_device(card):
        assert isinstance(examples.draw(Chunk(np.arange(2))).values, np.ndarray)


@pytest.mark.slow
def test_a_fit_sends_its_data_once_and_learns_as_on_the_host(card, traffic, monkeypatch):
    monkeypatch.setattr("methods.training.trainer.CHUNK_STEPS", 250)
    method = make_method("colora-d:steps=600,layers=3,width=8,optimizer=adam")
    sent, losses = [], []
    for device in (type(card)(), card):
        with use_device(device):
            traffic.reset()
            curve = {}
            method.fit(FRONTS, None, Context(loss=curve.__setitem__))
        sent.append(traffic.sent)
        losses.append(curve[600])
    assert sent[1] < 10 * VALUES.nbytes < sent[0] / 20
    assert losses[1] == pytest.approx(losses[0], rel=0.2) and losses[1] < curve[50] / 2


@pytest.mark.slow
def test_an_operator_sends_no_frames_while_it_trains():
    pytest.importorskip("neuralop")
    import torch

    from methods.operators.stepper import TorchRollout
    from methods.operators.training import JumpExamples, _untrained

    data = replace(FRONTS, domain=Domain.box({"x": (0, 1)}, LINE.size))
    model, states = _untrained(make_method("ffno:width=4,layers=1,modes=2,batch=2"), data)
    stepper, given = TorchRollout(model, torch.device("cpu")), []
    examples = JumpExamples(stepper, states, model.parameters.encode(data.parameters))
    stepper.tensor = lambda values, send=stepper.tensor: given.append(values) or send(values)
    assert examples.backpropagate(np.random.default_rng(0)) > 0
    assert max(each.size for each in given if isinstance(each, np.ndarray)) == 2


@pytest.mark.parametrize(
    "name",
    ["colora-d"] + [pytest.param(name, marks=pytest.mark.slow) for name in ("deeponet", "gplasdi")],
)
def test_a_batch_of_queries_takes_no_more_calls_for_being_larger(name, card, traffic):
    surrogate = load_model(DATA / "models-v2-all" / f"{name}.npz")
    model, frames, calls = surrogate.model, surrogate.first_frames, []
    queries = [
        Query(np.array([mu]), 0.0, frames.values[0, 0], np.array([0.15, 0.4]), frames.domain)
        for mu in (0.8, 0.9, 1.0, 1.1, 1.2)
    ]
    on_the_cpu = model.predict(queries[-1])
    with use_device(card):
        for batch in (queries[:2], queries[:2], queries, queries):
            traffic.reset()
            answers = model.predict_batch(batch)
            calls.append(len(traffic.programs))
    assert calls[1] == calls[3] > 0
    assert name != "colora-d" or (calls[3], traffic.fetches) == (1, 1)
    assert abs(answers[-1] - on_the_cpu).max() < 1e-3 * np.ptp(on_the_cpu)
