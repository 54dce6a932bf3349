"""Exported files, as onnxruntime runs them."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bench
from methods.linear.interp import Interpolation
from methods.linear.pod import POD
from methods.surrogate import Surrogate, load_model
from problems import InputError
from tests.bench.delivery.models import ROD, TIMES, decay, exact, fitted, runs_of
from tests.methods.baseline_data import fit

onnx, onnxruntime = pytest.importorskip("onnx"), pytest.importorskip("onnxruntime")

DESIGNS = np.random.default_rng(0).uniform([0.1, 1, 290], [0.6, 100, 300], (20, 3))
NAMES = ("nu", "k", "wall")


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def heat(mu, t, points):
    """A large offset, a small field and one that is zero."""
    nu, k, wall = mu
    return [wall + np.exp(-nu * t * points[:, 0]), 1e-6 * np.log(k) * np.sin(points[:, 0] + nu), 0]


def compare(model, report, dtype=np.float32, **where):
    """The largest error at fresh parameters, of each field relative to its variation."""
    session = onnxruntime.InferenceSession("m.onnx")
    low, high = np.transpose(list(report.ranges.values()))
    designs = np.random.default_rng(5).uniform(low, high, (100, len(low)))
    [found] = session.run(None, {"parameters": designs.astype(dtype)})
    wanted = np.concatenate([batch.values for batch in model.predict_many(designs, **where)])
    assert (found.shape, found.dtype) == (wanted.shape, dtype)
    errors = np.sqrt(np.mean((found - wanted) ** 2, axis=(1, 2))).max(axis=0)
    return (errors / (wanted.std(axis=(0, 1, 2)) + 1e-12)).max()


def test_the_file_runs_with_no_rombench_jax_or_torch(rombench):
    fitted().save("model.npz")
    status, output, messages = rombench("export", "model.npz", "-o", "m.onnx")
    assert (status, messages) == (0, "")
    assert "differs from the model by at most" in output and "nu from 0.1 to 0.6" in output
    onnx.checker.check_model("m.onnx", full_check=True)
    script = """
import json, sys, numpy, onnxruntime
session = onnxruntime.InferenceSession("m.onnx")
[values] = session.run(["values"], {"parameters": numpy.float32([[0.25], [0.45]])})
print(json.dumps([values.tolist(), session.get_modelmeta().custom_metadata_map, [*sys.modules]]))
"""
    done = subprocess.run([sys.executable, "-I", "-c", script], capture_output=True, check=True)
    values, metadata, modules = json.loads(done.stdout)
    assert not {"bench", "methods", "problems", "jax", "torch", "onnx"} & set(modules)
    assert done.stderr == b""
    expected = [load_model("model.npz").predict(nu).values[0] for nu in (0.25, 0.45)]
    assert_allclose(values, expected, rtol=1e-4)
    found = [json.loads(metadata[key]) for key in ("parameters", "fields", "times", "points")]
    assert found == [["nu"], ["u"], TIMES.tolist(), ROD.points.tolist()]
    assert "exists" in rombench("export", "model.npz", "-o", "m.onnx")[2]


@pytest.mark.parametrize("method", [None, Interpolation()])
def test_an_interpolant_is_followed_about_its_own_runs(method):
    model = fitted(heat, ROD, ("T", "q", "w"), DESIGNS, NAMES, method=method)
    report = bench.export(model, "m.onnx")
    assert report.samples == len(DESIGNS)
    assert compare(model, report) < 1e-4


def test_any_other_model_is_sampled_until_it_is_followed_and_the_distance_holds():
    model = exact(heat, ROD, ("T", "q", "w"), DESIGNS, NAMES)
    report = bench.export(model, "m.onnx", tolerance=2e-2)
    assert report.samples > len(DESIGNS) and report.distance < 2e-2
    assert report.distance / 20 < compare(model, report) < 1.5 * report.distance


def test_periodic_and_constant_parameters_steady_data_and_probes():
    def turning(mu, t, points):
        return [np.exp(np.cos(np.radians(mu[1]) - points[:, 0])) * mu[0]]

    designs = [(3, angle) for angle in range(0, 360, 60)]
    options = {"steady": True, "parameter_periods": {"angle": 360.0}}
    model = exact(turning, ROD, ("u",), designs, ("size", "angle"), **options)
    report = bench.export(model, "m.onnx", points=[0.25, 0.7])
    assert report.ranges == {"size": (3, 3), "angle": (0, 360)}
    assert compare(model, report, points=[0.25, 0.7]) < 1e-3


def test_a_small_change_in_a_large_number_needs_float64():
    model = exact(lambda mu, t, points: [101325 + mu[0] * t * points[:, 0]])
    with pytest.raises(InputError, match=r"float32 cannot hold u .* steps of 0\.0078.*--double"):
        bench.export(model, "m.onnx", samples=200)
    assert compare(model, bench.export(model, "m.onnx", double=True), np.float64) < 1e-3


def distances(model, dtype):
    """The root mean square difference of each field between the file and the model."""
    designs = np.linspace(0.12, 0.58, 9)[:, None].astype(dtype)
    [found] = onnxruntime.InferenceSession("m.onnx").run(None, {"parameters": designs})
    wanted = np.array([model.predict(mu).values[0] for mu in designs], float)
    return np.sqrt(np.mean((found - wanted) ** 2, axis=(0, 1, 2)))


@pytest.mark.parametrize("double", [False, True])
def test_a_float32_model_with_an_offset_is_followed_to_its_own_rounding(double):
    def pressure(mu, t, points):
        return [101325 + decay(mu, t, points)[0], 1e-20 * np.sin(points[:, 0] + mu[0] * t)]

    data = runs_of(pressure, fields=("p", "c"))
    data = replace(data, values=data.values.astype(np.float32))
    model = Surrogate.of("fitted", fit(Interpolation("cubic"), data), data)
    bench.export(model, "m.onnx", double=double, samples=200)
    assert (distances(model, float if double else np.float32) < [0.0078, 1e-23]).all()


def test_a_slight_variation_is_followed_and_round_off_is_not():
    def fields(mu, t, points):
        noise = np.random.default_rng(int(1e9 * mu[0])).normal(size=(len(t), len(points)))
        return [101325 + 1e-3 * decay(mu, t, points)[0], 1e-8 * noise]

    model = exact(fields, ROD, ("p", "w"))
    bench.export(model, "m.onnx", double=True, samples=200)
    assert (distances(model, float) < [1e-6, 2e-8]).all()


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (lambda: exact(lambda mu, t, x: [x[:, 0] + (mu[0] > 0.333)]), r"cannot follow.*nu = 0\.33"),
        (lambda: exact(lambda mu, t, x: [np.nan if 0.42 < mu[0] < 0.48 else 1]), "fails within"),
        (lambda: exact(designs=[[0.2]]), "no parameter varied"),
        (lambda: fitted(method=POD(rank=1)), "is a bound"),
    ],
)
def test_what_cannot_be_followed_is_refused(model, cause):
    with pytest.raises(InputError, match=cause):
        bench.export(model(), "m.onnx", samples=300)
    assert not Path("m.onnx").exists()


def test_a_file_beyond_the_formats_limit_is_refused(monkeypatch):
    monkeypatch.setattr("bench.delivery.samples.MOST_BYTES", 50)
    with pytest.raises(InputError, match="an ONNX file holds 2 GiB"):
        bench.export(exact(), "m.onnx")
