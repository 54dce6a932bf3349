"""A query does no work that could be done once, and meets no subnormal numbers."""

import weakref
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

from methods.linear import interp, latent_table, pod_rbf, sampled
from methods.linear.basis import Basis
from methods.linear.interp import Interpolation, _covering
from methods.linear.operator_inference import OperatorInference
from methods.linear.pod import POD
from methods.linear.pod_rbf import PodRBF
from methods.linear.quadratic_manifold import QuadraticManifold
from methods.linear.rounding import flushed, flushed_fields
from methods.linear.sampled import Sampled, combine
from tests.methods.baseline_data import LINE, TIMES, fit, query, sample, wave

SPEEDS = np.linspace(0.5, 1.5, 5)
METHODS = [Interpolation("cubic"), PodRBF(), QuadraticManifold(3), OperatorInference(5)]
TINY = np.finfo(np.float32).tiny


def single(data):
    return replace(data, values=data.values.astype(np.float32))


def pulse(x, t, speed):
    """Its tails pass through all the subnormal numbers of float32."""
    return np.exp(-12 * (x - 1 - speed * t) ** 2)


def smallest(values):
    return np.abs(values[values != 0]).min()


@pytest.fixture(params=METHODS, ids=repr)
def method(request):
    return request.param


def test_stored_fields_have_no_subnormal_numbers_and_the_data_keeps_its_own():
    data = single(sample(pulse, SPEEDS))
    runs, modes = fit(Interpolation(), data).runs, fit(POD(), data).basis.modes
    assert smallest(data.values) < TINY
    assert min(smallest(runs.values), smallest(modes.values)) > np.sqrt(TINY)
    np.testing.assert_allclose(runs.values, data.values, rtol=0, atol=1e-13)


def test_a_model_that_was_stored_with_subnormal_numbers_does_not_compute_with_them():
    data = single(sample(pulse, SPEEDS))
    model = replace(fit(Interpolation("cubic"), data), runs=Sampled(data.values, LINE))
    with np.errstate(under="raise"):
        assert smallest(model.predict(query(pulse, 0.8))) > TINY


def test_a_negligible_weight_makes_no_subnormal_product():
    terms = np.array([[1, 0], [1, 1e-12]], np.float32)
    assert combine(np.array([1, 1e-30]), terms).tolist() == [1, 0]


def test_each_field_of_each_frame_is_flushed_on_its_own_scale():
    scales = np.outer([1, 1e-15], [1e10, 1e-10])[:, None]  # (frames, 1, fields)
    values = (scales * np.array([1, 1e-10, 1e-16])[:, None]).astype(np.float32)
    np.testing.assert_array_equal(flushed_fields(values), values * [[1], [1], [0]])


def test_values_with_nothing_to_flush_are_not_copied():
    values = np.arange(6.0).reshape(1, 3, 2)
    assert flushed(values) is values
    assert flushed_fields(values) is values


@pytest.mark.parametrize("where", [LINE, LINE.at([0.1, 2.0])], ids=["field", "probes"])
def test_new_parameters_repeat_no_work_on_points_or_times(method, where, monkeypatch):
    model = fit(method, sample(wave, SPEEDS))
    asked = query(wave, 0.8, TIMES[1:] - 0.01, where=where)
    model.predict(asked)
    for owner, name in [
        (Sampled, "_resample"),
        (sampled, "flushed_fields"),
        (latent_table.LatentTable, "runs_at"),
        (interp, "_at"),
        (Basis, "encode"),
    ]:
        monkeypatch.setattr(owner, name, Mock(side_effect=AssertionError(name)))
    assert not np.allclose(model.predict(replace(asked, parameters=[1.2])), model.predict(asked))


def test_the_prepared_functions_do_not_keep_a_large_model_alive():
    for method in METHODS[:3]:
        model = fit(method, sample(wave, SPEEDS))
        model.predict(query(wave, 0.8))
        alive = weakref.ref(model)
        del model
        assert alive() is None


def test_times_that_are_changed_in_place_are_followed(method):
    model, asked = fit(method, sample(wave, SPEEDS)), query(wave, 0.8, TIMES[1:5])
    expected = model.predict(query(wave, 0.8, TIMES[1:9]))
    model.predict(asked)
    asked.times[:] = TIMES[5:9]
    np.testing.assert_allclose(model.predict(asked), expected[4:], atol=1e-9)


@pytest.mark.parametrize("times", [TIMES, np.linspace(0, 1, 50)], ids=["frames", "denser"])
def test_a_batch_gives_each_query_its_own_answer(method, times):
    def shifted(x, t, speed):
        return wave(x + speed, t, speed)

    model = fit(method, sample(shifted, SPEEDS))
    queries = [query(shifted, speed, times) for speed in (1.4, 0.6, 0.9)]
    expected = [model.predict(each) for each in queries]
    np.testing.assert_allclose(model.predict_batch(queries), expected, atol=1e-9)


def test_linear_interpolation_reads_two_runs_however_far_apart_they_are_stored():
    assert np.arange(10)[_covering([1, 8])].tolist() == [1, 8]
    assert np.arange(10)[_covering([4])].tolist() == [4]
    assert np.arange(10)[_covering([2, 4, 5])].tolist() == [2, 3, 4, 5]


def test_a_start_that_follows_the_parameters_is_projected_in_each_query(monkeypatch):
    def growing(x, t, a):
        return a * wave(x, t)

    model, asked = fit(OperatorInference(5), sample(growing, SPEEDS)), query(growing, SPEEDS[0])
    monkeypatch.setattr(Basis, "encode", spy := Mock(return_value=np.zeros((1, 5))))
    model.predict(asked)
    model.predict(asked)
    assert spy.call_count == 2


def test_pod_rbf_answers_alike_from_modes_and_from_decoded_runs(monkeypatch):
    model, asked = fit(PodRBF(), sample(wave, SPEEDS)), query(wave, 0.8)
    from_modes = model.predict(asked)
    monkeypatch.setattr(pod_rbf, "MODES_PER_RUN", 0)
    model = replace(model)  # which has prepared nothing
    model.predict(asked)
    monkeypatch.setattr(Basis, "decode", Mock(side_effect=AssertionError))
    np.testing.assert_allclose(model.predict(asked), from_modes, atol=1e-12)


@pytest.mark.parametrize("method", [QuadraticManifold, OperatorInference])
def test_single_precision_is_used_only_where_it_is_adequate(method):
    data = single(sample(lambda x, t, a: a * wave(x, t), SPEEDS))
    rough, fine = fit(method(rank=1), data), fit(method(rank=5), data)
    assert (rough.precision, fine.precision) == (None, "float64")
    for model in (rough, fine):
        assert model.predict(query(wave, 1.0)).dtype == np.float32
