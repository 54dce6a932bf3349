"""Whether the estimates can be trusted on many kinds of sweep, and `suggest` is worth following."""

from functools import cache

import numpy as np
import pytest

import bench
from methods.estimation.misses import MEASURES, RMS, Ruler
from tests.benchmarks.known_sweeps import DESIGNED_ON, HELD_OUT

pytestmark = [
    pytest.mark.long,
    pytest.mark.filterwarnings("ignore::UserWarning"),  # of predictions in the corners
]

SWEEPS = DESIGNED_ON | HELD_OUT
LINEAR = (
    "interp interp-auto pod-rbf parametric-dmd shifted-pod quadratic-manifold opinf pod-galerkin"
)
FEW = ("line", "hidden", "random plane")
NETWORK = "colora-d:steps=1500"
ROUNDING = 1e-7  # an error below this counts as this, since no estimate need be sharper
# Where a target is known to be missed. docs/measuring.md has the figures.
MISSED = {
    "interp-auto": {"decades", "random line"},
    "shifted-pod": {"decades", "grid 5x5", "random plane"},
    "quadratic-manifold": {"random line"},
    "opinf": {"grid 3x4, offset", "grid 4x3x3", "random plane", "8 parameters"},
}


@cache
def fitted(name, method):
    return bench.fit(SWEEPS[name].dataset(), method, isolate=False)


def applies(method, name):
    problem = SWEEPS[name].dataset()
    return not bench.make_method(method).decline(problem.trajectories(), problem.equation)


def misses(model, fresh):
    """Each fresh run's relative error (b,), and its misses (b, k, c, measures)."""
    found = np.concatenate([each.values for each in model.predict_many(fresh.parameters)])
    truth, scored = fresh.values.astype(float), slice(0 if fresh.steady else 1, None)
    error, norm = (
        np.square(each[:, scored]).sum(axis=(1, 2, 3)) for each in (found - truth, truth)
    )
    ruler = Ruler(fresh.domain.weights)
    return np.sqrt(error / norm), np.array([*map(ruler.misses, truth, found, fresh.parameters)])


def figures(name, method):
    """The coverage of the relative error, of the last field and of its peak; and the ratio."""
    model, fresh = fitted(name, method), SWEEPS[name].fresh()
    if model.estimate is None:  # since it failed without one of its runs
        return (np.nan,) * 4
    (errors, missed), field = misses(model, fresh), fresh.field_names[-1]
    estimates = np.array([model.estimated_error(mu) for mu in fresh.parameters])
    told = model.errors(fresh.parameters, quantities=[f"peak=max({field})"])
    in_field = np.sqrt(np.mean(missed[:, :, -1, RMS] ** 2, axis=1))
    return (
        np.mean(errors <= estimates),
        np.mean(in_field <= told[field]),
        np.mean(missed[:, -1, -1, MEASURES.index("max")] <= told["peak"][:, -1]),
        np.median(estimates) / max(np.median(errors), ROUNDING),
    )


@pytest.mark.parametrize("method", [*LINEAR.split(), NETWORK])
def test_the_estimates_cover_the_errors_and_are_sharp(method, benchmark, report):
    """Targets: 90% covered in all and 75% of each; ratios of 5 in the median and 10 on each."""
    names = FEW if method == NETWORK else [name for name in SWEEPS if applies(method, name)]
    found = benchmark.pedantic(lambda: np.array([figures(name, method) for name in names]))
    for name, (share, *_, ratio) in zip(names, found, strict=True):
        benchmark.extra_info[name] = f"covered {share:.2f}, ratio {ratio:.1f}"
    missed = {*np.array(names)[~((found[:, 0] >= 0.75) & (found[:, -1] <= 10))]}
    covered, fields, peaks, ratios = found[~np.isnan(found[:, 0])].T
    report(sweeps=len(covered), covered=covered.mean(), least_covered=covered.min())
    report(median_ratio=np.median(ratios), largest_ratio=ratios.max())
    report(field_covered=fields.mean(), peak_covered=peaks.mean())
    assert min(covered.mean(), fields.mean(), peaks.mean()) >= 0.9 and np.median(ratios) <= 5
    assert missed <= MISSED.get(method, set()), benchmark.extra_info
    if missed:
        pytest.xfail("; ".join(f"{name}: {benchmark.extra_info[name]}" for name in sorted(missed)))


@pytest.mark.parametrize("method", ["interp", "pod-rbf"])
def test_suggested_runs_lower_the_worst_error(method, benchmark, report):
    """Target: on most sweeps, from a third more runs."""

    def change(name):
        sweep, model = SWEEPS[name], fitted(name, method)
        more = sweep.with_runs_at(bench.suggest(model, len(sweep.runs) // 3).to_numpy())
        models = bench.fit(more.dataset(), method, isolate=False), model
        after, before = (misses(each, sweep.fresh())[0].max() for each in models)
        return after / before

    changes = benchmark.pedantic(lambda: np.array([*map(change, SWEEPS)]))
    report(sweeps=len(changes), lowered=np.sum(changes < 1), median_change=np.median(changes))
    assert np.mean(changes < 1) > 0.5
