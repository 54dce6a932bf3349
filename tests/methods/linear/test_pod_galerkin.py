from dataclasses import replace
from unittest.mock import Mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from methods.contract import PredictionError
from methods.linear import pod_galerkin
from methods.linear.jets import is_linear, jet_rhs, spectral_jets
from methods.linear.pod_galerkin import PodGalerkin
from problems.domain import Domain
from problems.equation import Equation
from problems.registry import get_equation
from tests.methods.baseline_data import TIMES, error, fit, query, sample, wave


def equation_of(rhs, axes=("x",), fields=("u",)):
    return Equation("test", axes, fields, ("a",), rhs)


@pytest.mark.slow
def test_advection_almost_exactly_beyond_the_training_times_and_speeds():
    model = fit(
        PodGalerkin(tolerance=1e-9), sample(wave, [0.5, 1.0, 1.5]), get_equation("advection")
    )
    assert model.latent_dim == 4
    assert error(model, wave, 3.0, start=1.0, times=[1.0, 1.234, 4.0]) < 1e-7


@pytest.mark.slow
def test_burgers_almost_exactly_from_a_fraction_of_the_points():
    def cole_hopf(x, t, viscosity):
        decay = np.exp(-viscosity * t)
        return 2 * viscosity * decay * np.sin(x) / (1.5 + decay * np.cos(x))

    equation = equation_of(lambda u, x, mu, d: [mu[0] * d(u[0], "x", 2) - d(u[0] ** 2 / 2, "x")])
    domain = Domain.box({"x": (0, 2 * np.pi)}, 256)
    model = fit(PodGalerkin(7, 1e-8), sample(cole_hopf, [0.2, 0.5, 1.0], domain=domain), equation)
    assert model.points.size <= 42
    assert error(model, cole_hopf, 0.7, domain=domain) < 1e-5


def test_coupled_fields_on_very_different_scales():
    def standing(x, t, a):
        return [1e6 * np.sin(x) * np.cos(a * t), 1e-3 * np.cos(x) * np.sin(a * t)]

    equation = equation_of(
        lambda u, x, mu, d: [1e9 * mu[0] * d(u[1], "x"), 1e-9 * mu[0] * d(u[0], "x")], fields="uv"
    )
    assert error(fit(PodGalerkin(2, 1e-9), sample(standing, [1.0]), equation), standing, 2.0) < 1e-7


def test_nested_and_mixed_derivatives_of_products():
    equation = equation_of(
        lambda u, x, mu, d: [d(x[1] * u[0] * d(u[0], "x", 2), "y")], axes=("x", "y")
    )
    domain = Domain.box({"x": (0, 2 * np.pi), "y": (0, np.pi)}, 8)
    x, y = domain.points.T
    (jet,) = spectral_jets(equation, (np.sin(x) * np.cos(2 * y))[None, :, None], domain)
    with jax.enable_x64(True):
        (found,) = jet_rhs(equation, jet, domain.points.T, np.zeros(1))
    np.testing.assert_allclose(
        found, np.sin(x) ** 2 * (2 * y * np.sin(4 * y) - np.cos(2 * y) ** 2), atol=1e-12
    )


def test_a_blow_up_is_an_error():
    def growth(x, t, a):
        return 1 / (1 - a * t)

    model = fit(
        PodGalerkin(rank=1),
        sample(growth, [0.5]),
        equation_of(lambda u, x, mu, d: [mu[0] * u[0] ** 2]),
    )
    assert error(model, growth, 0.7) < 1e-4
    with pytest.raises(PredictionError, match="diverged"):
        model.predict(query(growth, 2.1, TIMES[1:]))
    with pytest.raises(PredictionError, match="diverged"):
        model.predict_batch([query(growth, 0.7), query(growth, 2.1)])


def test_declines_a_right_hand_side_that_is_not_pointwise():
    data = sample(wave, [1.0])
    local = equation_of(lambda u, x, mu, d: [-d(u[0], "x") - u[0]])
    averaged = equation_of(lambda u, x, mu, d: [-d(u[0], "x") - jnp.mean(u[0])])
    assert PodGalerkin().decline(data, local) is None
    assert "not pointwise" in PodGalerkin().decline(data, averaged)


@pytest.mark.parametrize(
    ("term", "linear"),
    [
        (lambda u, x, mu: jnp.sin(x) * u / mu**2 + jnp.cos(x), True),
        (lambda u, x, mu: jnp.where(x > mu, u, 0), True),
        (lambda u, x, mu: u * u, False),
        (lambda u, x, mu: 1 / u, False),
        (lambda u, x, mu: jnp.minimum(u, 1e6), False),
        (lambda u, x, mu: jax.nn.relu(u), False),
        (lambda u, x, mu: jnp.where(u > 1e6, 0, x), False),
        (lambda u, x, mu: (u > 1e6) * mu, False),
        (lambda u, x, mu: u.astype(int) * mu, False),
        (lambda u, x, mu: jnp.sign(u), False),
    ],
)
def test_only_a_linear_equation_is_taken_for_one(term, linear):
    equation = equation_of(lambda u, x, mu, d: [d(u[0], "x") + term(u[0], x[0], mu[0])])
    assert is_linear(equation) == linear


def test_a_linear_equation_without_parameters_is_assembled_once(monkeypatch):
    def shifted(x, t, a):
        return wave(x - a, t)

    equation = equation_of(lambda u, x, mu, d: [-d(u[0], "x")])
    model = fit(PodGalerkin(5, 1e-9), sample(shifted, [0.0, 1.0]), equation)
    monkeypatch.setattr(pod_galerkin, "_assemble", spy := Mock(wraps=pod_galerkin._assemble))
    assert error(model, shifted, 2.0) < 1e-7
    assert spy.call_count == 1 and isinstance(spy.call_args.args[-1], np.ndarray)  # and no tracer


def test_a_linear_equation_with_a_source():
    def relaxing(x, t, a):
        return np.sin(x) * (1 - np.exp(-a * t)) + np.cos(x) * np.exp(-a * t)

    equation = equation_of(lambda u, x, mu, d: [mu[0] * (d(u[0], "x", 2) + jnp.sin(x[0]))])
    assert error(fit(PodGalerkin(2, 1e-9), sample(relaxing, [1.0]), equation), relaxing, 2.0) < 1e-7


def test_declines_without_an_equation_or_a_periodic_grid():
    assert "needs the equation" in PodGalerkin().decline(sample(wave, [1.0]), None)
    bounded = sample(wave, [1.0], domain=Domain.grid({"x": np.linspace(0, 1, 9)}))
    assert "periodic" in PodGalerkin().decline(bounded, get_equation("advection"))


def test_no_rank_is_tried_whose_modes_are_nearly_rounding(monkeypatch):
    data = sample(lambda x, t, a: np.sin(x - t) + 4e-7 * np.sin(5 * (x - t)), [[1.0]])
    data = replace(data, values=data.values.astype(np.float32))
    monkeypatch.setattr(pod_galerkin, "_error", lambda model, data: 1 / model.latent_dim)
    equation = get_equation("advection")
    assert fit(PodGalerkin(), data, equation).latent_dim == 2
    assert fit(PodGalerkin(rank=4), data, equation).latent_dim == 4
