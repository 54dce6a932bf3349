"""navier-stokes and kuramoto-sivashinsky against exponax, on the first run of each.

Targets: the dataset's solver agrees with exponax to 1e-5, and the default solver is no slower than
exponax with the same points, steps and precision.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bench.measuring.timing import time_call
from problems import get_problem

exponax = pytest.importorskip("exponax")


class ForcedConvection(exponax.nonlin_fun.VorticityConvection2d):
    def __call__(self, modes):
        phases = 2 * np.pi * np.indices(2 * [self.num_points]).sum(axis=0) / self.num_points
        force = 0.1 * (np.sin(phases) + np.cos(phases))
        return super().__call__(modes) + jnp.asarray(np.fft.rfft2(force[None]))


class ForcedFlow(exponax.stepper.NavierStokesVorticity):
    def _build_nonlinear_fun(self, derivative_operator):
        return ForcedConvection(
            2,
            self.num_points,
            convection_scale=-1,  # its stream function has the other sign
            derivative_operator=derivative_operator,
            dealiasing_fraction=2 / 3,
        )


STEPPERS = {
    "navier-stokes": lambda step: ForcedFlow(2, 1.0, 64, step, diffusivity=1e-3, order=4),
    "kuramoto-sivashinsky": lambda step: exponax.stepper.KuramotoSivashinsky(
        1, 60.0, 160, step, order=4
    ),
}


def rival(problem, step):
    """From a first frame (n, 1) to all frames (k, n, 1)."""
    substeps = round(problem.times[1] / step)
    frame = exponax.RepeatedStepper(STEPPERS[problem.name](step), substeps)
    rollout = jax.jit(exponax.rollout(frame, len(problem.times) - 1, include_init=True))
    shape = (1, *problem.domain.shape)
    return lambda state: np.asarray(rollout(state.reshape(shape))).reshape(-1, *state.shape)


@pytest.mark.parametrize("name", STEPPERS)
def test_against_exponax(name, benchmark, report):
    problem = get_problem(name)
    own, default, grid = problem.dataset_solvers()[0], problem.solver(), problem.domain
    run = problem.solve(0, own).values[0]
    with jax.enable_x64(True):
        theirs = rival(problem, own.step / 2)(run[0])
    difference = np.linalg.norm(run - theirs) / np.linalg.norm(theirs)

    state, single = run[0].astype(np.float32), rival(problem, default.step)
    solve = default.prepare_from(grid, 0.0, problem.times, grid)
    benchmark.pedantic(solve, (np.zeros((1, 0)), state[None]), rounds=9, warmup_rounds=1)
    seconds = benchmark.stats["median"]
    speedup = time_call(lambda: single(state)).seconds / seconds
    report(difference=difference, milliseconds=1e3 * seconds, times_faster_than_exponax=speedup)
    assert difference < 1e-5
    assert speedup >= 1
