import numpy as np

from methods.linear.pod_rbf import PodRBF
from tests.methods.baseline_data import LINE, TIMES, error, fit, sample, wave


def test_a_smooth_family_almost_exactly_between_runs_frames_and_points():
    model = fit(PodRBF(), sample(wave, np.linspace(0.5, 1.5, 9)))
    assert model.latent_dim == 4
    assert error(model, wave, 0.93, times=TIMES[1:] - 0.02, where=LINE.at([0.1, 2.0, 4.4])) < 1e-5


def test_a_small_field_is_as_accurate_as_a_large_one():
    def solution(x, t, a):
        return [1e6 * a * np.sin(x - t), 1e-6 * a * np.cos(3 * x + 5 * t)]

    assert error(fit(PodRBF(), sample(solution, [1, 2, 3, 4])), solution, 2.5) < 1e-8


def test_noise_is_left_out_of_the_rank():
    data = sample(wave, np.linspace(0.5, 1.5, 9))
    data.values[:] += 1e-3 * np.random.default_rng(0).normal(size=data.values.shape)
    assert fit(PodRBF(), data).latent_dim == 4


def test_few_runs_in_many_parameters_keep_their_modes():
    def solution(x, t, a, b, c):
        return [293 + a * t * np.sin(x), (a - b * c) * (1 + t) * np.cos(b * x)]

    designs = [[1, 1, 3], [3, 1, 1], [1, 3, 1], [2, 2, 0.2]]
    model = fit(PodRBF(), sample(solution, designs))
    assert max(error(model, solution, design) for design in designs) < 1e-6


def test_a_single_run_with_gaps():
    model = fit(PodRBF(), sample(wave, [[]], np.delete(TIMES, [4, 9, 14])))
    assert error(model, wave, [], times=TIMES[[4, 9, 14]]) < 1e-7
