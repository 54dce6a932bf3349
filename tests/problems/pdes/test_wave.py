import numpy as np
import pytest

from problems import InputError
from problems.pdes.wave import ClosedForm, Euler, Wave

WAVE = Wave()


def test_the_parameters_are_those_of_dino():
    assert (len(WAVE.train_values), len(WAVE.test_values)) == (64, 4)
    assert WAVE.train_values[0] == pytest.approx((0.277441, 3.430379, 3, 59), abs=1e-6)
    assert WAVE.test_values[0] == pytest.approx((0.269670, 3.313324, 25, 40), abs=1e-6)


def test_the_test_set_has_the_known_mean_square():
    runs = [WAVE.solve(mu, WAVE.reference_solvers(mu)[0]) for mu in WAVE.test_values]
    assert runs[0].values.shape == (1, 160, 64 * 64, 2)
    assert runs[0].parameter_periods == {"s1": 64, "s2": 64}
    assert np.mean([run.values**2 for run in runs]) == pytest.approx(0.21706, abs=1e-5)


def test_the_initial_state_is_a_rolled_gaussian_at_rest():
    x = np.linspace(-1, 1, 64)
    gaussian = 3 * np.exp(-(x[:, None] ** 2 + x**2) / (2 * 0.26**2))
    u, v = WAVE.solve([0.26, 3, 5, 40], ClosedForm(WAVE, "float64")).values[0, 0].T
    np.testing.assert_allclose(u.reshape(64, 64), np.roll(gaussian, (5, 40), (0, 1)), atol=1e-12)
    assert not v.any()


def test_the_closed_form_equals_the_steps_that_define_the_benchmark():
    query = (
        np.array(WAVE.test_values[:2]),
        WAVE.times[:12],
        WAVE.domain.at([[0.1, -0.3], [0.5, 0.5]]),
    )
    stepped = Euler(WAVE, "float64").solve(*query)
    np.testing.assert_allclose(ClosedForm(WAVE, "float64").solve(*query), stepped, atol=1e-10)
    np.testing.assert_allclose(ClosedForm(WAVE).solve(*query), stepped, atol=1e-4)


def test_another_resolution_is_refused():
    with pytest.raises(InputError, match="defined by its discretisation"):
        WAVE.solver(128)
