"""navier-stokes and kuramoto-sivashinsky. tests/benchmarks compares both with exponax."""

from dataclasses import replace

import jax
import numpy as np
import pytest

from bench import Plan, execute
from problems import InputError, get_problem
from problems.pdes.kuramoto_sivashinsky import Flame, KuramotoSivashinsky
from problems.pdes.navier_stokes import Vorticity
from problems.solvers.stencil import periodic_rhs
from tests.problems.solving import distance, order

FLOW, FLAME = get_problem("navier-stokes"), get_problem("kuramoto-sivashinsky")


class FewFlames(KuramotoSivashinsky):
    times = KuramotoSivashinsky.times[:31]
    train_runs, test_runs, train_frames = 3, 2, 11

    def ladders(self):
        return [super().ladders()[0][1:3]]


def march(solver, state, times, where=None):
    grid = solver.problem.domain
    restart = solver.prepare_from(grid, 0.0, np.array(times), where or grid)
    return restart(np.zeros((1, 0)), state.reshape(1, -1, 1))[0, ..., 0]


def test_the_flow_is_forced_damped_and_convected_as_stated():
    x, y = 2 * np.pi * FLOW.domain.points.T
    state, step = np.cos(x) + np.cos(2 * y), 1e-6
    slope = (march(Vorticity(FLOW, 13, step, "float64"), state, [step])[0] - state) / step
    viscous = -1e-3 * 4 * np.pi**2 * (np.cos(x) + 4 * np.cos(2 * y))
    force = 0.1 * (np.sin(x + y) + np.cos(x + y))
    assert distance(slope, 1.5 * np.sin(x) * np.sin(2 * y) + viscous + force) < 1e-5


def test_the_drawn_vorticity_has_the_published_size():
    draws = [FLOW.draw(np.random.RandomState(seed)) for seed in range(200)]
    assert np.sqrt(np.mean(np.square(draws))) == pytest.approx(0.185, rel=0.04)


def test_small_waves_of_the_flame_grow_at_their_rates_between_steps_and_points():
    wavenumbers, times = 2 * np.pi / 60 * np.array([3, 7, 11]), [0.13, 1, 2.4]
    points = np.array([[0.1], [17.3], [59.9]])
    state = 1e-9 * np.sin(FLAME.domain.points * wavenumbers + 1).sum(axis=1)
    found = march(Flame(FLAME, 40, 0.2, "float64"), state, times, FLAME.domain.at(points))
    growth = np.exp(np.outer(times, wavenumbers**2 - wavenumbers**4))
    assert distance(found, 1e-9 * growth @ np.sin(points * wavenumbers + 1).T) < 1e-6


@pytest.mark.slow
def test_the_flame_follows_its_equation_at_fourth_order():
    state = 3 * FLAME.draw(np.random.RandomState(0))[:, 0]
    solver = Flame(FLAME, 160, 1e-6, "float64")
    with jax.enable_x64(True):
        wanted = periodic_rhs(FLAME.equation, state[None], FLAME.domain.coordinates, np.zeros(0), 8)
    assert distance((march(solver, state, [1e-6])[0] - state) / 1e-6, np.asarray(wanted[0])) < 1e-4
    ends = [march(replace(solver, points=46, step=step), state, [4]) for step in (0.2, 0.1, 0.05)]
    assert order(*ends) == pytest.approx(4, abs=0.3)


@pytest.mark.slow
def test_a_dataset_has_no_parameters_and_each_run_follows_from_its_first_frame():
    problem = FewFlames()
    data = problem.trajectories()
    assert data.parameters.shape == (5, 0) and data.free_starts
    assert 0 < data.reference_error < 1e-5
    assert distance(data.values[0], data.values[1]) > 0.5
    assert distance(problem.solve(3, problem.solver()).values[0], data.values[3]) < 1e-3
    split = problem.default_split(data)
    assert (split.training(data).values.shape[:2], split.test_runs) == ((3, 11), (3, 4))
    with pytest.raises(InputError, match="only a seed"):
        problem.solve(0.5, problem.solver())

    results = execute(Plan([problem], ["persistence", "interp"], isolate=False))
    repeated, declined = (record.row for record in results.records)
    assert declined.status == "skipped"
    assert 0 < repeated.valid_time <= 3 and repeated.speedup_matched > 1
