"""A solver that starts from a frame of a run continues that run."""

import numpy as np
import pytest

from problems import Domain, InputError, get_problem
from problems.pdes.inviscid_burgers import Upwind
from problems.pdes.vlasov import Characteristics
from problems.pdes.wave import ClosedForm
from problems.solvers.conduction import ConjugateGradients, cube
from problems.solvers.explicit import ExplicitSolver
from problems.solvers.resample import local_interpolation
from tests.problems.solving import distance

ADVECTION, RDE, VLASOV, WAVE = map(get_problem, ["advection", "rde", "vlasov", "wave"])
PULSES = [[0.27, 3, 5, 60], [0.3, 2, 40, 9]]
# A solver, the points of the states, two runs' parameters, three times, and the error allowed.
CASES = {
    "finer grid": (ExplicitSolver(ADVECTION, 96, 8), ADVECTION.domain, [[0.5], [1]], 0.3, 1e-5),
    "two fields": (ExplicitSolver(RDE, 128), Domain.box(RDE.bounds, 128), [[2], [3]], 0.4, 1e-5),
    "upwind": (Upwind(), Upwind().grid, [[0.02], [0.03]], 0.7, 1e-6),
    "wave, steps": (WAVE.solver(), WAVE.domain, PULSES, 0.5, 1e-5),
    "wave, closed form": (ClosedForm(WAVE), WAVE.domain, PULSES, 2, 1e-5),
    "characteristics": (Characteristics(VLASOV, 0.04), VLASOV.domain, [[0.2], [0.4]], 0.4, 1e-3),
    "conduction": (ConjugateGradients(4), cube(4), [[1, 0.5, 0.2, 0.1], [0.3] * 4], 0.1, 2e-3),
}


@pytest.mark.parametrize("case", CASES)
def test_it_continues_a_run(case):
    solver, given, parameters, gap, allowed = CASES[case]
    parameters, times = np.array(parameters, float), gap * np.arange(1, 4)
    runs = solver.solve(parameters, times, given)
    assert distance(runs[:, 0], runs[:, -1]) > 30 * allowed
    found = solver.prepare_from(given, times[0], times, given)(parameters, runs[:, 0])
    assert distance(found, runs) < allowed


def test_the_closed_form_of_wave_follows_any_state_at_a_few_points():
    """Noise has a mean velocity, which no run of the dataset has."""
    states = 1 + np.random.default_rng(0).normal(size=(1, WAVE.domain.size, 2))
    task = (WAVE.domain, 5.0, np.array([5.25, 5.5]), WAVE.domain.at([[0.1, 0.2], [-0.5, 0.9]]))
    stepped, closed = (
        solver.prepare_from(*task)(np.zeros((1, 4)), states)
        for solver in (WAVE.solver(), ClosedForm(WAVE))
    )
    assert distance(closed, stepped) < 1e-5


def test_the_state_may_be_on_scattered_points_and_no_time_may_precede_it():
    solver, times = ADVECTION.solver(), np.array([3.0, 4.0])
    given = ADVECTION.domain.at(np.linspace(0, 2 * np.pi, 999, endpoint=False)[::-1])
    restart = solver.prepare_from(given, 2.0, times, ADVECTION.domain)
    found = restart(np.array([[0.5]]), np.sin(given.points)[None])[0]
    assert distance(found, np.sin(ADVECTION.domain.points - [[[0.5]], [[1]]])) < 1e-4
    with pytest.raises(InputError, match=r"times must increase from 3\.5"):
        solver.prepare_from(given, 3.5, times, given)


def test_local_interpolation_is_of_fourth_order_across_the_seams():
    points = np.random.default_rng(0).uniform(-4, 4, (500, 2))

    def error(size):
        grid = Domain.box({"x": (-1, 1), "y": (0, 2)}, size)
        known, wanted = (np.sin(np.pi * each @ [1, 2]) for each in (grid.points, points))
        return distance(local_interpolation(grid, points) @ known, wanted)

    assert np.log2(error(16) / error(32)) == pytest.approx(4, abs=0.2)
