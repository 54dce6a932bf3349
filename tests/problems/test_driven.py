from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest

from problems import Domain, InputError, Signal, Solver, get_problem, waveforms
from problems.driven import TEST_KINDS, DrivenProblem
from problems.solvers.batch import BatchSolver, as_solver, run_by_run

RANGES = {"flow": (1.0, 3.0), "leak": (-1.0, 0.0)}


def filled(rate, signal, times):
    """What has flowed into two tanks."""
    areas = np.diff(times)[:, None] * signal.means(times)
    return rate * np.vstack([[0, 0], areas.cumsum(axis=0)])[..., None]


@dataclass(frozen=True)
class Filling(BatchSolver):
    label = "filling"

    @as_solver
    def prepare(self, times, where):
        return run_by_run(lambda mu, signal: filled(mu, signal, times), (len(times), 2, 1), "f8")


class Tanks(DrivenProblem):
    times = np.linspace(0, 1, 11)
    input_ranges = RANGES
    parameter_ranges: ClassVar = {"rate": (1.0, 3.0)}
    train_values, test_values, test_horizon = (1, 1, 3), (2, 2.5), 3
    domain = Domain.grid({"x": [0, 1]})

    def solver(self, resolution=None):
        return Filling()

    def reference_solvers(self, mu):
        return Filling(), Filling()


@pytest.mark.parametrize("kind", TEST_KINDS)
def test_a_waveform_fills_its_range_and_goes_on_with_more_frames(kind):
    times = np.arange(400.0)
    long, short, other = kind(RANGES, times, 1), kind(RANGES, times[:50], 1), kind(RANGES, times, 2)
    shares = (long.values - [1, -1]) / [2, 1]
    assert long.names == ("flow", "leak") and not np.allclose(*shares.T)
    assert shares.min() >= 0 and shares.max() <= 1 and (np.ptp(shares, axis=0) > 0.7).all()
    np.testing.assert_array_equal(long.values[:50], short.values)
    assert not np.allclose(long.values, other.values)


def test_each_run_has_its_own_signal_and_test_runs_go_on():
    for problem in Tanks(), Tanks():  # the second one reads the cache
        data = problem.trajectories()
        split = problem.default_split(data)
        training, testing = split.training(data), split.testing(data)
        assert training.parameters.ravel().tolist() == [1, 1, 3] and training.times[-1] == 1
        assert not np.allclose(*training.values[:2])
        np.testing.assert_allclose(testing.times, np.linspace(0, 3, 31))
        assert [each.hold for each in testing.inputs] == ["step", "linear"]
        for runs in training, testing:
            for mu, signal, values in zip(runs.parameters, runs.inputs, runs.values, strict=True):
                np.testing.assert_allclose(values, filled(mu, signal, runs.times), rtol=1e-6)


def test_a_solve_lasts_as_long_as_its_signal_whatever_the_order_of_the_inputs():
    run = Tanks().solve(2, Filling(), Signal(("leak", "flow"), [0, 2.55], 2 * [[1, 5]], "step"))
    np.testing.assert_allclose(run.times, np.linspace(0, 2.5, 26))
    np.testing.assert_allclose(run.values[0, -1, :, 0], [25, 5])
    assert run.input_names == ("flow", "leak")


@pytest.mark.parametrize(
    ("ranges", "times", "message"),
    [
        ({"flow": (0, 1)}, [0, 1], "expected: flow, leak"),
        (RANGES, [0.5, 1], "starts at t = 0.5"),
        (RANGES, [0, 0.05], "ends at t = 0.05"),
        (RANGES, [0, 1e15], "as long as the signal"),
    ],
)
def test_a_signal_that_does_not_fit_is_refused(ranges, times, message):
    with pytest.raises(InputError, match=message):
        Tanks().solve(2, Filling(), waveforms.steps(ranges, np.array(times), 0))


def test_a_signal_is_never_ignored():
    class Deaf(Solver):
        label = "deaf"

        def solve(self, parameters, times, where):
            return np.zeros((1, len(times), 2, 1))

    with pytest.raises(TypeError, match="inputs"):
        Tanks().solve(2, Deaf())
    with pytest.raises(InputError, match="has no inputs"):
        get_problem("advection").solve(0.5, Deaf(), Tanks().signal(0, Tanks.times))


def test_parameters_need_the_values_of_each_run():
    class Vague(Tanks):
        test_values = DrivenProblem.test_values

    with pytest.raises(InputError, match="must set train_values and test_values"):
        Vague()
