import tracemalloc
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

from methods.batch import REMEMBERED
from methods.linear import svd as module
from methods.linear.basis import decompose
from methods.linear.pod import POD
from methods.linear.sampled import Sampled
from problems.domain import Domain
from tests.methods.baseline_data import LINE, fit, sample, wave


def graded(count, points, singular_values, dtype=float):
    generator = np.random.default_rng(0)
    domain = Domain.scattered(generator.random(points), ["x"], generator.uniform(0.1, 2, points))
    left, right = (
        np.linalg.qr(generator.normal(size=(n, len(singular_values))))[0]
        for n in (count, 2 * points)
    )
    return ((left * singular_values) @ right.T).reshape(count, points, 2).astype(dtype), domain


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("count", [90, 2100], ids=["gram", "krylov"])
def test_agrees_with_a_dense_svd_down_to_a_millionth(count, dtype):
    values, domain = graded(count, 70, np.logspace(0, -12, 60), dtype)
    roots = np.sqrt(domain.weights)[:, None]
    _, exact, vectors = np.linalg.svd((values * roots).reshape(count, -1), full_matrices=False)
    basis, coefficients = decompose(values, domain, 32)
    assert exact[31] < 1e-6 * exact[0]
    np.testing.assert_allclose(basis.singular_values, exact[:32], rtol=1e-6)
    overlaps = (basis.modes.values * roots).reshape(32, -1) @ vectors[:32].T
    np.testing.assert_allclose(np.abs(overlaps), np.eye(32), atol=2e-3)
    np.testing.assert_allclose(basis.encode(basis.modes.values), np.eye(32), atol=1e-6)
    np.testing.assert_allclose(coefficients, basis.encode(values), atol=1e-7)


def test_many_snapshots_with_a_slow_decay():
    values, domain = graded(2100, 200, np.arange(1, 401) ** -0.5)
    exact = np.linalg.svd(
        (values * np.sqrt(domain.weights)[:, None]).reshape(2100, -1), compute_uv=False
    )
    np.testing.assert_allclose(
        decompose(values, domain, 10)[0].singular_values, exact[:10], rtol=1e-3
    )


def test_the_snapshots_are_never_copied(monkeypatch):
    monkeypatch.setattr(module, "BLOCK_ENTRIES", 2**14)
    values, domain = graded(200, 10_000, np.logspace(0, -2, 10), np.float32)
    tracemalloc.start()
    decompose(values, domain, 5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 4


def test_the_bound_is_exact_on_a_subspace_and_keeps_no_more_modes_than_there_are():
    model = fit(POD(), sample(wave, [0.5, 1.5]))
    unseen = sample(wave, [7.0]).values[0]
    assert (model.latent_dim, model.parameter_count) == (4, 5 * 32)  # the mean is stored too
    np.testing.assert_allclose(model.project(unseen), unseen, atol=1e-10)


def test_points_without_weight_do_not_steer_the_projection_but_are_reconstructed():
    domain = replace(LINE, weights=np.where(np.arange(32) == 3, 0, LINE.weights))
    model = fit(POD(), sample(wave, [0.5, 1.5], domain=domain))
    unseen = sample(wave, [7.0]).values[0]
    np.testing.assert_allclose(
        model.project(unseen + (domain.weights == 0)[:, None]), unseen, atol=1e-10
    )


def test_only_a_few_sets_of_points_are_remembered():
    fields = Sampled(sample(wave, [1.0]).values[0], LINE)
    kept, dropped = LINE.at([0.1]), LINE.at([0.2])
    first, second = fields.at(kept), fields.at(dropped)
    for place in range(REMEMBERED):
        fields.at(LINE.at([place]))
        assert fields.at(kept) is first
    assert fields.at(dropped) is not second


@pytest.mark.parametrize(("directions", "widths"), [(30, [70]), (130, [70, 140])])
def test_a_high_rank_is_sought_only_if_the_snapshots_span_it(monkeypatch, directions, widths):
    values, domain = graded(2100, 70, np.logspace(0, -3, directions))
    monkeypatch.setattr(module, "_ritz_pairs", spy := Mock(wraps=module._ritz_pairs))
    basis, _ = decompose(values, domain, 120)
    exact = np.linalg.svd(
        (values * np.sqrt(domain.weights)[:, None]).reshape(2100, -1), compute_uv=False
    )
    np.testing.assert_allclose(basis.singular_values, exact[: min(directions, 120)], rtol=1e-6)
    assert [call.args[-1] for call in spy.call_args_list] == widths
