import numpy as np

from methods.linear.pod import POD
from methods.linear.polynomials import pair_products
from methods.linear.quadratic_manifold import (
    GREEDY_PENALTY,
    QuadraticManifold,
    _pick_greedily,
)
from tests.methods.baseline_data import error, fit, sample

TIMES = np.arange(24) * np.pi / 12


def bowl(x, t, radius):
    """A quadratic function of two coordinates. The second has less energy than any product."""
    a, b = radius * np.cos(t), radius * np.sin(t)
    return (
        1 + 5 * a * np.sin(x) + 0.1 * b * np.cos(x) + a * b * np.sin(2 * x) + b * b * np.cos(3 * x)
    )


def test_a_quadratic_manifold_almost_exactly_though_its_coordinates_are_not_the_leading_modes():
    data, unseen = sample(bowl, np.linspace(1, 2, 5), TIMES), sample(bowl, [1.4], TIMES).values[0]
    model = fit(QuadraticManifold(rank=2), data)
    assert error(model, bowl, 1.4, times=TIMES) < 1e-8
    assert np.abs(fit(POD(rank=2), data).project(unseen) - unseen).max() > 0.5


def test_the_chosen_rank_is_as_accurate():
    model = fit(QuadraticManifold(), sample(bowl, np.linspace(1, 2, 5), TIMES))
    assert error(model, bowl, 1.4, times=TIMES) < 1e-8


def test_the_updates_pick_what_a_ridge_regression_for_each_candidate_picks():
    states = np.random.default_rng(0).normal(size=(40, 12)) * 0.97 ** np.arange(12)
    states -= states.mean(axis=0)

    def residual(columns):
        products, rest = pair_products(states[:, columns]), np.delete(states, columns, axis=1)
        products -= products.mean(axis=0)
        normal = products.T @ products + GREEDY_PENALTY * len(states) * np.eye(products.shape[1])
        return (rest * (rest - products @ np.linalg.solve(normal, products.T @ rest))).sum()

    picked = []
    for _ in range(6):
        picked.append(
            min(set(range(12)) - set(picked), key=lambda column: residual([*picked, column]))
        )
    assert _pick_greedily(states, 6) == picked
