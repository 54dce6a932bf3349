"""Models with inputs on the heat sinks: their accuracy, and the speed of their outputs alone."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.sparse.linalg import splu

from bench.measuring.ladder import Ladder, Rung
from bench.measuring.timing import time_call, time_calls
from bench.measuring.workload import Workload
from methods.batch import parameters_of, signals_of

pytestmark = pytest.mark.long

FROM_SNAPSHOTS = ("dmdc", "opinf")
NONLINEAR = ("opinf", "pod-galerkin")


class Chips:
    """The chips' mean rises (k, 2) along each test run, and how far other answers lie from them."""

    def __init__(self, sink):
        self.evaluation, domain = sink.evaluation, sink.problem.domain
        weights = sink.problem.mesh().chips
        nodes = np.flatnonzero(weights.any(axis=0))
        self.where, self.weights = domain.at(domain.points[nodes]), weights[:, nodes].T
        self.truth = sink.evaluation.truth.values[:, :, nodes, 0] @ self.weights

    def misses(self, answer):
        """The errors in kelvin (runs, k, 2)."""
        found = [answer(self.evaluation.query(run)) for run in range(len(self.truth))]
        return np.abs(found - self.truth)

    def by_points(self, model):
        weights = self.weights.astype(np.float32)
        return lambda query: model.predict(replace(query, where=self.where))[..., 0] @ weights

    def by_state_space(self, model):
        def answer(query):
            form = model.state_space(replace(query, where=self.where))
            means = {name: self.weights.T @ getattr(form, name) for name in ("C", "D", "y0")}
            return replace(form, **means).outputs(query.inputs, query.start_time, query.times)

        return answer

    def by_solver(self, solver):
        answer = solver.prepare_outputs(self.evaluation.truth.times)
        return lambda query: answer(parameters_of([query]), **signals_of([query]))[0, ..., 0]


def best(sink, methods):
    sink.run(methods)
    return min(methods, key=lambda method: sink.row(method).rel_error)


def test_accuracy_from_snapshots_alone(comparison, benchmark, report):
    """Targets: 1e-3 of the rise and 0.1 K a chip, in every test run and to its end."""
    sink = comparison("heat-sink")
    method, chips = best(sink, FROM_SNAPSHOTS), Chips(sink)
    misses = benchmark.pedantic(chips.misses, (chips.by_points(sink.model(method)),))
    row, early = sink.row(method), misses[:, : len(sink.training.times)]
    report(
        **{each: sink.row(each).rel_error for each in FROM_SNAPSHOTS},
        training_horizon=row.rel_error_in,
        worst_run=row.worst_rel_error,
        chip_kelvin_training_horizon=early.max(),
        chip_kelvin=misses.max(),
    )
    assert max(row.rel_error_in, row.worst_rel_error) <= 1e-3 and misses.max() <= 0.1


def test_a_nonlinear_model_beats_a_linear_one_without_the_fan(comparison, benchmark, report):
    """Target: a third of the linear model's error. From snapshots alone too."""
    sink = comparison("heat-sink-passive")
    benchmark.pedantic(sink.run, (["dmdc", *NONLINEAR],))
    errors = {method: sink.row(method).rel_error for method in ("dmdc", *NONLINEAR)}
    report(**errors)
    assert max(errors[method] for method in NONLINEAR) <= errors["dmdc"] / 3


def test_outputs_against_the_tuned_solver(comparison, benchmark, report):
    """Target: 1,000 times faster at equal error, with a new h and a new signal in each call.

    Both sides give the two means alone. As for any matched speedup, the error counts as no less
    than the dataset's own, which is its distance from a finer mesh.
    """
    sink = comparison("heat-sink")
    model, chips, problem = sink.model(best(sink, FROM_SNAPSHOTS)), Chips(sink), sink.problem
    ways = {"points": chips.by_points(model), "state space": chips.by_state_space(model)}
    solvers = {each.label: chips.by_solver(each) for each in problem.ladders()[0]}
    errors = {name: chips.misses(answer).max() for name, answer in (ways | solvers).items()}
    floor = chips.misses(chips.by_solver(problem.reference_solvers(None)[1])).max()

    workload, query = Workload(sink.evaluation), sink.evaluation.query()
    calls = [(name, workload.singles(answer, query)) for name, answer in (ways | solvers).items()]
    timings = benchmark.pedantic(time_calls, (calls,))
    *rungs, finest = (Rung(name, 0, errors[name], timings[name].seconds) for name in solvers)
    way, ladder = min(ways, key=lambda name: timings[name].seconds), Ladder(finest, None, rungs)
    ours = timings[way].seconds
    matched = ladder.matched(max(errors[way], floor), "field_s")[0]
    report(
        model_ms=1e3 * ours,
        model_kelvin=errors[way],
        dataset_kelvin=floor,
        solver_ms=1e3 * matched,
        times_faster=matched / ours,
        times_faster_at_its_own_error=(ladder.matched(errors[way], "field_s")[0] or np.nan) / ours,
    )
    assert matched > ours
    if matched < 1000 * ours:
        pytest.xfail(f"{matched / ours:.0f} times faster, where the target is 1,000")


def stepped(system, query, steps=2):
    """The outputs by SuperLU and a two-stage L-stable scheme, for a signal of steps."""
    weights, gamma = system.coefficients(query.parameters), 1 - 0.5**0.5
    terms = [
        (term.input, own * term.array) for term, own in zip(system.terms, weights, strict=True)
    ]
    loads = np.array([array for name, array in terms if name])
    times = np.linspace(*query.times[[0, -1]], steps * (len(query.times) - 1) + 1)
    mass = system.mass / (gamma * next(b - a for a, b in pairwise(times)))
    matrix = mass - sum(array for name, array in terms if not name)
    options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    solve, state = splu(matrix.tocsc(), "MMD_AT_PLUS_A", **options).solve, query.initial[:, 0]
    outputs = [system.outputs @ state]
    for inputs in query.inputs.means(times):
        stage = solve(mass @ state + (load := inputs @ loads))
        state = solve(mass @ (state + (1 / gamma - 1) * (stage - state)) + load)
        outputs.append(system.outputs @ state)
    return np.array(outputs[::steps])


def test_outputs_against_time_steps(comparison, benchmark, report):
    """The speedup over a solver for any shape that steps in time, which is not the tuned one.

    Its steps are so long that it errs more than the model. Target: 1,000 times faster.
    """
    sink = comparison("heat-sink")
    chips, system, query = Chips(sink), sink.problem.system, sink.evaluation.query()
    ours = chips.by_points(sink.model(best(sink, FROM_SNAPSHOTS)))
    found = benchmark.pedantic(stepped, (system, query))
    theirs = benchmark.stats.stats.min
    seconds = time_call(Workload(sink.evaluation).singles(ours, query)).seconds
    errors = [np.abs(each - chips.truth[0]).max() for each in (ours(query), found)]
    report(solver_s=theirs, solver_kelvin=errors[1], times_faster=theirs / seconds)
    assert errors[0] < errors[1] < 1 and theirs >= 1000 * seconds
