"""Sweeps of closed forms, whose true error is known at any parameters.

Each solution takes parameters from the unit cube. The estimate was designed on `DESIGNED_ON`.
`HELD_OUT` only checks it: whoever tunes on one of those must replace it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from scipy.stats import qmc

from problems import Dataset, Domain, Trajectories, get_problem
from problems.periodic import PeriodicProblem

RING, TIMES = Domain.box({"x": (0, 2 * np.pi)}, 64), np.linspace(0, 1, 11)
X, T = RING.points[:, 0], TIMES[:, None]
FRESH = 100


@dataclass(frozen=True)
class Sweep:
    solution: Callable  # from the parameters to a field (times, points), or a list of them
    runs: np.ndarray
    hidden: int = 0  # how many of the last parameters the dataset lacks
    noise: float = 0.0
    dtype: type = np.float64
    steady: bool = False
    equation: str | None = None
    stretch: Callable = np.array  # from the unit cube to the parameters that the dataset holds

    def solve(self, shares):
        """The runs at these points of the cube. Each has the same noise whenever it is solved."""
        values = []
        for mu in shares:
            fields = self.solution(*mu)
            run = np.stack(fields if isinstance(fields, list) else [fields], axis=-1)
            generator = np.random.default_rng(np.array(mu).view(np.uint32))
            values.append(run + self.noise * generator.normal(size=run.shape))
        values, known = np.array(values, self.dtype), self.runs.shape[1] - self.hidden
        names = tuple("abcdefgh"[:known]), tuple("uvw"[: values.shape[-1]])
        data = Trajectories(self.stretch(shares[:, :known]), TIMES, values, RING, *names)
        if self.steady:
            return replace(data, times=np.zeros(1), values=values[:, -1:], steady=True)
        return data

    def with_runs_at(self, parameters):
        """With further runs at these parameters of the dataset, and at random hidden ones."""
        shares = np.linspace(0, 1, 10**5)
        known = np.interp(parameters, self.stretch(shares), shares)
        hidden = np.random.default_rng(3).random((len(known), self.hidden))
        return replace(self, runs=np.vstack([self.runs, np.hstack([known, hidden])]))

    def dataset(self):
        equation = get_problem(self.equation).equation if self.equation else None
        return Dataset("sweep", self.solve(self.runs), equation)

    def fresh(self, count=FRESH):
        """Runs at random points of the box that the sweep's runs span."""
        low, high = self.runs.min(axis=0), self.runs.max(axis=0)
        return self.solve(np.random.default_rng(1).uniform(low, high, (count, len(low))))


def grid(*levels):
    return np.array(list(product(*(np.linspace(0, 1, count) for count in levels))))


def hypercube(runs, parameters, seed=0):
    return qmc.LatinHypercube(parameters, seed=seed).random(runs)


def scattered(runs, parameters, seed=0):
    return np.random.default_rng(seed).random((runs, parameters))


def clustered(centres, size, radius):
    steps = np.random.default_rng(2).uniform(-radius, radius, (size, *centres.shape))
    return np.clip(centres + steps, 0, 1).reshape(-1, centres.shape[1])


def bump(place, width):
    return np.exp((np.cos(X - place) - 1) / width)


def carried(speed, diffusivity=0.0, growth=0.0):
    """The solution of `Transport` from a bump."""
    waves = np.arange(len(X) // 2 + 1)
    rates = growth - 1j * speed * waves - diffusivity * waves**2
    return np.fft.irfft(np.fft.rfft(bump(2, 0.25)) * np.exp(rates * T), len(X))


class Transport(PeriodicProblem):
    """u_t + (0.5 + 2 a) u_x = (0.01 + 0.1 b) u_xx."""

    bounds: ClassVar = {"x": (0, 2 * np.pi)}
    times = TIMES
    parameter_ranges: ClassVar = {"a": (0.0, 1.0), "b": (0.0, 1.0)}

    def rhs(self, u, x, mu, d):
        return [(0.01 + 0.1 * mu[1]) * d(u[0], "x", 2) - (0.5 + 2 * mu[0]) * d(u[0], "x")]

    def initial(self, x, mu):
        return [jnp.exp((jnp.cos(x[0] - 2) - 1) / 0.25)]


def transported(a, b):
    return carried(0.5 + 2 * a, 0.01 + 0.1 * b)


def heated(diffusivity, power, place=0.5, cooling=0.2):
    """The rise in a ring with a heater."""
    waves = np.arange(len(X) // 2 + 1)
    rates = (0.1 + 0.4 * diffusivity) * waves**2 + 0.1 + 2 * cooling
    heater = (10 + 40 * power) * np.fft.rfft(bump(2 + 2 * place, 0.15))
    return np.fft.irfft(heater * -np.expm1(-rates * T) / rates, len(X))


def onset(a, b=0.5):
    """A wave sets in like a square root."""
    return bump(2, 0.4) * (1 + a * T) + (1 + b) * np.sqrt(max(a - 0.55, 0)) * T * np.sin(X - 3 * T)


def modes(*mu):
    """Each parameter matters less than the one before."""
    terms = [0.7**k * np.sin((k + 1) * X + each * T) * (1 + mu[k - 1]) for k, each in enumerate(mu)]
    return 2 + sum(terms)


def front(a, b, c=0.5):
    return np.tanh((np.cos(X) - 0.6 + (0.4 + 0.8 * a) * T) / (0.15 + 0.3 * b)) * (1 + c * T)


def oscillating(a, b=0.5, c=0.5):
    return np.exp(-2 * b * T) * np.cos((3 + 4 * a) * T) * np.sin(X) + c * T * bump(4, 0.3)


TRANSPORT = f"{__file__}:Transport"

DESIGNED_ON = {
    "line": Sweep(
        lambda a: carried(0.5 + a), grid(8), equation="advection", stretch=lambda a: 0.5 + a
    ),
    "decades": Sweep(lambda a: carried(1, 10 ** (2 * a - 2)), grid(7), stretch=lambda a: 100**a),
    "kink": Sweep(onset, grid(10)),
    "grid 3x4, offset": Sweep(lambda a, b: 293 + heated(a, b), grid(3, 4), dtype=np.float32),
    "grid 5x5": Sweep(transported, grid(5, 5), equation=TRANSPORT),
    "pairs": Sweep(transported, clustered(hypercube(9, 2), 2, 1e-3), equation=TRANSPORT),
    "clusters": Sweep(front, clustered(hypercube(7, 2, seed=1), 4, 0.04)),
    "noise": Sweep(oscillating, hypercube(20, 2), noise=0.01),
    "hidden": Sweep(oscillating, hypercube(14, 2), hidden=1),
    "two fields, 3": Sweep(
        lambda a, b, c: [101325 + 4 * front(a, b, c), 1e-3 * oscillating(c, a, b)], hypercube(24, 3)
    ),
    "steady, 4": Sweep(heated, scattered(30, 4), steady=True),
    "8 parameters": Sweep(modes, hypercube(48, 8)),
}

HELD_OUT = {
    "random line": Sweep(oscillating, scattered(9, 1, seed=5)),
    "grid 4x3x3": Sweep(front, grid(4, 3, 3), dtype=np.float32),
    "kink in a plane": Sweep(lambda a, b: bump(3, 0.5 + b) * (1 + T * abs(a - 0.37)), grid(6, 4)),
    "triples, offset": Sweep(
        lambda a, b, c: 1e4 + heated(a, b, c), clustered(hypercube(12, 3, seed=7), 3, 5e-3)
    ),
    "hidden, noise": Sweep(heated, hypercube(20, 3, seed=4), hidden=1, noise=0.02),
    "6 parameters": Sweep(
        lambda a, b, c, d, e, f: [carried(1 + a, 0.05 * b, c), (1 + f) * oscillating(d, e, a)],
        scattered(50, 6, seed=3),
    ),
    "random plane": Sweep(transported, scattered(16, 2, seed=8), equation=TRANSPORT),
}
