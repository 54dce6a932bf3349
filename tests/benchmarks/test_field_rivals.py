"""Fits of DINo and CORAL that take too long to compile for the usual tests."""

from dataclasses import replace

import numpy as np
import pytest

from bench import make_method
from methods.contract import Context
from tests.methods.baseline_data import query, sample, wave

pytestmark = pytest.mark.long

SMALL = "latent_dim=12,width=16,hidden=32,snapshots=8,segments=16"


@pytest.mark.parametrize("spec", ["dino:epochs=400", "coral:epochs=100,learning_rate=1e-4"])
def test_the_authors_recipe_learns_runs_without_parameters(benchmark, spec):
    data = sample(lambda x, t, start: wave(x, t + start), np.linspace(0, 6, 20), np.arange(4) / 4)
    data, losses = replace(data, parameters=np.zeros((20, 0)), parameter_names=()), []
    method = make_method(f"{spec},{SMALL}", "paper")
    context = Context(loss=lambda step, loss: losses.append(loss))
    model = benchmark.pedantic(method.fit, [data, None, context])
    asked = replace(query(wave, 1.0, times=[0.25, 0.5, 0.75]), parameters=np.zeros(0))
    truth = data.values[0]
    assert losses[-1] < losses[0] / 4
    assert np.linalg.norm(model.predict(asked) - truth[1:]) < np.linalg.norm(truth[0] - truth[1:])
