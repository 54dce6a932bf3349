"""Whether `fit` with no method comes near the best single method, on fresh runs.

The race reads the processor's clock here, so that a busy machine does not change its outcome. Its
rules were chosen on the sweeps of `DESIGNED_ON`, and on the crossing pulses.
"""

import time
from functools import cache, partial
from types import SimpleNamespace

import numpy as np
import pytest

import bench
from methods import PredictionError
from methods.conformance import fit_with_prerequisite
from methods.registry import RACED, RACED_NETWORKS
from methods.surrogate import Surrogate
from problems import Dataset, waveforms
from tests.benchmarks.known_sweeps import DESIGNED_ON, HELD_OUT, TIMES, Sweep, bump, grid
from tests.benchmarks.test_estimate_with_inputs import KINDS, RANGES, made, radiating
from tests.methods.linear import driven_data

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::UserWarning")]

FRESH = 30
ROUNDING = 1e-7  # an error below this counts as this
CLASSICAL = ("interp", *RACED)


def swept(sweep):
    return sweep.dataset(), sweep.fresh(FRESH)


def crossing(a):
    """Two narrow pulses pass through each other, so that no single moving frame holds both."""
    return bump(1 + (1 + 2 * a) * TIMES[:, None], 0.05) + bump(5 - 3 * a * TIMES[:, None], 0.05)


def driven():
    signals = [waveforms.steps(RANGES, driven_data.TIMES, seed) for seed in range(6)]
    fresh = [KINDS[run % 4](RANGES, driven_data.TIMES, 100 + run) for run in range(12)]
    values = 0.3 * 10 ** np.random.default_rng(0).random(len(fresh))
    data = made(radiating, np.geomspace(0.3, 3, 6), signals)
    return Dataset("rod", data), made(radiating, values, fresh)


DATASETS = {
    **{name: partial(swept, sweep) for name, sweep in (DESIGNED_ON | HELD_OUT).items()},
    "crossing pulses": partial(swept, Sweep(crossing, grid(8))),
    "rod with inputs": driven,
}
WITH_NETWORKS = ("crossing pulses", "rod with inputs")


@cache
def dataset(name):
    return DATASETS[name]()


def errors_and_estimates(model, fresh):
    found, scored = [], slice(0 if fresh.steady else 1, None)
    for run, truth in enumerate(fresh.values.astype(float)):
        answer = model.predict(fresh.parameters[run], inputs=fresh.signal(run))
        error = np.linalg.norm((answer.values[0] - truth)[scored]) / np.linalg.norm(truth[scored])
        found.append([error, np.nan if model.estimate is None else answer.estimated_error[0]])
    return np.transpose(found)


@cache
def single_error(name, spec):
    """The error of a method at its defaults; infinite if it declines or diverges."""
    (problem, fresh), method = dataset(name), bench.make_method(spec)
    data = problem.trajectories()
    if method.decline(data, problem.equation):
        return np.inf
    try:
        model = Surrogate.of(spec, fit_with_prerequisite(method, data, problem.equation), data)
        return max(errors_and_estimates(model, fresh)[0].mean(), ROUNDING)
    except PredictionError:
        return np.inf


def figures(name, with_network):
    """The race's error over the least, its coverage, overstatement and seconds; and words."""
    (problem, fresh), start = dataset(name), time.process_time()
    model = bench.fit(problem, () if with_network else RACED, isolate=False, refit=True)
    seconds, (errors, estimates) = time.process_time() - start, errors_and_estimates(model, fresh)
    singles = {spec: single_error(name, spec) for spec in CLASSICAL}
    if with_network:
        network = RACED_NETWORKS[bool(fresh.inputs)]
        singles[network] = single_error(name, network)
    error, best = max(errors.mean(), ROUNDING), min(singles, key=singles.get)
    sharpness = np.median(estimates) / max(np.median(errors), ROUNDING)
    row = error / singles[best], np.mean(errors <= estimates), sharpness, seconds
    words = f"{model.method} {error:.1e}, best {best} {singles[best]:.1e}: {np.round(row, 2)}"
    print(f"\n{name}: {words}", *model.choice, sep="\n  ", flush=True)
    return row, words


@pytest.mark.parametrize("rivals", ["classical", "network"])
def test_the_race_comes_near_the_best_method(rivals, benchmark, report, monkeypatch):
    """Targets: within 1.5 times on 80% of the datasets and 3 times on all; 90% covered."""
    for module in ("bench.running.race", "bench.execution.worker"):
        monkeypatch.setattr(f"{module}.time", SimpleNamespace(monotonic=time.process_time))
    monkeypatch.setattr("methods.training.budget.perf_counter", time.process_time)
    names = WITH_NETWORKS if rivals == "network" else DATASETS
    found = benchmark.pedantic(lambda: {name: figures(name, rivals == "network") for name in names})
    benchmark.extra_info.update({name: words for name, (_, words) in found.items()})
    ratios, covered, sharpness, seconds = np.transpose([row for row, _ in found.values()])
    report(datasets=len(names), within=np.sum(ratios <= 1.5), largest_ratio=ratios.max())
    report(covered=covered.mean(), least_covered=covered.min(), overstated=np.nanmedian(sharpness))
    report(median_seconds=np.median(seconds), most_seconds=seconds.max())
    assert np.mean(ratios <= 1.5) >= 0.8 and ratios.max() <= 3, benchmark.extra_info
    assert covered.mean() >= 0.9
