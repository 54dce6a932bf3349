import itertools

import numpy as np

from problems.pdes.cylinder import Cylinder
from problems.solvers.channel_flow import ChannelFlow
from problems.solvers.channel_mesh import channel_mesh
from problems.solvers.taylor_hood import TaylorHood


def steady_outputs(cells):
    """Drag, lift and pressure difference of case 2D-1, marched to its steady state."""

    class Problem(Cylinder):
        resolution = cells

    flow = ChannelFlow(TaylorHood(channel_mesh(cells)))
    states = flow.march(1e-3, lambda time: 0.3 * min(time, 1), 0.05)
    fields = flow.fields(next(itertools.islice(states, 200, None)))
    frames = np.empty((1, len(flow.space.mesh.nodes), 3))
    frames[0, flow.space.mesh.cells.T] = np.moveaxis(fields, 0, -1)
    # Its viscosity is that of Re = 100, and its mean inflow is a fifth.
    drag, lift, difference = (each(frames, np.array([100]))[0] for each in Problem().outputs())
    return 25 * drag, 25 * lift, difference
