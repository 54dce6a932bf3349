import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import splu

from problems import InputError, Signal, waveforms
from problems.pdes.heat_sink import (
    CoarseHeatSink,
    CoarsePassiveHeatSink,
    HeatSink,
    PassiveHeatSink,
    still_air_loss,
)
from problems.solvers.sink import CorrectedKrylov, Krylov
from problems.solvers.sink_direct import ShiftedSystems
from problems.solvers.sink_mesh import SinkMesh

TINY = SinkMesh.spaced(50, 50, 50)
H = np.array([[80.0]])


class Tiny(HeatSink):
    spacing = 50


class TinyPassive(PassiveHeatSink):
    spacing = 50


def integrated(system, mu, signal, times):
    """A run of the problem's discrete system, by scipy."""
    inverse, terms = np.linalg.inv(system.mass.toarray()), system.terms
    weighted = [
        (each, c * each.array) for each, c in zip(terms, system.coefficients(mu), strict=True)
    ]
    matrix = inverse @ sum(array for each, array in weighted if not each.input).toarray()
    loads = [sum(a for each, a in weighted if each.input == name) for name in signal.names]

    def slope(time, state):
        inputs = signal.at(time)[0]
        force = sum(map(np.multiply, loads, inputs))
        force = force + system.rest(state, time, mu, inputs) if system.rest else force
        return matrix @ state + inverse @ force

    options = {"t_eval": times, "jac": matrix, "rtol": 1e-7, "atol": 1e-7}
    return solve_ivp(slope, times[[0, -1]], np.zeros(len(matrix)), "BDF", **options).y.T


@pytest.mark.parametrize(
    ("problem", "nodes", "resistances"),
    [
        (HeatSink(), 24223, [[7.183, 1.645], [1.645, 10.638]]),
        (CoarseHeatSink(), 4006, [[7.160, 1.645], [1.645, 10.600]]),
    ],
)
def test_the_steady_rises_are_those_of_an_independent_code(problem, nodes, resistances):
    times, names = np.array([0, 1e4]), problem.input_names
    watts = [Signal(names, times, [own, own], "step") for own in np.eye(3)]
    runs = problem.solver().solve(np.full((3, 1), 50.0), times, problem.domain, watts)
    found = [[output(run, H[0])[-1] for output in problem.outputs()] for run in runs]
    assert problem.domain.size == nodes
    np.testing.assert_allclose(found, [*resistances, [1, 1]], atol=1.5e-3)


def test_the_direct_solver_gives_what_a_sparse_one_does():
    mesh = SinkMesh.spaced(4, {0: 3, 20: 8}, {0: 1, 8: 7})
    (mass, stiffness), load = mesh.matrices(), np.random.default_rng(0).normal(size=len(mesh.nodes))
    expected = splu((stiffness + 0.3 * mass).tocsc()).solve(load)
    found = ShiftedSystems(mesh, "float64").factorise(0.3)(load)
    np.testing.assert_allclose(found, expected, atol=1e-9 * np.abs(expected).max())


def test_the_mesh_has_the_volume_and_the_cooled_area_of_the_drawing():
    assert TINY.domain().weights.sum() == pytest.approx(4 * (80 + 48) + 4 * 42 * 40 + 6 * 1600)
    assert 1e6 * TINY.areas.sum() == pytest.approx(42 * 40 + 6 * 2 * (20 * 40 + 20 * 2))


def test_the_linear_solver_solves_the_system_that_the_problem_offers():
    times = np.array([0, 0.4, 1, 3, 7])
    signal = Signal(Tiny().input_names, [0, 2.2, 7], [[20, 0, 5], [3, 10, -5], [9, 2, 0]], "linear")
    expected = integrated(Tiny().system, H[0], signal, times)
    found = Krylov(TINY, 20).solve(H, times, TINY.domain(), [signal])[0, ..., 0]
    np.testing.assert_allclose(found, expected, atol=2e-5 * expected.max())


def test_the_nonlinear_solver_converges_to_its_system_at_second_order():
    times, problem = np.arange(0, 201.0, 40), TinyPassive()
    signal = Signal(problem.input_names, [0, 200], [[10, 5, -5], [8, 1, 15]], "linear")
    expected, errors = integrated(problem.system, np.zeros(0), signal, times), []
    for step in 10, 5:
        solver = CorrectedKrylov(TINY, 10, step, still_air_loss, 15)
        found = solver.solve(np.zeros((1, 0)), times, TINY.domain(), [signal])[0, ..., 0]
        errors.append(np.abs(found - expected).max())
    assert errors[1] < 5e-3 and 3 < errors[0] / errors[1] < 5.5


def test_still_air_takes_what_the_formula_gives():
    assert still_air_loss(np.array([26.0, -6]), 10) == pytest.approx([220.85, -207.25], abs=0.01)


@pytest.mark.parametrize("problem", [CoarseHeatSink(), CoarsePassiveHeatSink()])
def test_a_restart_continues_a_run(problem):
    times, domain, solver = problem.times[:21], problem.domain, problem.solver()
    mu, signal = (
        H[:, : len(problem.parameter_ranges)],
        waveforms.steps(problem.input_ranges, times, 1),
    )
    run = solver.solve(mu, times, domain, [signal])
    later = solver.prepare_from(domain, times[10], times[10:], domain)(
        mu, run[:, 10], inputs=[signal]
    )
    np.testing.assert_allclose(later, run[:, 10:], atol=1e-3 * run.max())


def test_any_point_of_the_sink_is_interpolated_and_one_in_the_air_is_refused():
    points = np.array([[7.3, 15.9, 0.2], [2, 0.5, 27], [5, 40, 8], [42, 0, 28]])
    np.testing.assert_allclose(TINY.sampling(points) @ TINY.nodes, points)
    with pytest.raises(InputError, match=r"\[5.0, 20.0, 9.0\] is not in the heat sink"):
        TINY.sampling(np.array([[5.0, 20, 9]]))
