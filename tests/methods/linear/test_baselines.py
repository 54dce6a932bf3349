"""What all classical methods share."""

from dataclasses import replace

import numpy as np
import pytest

from methods.linear.interp import Interpolation
from methods.linear.operator_inference import OperatorInference
from methods.linear.pod import POD
from methods.linear.pod_galerkin import PodGalerkin
from methods.linear.pod_rbf import PodRBF
from methods.linear.quadratic_manifold import QuadraticManifold
from problems.errors import InputError
from problems.registry import get_equation
from tests.methods.baseline_data import TIMES, fit, query, sample, wave

RANKED = [POD, PodRBF, PodGalerkin, OperatorInference, QuadraticManifold]
MODELS = [Interpolation("auto"), PodRBF(), PodGalerkin(), OperatorInference(), QuadraticManifold()]


@pytest.fixture(scope="module")
def equation():
    return get_equation("advection")


@pytest.mark.parametrize("method", RANKED)
def test_a_rank_out_of_reach(method, equation):
    assert "the 21 training snapshots" in method(rank=22).decline(sample(wave, [1.0]), equation)
    assert "the 32 values in a snapshot" in method(rank=33).decline(
        sample(wave, [1.0, 2.0]), equation
    )
    with pytest.raises(InputError, match="at least 1"):
        method(rank=0)


@pytest.mark.parametrize("method", RANKED)
def test_a_given_rank_is_used(method, equation):
    assert fit(method(rank=3), sample(wave, [0.5, 1.0, 1.5]), equation).latent_dim == 3


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("method", MODELS, ids=repr)
def test_data_that_is_all_zero(method, equation):
    def nothing(x, t, a):
        return 0 * x

    assert not fit(method, sample(nothing, [1, 2, 3]), equation).predict(query(nothing, 1.5)).any()


@pytest.mark.parametrize(
    ("method", "runs", "frames"),
    [(method, [1.0], 2) for method in MODELS]
    + [(method, [1.0, 2.0], 4) for method in MODELS if method != PodGalerkin()],
    ids=repr,
)
def test_the_least_data_still_returns_a_training_run(method, runs, frames, equation):
    data = sample(wave, runs, TIMES[:frames])
    model = fit(method, data, equation)
    asked = query(wave, 1.0, data.times)
    assert (
        np.abs(model.predict(asked) - data.values[0]).max()
        < np.abs(data.values[0, -1] - data.values[0, 0]).max() / 2
    )
    assert model.predict(replace(asked, times=data.times[:1])).shape == (1, 32, 1)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Interpolation("spline"),
        lambda: PodRBF(kernel="round"),
        lambda: PodGalerkin(tolerance=0),
        lambda: OperatorInference(penalty=-1),
        lambda: QuadraticManifold(penalty=np.nan),
    ],
)
def test_bad_options(make):
    with pytest.raises(InputError):
        make()
