from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from methods.neural.deeponet import DeepONet, DeepONetModel
from methods.neural.layers import swish
from methods.training.sampling import draw_samples
from methods.training.snapshots import Snapshots
from methods.training.soap import add_slow_momentum, scale_by_soap
from problems import Domain
from tests.methods.baseline_data import LINE, TIMES, error, fit, query, sample


def test_swish_and_its_derivatives_are_the_librarys():
    ours, theirs, x = swish, jax.nn.swish, jnp.linspace(-30, 30, 201)
    for _ in range(3):
        np.testing.assert_allclose(*(jax.jit(jax.vmap(f))(x) for f in (ours, theirs)), atol=2e-5)
        ours, theirs = jax.grad(ours), jax.grad(theirs)


def test_swish_is_exact_to_rounding_in_both_precisions():
    x = np.linspace(-100, 100, 20_001, dtype=np.float32).astype(float)
    exact = x / (1 + np.exp(-x))
    assert (abs(np.asarray(jax.jit(swish)(jnp.float32(x))) - exact) <= 4e-7 * abs(x)).all()
    with jax.enable_x64(True):
        np.testing.assert_allclose(jax.jit(swish)(x), exact, rtol=1e-14)


def test_slow_momentum_follows_a_steady_direction_and_not_a_noisy_one():
    momentum, steps = add_slow_momentum(10, 4000), 4000

    def step(state, direction):
        return momentum.update(direction, state)[::-1]

    directions = jnp.stack([jnp.ones(steps), (-1.0) ** jnp.arange(steps)], axis=1)
    updates = jax.lax.scan(step, momentum.init(jnp.zeros(2)), directions)[1]
    np.testing.assert_allclose(updates[0], [1, 1], atol=1e-3)
    np.testing.assert_allclose(updates[-1], [11, -1], atol=0.02)


def test_importance_sampling_favours_the_front_and_stays_unbiased():
    domain = Domain.grid({"x": np.linspace(0, 1, 400) ** 1.5})
    data = sample(lambda x, t, a: [np.tanh(50 * (x - 0.5))], [1], np.zeros(1), domain)
    snapshots = Snapshots(data, importance=0.7)
    batches = draw_samples(snapshots, 500, 4, 8, np.random.default_rng(0))
    x, front = domain.points[batches.points, 0], snapshots.scales.encode(data.values[0, 0])
    np.testing.assert_array_equal(batches.values, front[batches.points])
    assert (abs(x - 0.5) < 0.05).mean() > 0.7
    integral = (x**2 * batches.weights).sum(axis=-1).mean() * snapshots[0].norm
    assert integral == pytest.approx(1 / 3, rel=5e-3)


def test_soap_solves_a_least_squares_problem_too_ill_conditioned_for_adam():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(12, 12)))[0]
    matrix = np.logspace(0, -3, 12)[:, None] * rotation

    def loss(weight):
        return jnp.square(matrix @ (weight - jnp.eye(12))).sum()

    def final(direction):
        optimizer = optax.chain(
            direction, optax.scale_by_learning_rate(optax.linear_schedule(0.02, 0, 400))
        )

        def step(carry, _):
            update, state = optimizer.update(jax.grad(loss)(carry[0]), carry[1])
            return (carry[0] + update, state), None

        def descend(start):
            return loss(jax.lax.scan(step, (start, optimizer.init(start)), length=400)[0][0]) ** 0.5

        return jax.jit(descend)(np.zeros((12, 12)))

    assert final(scale_by_soap()) < final(optax.scale_by_adam()) / 3


def separable(x, t, a):
    return [a * np.sin(x - t) + a**2 * t, 100 + a * np.cos(x)]


@pytest.fixture(scope="module")
def deeponet():
    return fit(DeepONet(steps=2000, layers=3), sample(separable, np.linspace(1, 2, 6)))


@pytest.mark.slow
def test_deeponet_solves_a_separable_problem_almost_exactly(deeponet):
    assert error(deeponet, separable, 1.5) < 1e-3


@pytest.mark.slow
def test_deeponet_evaluates_its_trunk_once_for_each_set_of_times_and_points(deeponet, monkeypatch):
    calls, trunk = [], deeponet._trunk
    monkeypatch.setattr(DeepONetModel, "_trunk", lambda _, *given: calls.append(1) or trunk(*given))
    model, probes = replace(deeponet), LINE.at(LINE.points + 0.1)
    for a in (1.2, 1.4, 1.6):
        assert error(model, separable, a) < 2e-3
        assert error(model, separable, a, where=probes) < 2e-3
    assert len(calls) == 2
    assert error(model, separable, 1.5, times=TIMES[1:] - 0.02) < 2e-3
    assert len(calls) == 3


def test_deeponet_gives_the_same_answers_where_the_trunk_is_too_large(deeponet, monkeypatch):
    queries = [query(separable, a) for a in (1.2, 1.7)]
    kept = deeponet.predict_batch(queries)
    monkeypatch.setattr("methods.neural.deeponet.MOST_KEPT", 100)
    monkeypatch.delattr(DeepONetModel, "_trunk")
    np.testing.assert_allclose(replace(deeponet).predict_batch(queries), kept, atol=5e-5)
