from dataclasses import replace
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
import pytest

from problems import Domain, InputError, get_problem
from problems.periodic import PeriodicProblem
from problems.solvers import explicit
from problems.solvers.explicit import ExplicitSolver
from tests.problems.solving import SMOOTH, distance, order, solve


@pytest.mark.parametrize("name", SMOOTH)
@pytest.mark.slow
def test_fourth_order_in_space(name):
    problem, (mu, end, n) = get_problem(name), SMOOTH[name]
    runs = [
        solve(ExplicitSolver(problem, factor * n, 4, "float64", 0.5), mu, end)
        for factor in (1, 2, 4)
    ]
    assert order(*runs) == pytest.approx(4, abs=0.3)


@pytest.mark.parametrize("name", SMOOTH)
def test_fourth_order_in_time(name):
    problem, (mu, end, n) = get_problem(name), SMOOTH[name]
    solver = ExplicitSolver(problem, n // 2, 4, "float64")
    longest = problem.stable_step(solver, np.array([mu]))
    unit = end / np.ceil(end / longest)  # so that each halving is exact
    factor = unit / longest
    runs = [solve(replace(solver, step_factor=factor / k), mu, end) for k in (4, 8, 16)]
    assert order(*runs) == pytest.approx(4, abs=0.3)


@pytest.mark.parametrize("accuracy", [2, 4, 8])
def test_advection_converges_to_the_exact_solution(accuracy):
    problem = get_problem("advection")
    exact = np.exp(2 * (np.cos(Domain.box(problem.bounds, 16).points - 2 - 1.3 * 0.5) - 1))
    coarse, fine = (
        solve(ExplicitSolver(problem, n, accuracy, "float64", 0.02), 1.3, 0.5) for n in (48, 96)
    )
    assert np.log2(distance(coarse, exact) / distance(fine, exact)) == pytest.approx(
        accuracy, abs=0.3
    )


@pytest.mark.parametrize(("name", "mass"), [("burgers", 0.0633019), ("vlasov", np.pi / 100)])
def test_mass_is_conserved(name, mass):
    problem = get_problem(name)
    solver = ExplicitSolver(problem, 64, 4, "float64")
    values = solver.solve(np.array([[SMOOTH[name][0]]]), problem.times, solver.grid)
    totals = values[0, ..., 0] @ solver.grid.weights
    assert totals[0] == pytest.approx(mass, rel=1e-5)
    assert np.ptp(totals) < 1e-13 * mass


@pytest.mark.parametrize("name", SMOOTH)
def test_the_parameter_reaches_the_solver_in_a_batch_and_at_probes(name):
    problem, (mu, end, _) = get_problem(name), SMOOTH[name]
    solver, where = problem.solver(64), Domain.box(problem.bounds, 16)
    batch = solver.solve(np.array([[mu], [0.8 * mu]]), np.array([end]), where)[:, 0]
    assert distance(*batch) > 1e-3
    assert distance(batch[1], solve(solver, 0.8 * mu, end)) < 1e-3
    np.testing.assert_allclose(
        solve(solver, mu, end, where.at(where.points[[9, 3]])), batch[0, [9, 3]], atol=1e-4
    )


def test_a_batch_too_large_for_one_array_gives_each_run_its_own_answer():
    solver, mus = ExplicitSolver(get_problem("burgers"), 96, 4, "float64"), [0.01, 0.004]
    batch = solver.solve(np.c_[mus], np.array([0.02]), solver.grid)[:, 0]
    np.testing.assert_array_equal(batch, [solve(solver, mu, 0.02, solver.grid) for mu in mus])


@pytest.mark.parametrize("resolution", [0, 7, 10**6])
def test_a_resolution_out_of_range_is_refused(resolution):
    with pytest.raises(InputError, match="out of range"):
        get_problem("burgers").solver(resolution)


def test_frames_that_do_not_fit_at_once_are_resampled_in_parts(monkeypatch):
    problem = get_problem("rde")
    query = np.array([[2.1], [2.9]]), problem.times[:4], problem.domain
    whole = ExplicitSolver(problem, 24).solve(*query)
    monkeypatch.setattr(explicit, "MAX_KEPT", 100)
    monkeypatch.setattr(explicit, "SMALL_STATE", 0)
    np.testing.assert_allclose(ExplicitSolver(problem, 24).solve(*query), whole, atol=1e-5)


class Mixing(PeriodicProblem):
    bounds: ClassVar = {"x": (0.0, 2 * np.pi)}
    times = np.array([0.0, 0.5])
    parameter_ranges: ClassVar = {"rate": (1.0, 2.0)}

    def rhs(self, u, x, mu, d):
        return [mu[0] * (jnp.mean(u[0]) - u[0]) - d(jnp.mean(u[0]) * u[0], "x")]

    def initial(self, x, mu):
        return [2 + jnp.sin(x[0])]


def test_an_equation_that_couples_points_is_solved():
    exact = 2 + np.exp(-1.5 * 0.5) * np.sin(Domain.box(Mixing.bounds, 16).points - 2 * 0.5)
    assert distance(solve(ExplicitSolver(Mixing(), 32, 8), 1.5, 0.5), exact) < 1e-6
