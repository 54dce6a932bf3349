from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bench import make_method
from methods import archive
from methods.contract import Query
from methods.latent.crom.method import CROM
from methods.latent.crom.stepping import Stepping
from methods.neural.scaling import Coordinates
from problems import get_problem
from problems.registry import get_equation
from tests.methods.baseline_data import LINE, fit, sample, wave

ADVECTION, SPEED = get_equation("advection"), np.float32([1.5])
BURGERS = get_problem("inviscid-burgers")


def euler(fields, iterations, start, places):
    """Steps of 0.1, for a decoder of codes (b, q) and of x's cosine and sine (2, b, n)."""
    decoder = SimpleNamespace(fields=fields, coordinates=Coordinates.of(LINE), factors=np.ones(1))
    stepping = Stepping(decoder, LINE, 0.0, iterations)
    return stepping.euler(ADVECTION, 0.1, np.float32(start), SPEED, np.float32(places))


def shifted_sine(codes, features):
    return (features[1] * jnp.cos(codes) - features[0] * jnp.sin(codes))[None]


def two_modes(codes, features):
    return (codes[:, :1] * features[0] + codes[:, 1:] * features[1])[None]


@pytest.mark.parametrize(("spec", "count"), [("crom", 19_470), ("crom:latent_dim=2", 19_082)])
def test_the_published_size_has_the_published_count(spec, count):
    method = make_method(spec, "paper", "inviscid-burgers")
    weights = method.network(256, Coordinates.of(BURGERS.domain), 1).first_weights(0)
    assert sum(weight.size for weight in weights.values()) == count
    assert sum(weight.size for name, weight in weights.items() if "decoder" not in name) <= 2253


@pytest.mark.parametrize(("iterations", "move"), [(10, np.arctan(0.15)), (0, 0.15)])
def test_a_step_shifts_a_sine(iterations, move):
    places = np.array([0, 0.25, 0.5, 1, 1.5])
    codes = euler(shifted_sine, iterations, [0.3], places)
    np.testing.assert_allclose(codes[:, 0], 0.3 + move * places, atol=3e-5)


@pytest.mark.parametrize("iterations", [10, 0])
def test_with_a_linear_decoder_a_step_is_that_of_pod_galerkin(iterations):
    start, galerkin = np.float32([0.7, -0.4]), 1.5 * np.array([[0, -1], [1, 0]])
    [code] = euler(two_modes, iterations, start, [1])
    np.testing.assert_allclose(code, start + 0.1 * galerkin @ start, atol=1e-6)


def test_a_second_start_leaves_a_false_minimum_and_a_worse_one_is_ignored():
    """The larger part of g repeats after half a turn, so z = 0 is a false minimum for z = pi."""

    def fields(codes, features):
        return shifted_sine(codes, features) + 4 * shifted_sine(codes, features) ** 2

    decoder = SimpleNamespace(fields=fields, coordinates=Coordinates.of(LINE), factors=np.ones(1))
    stepping = Stepping(decoder, LINE, 0.0, 10)

    @partial(jax.jit, static_argnums=0)
    def step(restarts, wanted, guess):
        change = stepping.values(wanted) - stepping.values(jnp.zeros(1))
        return stepping.shift((lambda _: guess) if restarts else None, jnp.zeros(1), change)[0]

    far, near, guess = np.float32([[np.pi], [0.1], [3.0]])
    assert step(False, far, guess) == pytest.approx([0], abs=1e-3)
    assert step(True, far, guess) == pytest.approx(far, abs=1e-3)
    assert step(True, near, guess) == pytest.approx(near, abs=1e-3)


@pytest.mark.slow
def test_it_follows_a_discrete_system_and_saves(tmp_path):
    solver, frames = BURGERS.solver(), range(0, 60, 2)
    runs = [BURGERS.solve(mu, solver).select(frames=frames) for mu in (0.015, 0.03, 0.02)]
    values = np.concatenate([run.values for run in runs])
    data = replace(runs[0], parameters=np.array([[0.015], [0.03]]), values=values[:2])
    method = CROM(steps=600, learning_rate=2e-2, width=16, layers=3, latent_dim=1, sensors=64)
    model = fit(method, data, BURGERS.system)
    archive.save(model, tmp_path / "model.npz")
    asked = Query(np.array([0.02]), data.times[10], values[2, 10], data.times[10:], data.domain)
    error = archive.load(tmp_path / "model.npz").predict(asked) - values[2, 10:]
    assert np.linalg.norm(error) < 0.25 * np.linalg.norm(values[2, 10:] - values[2, 10])


def test_it_declines_without_an_explicit_right_hand_side():
    data, implicit = sample(wave, [1, 2]), replace(BURGERS.system, scheme="bdf2")
    assert "needs the equation" in CROM().decline(data, None)
    assert "implicit" in CROM().decline(data, implicit)
    mean = replace(ADVECTION, rhs=lambda u, x, mu, d: [u[0] - u[0].mean()])
    assert "not pointwise" in CROM().decline(data, mean)


def test_only_the_presets_of_ours_depart_in_training():
    assert "SOAP" in make_method("crom", "standard").remark()
    assert make_method("crom", "paper").remark().count(";") == 0
