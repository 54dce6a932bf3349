"""Training and queries on the stand-in card."""

from dataclasses import replace

import jax
import numpy as np
import pytest

from bench.planning.specs import make_method
from methods import Context, Query
from methods.contract import PredictionError
from methods.neural.training import point_examples
from methods.surrogate import load_model
from methods.training.card_sampling import standard_noise
from methods.training.trainer import Chunk, Trainer
from problems import Domain, Trajectories
from problems.device import use_device
from problems.registry import get_equation
from tests.methods.baseline_data import sample, wave
from tests.methods.test_every_method import NETWORKS
from tests.release.values import DATA

LINE = Domain.grid({"x": np.linspace(0, 1, 400) ** 1.5})
PLACES, TIMES = np.array([[0.4], [0.5], [0.6]]), np.array([0.0, 0.1])
VALUES = np.tanh(50 * (LINE.points - (PLACES + TIMES)[..., None, None]))
FRONTS = Trajectories(PLACES, TIMES, VALUES, LINE, ("place",), ("u",))
WAVES = sample(wave, [0.5, 1.0, 1.5])
IN_TORCH = ("ffno", "fno", "unet")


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


@pytest.mark.parametrize(
    "spec",
    [
        *(f"{name}:{options}" for name, options in NETWORKS.items() if name not in IN_TORCH),
        f"dino:{NETWORKS['dino']},epochs=1",
        f"coral:{NETWORKS['coral']},epochs=1",
    ],
)
@pytest.mark.slow
def test_every_network_takes_its_training_data_from_the_card(spec, card, monkeypatch):
    """The host may choose rows, and add a few numbers such as the lengths of steps."""
    method, batches = make_method(spec), []

    def draw_only(self, stage, weights, steps):
        batches.append(jax.tree.leaves(stage.draw(Chunk(np.arange(2)))))
        return weights

    monkeypatch.setattr(Trainer, "run", draw_only)
    with use_device(card):
        (method.prerequisite() or method).fit(WAVES, get_equation("advection"), Context())
    assert batches
    for leaves in batches:
        floats = [leaf for leaf in leaves if leaf.dtype.kind == "f"]
        from_host = sum(leaf.size for leaf in floats if isinstance(leaf, np.ndarray))
        assert from_host <= sum(leaf.size for leaf in floats) / 10


def test_the_noise_of_a_card_is_standard_normal_and_follows_the_seed(card):
    with use_device(card):
        first, again, other = (standard_noise(np.random.default_rng(s), (9999,)) for s in (0, 0, 1))
    first, again, other = map(np.asarray, (first, again, other))
    assert (first == again).all() and (first != other).any()
    assert (first.mean(), first.std()) == pytest.approx((0, 1), abs=0.03)


@pytest.mark.slow
def test_an_operator_sends_no_frames_while_it_trains(card):
    pytest.importorskip("neuralop")
    from methods.operators.stepper import TorchRollout
    from methods.operators.training import JumpExamples, _untrained

    model, states = _untrained(make_method("ffno:width=4,layers=1,modes=2,batch=2,noise=1"), WAVES)
    stepper, given = TorchRollout(model, card.for_torch()), []
    examples = JumpExamples(stepper, states, model.parameters.encode(WAVES.parameters))
    send = stepper.tensor
    stepper.tensor = lambda values, *dtype: given.append(values) or send(values, *dtype)
    with use_device(card):
        assert examples.backpropagate(np.random.default_rng(0)) > 0
    assert max(each.size for each in given if isinstance(each, np.ndarray)) <= 4


def stored(name):
    """Return a small trained model, and three queries of it."""
    surrogate = load_model(
        DATA / ("models-v3" if name in ("ldnet", "unet") else "models-v2-all") / f"{name}.npz"
    )
    frames = surrogate.first_frames
    first = (frames.times[0], frames.values[0, 0], np.array([0.15, 0.4]), frames.domain)
    queries = [Query(share * frames.parameters.mean(axis=0), *first) for share in (0.9, 1, 1.1)]
    return surrogate.model, queries


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (name != "colora-d")) for name in NETWORKS],
)
def test_every_network_answers_a_batch_with_one_return_to_the_host(
    name, card, traffic, monkeypatch
):
    model, queries = stored(name)
    if name in IN_TORCH:
        pytest.importorskip("neuralop")
        import torch

        def fetch(self, force, numpy=torch.Tensor.numpy):
            traffic.programs.append("the work that was queued")
            return numpy(self, force=force)

        monkeypatch.setattr(torch.Tensor, "numpy", fetch)
        model = replace(model, stride=1)
        assert model.times[2] < queries[0].times[-1]  # so it takes several jumps
    on_the_cpu = model.predict_batch(queries)
    with use_device(card):
        model.predict_batch(queries[::-1])
        traffic.reset()
        on_the_card = model.predict_batch(queries)
    assert len(traffic.programs) == 1
    assert on_the_card.dtype == on_the_cpu.dtype
    assert abs(on_the_card - on_the_cpu).max() < 1e-3 * np.ptp(on_the_cpu)


@pytest.mark.slow
def test_a_query_in_one_call_still_names_its_failure(card):
    model, queries = stored("dino")
    weights = jax.tree.map(lambda weight: 100 * weight, model.ode.weights)
    with use_device(card), pytest.raises(PredictionError, match="latent ODE blew up by t = "):
        replace(model, ode=replace(model.ode, weights=weights)).predict(queries[0])
