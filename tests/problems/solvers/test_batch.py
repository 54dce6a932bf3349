import jax
import numpy as np
import pytest
from jax import monitoring

from problems import get_problem
from problems.pdes import shallow_water, vlasov, wave
from problems.solvers import resample
from problems.solvers.explicit import ExplicitSolver
from problems.solvers.harmonics import Harmonics
from tests.problems.solving import distance

SOLVERS = {
    "vlasov": lambda problem: vlasov.Characteristics(problem, 0.08),
    "rde": lambda problem: ExplicitSolver(problem, 24),
    "wave": wave.ClosedForm,
    "inviscid-burgers": lambda problem: problem.solver(64),
    "shallow-water": lambda problem: shallow_water.Spectral(16, dtype="float32"),
}
SHARED_WORK = [(vlasov, "_trace"), (resample, "interpolation_matrix"), (Harmonics, "legendre")]


@pytest.fixture
def work(monkeypatch):
    """The compilations, and the calls of whatever does not depend on the parameters."""
    done = []
    jax.clear_caches()  # another test may have compiled the same

    def counted(function):
        return lambda *args: done.append(function) or function(*args)

    def listener(event, duration_secs, **details):
        if event.startswith("/jax/core/compile"):
            done.append(event)

    for owner, name in SHARED_WORK:
        monkeypatch.setattr(owner, name, counted(getattr(owner, name)))
    monitoring.register_event_duration_secs_listener(listener)
    yield done
    monitoring.unregister_event_duration_listener(listener)


@pytest.mark.parametrize("name", SOLVERS)
def test_a_prepared_solver_repeats_no_work_and_answers_as_before(name, work):
    problem = get_problem(name)
    solver, mus = SOLVERS[name](problem), np.reshape(problem.test_values[:2], (2, -1))
    times, where = problem.times[:3] - problem.times[0], problem.domain
    prepared = solver.prepare(times, where)
    first = prepared.solve(mus[:1], times, where)
    assert work
    work.clear()
    second = prepared.solve(mus[1:], times, where)
    assert not work
    assert prepared.label == solver.label
    np.testing.assert_array_equal(prepared(mus[1:]), second)

    batch = prepared.solve(mus, times, where)
    assert distance(first, second) > 1e-4
    assert distance(batch, np.concatenate([first, second])) < 1e-6
    np.testing.assert_array_equal(solver.solve(mus[:1], times, where), first)

    some = np.argsort(first[0, -1, :, 0])[::-7][:5]
    elsewhere = prepared.solve(mus[:1], times, where.at(where.points[some]))
    assert distance(elsewhere, first[:, :, some]) < 1e-5


def test_times_that_were_changed_in_place_are_not_answered_from_the_preparation():
    problem, mu = get_problem("inviscid-burgers"), np.array([[0.02]])
    solver, times = problem.solver(64), np.array([0.0, 0.7, 1.4])
    prepared = solver.prepare(times, problem.domain)
    times *= 2
    expected = solver.solve(mu, times, problem.domain)
    np.testing.assert_array_equal(prepared.solve(mu, times, problem.domain), expected)


def test_one_compiled_march_serves_the_field_the_probes_and_a_batch(work):
    problem = get_problem("advection")
    solver, times, where = ExplicitSolver(problem, 1100), problem.times[:2], problem.domain
    solver.solve(np.array([[1.0]]), times, where)
    work.clear()
    solver.solve(np.array([[0.9]]), times, where.at([0.1, 0.2]))
    solver.solve(np.array([[0.7], [0.8], [1.1]]), times, where)
    assert not [event for event in work if isinstance(event, str)]
