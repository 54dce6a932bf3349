"""A problem that is driven by input signals.

rombench run examples/my_inputs.py:HeatedRod --method dmdc
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from problems import Domain, Solver
from problems.driven import DrivenProblem
from problems.solvers.resample import resample


def rod(cells):
    return Domain.grid({"x": np.linspace(0, 1, cells + 1)})


@dataclass(frozen=True)
class Cosines(Solver):
    """Each cosine decays on its own. A step takes the inputs at their means."""

    cells: int

    @property
    def label(self):
        return f"cosines {self.cells}"

    def solve(self, parameters, times, where, inputs):
        grid, waves = rod(self.cells), np.pi * np.arange(self.cells)
        x = grid.points[:, 0]
        modes = np.cos(np.outer(waves, x))
        heater = modes * grid.weights @ np.exp(-100 * (x - 0.2) ** 2) / (modes**2 @ grid.weights)
        edges = np.union1d(np.linspace(0, times[-1], round(4 * times[-1]) + 1), times)
        runs = np.zeros((len(parameters), len(edges), len(waves)))
        for run, (h,), signal in zip(runs, parameters, inputs, strict=True):
            rates = h + 0.01 * waves**2
            decays = np.exp(-np.outer(np.diff(edges), rates))
            for step, (power, air) in enumerate(signal.means(edges)):
                steady = (power * heater + h * air * (waves == 0)) / rates
                run[step + 1] = steady + decays[step] * (run[step] - steady)
        return resample((runs[:, edges.searchsorted(times)] @ modes)[..., None], grid, where)


class HeatedRod(DrivenProblem):
    """u_t = 0.01 u_xx + power heater(x) - h (u - air), with insulated ends and u = 0 at t = 0."""

    times = np.arange(61.0)
    input_ranges: ClassVar = {"power": (0.0, 2.0), "air": (-1.0, 1.0)}
    parameter_ranges: ClassVar = {"h": (0.05, 0.2)}
    train_values = (0.05, 0.08, 0.12, 0.16, 0.2)
    test_values = (0.06, 0.1, 0.14, 0.18)
    test_horizon = 3
    domain = rod(64)

    def solver(self, resolution=None):
        return Cosines(resolution or 64)

    def reference_solvers(self, mu):
        return Cosines(128), Cosines(64)

    def ladders(self):
        return [[Cosines(cells) for cells in (8, 16, 32, 64)]]
