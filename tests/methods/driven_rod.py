"""A cooled rod with two inputs, solved by SciPy alone, for the methods that project a system."""

from dataclasses import replace
from operator import itemgetter

import numpy as np
from scipy import sparse
from scipy.integrate import odeint

from methods import Query
from problems import DiscreteSystem, Domain, Problem, Term, Trajectories, waveforms

RANGES = {"power": (0, 4), "air": (-1, 1)}
TIMES = 2 + 0.05 * np.arange(31)


class Rod(Problem):
    """M u' = -K u + power heater - h M (u - air) - radiation M (u - air)^3, between two walls."""

    name = "rod"

    def __init__(self, nodes=24, wall=0.0, radiation=0.0, cooling=(1.0, 2.0, 4.0, 8.0)):
        self.x, self.wall, self.radiation = np.linspace(0, 1, nodes), wall, radiation
        self.cooling, self.inside = cooling, np.pad(np.ones(nodes - 2), 1)
        self.touched = []

    @property
    def system(self):
        x, inside, masses = self.x, self.inside, 1 + self.x
        second = sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=2 * x.shape)
        h = itemgetter(0) if len(set(self.cooling)) > 1 else None
        terms = [
            Term(sparse.diags_array(inside) @ second.tocsr() * 0.05 / x[1] ** 2),
            Term(sparse.diags_array(-inside * masses).tocsr(), h),
            Term(inside * masses, h, "air"),
            Term(inside * np.exp(-50 * (x - 0.3) ** 2) * 5, input="power"),
        ]

        def rest_at(rows):
            areas = self.radiation * (inside * masses)[rows]

            def part(u, time, mu, inputs):
                self.touched.append(len(u))
                return -areas * (u - inputs[1]) ** 3

            return rows, part

        outputs = np.array([x < 0.5, x > 0.7]) / len(x)
        mass = sparse.diags_array(masses).tocsr()
        linear = DiscreteSystem(
            Rod, 0.005, "continuous", mass, terms, input_names=tuple(RANGES), outputs=outputs
        )
        if not self.radiation:
            return linear
        return replace(linear, rest=rest_at(slice(None))[1], rest_at=rest_at)

    def matrices(self, h):
        """A and B of the linear part, with the mass divided out."""
        conduction, cooling, air, heater = (term.array for term in self.system.terms)
        masses = 1 + self.x[:, None]
        return (conduction + h * cooling).toarray() / masses, np.c_[heater, h * air] / masses

    def run(self, h, signal, times, start=None):
        matrix, drive = self.matrices(h)
        slack = 1e-11 if len(self.x) < 50 else 1e-6
        edges, firsts, lasts = signal.pieces(times)
        states = [self.wall * (1 - self.x) ** 2 if start is None else start]

        def rates(u, time, first, slope):
            inputs = first + slope * time
            return matrix @ u + drive @ inputs - self.radiation * self.inside * (u - inputs[1]) ** 3

        for span, first, last in zip(np.diff(edges), firsts, lasts, strict=True):
            given = (first, (last - first) / span)
            found = odeint(rates, states[-1], [0, span], given, ml=1, mu=1, rtol=slack, atol=slack)
            states.append(found[-1])
        return np.array(states)[np.searchsorted(edges, times), :, None]

    def trajectories(self):
        signals = [waveforms.steps(RANGES, TIMES, seed) for seed in range(len(self.cooling))]
        values = np.array(list(map(self.run, self.cooling, signals, [TIMES] * len(signals))))
        line, parameters = Domain.grid({"x": self.x}), np.array(self.cooling)[:, None]
        return Trajectories(parameters, TIMES, values, line, ("h",), ("u",), inputs=signals)

    def question(self, data, h, kind=waveforms.ramps):
        """A query over three times the training horizon, off the frames, and its answer."""
        signal = kind(RANGES, np.linspace(2, 6.5, 40), 99)
        times = np.linspace(2, 6.5, 12)
        query = Query(np.array([h]), 2.0, data.values[0, 0], times, data.domain, inputs=signal)
        return query, self.run(h, signal, times)


def miss(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)
