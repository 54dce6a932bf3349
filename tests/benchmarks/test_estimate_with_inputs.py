"""Whether the estimate of a model with inputs can be trusted under new signals."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import bench
from problems import Dataset, waveforms
from tests.methods.linear.driven_data import NAMES, TIMES, exactly, rod, runs

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::UserWarning")]

RANGES = dict.fromkeys(NAMES, (0.0, 1.0))
KINDS = (waveforms.steps, waveforms.ramps, waveforms.sine, waveforms.pulses)


def radiating(form, signal, times):
    def slope(time, state):
        return form.A @ state + form.B @ signal.at(time)[0] - 0.004 * state * np.abs(state)

    return solve_ivp(slope, times[[0, -1]], form.x0, "LSODA", times, rtol=1e-6, max_step=1).y.T


def noisy(form, signal, times):
    values = exactly(form, signal, times)
    noise = np.random.default_rng(int(1e6 * signal.values.sum())).normal(size=values.shape)
    return values + 1e-3 * noise * (times > 0)[:, None]


DESIGNS = {
    "no parameter": [None] * 6,
    "own values": np.geomspace(0.3, 3, 6),
    "shared values": np.repeat(np.geomspace(0.3, 3, 4), 2),
}


def made(solver, values, signals):
    forms = [rod(h or 1.0, points=12) for h in values]
    data = runs(forms, signals, values if values[0] else None, solver=solver)
    return replace(data, values=data.values.astype(np.float32))


def figures(method, solver, design):
    """The shares of fresh runs whose field and peak are covered, and the median overstatement."""
    signals = [waveforms.steps(RANGES, TIMES, seed) for seed in range(len(design))]
    data = made(solver, design, signals)
    model = bench.fit(Dataset("rod", data), method, isolate=False, quantities=["peak=max(u)"])
    values = [design[0] and 0.3 * 10**share for share in np.random.default_rng(0).random(20)]
    fresh = made(solver, values, [KINDS[i % 4](RANGES, TIMES, 100 + i) for i in range(20)])
    rows = []
    for mu, signal, truth in zip(fresh.parameters, fresh.inputs, fresh.values, strict=True):
        run = model.predict(mu, inputs=signal)
        told = model.errors([mu], quantities=model.quantities, inputs=signal)
        error = np.linalg.norm(run.values[0] - truth) / np.linalg.norm(truth)
        peaks = np.abs(run.values[0].max(axis=(1, 2)) - truth.max(axis=(1, 2)))
        rows.append([run.estimated_error[0], error, np.mean(peaks <= told["peak"][0])])
    estimates, errors, peaks = np.array(rows).T
    return np.mean(errors <= estimates), peaks.mean(), np.median(estimates / errors)


@pytest.mark.parametrize("method", ["dmdc", "opinf"])
def test_the_estimate_covers_new_signals(method, benchmark, report):
    """Target: 90% covered in all, and 75% of each. An estimate of NaN counts as a miss."""
    cases = [(solver, name) for solver in (exactly, noisy, radiating) for name in DESIGNS]
    found = benchmark.pedantic(lambda: [figures(method, how, DESIGNS[name]) for how, name in cases])
    for (solver, name), row in zip(cases, found, strict=True):
        benchmark.extra_info[f"{solver.__name__}, {name}"] = np.round(row, 2).tolist()
    covered, peaks, ratios = np.array(found).T
    report(covered=covered.mean(), least_covered=covered.min(), peak_covered=peaks.mean())
    report(median_ratio=np.median(ratios), largest_ratio=ratios.max())
    assert min(covered.mean(), peaks.mean()) >= 0.9 and covered.min() >= 0.75, benchmark.extra_info
