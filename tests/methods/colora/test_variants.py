"""CoLoRA-R and CoLoRA-T, mostly on a stand-in for the network whose error is known."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from bench import make_method
from methods import Context
from methods.batch import BatchModel
from methods.colora.residual import ColoraR
from methods.colora.tabulated import ColoraT
from methods.linear.interp import AutoInterpolation
from methods.linear.lattice import Lattice
from tests.methods.baseline_data import LINE, TIMES, error, fit, query, sample, wave

SPEEDS = np.linspace(1, 9, 6)  # too far apart to interpolate the waves themselves
WAVES = sample(wave, SPEEDS)


@dataclass(frozen=True)
class Network(BatchModel):
    solution: object
    parameter_count = 100

    def prepare(self, times, where, start):
        return lambda parameters: sample(self.solution, parameters, times, where).values


def biased(x, t, speed):
    return wave(x, t, speed) + 1e-3 * np.cos(x + speed / 4) * (1 + t)


def corrected(solution=biased, data=WAVES):
    return ColoraR().fit(data, None, Context(prerequisite=Network(solution)))


def tabulated(source, data=WAVES, **options):
    return ColoraT(**options).fit(data, None, Context(prerequisite=source))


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
    source = corrected(lambda x, t, speed: biased(x, t, speed) + 5e-5 * np.sin(x + 3 * speed))
    model = tabulated(source)
    speeds = np.linspace(1.03, 8.97, 23)
    errors = [np.mean([error(each, wave, speed) for speed in speeds]) for each in (model, source)]
    assert errors[0] < 1.3 * errors[1] and model.values.dtype == np.float32
    assert model.parameter_count == source.parameter_count + model.values.size
    assert len(tabulated(source, slack=100).values) < len(model.values)


def test_a_query_reads_four_nodes_and_not_the_network():
    model = tabulated(corrected())
    probes = query(wave, 4.9, times=TIMES[::3], where=LINE.at(LINE.points[[7, 2]]))
    first, _ = model.lattice.axes[0].neighbours(*model.lattice.positions(probes.parameters))
    values = np.full_like(model.values, np.nan)
    values[first : first + 4] = model.values[first : first + 4]
    found = replace(model, source=None, values=values).predict(probes)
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
    assert error(replace(model, source=None), shifted, (1.3, -0.4), times=TIMES[:3]) < 5e-4


def test_a_wide_range_is_spaced_evenly_in_its_logarithm():
    for high, middle in ((4, 2.5), (100, 10)):
        assert Lattice.over(sample(wave, [1, high])).parameters([2]) == pytest.approx([middle])


def test_it_keeps_to_its_size_and_declines_what_it_cannot_cover():
    assert tabulated(corrected(), megabytes=0.03).values.nbytes == 9 * 4 * WAVES.values[0].size
    assert "above megabytes=0.01" in ColoraT(megabytes=0.01).decline(WAVES, None)
    three = sample(lambda x, t, a, b, c: x, [(1, 2, 3), (2, 3, 4)])
    assert "this data has 3" in ColoraT().decline(three, None)


@pytest.mark.parametrize("preset", ["quick", "standard", "paper"])
def test_both_share_colora_ds_fit(preset):
    network, residual, table = (make_method(f"colora-{name}", preset, "rde") for name in "drt")
    assert table.prerequisite() == residual and residual.prerequisite() == network
