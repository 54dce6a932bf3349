"""Fourier features, and weight on the points that outputs depend on."""

from dataclasses import replace

import numpy as np
import pytest

import bench
from bench.running.fitting import FitRequest
from methods.contract import Context
from methods.neural.scaling import Coordinates
from methods.training.output_weights import weights_for_outputs
from problems import Dataset, Domain
from problems.device import Device
from problems.outputs import parse_quantity
from problems.problem import Output
from problems.registry import get_equation
from tests.methods.baseline_data import TIMES, error, fit, query, sample, wave
from tests.methods.training.test_trainer import TINY

ROD = Domain.grid({"x": np.linspace(0, 1, 201)})


def hill(x, t, a):
    return (1 + a * t) * np.exp(-((x - 0.25) ** 2))


def test_each_octave_doubles_the_waves_and_keeps_a_period():
    domain = Domain.grid({"x": np.linspace(0, 2, 65), "y": np.arange(32) / 8}, {"y": 4})
    coordinates = Coordinates.of(domain, octaves=3)
    features = np.asarray(coordinates.encode(domain.points))
    assert len(features) == coordinates.count == 15
    np.testing.assert_array_equal(features[:3], Coordinates.of(domain).encode(domain.points))
    spectra = abs(np.fft.rfft2(features[3:].reshape(-1, 65, 32)[:, :-1]))
    waves = [divmod(int(each[:32].argmax()), 17) for each in spectra]
    assert waves == [pair for k in (1, 2, 4) for pair in [(0, 2 * k), (k, 0)] * 2]
    np.testing.assert_allclose(
        coordinates.encode(np.add(domain.points, [0, 4])), features, atol=1e-5
    )


def test_the_outputs_share_their_weight_equally_whatever_their_units():
    data = sample(hill, [1, 2], domain=ROD)
    outputs = [
        parse_quantity("peak=max(u)", data),
        Output("drop", lambda frames, mu: 1e9 * (3 * frames[:, 100, 0] - frames[:, 200, 0])),
        Output("constant", lambda frames, mu: np.ones(len(frames))),
    ]
    moved = weights_for_outputs(data, outputs, 0.4) - 0.6 * ROD.weights
    assert moved[[100, 200]] == pytest.approx([0.15, 0.05])
    assert moved[48:53].sum() == pytest.approx(0.2) and moved.sum() == pytest.approx(0.4)
    for even in (outputs[2], parse_quantity("total=integral(u)", data)):
        assert weights_for_outputs(data, [even], 0.4) == pytest.approx(ROD.weights)


@pytest.mark.parametrize(("spec", "matters"), [("", False), ("output_weight=0.2", True)])
def test_other_outputs_mean_another_fit_only_if_it_reads_them(spec, matters):
    data = sample(hill, [1, 2], domain=ROD)
    method, outputs = bench.make_method(f"colora-eq:{spec}"), [parse_quantity("a=max(u)", data)]
    one, other = (
        FitRequest(method, data, None, 0, outputs=outputs, outputs_key=key) for key in "ab"
    )
    assert (one.key(Device()) != other.key(Device())) == matters
    assert bool(one.used_outputs) == bool(one.prerequisite().used_outputs) == matters


@pytest.mark.slow
def test_octaves_fit_ripples_that_stay_in_place():
    def ripples(x, t, a):
        return (1 + a * t) * np.sin(16 * np.pi * x) + x

    data = sample(ripples, [0.5, 1, 1.5], domain=ROD)
    plain = bench.make_method("colora-d:steps=300,layers=3,width=12,optimizer=adam")
    errors = [
        error(fit(method, data), ripples, 0.8, domain=ROD)
        for method in (plain, replace(plain, octaves=4))
    ]
    assert errors[1] < errors[0] / 10


@pytest.mark.slow
def test_a_quantity_of_a_comparison_draws_the_fit_to_its_points():
    def spike(x, t, a):
        return (1 + a * t) * (x + 0.2 * np.exp(-(((x - 0.5) / 0.01) ** 2)))

    data = Dataset("spike", sample(spike, np.linspace(0.5, 1.5, 6), domain=ROD))
    spec = "colora-d:steps=300,layers=3,width=12,optimizer=adam,output_weight=0,0.5"
    plan = bench.Plan(data, spec, quantities=["tip=at(u, x=0.5)"], isolate=False, timed=False)
    plain, weighted = (each.row.output_errors["tip"] for each in bench.execute(plan).records)
    assert weighted < plain / 3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["deeponet", "crom", "ldnet", "dino", "coral"])
def test_the_other_networks_of_the_point_take_the_options(name, monkeypatch):
    def stop(domain):
        raise LookupError(f"heaviest point {domain.weights.argmax()}")

    data, equation = sample(wave, [0.5, 1.0]), get_equation("advection")
    method = bench.make_method(f"{name}:{TINY[name]},steps=2,output_weight=0.5")
    if name not in ("dino", "coral"):
        model = fit(replace(method, octaves=2), data, equation)
        assert model.coordinates.octaves == 2
        assert np.isfinite(model.predict(query(wave, 0.8, times=TIMES[:2]))).all()
    monkeypatch.setattr("methods.training.snapshots.PointOrder", lambda domain, _: stop(domain))
    monkeypatch.setattr("methods.latent.neural_field.stratified", lambda domain, *_: stop(domain))
    with pytest.raises(LookupError, match="heaviest point 7"):
        method.fit(data, equation, Context(outputs=[Output("probe", lambda u, _: u[:, 7, 0])]))
