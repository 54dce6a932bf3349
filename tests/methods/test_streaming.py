"""A fit from the file is the fit in memory."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bench import make_method
from methods.field_scaling import FieldScales
from methods.linear import svd
from methods.linear.basis import decompose
from methods.linear.svd import run_products
from methods.neural.training import point_examples
from methods.surrogate import Surrogate, load_model
from methods.training.trainer import Chunk
from problems import Domain, InputError, read_dataset, write_dataset
from tests.methods.baseline_data import fit, sample


def pulses(x, t, a):
    return [np.exp(np.cos(x - a * t)), 1e-3 * np.sin(x + a + t)]


LONG = sample(pulses, np.linspace(1, 2, 6), domain=Domain.box({"x": (0, 2 * np.pi)}, 50))
SHORT = LONG.select(frames=[0, 20])  # a block holds several runs
STEADY = replace(LONG.select(frames=[0]), steady=True)
each_dataset = pytest.mark.parametrize(
    "data", [LONG, SHORT, STEADY], ids=["long", "short", "steady"]
)


@pytest.fixture
def from_file(tmp_path, short_of_memory):
    def from_file(data):
        write_dataset(tmp_path / "data.nc", data)
        return read_dataset(tmp_path / "data.nc", lazy=True).data

    return from_file


@pytest.mark.parametrize(("long_series", "exact"), [(1000, 1000), (1000, 0), (0, 1000), (0, 0)])
def test_each_way_to_the_pod_agrees_with_a_dense_svd(from_file, monkeypatch, long_series, exact):
    monkeypatch.setattr(svd, "LONG_SERIES", long_series)
    monkeypatch.setattr(svd, "EXACT_UP_TO", exact)
    roots = np.sqrt(LONG.domain.weights)[:, None]
    left, sizes, right = np.linalg.svd((LONG.values * roots).reshape(-1, 100), full_matrices=False)
    basis, coefficients = decompose(from_file(LONG).values, LONG.domain, 4)
    assert_allclose(basis.singular_values, sizes[:4], rtol=1e-10)
    projected = (basis.decode(coefficients, LONG.domain) * roots).reshape(-1, 100)
    assert_allclose(projected, left[:, :4] * sizes[:4] @ right[:4], atol=1e-10)


@each_dataset
def test_the_products_of_runs(from_file, data):
    scaled, weights = FieldScales.of(data).encode(data.values, float), data.domain.weights
    exact = np.einsum("aknc,bknc,n->ab", scaled, scaled, weights / weights.sum())
    assert_allclose(run_products(from_file(data)), exact, rtol=1e-12)


@each_dataset
@pytest.mark.parametrize("spec", ["interp", "interp-auto", "pod-rbf"])
def test_a_saved_model_answers_the_same_without_the_dataset(from_file, tmp_path, spec, data):
    lazy, method = from_file(data), make_method(spec)
    Surrogate.of(spec, fit(method, lazy), lazy).save(tmp_path / "model.npz")
    (tmp_path / "data.nc").unlink()
    found, wanted = load_model(tmp_path / "model.npz"), Surrogate.of(spec, fit(method, data), data)
    assert found.first_frames.is_lazy == (not data.steady)
    times = None if data.steady else [0.01, 0.02, 0.5, 0.77, 1]
    for asked in ({}, {"times": times, "points": [0.3, 2]}):
        assert_allclose(
            *(each.predict(1.33, **asked).values for each in (found, wanted)), atol=1e-7
        )
    queries = [wanted.query(mu) for mu in (1.1, 1.9)]
    assert_allclose(*(each.model.predict_batch(queries) for each in (found, wanted)), atol=1e-7)


def test_runs_that_stay_in_a_model_s_file_are_checked_too(from_file, tmp_path):
    path = tmp_path / "model.npz"
    Surrogate.of("interp", fit(make_method("interp"), LONG), LONG).save(path)
    assert not isinstance(load_model(path).model.runs.values, np.ndarray)
    frame = LONG.values[3, 7].tobytes()
    path.write_bytes(path.read_bytes().replace(frame, frame[::-1]))
    with pytest.raises(InputError, match="damaged"):
        load_model(path)


@pytest.mark.parametrize(
    ("data", "options"),
    [(LONG, "points=8"), (LONG, "point_fraction=0.5,time_fraction=0.4"), (STEADY, "points=none")],
)
def test_a_network_gets_the_same_batches(from_file, data, options):
    method = make_method(f"colora-d:steps=3,{options}")
    found, wanted = (
        point_examples(method, each, 1)[0].draw(Chunk(np.arange(3)))
        for each in (from_file(data), data)
    )
    for pair in zip(found, wanted, strict=True):
        assert_array_equal(*pair)


def test_a_full_disk_is_noticed_before_the_copy(from_file, monkeypatch):
    lazy = from_file(LONG)
    monkeypatch.setattr("shutil.disk_usage", lambda folder: type("Usage", (), {"free": 1000}))
    with pytest.raises(OSError, match="No space left"):
        fit(make_method("pod"), lazy)
