"""DINo, CORAL and their latent ODE. The longer fits are among the benchmarks."""

from dataclasses import replace

import jax
import numpy as np
import pytest

from bench import make_method
from methods import archive
from methods.contract import STEPS_IN_TIME, PredictionError
from methods.latent import dino, latent_ode
from methods.latent.coral import Coral, CoralModel, Siren
from methods.latent.dino import Dino
from methods.latent.latent_ode import LatentODE, StateMap
from methods.latent.neural_field import ScaledRuns
from methods.latent.sine import cosine, sine
from problems import Domain
from problems.errors import InputError
from tests.methods.baseline_data import LINE, error, fit, query, sample


def wave(x, t, speed):
    return np.sin(x - speed * t) + 0.02 * np.cos(2 * (x - speed * t))


WAVES = sample(wave, np.linspace(0.5, 1.5, 6))
SIREN = Siren(frequency=3.0)


def random(seed=0):
    return np.random.default_rng(seed)


def count(weights):
    return sum(leaf.size for leaf in jax.tree.leaves(weights))


@pytest.mark.parametrize(
    ("name", "problem", "axes", "fields", "published"),
    [
        ("dino", "wave", 2, 2, 208_936),
        ("dino", "navier-stokes", 2, 1, 666_920),
        ("dino", "shallow-water", 3, 2, 2_679_924),
        ("dino", "shallow-water-t42", 3, 2, 2_679_924),
        ("coral", "navier-stokes", 2, 1, 740_101),
        ("coral", "shallow-water", 3, 2, 2_237_447),
        ("coral", "shallow-water-t42", 3, 2, 2_237_447),
    ],
)
def test_the_published_sizes_have_the_authors_counts(name, problem, axes, fields, published):
    method = make_method(name, "paper", problem)
    assert problem == "navier-stokes" or not method.parameters  # which has none
    decoder = method.decoder_weights(random(), axes, method.latent_dim)
    ode = latent_ode.initial_weights(random(), fields * method.latent_dim, 0, method.hidden, 0.5)
    assert count(decoder) * (fields if name == "coral" else 1) + count(ode) == published


def test_dinos_decoder_is_the_authors_recurrence_and_affine_in_the_code():
    weights = Dino(width=6, layers=3).decoder_weights(random(), 2, 4)
    weights, points = jax.tree.map(lambda w: w.astype(float), weights), random().random((2, 9))

    def recurrence(code):
        hidden, shifts = np.zeros((2, 9)), weights["modulation"] @ np.append(code, 1)
        parts = np.split(weights["frequencies"], 3), weights["mixing"], shifts.reshape(3, 6, 1)
        for frequencies, mixing, shift in zip(*parts, strict=True):
            phases = 64 / np.sqrt(3) * frequencies @ points
            hidden = np.concatenate([np.sin(phases), np.cos(phases)]) * (mixing @ hidden + shift)
        return weights["output"][0, :-1] @ hidden + weights["output"][0, -1]

    a, b = random(1).normal(size=(2, 4))
    assert abs(recurrence(a + b) - recurrence(a) - recurrence(b) + recurrence(0 * a)).max() < 1e-14
    with jax.enable_x64():
        basis = dino.AffineDecoder(weights, points)
    np.testing.assert_allclose(basis.decode(a), recurrence(a), atol=1e-12)
    np.testing.assert_allclose(basis.encode(recurrence(a)), a, rtol=1e-3)


@pytest.fixture(scope="module")
def trained():
    options = {"width": 8, "layers": 2, "hidden": 8, "snapshots": 16, "segments": 16, "horizon": 1}
    return fit(Dino(latent_dim=2, steps=200, learning_rate=2e-2, ode_steps=600, **options), WAVES)


@pytest.mark.slow
def test_no_reconstruction_by_dino_beats_the_centred_pod(trained):
    snapshots = trained.scales.encode(WAVES.values).reshape(-1, 1, LINE.size)
    own = np.sum((trained.decode(trained.encode(snapshots), LINE) - snapshots) ** 2)
    spectrum = np.linalg.svd((snapshots - snapshots.mean(axis=0))[:, 0], compute_uv=False)
    assert np.sum(spectrum[2:] ** 2) <= own < np.sum(spectrum[1:] ** 2)


def test_dino_predicts_a_new_parameter_between_frames_and_once_loaded(trained, tmp_path):
    assert error(trained, wave, 0.8, times=[0.33, 0.5, 0.98], start=0.2) < 0.05
    archive.save(trained, tmp_path / "model.npz")
    asked = query(wave, 0.8, times=[0.33, 0.5, 0.98], start=0.2)
    loaded = archive.load(tmp_path / "model.npz")
    np.testing.assert_array_equal(loaded.predict(asked), trained.predict(asked))


@pytest.fixture
def siren_weights():
    return Coral(width=4, layers=2, frequency=3.0, inner_rate=0.5).decoder_weights(random(), 1, 3)


def test_corals_gradient_passes_through_its_encoder(siren_weights):
    weights = [jax.tree.map(lambda w: w.astype(float), siren_weights)]
    generator, step = random(1), 1e-6
    points, values = generator.random((1, 7)), generator.normal(size=(2, 1, 7))
    with jax.enable_x64():
        evaluate = jax.jit(lambda own: SIREN.gradient(own, (points, values, points, values)))
        slopes = jax.block_until_ready(evaluate(weights)[1])  # before the weights are moved
        for leaf, slope in zip(jax.tree.leaves(weights), jax.tree.leaves(slopes), strict=True):
            direction, losses = generator.normal(size=leaf.shape), []
            for move in (step, -2 * step):
                leaf += move * direction
                losses.append(float(evaluate(weights)[0]))
            leaf += step * direction
            expected = (losses[0] - losses[1]) / (2 * step)
            assert expected and np.vdot(slope, direction) == pytest.approx(expected, rel=1e-5)


def test_corals_code_depends_on_neither_the_batch_nor_repeated_points(siren_weights, trained):
    parts = trained.ode, trained.embedding, LINE.points, trained.scales, None
    model = CoralModel([siren_weights], *parts, SIREN, np.arange(LINE.size))
    values = random().normal(size=(2, 1, LINE.size)).astype(np.float32)
    codes = model.encode(values)
    assert abs(codes[0] - codes[1]).max() > 1e-3
    np.testing.assert_allclose(model.encode(values * [[[1]], [[9]]])[0], codes[0], atol=1e-6)
    twice = replace(model, sensors=model.sensors.repeat(2))
    np.testing.assert_allclose(twice.encode(values), codes, atol=1e-6)


def rotation(rate):
    """An f that turns a plane: with so low a beta, its activation is x / 2.2."""
    layer = 2.2 * np.eye(2, 3, dtype=np.float32)
    last = np.array([[0, -rate, 0], [rate, 0, 0]], np.float32)
    weights = {"layers": [layer] * 3 + [last], "betas": np.full((1, 3), -20, np.float32)}
    return LatentODE(
        weights, StateMap(np.zeros(2), np.eye(2), np.eye(2)), np.array([0, 0.1, 0.3]), 2
    )


def test_the_latent_ode_answers_between_and_beyond_uneven_frames():
    times, start = np.array([0.05, 0.1, 0.47, 1.0]), (np.eye(1, 2), np.zeros((1, 0)), 0.05)
    x, y = rotation(2).solve(*start, times)[0].T
    np.testing.assert_allclose(x + 1j * y, np.exp(1j * (times - 0.05)), atol=5e-5)
    with pytest.raises(PredictionError, match=r"blew up by t = 0\.47"):
        rotation(1000).solve(*start, times)
    with pytest.raises(PredictionError, match="steps away"):
        rotation(2).solve(*start, np.array([1e9]))


def test_the_quick_sine_and_its_derivatives_are_accurate():
    x = np.linspace(-30, 30, 1001, dtype=np.float32)
    found = jax.jit(jax.vmap(lambda x: [sine(x), jax.grad(sine)(x), jax.grad(cosine)(x)]))(x)
    np.testing.assert_allclose(found, [np.sin(x), np.cos(x), -np.sin(x)], atol=1e-5)


@pytest.mark.parametrize("count", [16, 1024])
def test_points_are_drawn_by_their_weights(count):
    crowded = Domain.grid({"x": np.linspace(0, 1, 200) ** 3})
    runs = ScaledRuns(Dino(), sample(wave, [1.0], domain=crowded))
    assert crowded.points[runs.sample(random(), 100, count)].mean() == pytest.approx(0.5, abs=0.01)


def test_dinos_first_code_has_the_least_weighted_error():
    weights, points = (
        Dino(width=6, layers=2).decoder_weights(random(), 1, 2),
        random().random((1, 9)),
    )
    values, repeats = random(1).normal(size=9), np.arange(1, 10)
    weighted = dino.AffineDecoder(weights, points, repeats).encode(values)
    repeated = dino.AffineDecoder(weights, points.repeat(repeats, 1)).encode(values.repeat(repeats))
    np.testing.assert_allclose(weighted, repeated, rtol=1e-3)


@pytest.mark.parametrize(
    "spec", ["dino:width=7", "dino:span=0", "coral:sensors=0", "dino:epochs=0"]
)
def test_bad_options_are_refused(spec):
    with pytest.raises(InputError, match=spec.partition(":")[2].partition("=")[0]):
        make_method(spec)


@pytest.mark.parametrize("name", ["dino", "coral"])
def test_they_need_time_and_remark_on_their_departures(name):
    single = WAVES.select(frames=[0])
    assert "single frame" in make_method(name).decline(single, None)
    assert make_method(name).decline(replace(single, steady=True), None) == STEPS_IN_TIME
    assert "not the authors' recipe" in make_method(name).remark()
    assert make_method(name, "paper", "wave").remark() is None
