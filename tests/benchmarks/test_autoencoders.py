"""The authors' recipes for GPLaSDI and POD-DL-ROM, which compile too much for `make test`."""

import numpy as np
import pytest

from bench import make_method
from methods.contract import Context
from tests.methods.baseline_data import query, sample, wave

pytestmark = pytest.mark.long


@pytest.mark.parametrize("spec", ["gplasdi:steps=150,greedy=50", "pod-dl-rom:steps=100"])
def test_the_authors_recipe_trains(benchmark, spec):
    losses, data = [], sample(wave, [0.5, 0.75, 1.0, 1.25, 1.5, 1.75])
    context = Context(loss=lambda step, value: losses.append(value))
    model = benchmark.pedantic(make_method(spec, "paper").fit, (data, None, context))
    assert losses[-1] < losses[0]
    assert np.isfinite(model.predict(query(wave, 0.9))).all()
    if spec.startswith("gplasdi"):  # the two corners, and a run after each round but the last
        assert len(model.process.loads) == 4
