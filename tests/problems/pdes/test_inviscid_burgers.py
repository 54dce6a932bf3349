import numpy as np
import pytest

from problems import InputError
from problems.pdes.inviscid_burgers import InviscidBurgers, Upwind

PROBLEM = InviscidBurgers()


def test_the_dataset_follows_the_defining_scheme():
    data = PROBLEM.trajectories()
    split = PROBLEM.default_split(data)
    assert data.values.shape == (10, 201, 256, 1) and data.domain.periods == (None,)
    assert data.parameters[list(split.test_runs), 0].tolist() == [0.021, 0.0285]
    x, w = np.linspace(0, 100, 256), np.append(4.25, np.ones(255))
    for _ in range(200):
        w[1:] += 0.07 * (0.02 * np.exp(0.021 * x[1:]) - (w[1:] ** 2 - w[:-1] ** 2) / 2 / x[1])
    np.testing.assert_allclose(data.values[split.test_runs[0], -1, :, 0], w, rtol=1e-6)


def test_behind_the_shock_a_finer_grid_approaches_the_steady_state_at_first_order():
    where = PROBLEM.domain.at(np.linspace(5, 20, 4))
    steady = np.sqrt(4.25**2 + 0.04 / 0.03 * np.expm1(0.03 * where.points))
    runs = [
        Upwind(n, "float64").solve(np.array([[0.03]]), np.array([14.0]), where) for n in (256, 511)
    ]
    coarse, fine = (np.abs(run[0, 0] - steady).max() for run in runs)
    assert coarse / fine == pytest.approx(2, rel=0.05)


def test_an_absurd_resolution_is_refused():
    with pytest.raises(InputError, match="out of range"):
        PROBLEM.solver(10**6)
