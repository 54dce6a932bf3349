"""A query of vlasov's prepared solver. Target: no slower than NumPy's Gaussian of as many points.

That is all the work that depends on the parameter.
"""

import numpy as np

from bench.measuring.timing import time_call
from problems import get_problem


def test_prepared_characteristics(benchmark, report):
    problem, random = get_problem("vlasov"), np.random.default_rng(0)
    times, where = problem.times, problem.domain
    solver = problem.ladders()[0][0].prepare(times, where)
    benchmark.pedantic(
        lambda: solver.solve(random.uniform(0.2, 0.4, (1, 1)), times, where),
        rounds=200,
        warmup_rounds=5,
    )
    seconds = benchmark.stats["median"]

    # Near the centre, so that NumPy meets no subnormal number.
    x, v = random.uniform(-0.5, 0.5, (2, len(times), where.size)).astype(np.float32)
    speedup = time_call(lambda: np.exp(-100 * ((x - 0.1) ** 2 + v**2))).seconds / seconds
    report(milliseconds=1e3 * seconds, times_faster_than_numpy=speedup)
    assert speedup >= 1
