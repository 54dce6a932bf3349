from dataclasses import replace

import numpy as np
import pytest

from methods import field_scaling
from methods.field_scaling import FieldScales
from problems import Domain, Trajectories, read_dataset, write_dataset

POINTS, TIMES, SPEEDS = np.arange(64) / 64, np.linspace(0, 1, 11), np.linspace(0.5, 1.5, 12)
A, T, X = np.meshgrid(SPEEDS, TIMES, POINTS, indexing="ij")
WAVE = np.sin(2 * np.pi * (X - A * T))
NOISE = np.random.default_rng(0).normal(size=X.shape)


def runs_of(*fields, dtype=float):
    values = np.stack(np.broadcast_arrays(*fields), axis=-1).astype(dtype)
    names = tuple("uvw"[: len(fields)])
    return Trajectories(SPEEDS[:, None], TIMES, values, Domain.grid({"x": POINTS}), ("a",), names)


def test_offset_and_unit_are_taken_away_and_given_back():
    data = runs_of(WAVE, 101325 + 4 * WAVE, 1e-20 * WAVE)
    scales = FieldScales.of(data)
    scaled = scales.encode(data.values, float)
    assert scaled.std() == pytest.approx(1, abs=0.01) and abs(scaled.mean()) < 0.01
    np.testing.assert_allclose(scaled, scaled[..., [0, 0, 0]], atol=1e-9)
    assert (np.abs(scales.decode(scaled) - data.values) <= 1e-10 * scales.scale).all()


def test_peaks_raise_the_scale_up_to_five_deviations():
    spike = np.where(X == 0.5, 1.0, 0.0)
    data = runs_of(spike, spike * (T == 0) * (A == 0.5))
    scales = FieldScales.of(data)
    assert scales.scale[0] == pytest.approx((1 - scales.mean[0]) / 3)
    unbounded = FieldScales.of(data, bounded=False).scale
    np.testing.assert_allclose(unbounded, data.values.std(axis=(0, 1, 2)), rtol=0.02)
    assert scales.scale[1] == pytest.approx(5 * data.values[..., 1].std(), rel=0.02)


ROUND_OFF = {
    "zero": (0.0, float),
    "a constant": (0.1, np.float32),
    "noise": (1e-16 * NOISE, float),
    "noise of float32": (1e-8 * NOISE, np.float32),
    "noise of float32, stored in float64": (1e-8 * NOISE, float),
    "noise in a few runs": (1e-16 * NOISE * (A < 0.7), float),
    "noise that is frozen in time": (1e-16 * NOISE[:, :1], float),
    "noise that is the same in each run": (1e-16 * NOISE[0], float),
    "a pattern that a few runs share": (1e-16 * NOISE[0, 0] * A * (A < 0.8), float),
    "a constant and noise": (1.2 + 1e-11 * NOISE, float),
    "a constant that drifts in its last digits": (1.2 + 1e-15 * T, float),
    "a constant and noise of float32": (1.2 + 2e-7 * NOISE, np.float32),
}
REAL = {
    "a wave": WAVE,
    "a narrow, fast pulse": np.exp(-(((X - 9 * A * T) % 1 - 0.5) ** 2) / 0.02**2),
    "a point source of either sign": (A - 1) * T * (X == 0.5),
    "a rough material": np.exp(NOISE[0, 0]),
    "a uniform field": A * T,
}


@pytest.mark.parametrize("name", ROUND_OFF)
def test_round_off_encodes_as_zero_and_decodes_as_its_mean(name):
    field, dtype = ROUND_OFF[name]
    data = runs_of(WAVE, field, dtype=dtype)
    scales = FieldScales.of(data)
    scaled = scales.encode(data.values)
    assert list(scales.varies) == [True, False] and not scaled[..., 1].any()
    np.testing.assert_allclose(scales.decode(scaled), data.values, atol=2e-6)


@pytest.mark.parametrize("dtype", [float, np.float32])
@pytest.mark.parametrize("name", REAL)
def test_a_field_that_is_small_by_its_unit_is_real_in_any_order_of_points(name, dtype):
    data = runs_of(101325 + 4 * WAVE, 1e-20 * REAL[name], dtype=dtype)
    order = np.random.default_rng(0).permutation(64)
    cloud = Domain.scattered(data.domain.points[order], ("x",))
    for each in (data, replace(data, values=data.values[:, :, order], domain=cloud)):
        assert FieldScales.of(each).varies.all()


@pytest.mark.parametrize("names", [("U_0", "U_1", "U_2"), ("Ux", "Uy", "Uz")])
def test_an_unused_component_is_round_off_though_its_pattern_lasts(names):
    def varies(third):
        return FieldScales.of(replace(runs_of(WAVE, A * WAVE, third), field_names=names)).varies[2]

    assert not varies(1e-16 * NOISE[0, 0] * (A + T))
    assert varies(1e-16 * WAVE) and varies(1e-16 * REAL["a rough material"])


def test_noise_that_is_not_faint_is_a_field():
    assert FieldScales.of(runs_of(WAVE, 1e-3 * NOISE)).varies.all()
    assert FieldScales.of(runs_of(1e-16 * NOISE)).varies.all()


def test_lazy_runs_in_small_blocks_give_the_same(tmp_path, monkeypatch):
    data = runs_of(101325 + WAVE, 1e-16 * NOISE, 1e-12 * WAVE)
    whole = FieldScales.of(data)
    write_dataset(tmp_path / "runs.nc", data)
    monkeypatch.setattr(field_scaling, "BLOCK", 500)
    parts = FieldScales.of(read_dataset(tmp_path / "runs.nc", lazy=True).data)
    np.testing.assert_allclose([parts.mean, parts.scale], [whole.mean, whole.scale], rtol=1e-9)
    assert list(parts.varies) == [True, False, True]
