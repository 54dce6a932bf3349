"""`corrected` and `tabulated`, mostly on a stand-in for a model whose error is known."""

import pickle
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import pytest

import bench
from bench import Plan, execute, make_method, render
from methods import Context
from methods.batch import BatchModel
from methods.conformance import check, fit_with_prerequisite
from methods.linear.interp import AutoInterpolation
from methods.linear.lattice import Lattice
from methods.options import options_of
from methods.registry import WRAPPERS
from methods.surrogate import load_model
from problems import Dataset, Domain
from problems.errors import InputError
from tests.methods.baseline_data import LINE, TIMES, error, fit, query, sample, wave

SPEEDS = np.linspace(1, 9, 6)  # too far apart to interpolate the waves themselves
WAVES = sample(wave, SPEEDS)
EXAMPLE = Path(__file__).parents[3] / "examples" / "my_method.py"


@dataclass(frozen=True)
class Network(BatchModel):
    solution: object
    parameter_count = 100

    def prepare(self, times, where, start):
        return lambda parameters: sample(self.solution, parameters, times, where).values


def biased(x, t, speed):
    return wave(x, t, speed) + 1e-3 * np.cos(x + speed / 4) * (1 + t)


def rough(x, t, speed):
    return biased(x, t, speed) + 5e-5 * np.sin(x + 3 * speed)


def corrected(solution=biased, data=WAVES):
    return make_method("corrected:of=interp").fit(
        data, None, Context(prerequisite=Network(solution))
    )


def table_method(**options):
    return replace(make_method("tabulated:of=interp"), **options)


def tabulated(source, data=WAVES, **options):
    return table_method(**options).fit(data, None, Context(prerequisite=source))


def test_the_residual_removes_an_error_that_changes_slowly():
    model = corrected()
    assert error(model, wave, 4.9) < error(Network(biased), wave, 4.9) / 30
    assert error(model, wave, 4.9) < error(fit(AutoInterpolation(), WAVES), wave, 4.9) / 100
    assert model.parameter_count == 100 + WAVES.values.size


def test_an_error_that_the_other_runs_do_not_share_is_left_alone():
    def erratic(x, t, speed):
        return wave(x, t, speed) + 1e-3 * np.cos(np.round(speed) * x)

    model = corrected(erratic)
    assert model.correction is None and model.parameter_count == 100
    assert corrected(data=WAVES.select([0, 1])).correction is None  # too few to tell


def test_the_table_is_refined_until_it_is_as_good_as_its_source_and_counts_every_number():
    source = corrected(rough)
    model = tabulated(source)
    speeds = np.linspace(1.03, 8.97, 23)
    errors = [np.mean([error(each, wave, speed) for speed in speeds]) for each in (model, source)]
    assert errors[0] < 1.3 * errors[1] and model.values.dtype == np.float32
    assert (
        model.parameter_count == model.source.parameter_count + model.values.size + model.modes.size
    )
    assert len(tabulated(source, slack=100).values) < len(model.values)


def test_the_table_and_its_correction_are_compressed():
    data = sample(wave, SPEEDS, domain=(fine := Domain.box({"x": (0, 2 * np.pi)}, 512)))
    source = corrected(rough, data)
    model = tabulated(source, data)
    assert len(model.modes) <= 6  # a constant, two waves and the mean
    assert model.parameter_count < data.values.size / 3
    for asked in ({}, {"times": [0.333]}):  # from the table, and from its source
        errors = [error(each, wave, 4.9, domain=fine, **asked) for each in (model, source)]
        assert errors[0] < 1.3 * errors[1]
    unexpanded, asked = replace(model, megabytes=0), query(wave, 4.9, domain=fine)
    np.testing.assert_allclose(unexpanded.predict(asked), model.predict(asked), atol=1e-6)


def test_a_model_that_steps_is_tabulated_from_its_usual_start_and_follows_any_other():
    def decaying(x, t, rate):
        return rate * np.exp(-rate * t) * np.sin(x) + np.exp(-2 * t) * np.cos(x)

    data = sample(decaying, np.linspace(1, 2, 6))
    model = fit_with_prerequisite(make_method("tabulated:of=opinf"), data, None)
    inner = model.source.source
    assert model.uses_initial
    assert error(model, decaying, 1.5) < max(error(inner, decaying, 1.5), 1e-5)
    asked = query(decaying, 1.5)
    own = replace(asked, initial=asked.initial / 2, custom_initial=True)
    np.testing.assert_array_equal(model.predict(own), inner.predict(own))
    np.testing.assert_array_equal(model.predict_batch([own, own]), inner.predict_batch([own, own]))


def test_a_model_s_own_noise_is_not_followed():
    def noisy(x, t, speed):
        return wave(x, t, speed) + 1e-3 * np.sin(x + 1e4 * speed**2)

    model = tabulated(corrected(noisy))
    assert model.lattice.shape[0] <= 65 and "stops at" in model.remark
    assert error(model, wave, 4.9) < 2 * error(Network(noisy), wave, 4.9)


def test_a_query_reads_four_nodes_and_not_the_network():
    model = tabulated(corrected())
    probes = query(wave, 4.9, times=TIMES[::3], where=LINE.at(LINE.points[[7, 2]]))
    first, _ = model.lattice.axes[0].neighbours(*model.lattice.positions(probes.parameters))
    values = np.full_like(model.values, np.nan)
    values[first : first + 4] = model.values[first : first + 4]
    found = replace(model, source=Network(None), values=values).predict(probes)
    np.testing.assert_allclose(found, model.source.predict(probes), atol=1e-4)


@pytest.mark.parametrize(
    "asked",
    [
        query(wave, 9.5),
        query(wave, 4.9, times=[0.333]),
        query(wave, 4.9, where=LINE.at([[0.1234]])),
    ],
)
def test_what_the_table_lacks_is_answered_by_its_source(asked):
    model = tabulated(corrected(), slack=100)
    np.testing.assert_array_equal(model.predict(asked), model.source.predict(asked))


def test_two_parameters_get_the_nodes_that_each_needs_and_one_may_be_periodic():
    def shifted(x, t, height, shift):
        return height * wave(x - shift, t)

    pairs = [(height, shift) for height in (1, 2) for shift in (0, 2, 4)]
    data = sample(shifted, pairs, TIMES[:3], periods={"b": 2 * np.pi})
    model = tabulated(replace(corrected(shifted, data), expected_error=1e-3), data)
    assert model.lattice.shape[0] == 5 < model.lattice.shape[1]
    assert error(replace(model, source=Network(None)), shifted, (1.3, -0.4), times=TIMES[:3]) < 5e-4


def test_a_wide_range_is_spaced_evenly_in_its_logarithm():
    for high, middle in ((4, 2.5), (100, 10)):
        assert Lattice.over(sample(wave, [1, high])).parameters([2]) == pytest.approx([middle])


def test_it_keeps_to_its_size_and_declines_what_it_cannot_cover():
    small = tabulated(corrected(), megabytes=0.014, slack=1e-3)
    assert small.values.nbytes + small.modes.nbytes <= 14_000 and "stops at" in small.remark
    assert "above megabytes=0.01" in table_method(megabytes=0.01).decline(WAVES, None)
    three = sample(lambda x, t, a, b, c: x, [(1, 2, 3), (2, 3, 4)])
    assert "this data has 3" in table_method().decline(three, None)


@pytest.mark.parametrize("preset", ["quick", "standard", "paper"])
def test_both_share_colora_ds_fit(preset):
    network, residual, table = (make_method(f"colora-{name}", preset, "rde") for name in "drt")
    assert table.prerequisite() == residual and residual.prerequisite() == network
    for name, variant in (("corrected", residual), ("tabulated", table)):
        wrapper = make_method(f"{name}:of=colora-d", preset, "rde")
        assert asdict(wrapper) == asdict(variant) | {"of": "colora-d"}
    assert wrapper.prerequisite().prerequisite() == network
    assert make_method("tabulated:of=colora-r", preset, "rde").prerequisite() == residual


def test_options_and_their_ranges_are_those_of_the_method_within():
    method, inner = (
        make_method("tabulated:rank=5,of=pod-rbf,slack=1"),
        make_method("pod-rbf:rank=5"),
    )
    assert method.prerequisite().prerequisite() == inner and method.slack == 1
    assert options_of(type(method))["rank"] == options_of(type(inner))["rank"]
    assert pickle.loads(pickle.dumps(method)) == method
    free = replace(WAVES, free_starts=True)
    assert make_method("opinf").decline(free, None) is None
    assert "initial states" in make_method("corrected:of=opinf").decline(free, None)
    assert "needs the equation" in make_method("tabulated:of=pod-galerkin").decline(WAVES, None)


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("tabulated", "needs a method, as in tabulated:of="),
        ("tabulated:of=corrected", "corrects its method too"),
        ("corrected:of=nothing", "unknown method 'nothing'"),
        ("corrected:of=pod", "pod is a bound"),
        ("tabulated:of=colora-t", "tabulated already"),
        ("tabulated:of=pod-rbf:rank=2", "put a comma"),
        ("tabulated:of=pod-rbf,rank=0", "rank is 0"),
        ("corrected:of=interp,slack=1", "no option 'slack'"),
    ],
)
def test_a_bad_spec_names_its_cause(spec, cause):
    with pytest.raises(InputError, match=cause):
        make_method(spec)


@pytest.mark.slow
def test_a_plug_in_is_wrapped_in_a_worker_and_its_fit_is_shared(tmp_path, monkeypatch):
    monkeypatch.setenv("ROMBENCH_CACHE", str(tmp_path))
    inner, data = f"{EXAMPLE}:Polynomial", Dataset("waves", sample(wave, np.linspace(1, 2, 9)))
    methods = [f"{inner}:degree=1", *(f"{name}:of={inner},degree=1" for name in WRAPPERS)]
    results = execute(Plan([data], methods, timed=False))
    plain, *wrapped = (record.row for record in results.records)
    assert [row.method for row in wrapped] == [*WRAPPERS]
    assert all(row.rel_error < plain.rel_error / 100 for row in wrapped)
    assert len([*tmp_path.glob("models/*.npz")]) == 3
    assert load_model(wrapped[1].model).predict(1.5).values.shape[1:] == WAVES.values.shape[1:]
    assert "tabulated Polynomial (degree=1)" in render(results, views=["headline"])


@pytest.mark.slow
@pytest.mark.parametrize("spec", ["tabulated:of=opinf", "corrected:of=pod-rbf"])
def test_it_conforms(spec):
    assert check(make_method(spec)) == []


@pytest.mark.parametrize("spec", ["tabulated:of=interp", "corrected:of=interp"])
def test_a_saved_model_names_the_method_within(spec):
    data = Dataset("wave", sample(wave, [1.0, 2.0]))
    assert bench.fit(data, spec, isolate=False).method == spec


@pytest.mark.slow
def test_a_budget_searches_the_options_of_the_method_within():
    data = Dataset("waves", sample(wave, np.linspace(1, 2, 9)))
    plan = Plan([data], ["corrected:of=interp"], timed=False, isolate=False, budget=20)
    [row] = (record.row for record in execute(plan).records)
    assert row.trials > 1 and "order" in row.chosen_options and row.rel_error < 1e-4
