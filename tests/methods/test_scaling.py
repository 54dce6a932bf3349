import json
from pathlib import Path

import numpy as np
import pytest

from methods.scaling import ParameterScaling
from methods.surrogate import load_model
from problems import InputError
from tests.methods.baseline_data import sample

DATA = Path(__file__).parents[1] / "data"
# The first parameter is periodic, the second spans decades, and the third never varies.
RUNS = [(0.0, 1e-3, 5.0), (1.0, 1e-2, 5.0), (2.0, 1e-1, 5.0), (3.0, 1.0, 5.0)]
SCALING = ParameterScaling.of(sample(lambda x, t, a, b, c: x, RUNS, periods={"a": 4.0}))


def test_inputs_are_a_circle_a_logarithm_and_zero():
    scaling = SCALING.with_logarithms().standardised(spread=0.5, circle_spread=0.5**0.5)
    decades = np.array([-1.5, -0.5, 0.5, 1.5])
    expected = [[1, 0, -1, 0], [0, 1, 0, -1], 0.5 * decades / decades.std(), [0, 0, 0, 0]]
    np.testing.assert_allclose(scaling.encode(np.array(RUNS)).T, expected, atol=1e-12)
    turned = scaling.encode(np.array([9.0, 1e-2, 7.0]))
    np.testing.assert_allclose(turned, np.transpose(expected)[1], atol=1e-12)


def test_a_random_design_over_a_decade_gets_a_logarithm_though_it_misses_the_ends():
    middles = (np.arange(24) + 0.5) / 24
    runs = np.column_stack([10**middles, 5**middles, 1 + 9 * middles])
    assert ParameterScaling(runs, np.zeros(3)).with_logarithms().logarithmic.tolist() == [1, 0, 0]


def test_only_a_logarithm_refuses_a_negative_value():
    negative = np.array([-1.0, -2.0, -3.0])
    assert np.isfinite(SCALING.standardised().encode(negative)).all()
    with pytest.raises(InputError, match="-2 must be positive"):
        SCALING.with_logarithms().standardised().encode(negative)


@pytest.mark.parametrize("name", ["colora-d", "ffno", "fno"])
def test_a_migrated_model_answers_as_it_did_and_saves_in_the_current_format(name, tmp_path):
    """These have a periodic parameter, which the operators of format 1 put on a linear axis."""
    if "fno" in name:
        pytest.importorskip("neuralop")
    folder = DATA / "models-v1-periodic"
    load_model(folder / f"{name}.npz").save(tmp_path / "again.npz")
    assert_answers(tmp_path / "again.npz", answers(folder)[name])


@pytest.mark.parametrize("name", ["colora-d", "ffno", "fno", "interp"])
def test_models_of_format_2_give_the_answers_that_they_gave(name):
    if "fno" in name:
        pytest.importorskip("neuralop")
    folder = DATA / "models-v2"
    assert_answers(folder / f"{name}.npz", answers(folder)[name])


def answers(folder):
    return json.loads((folder / "answers.json").read_text())


def assert_answers(path, expected):
    values = load_model(path).predict([7.0, 0.03], times=[0.3], points=[0.5, 4.0]).values
    np.testing.assert_allclose(values.ravel(), expected, rtol=1e-4, atol=1e-5)
