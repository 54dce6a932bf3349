import itertools

import numpy as np
import pytest

from problems import InputError
from problems.pdes.cylinder import Cylinder, FiniteElements, inflow, stable_steps
from problems.solvers.channel_flow import ChannelFlow
from problems.solvers.channel_mesh import channel_mesh
from problems.solvers.taylor_hood import TaylorHood
from tests.problems.pdes.steady_flow import steady_outputs
from tests.problems.solving import distance


class Coarse(Cylinder):
    resolution = 4


def test_the_steady_case_has_the_published_forces():
    drag, lift, difference = steady_outputs(8)
    assert drag == pytest.approx(5.57953523384, rel=1e-3)
    assert lift == pytest.approx(0.010618948146, rel=2e-2)
    assert difference == pytest.approx(0.11752016697, rel=1e-2)


@pytest.mark.slow
def test_the_unsteady_case_has_the_published_forces_on_a_coarser_mesh_than_the_datasets():
    class Medium(Cylinder):
        resolution = 10

    problem = Medium()
    run = problem.solve(100, problem.solver())
    drag, lift, difference = (each(run.values[0], run.parameters[0]) for each in problem.outputs())
    assert drag.max() == pytest.approx(2.950921575, rel=5e-3)
    assert lift.max() == pytest.approx(0.47795, rel=5e-2)
    assert run.times[[drag.argmax(), lift.argmax()]] == pytest.approx([3.936, 5.693], abs=0.025)
    assert difference[-1] == pytest.approx(-0.1116, rel=2e-2)


def test_time_steps_converge_at_third_order():
    flow = ChannelFlow(TaylorHood(channel_mesh(2)), np.float64)

    def velocity(steps):
        states = flow.march(1e-2, lambda time: np.sin(2 * time) ** 3, 0.7 / steps)
        return next(itertools.islice(states, steps, None))[:18]

    coarse, middle, fine = (velocity(steps) for steps in (40, 80, 160))
    assert np.log2(distance(coarse, middle) / distance(middle, fine)) == pytest.approx(3, abs=0.3)


def test_the_mesh_fills_the_channel_and_is_sampled_anywhere_in_it():
    space = TaylorHood(channel_mesh(6))
    assert space.weights.sum() == pytest.approx(2.2 * 0.41 - np.pi * 0.05**2, rel=1e-6)
    random = np.random.default_rng(0)
    points = np.vstack([random.uniform(0, (end, 0.41), (1500, 2)) for end in (0.4, 2.2)])
    points = points[np.linalg.norm(points - 0.2, axis=1) > 0.05]
    coordinates = space.mesh.nodes[space.mesh.cells.T].reshape(-1, 2)
    np.testing.assert_allclose(space.sampling(points) @ coordinates, points, atol=1e-7)


def test_a_run_meets_its_boundary_conditions_at_and_between_steps():
    problem, times = Coarse(), np.array([0, 0.5, 0.5031])
    values = problem.solver().solve(np.array([[60.0], [90.0]]), times, problem.domain)
    mesh = channel_mesh(problem.resolution)
    y = mesh.nodes[mesh.inlet, 1]
    entering = np.outer([inflow(time) for time in times], 4 * y * (0.41 - y) / 0.41**2)
    np.testing.assert_allclose(values[0][:, mesh.inlet, 0], entering, atol=2e-5)
    assert np.abs(values[:, :, [*mesh.disc, *mesh.walls], :2]).max() < 1e-6
    assert not values[:, 0, :, :2].any() and distance(*values) > 1e-2


def test_the_dataset_states_its_distance_from_a_finer_solution():
    class Two(Coarse):
        times = Coarse.times[:41]
        train_values, test_values = (60,), (100,)

    problem = Two()
    data = problem.trajectories()
    finer = problem.solve(100, FiniteElements(6, stable_steps(6, 100))).values[0]
    squares = [data.domain.weights @ each**2 for each in (finer - data.values[1], data.values[1])]
    assert data.reference_error == pytest.approx(np.sqrt(squares[0].sum() / squares[1].sum()))
    assert data.domain.cells.blocks[0][0] == "quad9"


@pytest.mark.parametrize(
    ("reynolds", "solver", "message"),
    [
        (100, lambda: FiniteElements(6, steps=1), "blew up"),
        (0, lambda: FiniteElements(2), "Re must be above 0"),
        (1e6, lambda: FiniteElements(2), "at most 200"),
        (100, lambda: FiniteElements(500), "choose from 2 to 48"),
    ],
)
def test_what_cannot_be_solved_is_refused(reynolds, solver, message):
    with pytest.raises(InputError, match=message):
        Coarse().solve(reynolds, solver())
