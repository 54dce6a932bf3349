from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from problems import Domain, InputError, get_problem
from problems.pdes.vlasov import Characteristics
from problems.solvers.explicit import ExplicitSolver

# A parameter value, a time, and resolutions that resolve the solution until then.
SMOOTH = {"vlasov": (0.3, 0.4, 96), "burgers": (0.01, 0.04, 64), "rde": (2.5, 0.6, 128)}


def solve(solver, mu, end, where=None):
    where = where or Domain.box(solver.problem.bounds, 16)
    return solver.solve(np.array([[mu]]), np.array([end]), where)[0, 0]


def distance(values, truth):
    return np.linalg.norm(values - truth) / np.linalg.norm(truth)


def order(coarse, middle, fine):
    return np.log2(np.linalg.norm(coarse - middle) / np.linalg.norm(middle - fine))


@pytest.mark.parametrize("name", SMOOTH)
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
    unit = end / np.ceil(
        end / problem.stable_step(solver, np.array([mu]))
    )  # so that each halving is exact
    factor = unit / problem.stable_step(solver, np.array([mu]))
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


def test_characteristics_are_fourth_order_and_agree_with_differences():
    problem = get_problem("vlasov")
    runs = [
        solve(Characteristics(problem, step, "float64"), 0.35, 0.8) for step in (0.08, 0.04, 0.02)
    ]
    assert order(*runs) == pytest.approx(4, abs=0.3)
    assert distance(solve(ExplicitSolver(problem, 192, 8), 0.35, 0.8), runs[-1]) < 1e-4


@pytest.mark.parametrize(("name", "mass"), [("burgers", 0.0633019), ("vlasov", np.pi / 100)])
def test_mass_is_conserved(name, mass):
    problem = get_problem(name)
    solver = ExplicitSolver(problem, 64, 4, "float64")
    totals = (
        solver.solve(np.array([[SMOOTH[name][0]]]), problem.times, solver.grid)[0, ..., 0]
        @ solver.grid.weights
    )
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


@pytest.mark.parametrize(
    ("name", "tolerance"), [("vlasov", 1e-4), ("burgers", 2e-3), ("rde", 2e-3)]
)
def test_the_papers_solvers_agree_with_the_efficient_ones(name, tolerance):
    problem, (mu, end, n) = get_problem(name), SMOOTH[name]
    paper = problem.paper_solver(n)
    efficient = ExplicitSolver(problem, n, paper.accuracy, step_factor=0.3)
    assert distance(solve(paper, mu, end), solve(efficient, mu, end)) < tolerance
    assert distance(solve(efficient, mu, 0.0), solve(efficient, mu, end)) > 10 * tolerance


def test_a_batch_too_large_for_one_array_gives_each_run_its_own_answer():
    solver, mus = ExplicitSolver(get_problem("burgers"), 96, 4, "float64"), [0.01, 0.004]
    batch = solver.solve(np.c_[mus], np.array([0.02]), solver.grid)[:, 0]
    np.testing.assert_array_equal(batch, [solve(solver, mu, 0.02, solver.grid) for mu in mus])


def test_the_implicit_solver_is_first_order_in_time():
    paper = get_problem("rde").paper_solver(64)
    runs = [
        solve(replace(paper, dtype="float64", step=step), 2.5, 0.4) for step in (0.02, 0.01, 0.005)
    ]
    assert order(*runs) == pytest.approx(1, abs=0.15)
    assert paper.count_steps(np.array([2.5]), 0.1) in (100, 101)


def test_the_equations_are_the_stated_ones():
    x, y, mu = 0.3, -0.4, 2.5
    u, u_x, u_y = 1 + 0.5 * np.sin(x + 2 * y), 0.5 * np.cos(x + 2 * y), np.cos(x + 2 * y)
    force = 0.8 * np.pi * x**3 * np.sin(np.pi * x**4) - 0.1 * np.pi * np.cos(np.pi * x)
    eta, lam = 1 + 0.5 * np.sin(x), 0.5 * np.cos(x)
    heat = (1 - lam) * np.exp((eta - 1.1) / 0.3)
    expected = {
        "vlasov": [-y * u_x + force * u_y],
        "burgers": [-u * (u_x + u_y) - mu * 5 * (u - 1)],
        "rde": [
            -eta * lam - 0.025 * (eta - 1) + heat - 0.11 * eta,
            -0.025 * lam + heat - mu * lam / (1 + np.exp(5 * (eta - 0.5))),
        ],
    }

    def solution(p):
        if len(p) == 1:
            return jnp.stack([1 + 0.5 * jnp.sin(p[0]), 0.5 * jnp.cos(p[0])])
        return 1 + 0.5 * jnp.sin(p[:1] + 2 * p[1:])

    for name, values in expected.items():
        equation = get_problem(name).equation
        point = jnp.array([[x], [y]])[: len(equation.axes)]
        np.testing.assert_allclose(
            equation.by_autodiff(solution, jnp.array([mu]), point)[:, 0], values, rtol=1e-5
        )


def test_nested_derivatives_by_stencil_and_by_autodiff():
    from problems.equation import Equation
    from problems.solvers.stencil import periodic_rhs

    equation = Equation(
        "", ("x",), ("u",), (), lambda u, x, mu, d: [d(jnp.cos(x[0]) * d(u[0] ** 2, "x"), "x")]
    )
    x = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    exact = 2 * np.cos(x) * np.cos(2 * x) - np.sin(x) * np.sin(2 * x)
    with jax.enable_x64(True):
        np.testing.assert_allclose(
            equation.by_autodiff(jnp.sin, jnp.zeros(0), x[None])[0], exact, atol=1e-12
        )
        np.testing.assert_allclose(
            periodic_rhs(equation, jnp.sin(x)[None], [x], jnp.zeros(0), 8)[0], exact, atol=1e-6
        )


def test_the_dataset_is_as_accurate_as_it_says():
    data = get_problem("advection").trajectories()
    exact = np.exp(
        2 * (np.cos(data.domain.points - 2 - (data.parameters * data.times)[..., None, None]) - 1)
    )
    assert distance(data.values, exact) < 2 * data.reference_error < 1e-6


@pytest.mark.parametrize("resolution", [0, 7, 10**6])
def test_a_resolution_out_of_range_is_refused(resolution):
    with pytest.raises(InputError, match="out of range"):
        get_problem("burgers").solver(resolution)
