"""Harder changes of the bookkeeping than `rombench check` makes."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from bench import make_method
from methods import Query
from methods.linear.holdout import split_runs
from methods.linear.interpolant import Interpolant
from methods.linear.twins import distinct_runs
from tests.methods.baseline_data import LINE, TIMES, fit, sample

EIGHT, ASKED = np.linspace(0.5, 1.5, 8), [0.85, 1.0, 1.15]
GRID = np.array(list(product(np.linspace(0.5, 1.5, 4), (1.0, 1.5, 2.0))))
ATMOSPHERE, STEP = 101325.0, np.spacing(np.float32(101325))
FEW = TIMES[::4]


def decay(x, t, a, b=1.0):
    return sum(np.exp(-a * k**2 * t) * np.sin(k * x + b * t) / k for k in (1, 2, 3))


def errors(spec, data, truth):
    """The root mean square error of each field."""
    model = fit(make_method(spec), data)
    found = [
        model.project(run)
        if hasattr(model, "project")
        else model.predict(Query(mu, 0.0, run[0].astype(data.values.dtype), FEW, LINE))
        for mu, run in zip(truth.parameters, truth.values, strict=True)
    ]
    return np.sqrt(np.mean((found - truth.values) ** 2, axis=(0, 1, 2)))


def runs(designs, solution=decay):
    return sample(solution, designs, FEW)


def in_float32(data):
    return replace(data, values=data.values.astype(np.float32))


@pytest.mark.parametrize(
    "spec", ["pod", "interp:order=cubic", "pod-rbf:kernel=quintic", "quadratic-manifold:rank=6"]
)
def test_an_offset_in_float32_costs_less_than_one_step(spec):
    def pressure(x, t, a):
        return ATMOSPHERE + 4 * a * np.exp(np.cos(x - a * t) - 1)

    assert errors(spec, in_float32(runs(EIGHT, pressure)), runs(ASKED, pressure)) < 0.7 * STEP


@pytest.mark.parametrize("spec", ["pod", "pod-rbf:kernel=quintic"])
def test_a_unit_of_1e_20_in_float32_beside_a_pressure_and_round_off(spec):
    def fields(x, t, a):
        return [a * t * np.cos(x), decay(x, t, a)]

    def rewritten(x, t, a):
        noise = 1e-8 * np.random.default_rng(int(99 * a)).normal(size=(len(t), len(x)))
        return [1e5 * a * t * np.cos(x), 1e-20 * decay(x, t, a), noise]

    plain = errors(spec, runs(EIGHT, fields), runs(ASKED, fields))
    changed = errors(spec, in_float32(runs(EIGHT, rewritten)), runs(ASKED, rewritten))
    assert changed[1] / 1e-20 < 1.1 * plain[1] + 1e-6


def test_celsius_and_kelvin_get_the_same_bent_axis():
    def solution(x, t, a):
        return np.sin(x - t) / a

    data, truth = runs(EIGHT, solution), runs(ASKED, solution)
    kelvin = [replace(each, parameters=each.parameters + 273.15) for each in (data, truth)]
    found = errors("interp-auto", data, truth)
    assert errors("interp-auto", *kelvin) == pytest.approx(found, rel=1e-3)
    assert found < 0.1 * errors("interp:order=polynomial", data, truth)


@pytest.mark.parametrize(("gap", "noise"), [(1e-9, 0), (1e-3, 0), (-1e-6, 1e-6)])
@pytest.mark.parametrize("spec", ["interp:order=cubic", "pod-rbf:kernel=quintic"])
@pytest.mark.parametrize(
    ("designs", "asked"), [(EIGHT, ASKED), (GRID, [(1.0, 1.2), (0.7, 1.8)])], ids=["line", "grid"]
)
def test_a_twin_changes_little(designs, asked, spec, gap, noise):
    data, truth = runs([*designs, designs[4] + gap]), runs(asked)
    data.values[-1] += noise * np.random.default_rng(0).normal(size=data.values.shape[1:])
    plain = errors(spec, runs(designs), truth)
    assert errors(spec, data, truth) == pytest.approx(plain, rel=0.2)


def test_a_noisy_twin_at_the_end_does_not_set_the_slope_beyond_it():
    def line(x, t, a):
        return a * np.sin(x - t)

    data = runs([*EIGHT, 1.5 + 1e-7], line)
    data.values[-1] += 1e-5
    assert errors("interp", data, runs([1.6], line)) < 1e-4


def test_close_runs_across_a_jump_are_both_kept():
    def jump(x, t, a):
        return np.sin(x - t) * (a > 1.0005)

    data = runs([0.5, 0.75, 1.0, 1.001, 1.25, 1.5], jump)
    assert errors("interp-auto", data, runs([0.9, 1.1], jump)) < 1e-12


def test_runs_that_are_spread_over_decades_or_densely_are_no_twins():
    for values in ([0, 1e-4, 1e-3, 1e-2, 0.1, 1], np.logspace(-8, 0, 9), np.linspace(0, 1, 300)):
        assert len(distinct_runs(runs(values))) == len(values)


def test_free_starts_are_ordered_and_paired_by_their_states():
    phases = np.array([0.3, 2.0, 1.1, 2.0 + 1e-7, 4.0])
    data = runs(phases, lambda x, t, a: np.sin(x - t + a))
    data = replace(data, parameters=data.parameters[:, :0], parameter_names=())
    order = [4, 2, 3, 0, 1]
    kept, shuffled = phases[distinct_runs(data)], phases[order][distinct_runs(data.select(order))]
    np.testing.assert_allclose(np.sort(kept), [0.3, 1.1, 2, 4], atol=1e-6)
    np.testing.assert_allclose(kept, shuffled, atol=1e-6)


def test_inner_tests_leave_out_close_pairs_together():
    data = runs(np.add.outer(np.linspace(0, 1, 5), [0, 0.03]).ravel())
    linear = Interpolant.of(data, "linear")
    left_out, [weights] = linear.left_out([linear])
    folds = dict(zip(left_out, weights, strict=True))
    assert len(folds) == 10 and all(weights[run ^ 1] == 0 for run, weights in folds.items())
    kept, held_out = split_runs(data, 4)
    assert held_out and not {run ^ 1 for run in held_out} & set(kept)


def test_the_bound_is_that_of_the_models_basis_or_of_the_plain_snapshots():
    def fields(x, t, a):
        return [3 + decay(x, t, a), 0.01 * np.sin(x - a * t)]

    data, truth = runs(EIGHT, fields), runs(ASKED, fields)
    variances = data.values.var(axis=(0, 1, 2))
    bound, model = (errors(spec, data, truth) for spec in ("pod:rank=3", "pod-rbf:rank=3"))
    assert (bound**2 / variances).sum() <= (model**2 / variances).sum()
    sizes = np.linalg.svd(data.values.reshape(-1, 64), compute_uv=False)
    plain = errors("pod:rank=3,scaled=false", data, data)
    assert (plain**2).sum() * data.values[..., 0].size == pytest.approx((sizes[3:] ** 2).sum())
