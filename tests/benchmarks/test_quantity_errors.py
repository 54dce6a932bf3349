"""Whether the errors of expressions can be trusted, both when measured and when only bounded."""

import numpy as np
import pytest

import bench
from tests.benchmarks.known_sweeps import DESIGNED_ON, HELD_OUT

pytestmark = [
    pytest.mark.long,
    pytest.mark.filterwarnings("ignore::UserWarning"),  # of predictions in the corners
]

SWEEPS = DESIGNED_ON | HELD_OUT
MEASURED = ["at(u, 2.3)", "mean(u, 1 < x < 3)", "max(mag(u, V), x > 2)", "mean(u * V, x < 4)"]
BOUNDED = ["at(u, 2.6)", "mean(u, 2 < x < 4)", "max(u) - min(u)", "max(mag(u, V))"]


def figures(name, method):
    """For each quantity at the last time, the share of errors covered, and the medians' ratio."""
    sweep, fresh = SWEEPS[name], SWEEPS[name].fresh()
    texts = [f"q{index}={text}" for index, text in enumerate([*MEASURED, *BOUNDED])]
    texts = [text.replace("V", fresh.field_names[-1]) for text in texts]
    model = bench.fit(sweep.dataset(), method, quantities=texts[: len(MEASURED)], isolate=False)
    values, told = (each[:, -1] for each in model.measure(fresh.parameters, texts))
    runs = list(zip(fresh.values, fresh.parameters, strict=True))
    truth = [[model.quantity(text)(*run)[-1] for text in texts] for run in runs]
    errors = np.abs(values - truth)
    least = np.maximum(np.median(errors, axis=0), 1e-7 * np.abs(truth).max(axis=0))
    return np.mean(errors <= told, axis=0), np.median(told, axis=0) / least


@pytest.mark.parametrize("method", ["interp", "pod-rbf"])
def test_the_errors_of_expressions_are_covered_and_sharp(method, benchmark, report):
    """Targets: 90% covered; in the median 10 times the true error if measured, and else 30."""
    found = benchmark.pedantic(lambda: np.array([figures(name, method) for name in SWEEPS]))
    for kind, own, most in zip(
        ("measured", "bounded"), np.split(found, 2, 2), (10, 30), strict=True
    ):
        covered, ratio = own[:, 0].mean(), np.median(own[:, 1])
        report(**{f"{kind}_covered": covered, f"{kind}_ratio": ratio})
        assert covered >= 0.9 and ratio <= most
