"""The solver of `cylinder`, at the dataset's setting.

Targets: the largest drag within 0.5% of the published one, and the largest lift within 5%; and a
linear solve that is faster than SuperLU's at its best ordering.
"""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from bench.measuring.timing import time_calls
from problems.pdes.cylinder import Cylinder
from problems.solvers.channel_flow import ChannelFlow
from problems.solvers.channel_mesh import channel_mesh
from problems.solvers.taylor_hood import TaylorHood
from tests.problems.pdes.steady_flow import steady_outputs


@pytest.mark.long
def test_published_values(benchmark, report):
    problem, mu = Cylinder(), np.array([100.0])
    solver = problem.reference_solvers(mu)[0].prepare(problem.times, problem.domain)
    frames = benchmark.pedantic(problem.solve, (mu, solver)).values[0]
    drag, lift, difference = (each(frames, mu) for each in problem.outputs())
    steady = steady_outputs(problem.resolution)
    report(
        drag_error=drag.max() / 2.950921575 - 1,
        lift_error=lift.max() / 0.47795 - 1,
        last_difference=difference[-1],
        steady_drag_error=steady[0] / 5.57953523384 - 1,
        steady_lift_error=steady[1] / 0.010618948146 - 1,
        steady_difference_error=steady[2] / 0.11752016697 - 1,
    )
    assert drag.max() == pytest.approx(2.950921575, rel=5e-3)
    assert lift.max() == pytest.approx(0.47795, rel=5e-2)
    assert steady == pytest.approx((5.57953523384, 0.010618948146, 0.11752016697), rel=5e-3)


def test_linear_solve(benchmark, report):
    flow = ChannelFlow(TaylorHood(channel_mesh(Cylinder.resolution)))
    matrices = flow.matrices(880 * flow.space.mass + 1e-3 * flow.space.stiffness, 0.01)
    factors, places = flow.order.factorise(matrices), flow.order.places
    loads = np.random.default_rng(0).random(places.shape, np.float32)
    solution = benchmark(factors.solve, places, loads)

    rows, columns = (
        each.ravel() for each in np.broadcast_arrays(places[..., None], places[:, None])
    )
    free = np.unique(places)[:-1]
    whole = sparse.coo_array((matrices.ravel(), (rows, columns))).tocsr()[free][:, free].tocsc()
    whole.eliminate_zeros()
    rival = splu(whole, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    load = np.bincount(places.ravel(), loads.ravel())[free].astype(np.float32)
    residual = np.linalg.norm(whole @ solution[free] - load) / np.linalg.norm(load)

    calls = [("ours", lambda: factors.solve(places, loads)), ("rival", lambda: rival.solve(load))]
    ours, theirs = (timing.seconds for timing in time_calls(calls).values())
    report(milliseconds=1e3 * ours, times_faster_than_superlu=theirs / ours, residual=residual)
    assert ours < theirs and residual < 1e-2
