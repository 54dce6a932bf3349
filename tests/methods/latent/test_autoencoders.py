"""GPLaSDI and POD-DL-ROM. `rombench check` on them is in tests/benchmarks/test_autoencoders.py."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from bench import make_method
from methods.contract import STEPS_IN_TIME, PredictionError
from methods.latent.gplasdi import GPLaSDI, corners, flow, identify
from methods.latent.pod_dl_rom import PATIENCE, PodDlRom, stopped_early
from methods.scaling import ParameterScaling
from methods.surrogate import Surrogate, load_model
from problems import InputError
from tests.methods.baseline_data import LINE, TIMES, error, fit, query, sample, wave

DATA = sample(wave, [0.5, 0.75, 1.0, 1.25, 1.5])
SMALL = {"layers": 1, "outer_width": 32, "optimizer": "adam", "learning_rate": 3e-3}
ODE = np.array([[-0.5, 3.0, 1.0], [-3.0, 0.2, -2.0]])
START = np.array([1.0, 0.5])


def exact(times):
    matrix = np.vstack([ODE, np.zeros(3)])
    return (expm(times[:, None, None] * matrix) @ np.append(START, 1))[:, :2]


@pytest.fixture(scope="module")
def gplasdi():
    return fit(GPLaSDI(latent_dim=3, steps=200, rollout_steps=1000, **SMALL), DATA)


@pytest.fixture(scope="module")
def pod_dl_rom():
    sizes = {"layers": 1, "outer_width": 32, "dynamics_layers": 1}
    return fit(PodDlRom(rank=3, time_frequency=1, steps=1500, **sizes), DATA)


def test_differences_give_back_a_linear_ode_to_second_order():
    def miss(frames):
        times = np.linspace(0, 1, frames) ** 1.3
        with jax.enable_x64():
            odes, _ = jax.jit(lambda states: identify(states, times, 1e-14))(exact(times)[None])
        return np.abs(np.asarray(odes)[0] - ODE).max()

    coarse, fine = miss(41), miss(81)
    assert fine < 2e-3
    assert coarse / fine == pytest.approx(4, rel=0.1)


def test_the_flow_is_the_matrix_exponential():
    times = np.array([0, 1e-4, 0.3337, 1, 3.9])
    solve = jax.jit(flow, static_argnums=(4, 5))
    states = solve(np.stack([0 * ODE, ODE]), np.stack([START] * 2), np.ones(5, int), times, 512, 11)
    assert_allclose(states, exact(times), atol=1e-5)


def test_gplasdi_has_the_published_number_of_parameters():
    method = make_method("gplasdi", "paper")
    weights = method.first_weights(np.random.default_rng(0), 1001, method.latent_dim)
    assert sum(leaf.size for leaf in jax.tree.leaves(weights)) == 202_406


def test_greedy_sampling_starts_from_the_corners():
    runs = np.array([(a, b) for a in (1, 2, 3) for b in (10, 20, 30)], float)
    assert corners(ParameterScaling(runs, np.zeros(2))) == [0, 2, 6, 8]


@pytest.mark.slow
def test_gplasdi_predicts_a_new_run_between_the_frames_and_from_a_later_state(gplasdi):
    assert error(gplasdi, wave, 0.9, times=TIMES[1:] - 0.02) < 0.03
    assert error(gplasdi, wave, 0.9, start=0.5, times=0.5 + TIMES[1:] / 2) < 0.05


def test_gplasdi_is_less_certain_away_from_its_runs(gplasdi):
    known, far = (gplasdi.residual(query(wave, speed))[-1] for speed in (1.0, 2.5))
    assert far > 10 * known > 0


def test_gplasdi_fails_with_a_reason_where_its_ode_diverges(gplasdi):
    growing = replace(gplasdi.process, mean=gplasdi.process.mean + 50 * np.eye(3, 4))
    with pytest.raises(PredictionError, match="diverged"):
        replace(gplasdi, process=growing).predict(query(wave, 0.9))


@pytest.mark.slow
def test_pod_dl_rom_nears_projection_on_its_basis_and_never_beats_it(pod_dl_rom):
    basis, truth = pod_dl_rom.compression.basis, sample(wave, [0.9]).values[0, 1:]
    answer = pod_dl_rom.predict(query(wave, 0.9))
    own = basis.squared_norms(answer - truth)
    least = basis.squared_norms(basis.decode(basis.encode(truth), LINE) - truth)
    assert (own >= least).all()
    assert own.sum() < 2 * least.sum()


def test_a_saved_model_answers_the_same(gplasdi, pod_dl_rom, tmp_path):
    asked = query(wave, 0.9)
    for model in (gplasdi, pod_dl_rom):
        Surrogate.of("", model, DATA).save(tmp_path / "model.npz")
        assert_allclose(
            load_model(tmp_path / "model.npz").model.predict(asked), model.predict(asked)
        )


def test_training_stops_early_and_keeps_the_best_round():
    rounds = []

    def train(weights, steps):
        rounds.append(steps)
        return weights + 1

    assert stopped_early(train, lambda weights: abs(weights - 3), 0, steps=10**6) == 3
    assert len(rounds) == 3 + PATIENCE


def test_gplasdi_declines_data_without_a_motion_to_learn():
    steady = replace(DATA.select(frames=[0]), steady=True)
    assert GPLaSDI().decline(steady, None) == STEPS_IN_TIME
    assert "3 training frames" in GPLaSDI().decline(DATA.select(frames=[0, 1]), None)
    assert PodDlRom().decline(steady, None) is None


@pytest.mark.parametrize(
    "spec",
    ["gplasdi:latent_dim=0", "gplasdi:ridge=0", "pod-dl-rom:rank=none", "pod-dl-rom:width=0"],
)
def test_a_bad_option_is_named(spec):
    with pytest.raises(InputError, match=spec.partition(":")[2].partition("=")[0]):
        make_method(spec)
