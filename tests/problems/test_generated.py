import numpy as np

from problems import get_problem
from tests.problems.solving import distance


def test_the_dataset_is_as_accurate_as_it_says():
    data = get_problem("advection").trajectories()
    exact = np.exp(
        2 * (np.cos(data.domain.points - 2 - (data.parameters * data.times)[..., None, None]) - 1)
    )
    assert distance(data.values, exact) < 2 * data.reference_error < 1e-6
