import jax
import numpy as np
import pytest

from problems import InputError
from problems.pdes.shallow_water import (
    GRAVITY,
    RADIUS,
    ROTATION,
    ShallowWater,
    Spectral,
    initial_flow,
)


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


@pytest.mark.slow
def test_williamsons_second_case_stays_steady_for_five_days():
    solver = Spectral(64, hyperviscosity=0)
    latitude, speed = solver.sphere.angles[0], 2 * np.pi * RADIUS / (12 * 86400)
    depth = (2.94e4 - (RADIUS * ROTATION * speed + speed**2 / 2) * np.sin(latitude) ** 2) / GRAVITY
    later = solver.sphere.to_grid(
        solver.advance(solver.state(speed * np.cos(latitude), depth), 120.0)
    )
    assert np.abs(later[2] / depth - 1).max() < 1e-12


@pytest.mark.slow
def test_galewskys_jet_has_the_published_depths():
    solver = Spectral(256, hyperviscosity=0)
    wind, depth, bump = initial_flow(*solver.sphere.angles, 80.0, mirrored=False)
    assert depth.max() == pytest.approx(10158.186, abs=1e-3)
    later = solver.sphere.to_grid(solver.advance(solver.state(wind, depth + bump), 4.0))[2]
    assert (later.min(), later.max()) == pytest.approx((9052, 10182), abs=1)


def test_the_points_lie_on_the_unit_sphere_and_their_weights_are_areas():
    domain = ShallowWater().domain
    assert domain.size == 128 * 64
    np.testing.assert_allclose(np.linalg.norm(domain.points, axis=1), 1)
    assert domain.weights.sum() == pytest.approx(4 * np.pi)
    np.testing.assert_allclose(domain.weights @ domain.points**2, 4 * np.pi / 3, rtol=1e-3)


def test_the_fields_start_as_the_flow_and_stay_mirrored_and_keep_their_mass():
    domain = ShallowWater().domain
    x, y, z = domain.points.T
    _, depth, bump = initial_flow(np.arcsin(z), np.arctan2(y, x), 70.0, mirrored=True)
    solve = Spectral(128).solve
    slow, fast = solve(np.array([[70.0], [80.0]]), np.array([0.0, 12.0]), domain)
    np.testing.assert_allclose(slow[0, :, 0], 3000 * (depth + bump - 1e4) / RADIUS, atol=2e-3)
    south = solve(np.array([[70.0]]), np.array([12.0]), domain.at(domain.points * [1, 1, -1]))[0, 0]
    np.testing.assert_allclose(south * [1, -1], slow[1], atol=1e-9)
    assert abs(domain.weights @ (slow[1, :, 0] - slow[0, :, 0])) < 1e-4
    assert np.abs(fast[1]).max() > 1.1 * np.abs(slow[1]).max()


def test_an_absurd_resolution_is_refused():
    with pytest.raises(InputError, match="out of range"):
        ShallowWater().solver(10**6)
