"""Models of runs that lack their frame at t = 0, though their loads act from then on."""

from dataclasses import replace

import numpy as np

from methods.linear.basis import pod_of
from methods.linear.identification.model import IdentifiedModel
from methods.linear.identification.regression import Form
from methods.linear.identification.runs import ReducedRuns
from methods.surrogate import Surrogate
from tests.methods.linear.driven_data import backward_euler, exactly, rod, runs, steps

POINTS, TIMES = np.linspace(0, 1, 24), np.arange(41.0)
WITH_DELAYS = {"designs": np.c_[np.linspace(0.5, 1.5, 10)], "rank": 6, "delays": 8, "degree": 1}


def first_frame_missing(designs=([],) * 4, first=0.0, hold="linear", is_implicit=False, **form):
    """A model, and a new run with all its frames, whose first loads are unlike the others'."""

    def solved(designs, signals):
        forms = [replace(rod(*mu), x0=first + 0 * POINTS) for mu in designs]
        return runs(forms, signals, designs, TIMES, backward_euler if is_implicit else exactly)

    data = solved(designs, [steps(seed, 40, hold=hold) for seed in range(len(designs))])
    data = data.select(frames=range(1, len(TIMES)))
    usual = Form(8, 1, 2 * len(designs[0]), False, True, is_implicit, 1e-7)
    basis, states = pod_of(data, usual.rank)
    model = IdentifiedModel.of(basis, ReducedRuns.of(data, states), replace(usual, **form))
    signal = steps(77, 40, hold=hold)
    signal.values[0] = [1, 0.1]
    return Surrogate.of("dmdc", model, data), solved([[1.0][: len(designs[0])]], [signal])
