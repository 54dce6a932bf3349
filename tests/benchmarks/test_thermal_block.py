"""pod-galerkin on thermal-block, against pyMOR and against a solver for blocks of any shape."""

from types import SimpleNamespace

import pytest

from bench.measuring.speedups import credited_error
from bench.measuring.timed_solver import build_ladder
from bench.measuring.timing import no_progress, time_calls
from bench.measuring.workload import Workload
from problems.solvers.conduction import ConjugateGradients

pytestmark = pytest.mark.long


def bdf2_stepper(steps):
    """pyMOR has no BDF2, so this is the dataset's scheme on pyMOR's operators."""
    from pymor.algorithms.timestepping import TimeStepper

    class BDF2(TimeStepper):
        def iterate(self, start, end, state, operator, rhs=None, mass=None, mu=None, num_values=0):
            step = (end - start) / steps
            force = rhs.as_vector(mu) * step
            first, later = ((mass * lead + operator * step).assemble(mu) for lead in (1, 1.5))
            yield state, start
            before, state = state, first.apply_inverse(mass.apply(state) + force)
            for count in range(2, steps + 1):
                known = mass.apply(2 * state - 0.5 * before) + force
                before, state = state, later.apply_inverse(known)
                if count % (steps // (num_values - 1)) == 0:
                    yield state, start + count * step

    return BDF2()


@pytest.fixture(scope="module")
def pymor(comparison):
    """Its reduced model from the same matrices and the same basis."""
    pytest.importorskip("pymor")
    from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
    from pymor.models.basic import InstationaryModel
    from pymor.operators.constructions import LincombOperator
    from pymor.operators.numpy import NumpyMatrixOperator
    from pymor.parameters.functionals import ProjectionParameterFunctional
    from pymor.reductors.basic import InstationaryRBReductor

    block = comparison("thermal-block")
    system, times = block.problem.system, block.problem.times
    *columns, load = (term.array for term in system.terms)
    conduction = LincombOperator(
        [NumpyMatrixOperator(-column) for column in columns],
        [ProjectionParameterFunctional("k", 4, index) for index in range(4)],
    )
    space, steps = conduction.source, round(times[-1] / system.step)
    full = InstationaryModel(
        times[-1],
        space.zeros(),
        conduction,
        space.from_numpy(load),
        NumpyMatrixOperator(system.mass),
        time_stepper=bdf2_stepper(steps),
        num_values=len(times),
    )
    modes = block.model("pod-galerkin").basis.modes.values[..., 0]
    basis = space.from_numpy(modes.T.astype(float))
    reductor = InstationaryRBReductor(full, basis, check_orthonormality=False)
    reduced = reductor.reduce()
    euler = reduced.with_(time_stepper=ImplicitEulerTimeStepper(steps))
    return SimpleNamespace(bdf2=reduced, euler=euler, reconstruct=reductor.reconstruct)


def test_pymor_finds_the_same_error(comparison, pymor, benchmark, report):
    """Target: to three digits."""
    block = comparison("thermal-block")

    def predict(run):
        states = pymor.bdf2.solve({"k": block.evaluation.query(run).parameters})
        return pymor.reconstruct(states).to_numpy().T[..., None]

    theirs = benchmark.pedantic(block.evaluation.score, (predict,)).rel_error
    ours = block.row("pod-galerkin").rel_error
    report(ours=ours, pymor=theirs, relative_difference=abs(ours / theirs - 1))
    assert ours == pytest.approx(theirs, rel=1e-4)


@pytest.mark.parametrize("what", ["latent", "field"])
def test_answers_faster_than_pymor(comparison, pymor, benchmark, report, what):
    """Target: twice as fast. pyMOR is timed with its own backward Euler, whose steps cost less."""
    block = comparison("thermal-block")
    model, query, workload = (
        block.model("pod-galerkin"),
        block.evaluation.query(),
        Workload(block.evaluation),
    )

    def theirs(query):
        states = pymor.euler.solve({"k": query.parameters})
        return states if what == "latent" else pymor.reconstruct(states)

    ours = model.latent if what == "latent" else model.predict
    calls = {"ours": workload.singles(ours, query), "pymor": workload.singles(theirs, query)}
    timings = benchmark.pedantic(time_calls, (calls.items(),))
    ours_ms, pymor_ms = (1e3 * timings[side].seconds for side in calls)
    report(ours_ms=ours_ms, pymor_ms=pymor_ms, times_faster=pymor_ms / ours_ms)
    assert pymor_ms >= 2 * ours_ms


def test_against_conjugate_gradients_at_equal_error(comparison, benchmark, report):
    """The speedups if the blocks were no boxes, so that the ladder's own solvers did not apply.

    Target: ten times the matched speedups, which is the difference that the docs point out.
    """
    block = comparison("thermal-block")
    row, evaluation = block.row("pod-galerkin", timed=True), block.evaluation
    settings = [(40, 1e-3), (80, 1e-3), (80, 3e-4), (120, 3e-4), (160, 1e-4)]
    family = [ConjugateGradients(steps=steps, tolerance=tolerance) for steps, tolerance in settings]
    general = SimpleNamespace(solver=lambda: family[-1], ladders=lambda: [family[:-1]])
    error = credited_error(row)
    ladder = benchmark.pedantic(build_ladder, (general, evaluation, error, no_progress))
    seconds = ladder.matched(error, "field_s")[0]
    field, probes = seconds / row.field_s, ladder.matched(error, "probes_s")[0] / row.probes_s
    report(solver_ms=1e3 * seconds, field=field, probes=probes)
    assert field >= 10 * row.speedup_matched and probes >= 10 * row.speedup_probes
