import numpy as np
import pytest

from problems import Domain
from problems.solvers.resample import grid_resampler

BOUNDS = {"x": (0.0, 1.0), "y": (0.0, 2.0), "z": (-1.0, 1.0)}


def waves(domain):
    x, y, z = domain.points.T
    return np.stack([np.sin(2 * np.pi * x + np.pi * y), np.cos(np.pi * (y - 2 * z))], axis=-1)


@pytest.mark.parametrize("scattered", [False, True])
@pytest.mark.parametrize("points", [4, 7, 8], ids=["a subgrid", "another grid", "the same grid"])
def test_frames_are_carried_to_any_points(points, scattered):
    source, target = Domain.box(BOUNDS, 8), Domain.box(BOUNDS, points)
    if scattered:
        target = target.at(target.points[::-1])
    frames = np.multiply.outer([1, 3], waves(source).T.reshape(2, 8, 8, 8))
    found = grid_resampler(source, target, "float64")(frames)
    np.testing.assert_allclose(found, np.multiply.outer([1, 3], waves(target)), atol=1e-12)
