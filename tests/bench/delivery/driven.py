"""Small linear models with inputs."""

from dataclasses import dataclass, replace

import numpy as np

from methods import Model, StateSpace
from methods.surrogate import Surrogate
from problems import Domain, Signal, Trajectories
from problems.solvers.resample import resample

TIMES = np.linspace(0, 10, 11)


@dataclass(frozen=True)
class Linear(Model):
    """A system with one field, whose parameter multiplies A."""

    system: StateSpace
    domain: Domain

    parameter_count = 0
    forecasts = True

    def state_space(self, query):
        def moved(rows):
            return resample(rows.T[..., None], self.domain, query.where)[..., 0].T

        own = self.system
        y0 = moved(own.y0[:, None])[:, 0]
        return replace(own, A=own.A * query.parameters[0], C=moved(own.C), D=moved(own.D), y0=y0)

    def predict(self, query):
        system = self.state_space(query)
        return system.outputs(query.inputs, query.start_time, query.times)[..., None]


def rod(states=6, points=41, inputs=2, fastest=300.0):
    """Decaying cosines about 300, with a start, offsets, and a direct effect of the last input."""
    random, x = np.random.default_rng(0), np.linspace(0, 1, points)
    rates, turn = np.geomspace(0.2, fastest, states), random.normal(size=(states, states))
    turn = np.linalg.qr(turn)[0]
    modes = np.cos(np.pi * np.outer(x, np.arange(states))) / (1 + np.arange(states)) ** 2
    loads = rates[:, None] * random.normal(size=(states, inputs))
    direct = np.outer(x, np.arange(inputs) == inputs - 1) / 10
    offsets = random.normal(size=states), np.arange(1.0, inputs + 1), 300 + x
    return StateSpace(turn * -rates @ turn.T, turn @ loads, modes @ turn.T, direct, *offsets)


def driven(system=None, names=("power", "air"), model=Linear, highs=5.0, **more):
    """A saved model of a system, as if trained at speeds of 1 and 2, with inputs from 0 on."""
    system = system or rod(inputs=len(names))
    domain = Domain.grid({"x": np.linspace(0, 1, len(system.y0))})
    signal = Signal(names, TIMES[[0, -1]], np.outer([0, 1], np.ones(len(names)) * highs), "linear")
    values = np.tile(system.y0[:, None], (2, len(TIMES), 1, 1))
    runs = (np.array([[1.0], [2.0]]), TIMES, values, domain, ("speed",), ("T",))
    data = Trajectories(*runs, inputs=(signal, signal), **more)
    return Surrogate.of("linear", model(system, domain), data)
