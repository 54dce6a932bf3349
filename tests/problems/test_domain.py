import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from problems import Domain, InputError
from problems.solvers.resample import resample


def test_weights_by_hand():
    assert Domain.grid({"x": [0, 1, 3]}).weights.tolist() == [0.5, 1.5, 1.0]
    assert Domain.grid({"x": [0, 1, 3]}, {"x": 4}).weights.tolist() == [1.0, 1.5, 1.5]


@pytest.mark.parametrize(
    ("line", "periods", "message"),
    [
        ([0, 1, 2], {"x": 2}, "end point"),
        ([0, 2, 1], {}, "increasing"),
        ([0, 1], {"y": 2}, "no axis is called y"),
    ],
)
def test_refusals(line, periods, message):
    with pytest.raises(InputError, match=message):
        Domain.grid({"x": line}, periods)


@given(st.integers(8, 21), st.integers(2, 33), st.booleans())
def test_resampling_is_exact_for_resolved_waves_times_lines(known, wanted, scattered):
    def plane(count):
        return Domain.grid(
            {"x": 1 + np.arange(count) / count, "y": np.linspace(0, 2, count + 1)}, {"x": 1}
        )

    def field(domain):
        x, y = domain.points.T
        return np.stack([np.sin(6 * np.pi * x + 1) * (1 + y), y], axis=-1)

    target = plane(wanted).at(plane(wanted).points[::-1]) if scattered else plane(wanted)
    np.testing.assert_allclose(
        resample(field(plane(known)), plane(known), target), field(target), atol=1e-10
    )


def test_scattered_points_interpolate_linearly():
    source = Domain.scattered([[0, 0], [1, 0], [0, 1], [1, 1], [0.4, 0.3]], ("x", "y"))
    target = source.at([[0.2, 0.7], [1, 0]])
    np.testing.assert_allclose(
        resample(source.points @ [[2.0], [3.0]], source, target), [[2.5], [2]]
    )
