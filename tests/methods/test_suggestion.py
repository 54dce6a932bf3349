"""The runs that a model suggests."""

from dataclasses import replace

import numpy as np
import pytest

import bench
from problems import InputError
from tests.methods.test_estimate import bump, estimated, sweep, with_an_empty_corner


def suggestions(surrogate, count, ranges):
    return bench.suggest(surrogate, count, ranges).to_numpy()


def test_suggestions_begin_in_the_empty_corner_and_then_spread_out():
    surrogate = with_an_empty_corner()
    runs = suggestions(surrogate, 12, {})
    gaps = np.linalg.norm(runs[:, None] - runs, axis=-1) + np.eye(12)
    assert runs[0].tolist() == [1, 1] and gaps.min() > 0.08
    assert runs.min() >= 0 and runs.max() <= 1
    np.testing.assert_array_equal(suggestions(surrogate, 3, {}), runs[:3])


def test_a_range_widens_or_pins_a_parameter():
    runs = suggestions(with_an_empty_corner(), 4, {"a": (0, 2), "b": (0.25, 0.25)})
    assert runs[0, 0] == 2 and set(runs[:, 1]) == {0.25}


def test_a_periodic_parameter_is_filled_all_round_and_a_constant_one_is_kept():
    runs = [(a, 0.3) for a in np.linspace(0, 2, 6)]
    surrogate = estimated(sweep(bump, runs, parameter_periods={"a": np.pi}))
    [(a, b)] = suggestions(surrogate, 1, {})
    assert a == pytest.approx((2 + np.pi) / 2, abs=0.25) and b == 0.3
    with pytest.raises(InputError, match="b is the same in all runs"):
        suggestions(surrogate, 1, {"b": (0, 1)})


def test_very_many_suggestions_are_distinct():
    runs = suggestions(estimated(sweep(lambda a: bump(a, 0), [[1], [2], [3]])), 300, {})
    assert len(np.unique(runs)) == 300 and np.diff(np.sort(runs.ravel())).max() < 0.05


@pytest.mark.parametrize(
    ("count", "ranges", "words"),
    [
        (0, {}, "1 to 1,000"),
        (10**9, {}, "1 to 1,000"),
        (1, {"z": (0, 1)}, "the parameters are a, b"),
        (1, {"a": (1, 0)}, "the lower one first"),
        (1, {"a": (0, np.inf)}, "finite"),
        (1, {"a": (0, 0), "b": (1, 1)}, "nowhere"),
    ],
)
def test_bad_requests_are_refused(count, ranges, words):
    with pytest.raises(InputError, match=words):
        suggestions(with_an_empty_corner(), count, ranges)


def test_a_model_without_an_estimate_is_refused():
    with pytest.raises(InputError, match="rombench fit"):
        suggestions(replace(with_an_empty_corner(), estimate=None), 1, {})
