"""Whether `estimated_error` can be trusted, and whether `suggest` is worth following."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import qmc

import bench
from bench.measuring.metrics import score
from methods import Context
from methods.surrogate import Surrogate
from problems import Dataset, Domain, Trajectories, get_problem
from problems.solvers.conduction import cube

pytestmark = [
    pytest.mark.long,
    pytest.mark.filterwarnings("ignore::UserWarning"),  # of predictions in the corners
]

METHODS = ("pod-rbf", "interp")
ROD, TIMES = Domain.grid({"x": np.linspace(0, 1, 101)}), np.linspace(0, 2, 21)
ROD_BOX = np.array([[0.02, 0.3, 0.2], [0.1, 0.7, 2.0]])


def heated_rod(mu):
    """T_t = diffusivity T_xx - cooling (T - 293) + a heater about `place`, with insulated ends."""
    (diffusivity, place, cooling), waves = mu, np.pi * np.arange(40)
    heater = np.where(waves, 2, 1) * np.cos(waves * place) * np.exp(-((0.08 * waves) ** 2) / 2)
    rates = diffusivity * waves**2 + cooling
    amplitudes = 10 * heater * -np.expm1(-rates * TIMES[:, None]) / rates
    return 293 + (amplitudes @ np.cos(waves[:, None] * ROD.points.T))[..., None]


def fresh_shares(count):
    """200 points of the unit cube: its corners, and random ones."""
    corners = np.array(list(product([0.0, 1.0], repeat=count)))
    return np.vstack([corners, np.random.default_rng(0).random((200 - len(corners), count))])


def conductivities(shares):
    return 0.1 * 10**shares


def reference(problem, times, domain):
    """From parameters to the run that the problem's dataset would have there."""
    prepared = {}

    def solve(mu):
        solver = problem.reference_solvers(mu)[0]
        if solver.label not in prepared:
            prepared[solver.label] = solver.prepare(times, domain)
        return prepared[solver.label].solve(np.array([mu]), times, domain)[0]

    return solve


def true_error(surrogate, mu, truth):
    pair = truth[1:], surrogate.predict(mu).values[0, 1:]
    return score([pair], surrogate.first_frames.domain.weights).rel_error


def case(name):
    """The problem, fresh parameters, and a solver."""
    if name == "rod":
        runs = qmc.scale(qmc.LatinHypercube(3, seed=0).random(30), *ROD_BOX)
        names, values = ("diffusivity", "place", "cooling"), np.array([*map(heated_rod, runs)])
        problem = Dataset(name, Trajectories(runs, TIMES, values, ROD, names, ("T",)))
        return problem, qmc.scale(fresh_shares(3), *ROD_BOX), heated_rod
    problem = get_problem(name)
    fresh = (
        0.001 + 0.009 * fresh_shares(1) if name == "burgers" else conductivities(fresh_shares(4))
    )
    return problem, fresh, reference(problem, problem.times, problem.domain)


@pytest.mark.parametrize("name", ["thermal-block", "burgers", "rod"])
def test_the_estimate_covers_the_error_and_is_sharp(name, benchmark, report):
    """Targets: above the error at 90% of 200 points, and a median within 5 times the error's."""
    problem, fresh, solve = case(name)
    models = benchmark.pedantic(lambda: [bench.fit(problem, method) for method in METHODS])
    truths = zip(fresh, map(solve, fresh), strict=True)
    errors = np.array([[true_error(each, *truth) for each in models] for truth in truths]).T
    estimates = np.array([[each.estimated_error(mu) for mu in fresh] for each in models])
    covered = np.mean(errors < estimates, axis=1)
    ratios = np.median(estimates, axis=1) / np.median(errors, axis=1)
    for method, share, ratio in zip(METHODS, covered, ratios, strict=True):
        report(**{f"{method} covered": share, f"{method} median ratio": ratio})
    assert covered.min() >= 0.9 and ratios.max() <= 5


def test_suggested_runs_halve_the_worst_error(benchmark, report):
    """Target: half that of random runs, with pod-rbf, from 8 runs to 24 in rounds of four.

    Unaided, `suggest` stays within the range of the first eight runs. The worst error is always
    that over the problem's whole box, from which the random runs are drawn.

    The runs are thermal-block's own, kept at every second node and every fourth frame.
    """
    problem, domain = get_problem("thermal-block"), cube(16)
    times, names = problem.times[::4], tuple(problem.parameter_ranges)
    solve, fresh = reference(problem, times, domain), conductivities(fresh_shares(4))
    truths, solved = [*map(solve, fresh)], {}

    def dataset(runs):
        solved.update({run: solve(run) for run in map(tuple, runs) if run not in solved})
        values = np.array([solved[tuple(run)] for run in runs], np.float32)
        return Trajectories(runs, times, values, domain, names, ("u",))

    def worst_error(runs):
        data = dataset(runs)
        model = bench.make_method("pod-rbf").fit(data, None, Context())
        surrogate = Surrogate.of("pod-rbf", model, data)
        return max(true_error(surrogate, *each) for each in zip(fresh, truths, strict=True))

    def followed(runs, ranges):
        while len(runs) < 24:
            model = bench.fit(Dataset("block", dataset(runs)), "pod-rbf", isolate=False)
            runs = np.vstack([runs, bench.suggest(model, 4, ranges)])
        return runs

    def worst_errors(start):
        runs = conductivities(np.random.default_rng([1, start]).random((24, 4)))
        designs = runs, followed(runs[:8], {}), followed(runs[:8], problem.parameter_ranges)
        return [*map(worst_error, designs)]

    errors = benchmark.pedantic(lambda: [*map(worst_errors, range(5))])
    random, unaided, told_the_box = np.median(errors, axis=0)
    report(random=random, unaided=unaided, told_the_box=told_the_box)
    assert max(unaided, told_the_box) <= random / 2
