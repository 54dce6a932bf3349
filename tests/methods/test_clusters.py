"""Which runs are too close to be tested on each other."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import qmc

from methods.clusters import clusters
from methods.scaling import ParameterScaling


def clusters_of(runs):
    runs = np.asarray(runs, float)
    return clusters(ParameterScaling(runs, np.zeros(runs.shape[1])))


@pytest.mark.parametrize(
    "runs",
    [
        np.linspace(0, 1, 9)[:, None],
        np.logspace(-3, 2, 6)[:, None],
        list(product(range(3), range(4))),
        list(product(range(3), range(3), range(3))),
    ],
    ids=["line", "decades", "grid", "cube"],
)
def test_the_runs_of_a_grid_stay_alone_and_in_order(runs):
    assert clusters_of(runs).tolist() == list(range(len(runs)))


@pytest.mark.parametrize(("size", "radius"), [(2, 1e-9), (2, 1e-3), (4, 0.02), (5, 0.04)])
def test_the_runs_about_one_design_share_a_cluster(size, radius):
    centres = np.array([(0, 0), (1, 0.1), (0.1, 1), (0.9, 0.9), (0.5, 0.5)])
    steps = np.random.default_rng(0).uniform(-radius, radius, (5, size, 2))
    labels = clusters_of((centres[:, None] + steps).reshape(-1, 2)).reshape(5, size)
    assert (labels == labels[:, :1]).all() and len(set(labels[:, 0])) == 5


@pytest.mark.parametrize("parameters", [1, 2, 4, 8])
def test_most_runs_of_a_space_filling_design_stay_alone(parameters):
    assert clusters_of(qmc.LatinHypercube(parameters, seed=0).random(30)).max() + 1 >= 24


@given(st.integers(0, 99), st.integers(1, 12), st.integers(1, 3))
def test_clusters_do_not_depend_on_the_order_or_the_unit(seed, count, parameters):
    generator = np.random.default_rng(seed)
    runs, order = generator.random((count, parameters)), generator.permutation(count)
    assert clusters_of(1024 * runs[order]).tolist() == clusters_of(runs)[order].tolist()
