from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bench.measuring.metrics import invariant_drift
from methods.colora.data_driven import ColoraD
from methods.colora.dynamics import Dynamics
from methods.colora.galerkin import ColoraEQ
from methods.colora.least_squares import decoded, weighted, weighted_jacobian
from methods.contract import Context, PredictionError
from methods.neural.scaling import Coordinates
from problems import Domain, InputError
from problems.registry import get_equation
from tests.methods.baseline_data import LINE, TIMES, error, fit, query, sample, wave

SPEEDS = np.linspace(0.5, 1.5, 5)
WAVES = sample(wave, SPEEDS)


def initialised(method, periodic, fields, conditions):
    coordinates = Coordinates(np.zeros(len(periodic)), np.ones(len(periodic)), np.array(periodic))
    network = method.network(coordinates, fields)
    inputs = (
        jnp.full((2, conditions), 0.3),
        coordinates.features(jnp.full((len(periodic), 2, 1), 0.2)),
    )
    return network, inputs, jax.eval_shape(network.init, jax.random.key(0), *inputs)


@pytest.fixture(scope="module")
def decoder():
    return fit(ColoraD(steps=1500), WAVES)


def galerkin(decoder, equation="advection", **options):
    equation = get_equation(equation) if isinstance(equation, str) else equation
    return ColoraEQ(**options).fit(WAVES, equation, Context(prerequisite=decoder))


@pytest.mark.parametrize(
    ("options", "periodic", "fields", "conditions", "latent", "count"),
    [
        ({}, [True, True], 1, 2, 7, 5451),
        ({"latent_dim": 2}, [True, True], 1, 2, 2, 4693),
        ({"alpha_per_rank": True}, [True], 2, 2, 21, 5629),
        ({"alpha_per_rank": True, "rank": 7}, [True, True], 2, 5, 49, 7505),
        ({"latent_dim": 2}, [False], 1, 2, 2, 4521),
    ],
)
def test_the_papers_parameter_counts(options, periodic, fields, conditions, latent, count):
    network, _, shapes = initialised(ColoraD(**options), periodic, fields, conditions)
    weights = sum(leaf.size for leaf in jax.tree.leaves(shapes))
    assert (sum(network.alphas), weights) == (latent, count)


@pytest.mark.parametrize(
    ("latent_dim", "per_rank"), [(1, False), (9, False), (5, True), (40, False)]
)
def test_every_weight_and_latent_coordinate_matters(latent_dim, per_rank):
    method = ColoraD(latent_dim=latent_dim, alpha_per_rank=per_rank, layers=4, width=6)
    network, inputs, shapes = initialised(method, [True, False], 2, 2)
    random = np.random.default_rng(0)
    weights = jax.tree.map(
        lambda leaf: random.normal(0, 0.4, leaf.shape).astype(np.float32), shapes
    )
    gradients = jax.jit(jax.grad(lambda weights: network.apply(weights, *inputs).sum()))(weights)
    assert gradients["params"]["hypernetwork"]["weight2"].shape[0] == latent_dim
    assert all(np.all(leaf != 0) for leaf in jax.tree.leaves(gradients))


def test_colora_d_at_a_new_speed_off_the_grid_and_between_frames(decoder):
    assert error(decoder, wave, 0.87, times=[0.123, 0.77], where=LINE.at([0.05, 3.3, 9.0])) < 1e-3


def test_tiles_cover_a_field_of_any_size(decoder):
    where = Domain.box({"x": (0, 2 * np.pi)}, 5003)
    assert error(decoder, wave, 0.87, times=TIMES[:3], where=where) < 1e-3


def test_a_large_field_is_decoded_in_blocks_of_points(decoder, monkeypatch):
    asked = query(wave, 0.87, TIMES[:5], where=Domain.box({"x": (0, 2 * np.pi)}, 5003))
    whole = decoder.predict(asked)
    monkeypatch.setattr("methods.neural.model.BLOCK", 2000)
    np.testing.assert_allclose(decoder.predict(asked), whole, atol=1e-5)


@pytest.mark.slow
def test_colora_eq_follows_exact_advection_at_a_speed_far_outside_the_training_range(decoder):
    model = galerkin(decoder)
    assert error(model, wave, 0.87) < 2e-3
    early = TIMES[1:7]
    assert error(model, wave, 4.0, times=early) < 5e-3 < error(decoder, wave, 4.0, times=early)


@pytest.mark.slow
def test_colora_eq_starts_from_a_given_state(decoder):
    ahead = sample(wave, [1.0], 0.4 + TIMES[:11]).values[0]
    asked = replace(query(wave, 1.0, TIMES[:11]), initial=ahead[0], custom_initial=True)
    model = galerkin(decoder)
    np.testing.assert_allclose(model.predict(asked), ahead, atol=5e-3)
    with pytest.raises(PredictionError, match="misses the initial state"):
        model.latent(replace(asked, initial=np.sin(9 * LINE.points), times=TIMES[:1]))


@pytest.mark.slow
def test_the_residual_shows_an_equation_that_the_decoder_cannot_follow(decoder):
    advection, asked = get_equation("advection"), query(wave, 1.0, [0.0, 0.001])
    forced = replace(advection, rhs=lambda u, x, mu, d: [jnp.sin(11 * x[0]) - d(u[0], "x")])
    assert galerkin(decoder).residual(asked).max() < 0.02
    assert galerkin(decoder, forced).residual(asked).min() > 0.3


def test_the_dynamics_are_traced_once_for_all_queries(decoder, monkeypatch):
    traces, system = [], Dynamics.system
    monkeypatch.setattr(Dynamics, "system", lambda *given: traces.append(1) or system(*given))
    model = galerkin(decoder)
    for speed in (0.8, 0.9):
        model.latent(query(wave, speed))
    assert len(traces) == 1


@pytest.mark.slow
def test_the_jacobian_of_many_points_is_put_together_from_its_tiles(decoder):
    where, phi = Domain.box({"x": (0, 2 * np.pi)}, 2500), decoder.latent(query(wave, 1.0))[3]

    @jax.jit
    def both(phi):
        direct = jax.jacfwd(lambda phi: weighted(decoder, decoded(decoder, phi, where), where))
        return weighted_jacobian(decoder, phi, where), direct(phi)

    np.testing.assert_allclose(*both(phi), atol=1e-6)


@pytest.mark.parametrize("projection", ["answers", "steps"])
@pytest.mark.slow
def test_conserve_keeps_mass_to_rounding(decoder, projection):
    def drift(model):
        return invariant_drift(
            model.predict(query(wave, 0.87, TIMES)), LINE.weights, [lambda u: u[0]]
        )

    conserving = galerkin(decoder, conserve=True, projection=projection)
    assert drift(conserving) < 1e-12 < 1e-7 < drift(decoder)
    assert error(conserving, wave, 0.87) < 2e-3
    assert not jax.config.jax_enable_x64


@pytest.mark.slow
def test_two_invariants_are_held_by_the_latent_state_and_not_by_a_patch(decoder):
    densities = {"mass": lambda u: u[0], "energy": lambda u: u[0] ** 2}
    equation = replace(get_equation("advection"), invariants=densities)
    model, asked = galerkin(decoder, equation, conserve=True), query(wave, 0.87, TIMES)
    fields = model.predict(asked)
    assert invariant_drift(fields, LINE.weights, densities.values()) < 1e-12
    np.testing.assert_allclose(decoder.decode(model.latent(asked), LINE), fields, atol=3e-5)
    assert error(model, wave, 0.87) < 2e-3


@pytest.mark.slow
def test_the_hypernetwork_answers_until_the_handover_and_the_equation_after_it(decoder):
    frozen = replace(get_equation("advection"), rhs=lambda u, x, mu, d: [0 * u[0]])
    model, asked = galerkin(decoder, frozen, handover=2), query(wave, 0.87, TIMES)
    trained = decoder.predict(asked)
    expected = trained[np.minimum(np.arange(len(TIMES)), 2)]
    np.testing.assert_allclose(model.predict(asked), expected, atol=1e-4)
    given = model.predict(replace(asked, custom_initial=True))
    np.testing.assert_allclose(given[-1], trained[0], atol=1e-2)
    outside = replace(asked, parameters=np.array([1.6]))  # where the equation starts at once
    singles = [model.predict(each) for each in (asked, outside)]
    np.testing.assert_allclose(model.predict_batch([asked, outside]), singles, atol=1e-5)
    assert "frame 2" in model.options.remark()
    assert "none of" in ColoraEQ(handover=len(TIMES)).decline(WAVES, frozen)


def test_a_conserving_model_of_format_1_still_conserves_in_every_step():
    assert ColoraEQ.from_format_1(conserve=True) == ColoraEQ(conserve=True, projection="steps")


@pytest.mark.parametrize(
    ("options", "factor", "cause"),
    [({"max_steps": 2}, 1.0, "it used all 2 steps"), ({}, np.nan, "step size collapsed")],
)
@pytest.mark.slow
def test_a_failed_integration_ends_with_a_reason(decoder, options, factor, cause):
    equation = replace(get_equation("advection"), rhs=lambda u, x, mu, d: [factor * d(u[0], "x")])
    with pytest.raises(PredictionError, match=cause):
        galerkin(decoder, equation, **options).predict(query(wave, 1.0))


def test_colora_eq_declines_with_a_reason():
    assert "--equation" in ColoraEQ().decline(WAVES, None)
    assert "conserved quantity" in ColoraEQ(conserve=True).decline(WAVES, get_equation("rde"))


def test_colora_eq_declines_an_equation_that_it_cannot_sample():
    advection = get_equation("advection")
    centring = replace(advection, rhs=lambda u, x, mu, d: [jnp.mean(u[0]) - d(u[0], "x")])
    assert "not pointwise" in ColoraEQ().decline(WAVES, centring)
    assert ColoraEQ().decline(WAVES, advection) is None


@pytest.mark.slow
def test_data_on_any_scale():
    """Fields 1e5 apart that start at zero, a parameter over four decades, and a far origin."""

    def solution(x, t, a):
        x, t = (x - 1e6) / 50, t * 1e6
        return [1e5 * t * np.cos(3 * x - np.log10(a) / 2), t * np.exp(-x * (1 + t))]

    rod, times = Domain.grid({"x": 1e6 + np.linspace(0, 50, 40)}), TIMES * 1e-6
    model = fit(ColoraD(steps=2000), sample(solution, np.logspace(-2, 2, 9), times, rod))
    assert error(model, solution, 2.0, times=times, domain=rod) < 3e-3


@pytest.mark.slow
def test_a_random_part_of_each_run_is_enough_and_the_rest_is_never_read():
    method = ColoraD(steps=1000, layers=4, point_fraction=0.4, time_fraction=0.5)
    random = np.random.default_rng(0)
    seen = [method.observed(WAVES, random) for _ in SPEEDS]
    values = np.full_like(WAVES.values, np.nan)
    for run, (frames, points) in enumerate(seen):
        values[run][np.ix_(frames, points)] = WAVES.values[run][np.ix_(frames, points)]
    assert np.isnan(values).mean() > 0.75
    assert len({tuple(points) for _, points in seen}) == len(SPEEDS)
    assert error(fit(method, replace(WAVES, values=values)), wave, 0.87) < 1e-2


@pytest.mark.slow
def test_the_papers_training_learns_too():
    method = ColoraD(
        steps=1500, layers=4, optimizer="adam", learning_rate=5e-3, snapshots=None, points=None
    )
    assert error(fit(method, WAVES), wave, 0.87) < 0.03


@pytest.mark.parametrize(
    "options", [{"latent_dim": 0}, {"steps": 0}, {"rank": 10**6}, {"damping": -1.0}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        ColoraEQ(**options)
