import jax.numpy as jnp
import numpy as np
import pytest

from methods.neural import model
from problems.device import Device


@pytest.mark.parametrize(("kind", "traces"), [("cpu", 1), ("gpu", 2)])
def test_each_run_gets_its_own_results_on_either_kind_of_device(kind, traces, monkeypatch):
    monkeypatch.setattr(model, "current_device", lambda: Device(kind))
    traced = []

    def run(shared, scale, state):
        traced.append(state.shape)
        return shared + scale * state, jnp.sum(state)

    batched = model.jit_over_runs(run, shared=1)
    shared, scales, states = np.ones(2), np.arange(3.0), np.arange(6.0).reshape(3, 2)
    for count in (1, 3):
        values, sums = batched(shared, scales[:count], states[:count])
        np.testing.assert_array_equal(values, [[1, 1], [3, 4], [9, 11]][:count])
        np.testing.assert_array_equal(sums, [1, 5, 9][:count])
    assert traced == [(2,)] * traces
