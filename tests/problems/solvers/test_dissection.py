import numpy as np
import pytest

from problems.solvers.dissection import FIXED, Dissection


@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (3, 3), (7, 10)])
def test_it_solves_what_a_dense_solver_does(shape, monkeypatch):
    monkeypatch.setattr("problems.solvers.dissection.STACK", 100)
    random, grid = np.random.default_rng(0), np.arange(np.prod(np.add(shape, 1)))
    grid = grid.reshape(np.add(shape, 1))
    unknowns = np.lib.stride_tricks.sliding_window_view(grid, (2, 2)).reshape(-1, 4)
    matrices = random.normal(size=(len(unknowns), 4, 4)) + 6 * np.eye(4)
    loads = random.normal(size=unknowns.shape)

    whole, load = np.zeros((grid.size, grid.size)), np.bincount(unknowns.ravel(), loads.ravel())
    np.add.at(whole, (unknowns[:, :, None], unknowns[:, None]), matrices)
    expected, free = np.zeros(grid.size), slice(grid.shape[1], None)  # the first row is held
    expected[free] = np.linalg.solve(whole[free, free], load[free])

    rankings = np.array([np.arange(len(unknowns)), random.permutation(len(unknowns))])
    order = Dissection(np.where(unknowns < grid.shape[1], FIXED, unknowns), rankings)
    solution = order.factorise(matrices).solve(order.places, loads)
    np.testing.assert_allclose(solution[order.places], expected[unknowns], atol=1e-12)
