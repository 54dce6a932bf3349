"""The trainer on a toy loss, and every network's `seconds` by a clock that counts its readings."""

from dataclasses import replace
from itertools import count

import jax
import numpy as np
import optax
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench import make_method
from methods import Context, archive
from methods.latent.dino import Dino
from methods.registry import METHODS
from methods.training.budget import Budget
from methods.training.soap import scheduled_soap
from methods.training.trainer import REPORT_STEPS, Chunk, Stage, Trainer
from problems import InputError
from problems.registry import get_equation
from tests.methods.baseline_data import query, sample, wave

START = np.zeros((1, 1), np.float32)
TOY = Stage(
    jax.value_and_grad(lambda weight, target: ((weight - target) ** 2).sum()),
    lambda chunk: 1 + chunk.generator.standard_normal(len(chunk), np.float32),
    lambda steps: optax.inject_hyperparams(optax.sgd)(10 / steps, 0.5),
)
FIELD = "latent_dim=2,width=2,layers=1,hidden=2,snapshots=2,segments=2,horizon=1,points=8"
AUTOENCODER = "optimizer=adam,rank=2,layers=1,outer_width=2,encoder_width=2,latent_dim=1"
TINY = {
    "colora-d": "optimizer=adam,layers=2,width=2,hyper_width=2,snapshots=2",
    "deeponet": "optimizer=adam,layers=1,width=2,basis=2,snapshots=2",
    "crom": "optimizer=adam,layers=1,width=2,snapshots=2,stepping=linear,substeps=1",
    "mp-pde": "optimizer=adam,layers=1,width=2,neighbours=2,nodes=16,pushforward=0",
    "dino": f"optimizer=adam,{FIELD}",
    "coral": f"optimizer=adam,{FIELD}",
    "gplasdi": AUTOENCODER,
    "pod-dl-rom": f"{AUTOENCODER},dynamics_layers=1",
    "ldnet": "optimizer=adam,latent_dim=2,hidden=2,layers=1,width=2,snapshots=2",
    "ffno": "width=2,layers=1,modes=2,batch=1",
    "fno": "width=2,layers=1,modes=2,batch=1",
    "unet": "width=2,stages=1,batch=1",
}


@pytest.fixture
def clock(monkeypatch):
    """A second passes at each reading."""
    monkeypatch.setattr("methods.training.budget.perf_counter", count().__next__)


def two_stages(options, context):
    trainer = Trainer(options, context, steps=options.steps, ode_steps=options.ode_steps)
    weight = trainer.train("ode_steps", TOY, trainer.train("steps", TOY, START))
    return weight, trainer.budget.repeating(options)


@pytest.mark.parametrize("seconds", [None, 100])
@pytest.mark.parametrize("stop", [2, 5])
def test_a_fit_resumes_in_either_stage_to_the_same_weights(
    tmp_path, monkeypatch, clock, stop, seconds
):
    monkeypatch.setattr("methods.training.checkpoint.CHECKPOINT_SECONDS", -1)
    monkeypatch.setattr("methods.training.trainer.CHUNK_STEPS", 70)
    options, calls, unbroken = Dino(steps=130, ode_steps=150, seconds=seconds), [], []

    def interrupt(done, total):
        calls.append(done)
        if len(calls) == stop:
            raise KeyboardInterrupt

    context = Context(progress=interrupt, checkpoints=tmp_path)
    with pytest.raises(KeyboardInterrupt):
        two_stages(options, context)
    resumed, taken = two_stages(options, context)
    assert resumed == two_stages(taken, Context(loss=lambda done, _: unbroken.append(done)))[0]
    assert calls == sorted([*unbroken, calls[stop]])
    assert calls[-1] == taken.steps + taken.ode_steps


def test_it_takes_exactly_its_steps_and_reports_their_mean_loss():
    counting = Stage(
        lambda weight, step: (step, -jax.numpy.ones_like(weight)),
        lambda chunk: chunk.steps.astype(np.float32),
        lambda steps: optax.sgd(1.0),
    )
    losses = {}
    assert (
        Trainer(Dino(), Context(loss=losses.__setitem__), steps=53).train("steps", counting, START)
        == 53
    )
    assert losses == {50: 24.5, 53: 51}


def test_divergence_is_named():
    with pytest.raises(FloatingPointError, match="diverged by step 50"):
        Trainer(Dino(), Context()).run(TOY, START + np.inf, 100)


def test_one_compilation_of_soap_serves_any_length_and_rate():
    def source(*numbers):
        optimizer = scheduled_soap(*numbers)
        state = jax.eval_shape(optimizer.init, START)
        return jax.jit(optimizer.update).lower(START, state, START).as_text()

    assert source(1e-2, 100, 10.0, 0.0) == source(4e-3, 10**9, 5.0, 3.0)


@given(st.integers(1, 20), st.integers(1, 20), st.integers(1, 29))
def test_each_epoch_takes_every_row_wherever_the_chunks_are_cut(rows, size, cut):
    steps, batches = np.arange(40), -(-rows // size)
    whole = Chunk(steps).rows(rows, size)
    assert (
        np.concatenate([Chunk(part).rows(rows, size) for part in np.split(steps, [cut])]) == whole
    ).all()
    assert set(whole[batches : 2 * batches].flat) == set(range(rows))


def test_quick_steps_are_timed_in_calls_as_long_as_the_trainings(clock):
    """By this clock, a call takes a second whatever its steps."""
    steps = Trainer(Dino(seconds=2000), Context(), steps=1).steps("steps", TOY, START)
    assert steps / REPORT_STEPS == pytest.approx(1900, rel=0.02)


def test_the_stages_share_the_seconds_in_proportion_to_their_steps(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("methods.training.budget.perf_counter", lambda: now[0])

    def trial(pace):
        now[0] += 5  # to compile
        for done in count(1):
            now[0] += pace
            yield done

    budget, spent = Budget(100, {"first": 100, "second": 300}), []
    for name, pace in (("first", 0.01), ("second", 0.1)):
        spent.append(pace * budget.steps(name, trial(pace)))
        now[0] += spent[-1]
    assert now[0] == pytest.approx(100, abs=0.1)
    assert spent[1] / spent[0] == pytest.approx(3, rel=0.15)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name != "colora-d")) for name in TINY]
)
@pytest.mark.slow
def test_a_timed_fit_holds_the_steps_that_repeat_it(name, clock, tmp_path):
    if name in ("ffno", "fno", "unet"):
        pytest.importorskip("neuralop")
    data, equation = sample(wave, [0.5, 1.0, 1.5]), get_equation("advection")
    method = make_method(f"{name}:{TINY[name]},seconds=20")
    archive.save(method.fit(data, equation, Context()), tmp_path / "model.npz")
    timed, totals = archive.load(tmp_path / "model.npz"), []
    assert timed.options.seconds is None and timed.options.steps != method.steps
    again = timed.options.fit(data, equation, Context(progress=lambda *told: totals.append(told)))
    asked = query(wave, 0.8, times=data.times[:2])
    np.testing.assert_array_equal(again.predict(asked), timed.predict(asked))
    assert totals[-1][0] == totals[-1][1]


def test_every_network_takes_seconds():
    costly = [method for name in METHODS.built_in if (method := make_method(name)).is_costly]
    assert {replace(method, seconds=5).seconds for method in costly} == {5}


@pytest.mark.parametrize("spec", ["dino:epochs=1", "ffno:epochs=1", "gplasdi:greedy=1"])
def test_seconds_are_refused_beside_another_length(spec):
    with pytest.raises(InputError, match="seconds"):
        make_method(f"{spec},seconds=1")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "steps"),
    [
        ("dino", "epochs=60", 60 * 2),
        ("coral", "epochs=60", 60 * (32 + 2)),
        ("gplasdi", "greedy=60,steps=200,rollout_steps=0", 200),
        ("pod-dl-rom", "validation=0.2,steps=2100", 2100),
    ],
)
def test_the_authors_recipes_take_their_steps_and_lower_the_loss(name, options, steps):
    losses, method = {}, make_method(f"{name}:{TINY[name]},{options}")
    method.fit(sample(wave, [0.5, 1.0, 1.5]), None, Context(loss=losses.__setitem__))
    assert max(losses) == steps
    first, second, *_ = losses.values()
    assert second < first
