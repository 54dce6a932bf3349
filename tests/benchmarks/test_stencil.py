"""The Burgers right-hand side at 512^2. Target: 4 times faster than NumPy."""

import jax
import numpy as np

from bench.measuring.timing import time_call
from problems import get_problem
from problems.solvers.compiling import wide_jit

SIZE, VISCOSITY, REPEATS = 512, 0.004, 20
TARGET = 4


def numpy_rhs(u):
    padded = np.pad(u, 2, mode="wrap")
    flux, total = padded * padded / 2, np.zeros_like(u)
    for grid, fluxes, result in ((padded, flux, total), (padded.T, flux.T, total.T)):
        v, f = (
            [array[shift : shift + SIZE, 2:-2] for shift in range(5)] for array in (grid, fluxes)
        )
        result += VISCOSITY * SIZE**2 / 12 * (16 * (v[1] + v[3]) - (v[0] + v[4]) - 30 * v[2])
        result -= SIZE / 12 * (8 * (f[3] - f[1]) - (f[4] - f[0]))
    return total


def test_burgers_right_hand_side(benchmark, report):
    solver, mu = get_problem("burgers").solver(SIZE), np.float32([VISCOSITY])
    state = solver.initial(mu)
    u, target = np.array(state[0]), np.empty((SIZE, SIZE), np.float32)
    found, expected = jax.jit(solver.rhs)(state, mu)[0], numpy_rhs(u)
    difference = np.linalg.norm(found - expected) / np.linalg.norm(expected)
    assert difference < 1e-3

    # In a loop, as a solver calls it. The update that chains the calls is charged to it.
    loop = wide_jit(
        lambda solver, state: jax.lax.fori_loop(
            0, REPEATS, lambda _, v: v + 1e-5 * solver.rhs(v, mu), state
        )
    )
    benchmark.pedantic(lambda: loop(solver, state).block_until_ready(), rounds=50, warmup_rounds=1)
    seconds = benchmark.stats["median"] / REPEATS
    speedup = time_call(lambda: numpy_rhs(u)).seconds / seconds
    report(
        milliseconds=1e3 * seconds,
        times_faster_than_numpy=speedup,
        share_of_copy_rate=time_call(lambda: np.copyto(target, u)).seconds / seconds,
        difference=difference,
    )
    assert speedup >= TARGET
