"""The problems that `check` fits on. Their solutions are exact, and take no time to make."""

from collections.abc import Iterator
from dataclasses import replace
from operator import itemgetter

import numpy as np
from jax import Array

from methods.conformance.case import Case
from methods.state_space import StateSpace
from problems.domain import Domain
from problems.equation import Derivative, Equation, Fields
from problems.plugins import address
from problems.problem import Problem
from problems.registry import get_equation
from problems.signals import Signal
from problems.system import DiscreteSystem, Term
from problems.trajectories import Trajectories

TIMES = np.linspace(0, 1, 11)
VALUES = np.linspace(0.5, 1.5, 7)[:, None]  # of a problem's only parameter


def cases() -> Iterator[Case]:
    """Yield the cases. Those with two fields lead, since a costly method is tested most on one."""
    waves, shifted, rod = Waves(), ShiftedWaves(), Rod()
    name = "two coupled waves on scattered points, with an equation"
    yield Case(name, waves.trajectories(), waves.equation, held_out=3)
    yield _two_fields(TIMES)
    yield _periodic_wave(TIMES)
    yield _scattered_run(np.delete(TIMES, [4, 9]))
    yield _steady()
    name = "runs that differ in their initial states"
    yield Case(name, shifted.trajectories(), shifted.equation, held_out=3)
    yield Case("a heated rod with a discrete system", rod.trajectories(), rod.system, held_out=3)
    driven = DrivenRod()
    yield Case("a rod with two inputs", runs := driven.trajectories(), None, held_out=3)
    yield Case("a rod with two inputs and a discrete system", runs, driven.system, held_out=3)


class Waves(Problem):
    """A wave u that moves to the right and decays, and v, which is u plus a wave to the left."""

    name = "waves"

    @property
    def equation(self) -> Equation:
        return Equation(address(type(self)), ("x",), ("u", "v"), ("speed",), self.rhs)

    def rhs(self, u: Fields, x: Fields, mu: Array, d: Derivative) -> Fields:
        return self.rates(u, mu[0], d)

    def rates(self, u: Fields, speed: Array | float, d: Derivative) -> Fields:
        rate = -speed * d(u[0], "x") - 0.3 * u[0]
        return [rate, rate + speed / 2 * d(u[1] - u[0], "x")]

    def trajectories(self) -> Trajectories:
        points = (np.arange(32) + np.random.default_rng(0).uniform(0, 0.5, 32)) * np.pi / 16
        ring = Domain.scattered(points, ("x",), periods={"x": 2 * np.pi})
        return self.runs(ring, VALUES, np.zeros_like(VALUES))

    def runs(self, domain: Domain, speeds: np.ndarray, shifts: np.ndarray) -> Trajectories:
        """The solutions at speeds (m, 1), each moved along x by its shift (m, 1)."""
        t, x = TIMES[:, None], domain.points.T - shifts[..., None]
        travel = speeds[..., None] * t
        u = np.exp(np.cos(x - travel) - 0.3 * t)
        values = np.stack([u, u + np.sin(x + travel / 2)], axis=-1)
        return Trajectories(speeds, TIMES, values, domain, ("speed",), ("u", "v"))


class ShiftedWaves(Waves):
    """The waves at a speed of 1, with no parameters, from initial states at several places."""

    @property
    def equation(self) -> Equation:
        return replace(super().equation, parameter_names=())

    def rhs(self, u: Fields, x: Fields, mu: Array, d: Derivative) -> Fields:
        return self.rates(u, 1.0, d)

    def trajectories(self) -> Trajectories:
        runs = self.runs(Domain.box({"x": (0, 2 * np.pi)}, 32), np.ones_like(VALUES), 2 * VALUES)
        return replace(runs, parameters=VALUES[:, :0], parameter_names=())


class Rod(Problem):
    """Heat u that spreads between two walls, and a coat v that follows it, by Euler steps."""

    name = "rod"
    points, substeps = np.linspace(0, 1, 20), 10

    @property
    def system(self) -> DiscreteSystem:
        count = len(self.points)
        second = np.eye(count, k=-1) - 2 * np.eye(count) + np.eye(count, k=1)
        second[[0, -1]] = 0
        conduction = Term(np.kron(second, [[15, 0], [0, 0]]), itemgetter(0))
        coat = Term(np.kron(np.eye(count), [[0, 0], [2.0, -2.0]]))
        step = TIMES[1] / self.substeps
        return DiscreteSystem(type(self), step, "euler", terms=[conduction, coat])

    def trajectories(self) -> Trajectories:
        system, x = self.system, self.points
        start = np.column_stack([np.exp(-30 * (x - 0.4) ** 2), x / 2]).ravel()
        runs = []
        for mu in VALUES:
            rates = np.tensordot(system.coefficients(mu), [term.array for term in system.terms], 1)
            leap = np.linalg.matrix_power(np.eye(len(start)) + system.step * rates, self.substeps)
            runs.append([np.linalg.matrix_power(leap, k) @ start for k in range(len(TIMES))])
        values = np.reshape(runs, (len(VALUES), len(TIMES), len(x), 2))
        line = Domain.scattered(x, ("x",))
        return Trajectories(VALUES, TIMES, values, line, ("conductivity",), ("u", "v"))


class DrivenRod(Problem):
    """A rod u that a heater warms and the air cools, and a coat v that follows it. It starts cold.

    The inputs step between levels that last a few frames, and go on after the last frame.
    """

    name = "driven-rod"
    input_names = ("power", "air")
    points, times = np.linspace(0, 1, 20), np.arange(25) / 24

    @property
    def system(self) -> DiscreteSystem:
        x, count = self.points, len(self.points)
        second = np.eye(count, k=-1) - 2 * np.eye(count) + np.eye(count, k=1)
        second[[0, -1], [0, -1]] = -1
        inner = np.kron(second, [[150, 0], [0, 0]]) + np.kron(np.eye(count), [[0, 0], [6, -6]])
        heater, loss = np.kron(6 * np.cos(np.pi * x / 2) ** 2, [1, 0]), np.kron(2 + 2 * x, [1, 0])
        terms = [Term(inner), Term(-np.diag(loss), itemgetter(0))]
        terms += [Term(heater, input="power"), Term(loss, itemgetter(0), input="air")]
        step = self.times[1]
        return DiscreteSystem(
            type(self), step, "continuous", None, terms, input_names=("power", "air")
        )

    def trajectories(self) -> Trajectories:
        inner, loss, heater, air = (term.array for term in self.system.terms)
        random, size = np.random.default_rng(0), len(heater)
        changes = np.cumsum([0, 2, 4, 3, 2, 4, 3, 2, 3, 4, 3]) / 24
        signals, runs = [], []
        for [h] in VALUES:
            signals.append(Signal(self.input_names, changes, random.random((11, 2)), "step"))
            B, zero = np.column_stack([heater, h * air]), np.zeros(size)
            form = StateSpace(inner + h * loss, B, np.eye(size), 0 * B, zero, np.zeros(2), zero)
            runs.append(form.states(signals[-1], 0.0, self.times))
        values = np.reshape(runs, (len(VALUES), len(self.times), -1, 2))
        line, names = Domain.scattered(self.points, ("x",)), (("h",), ("u", "v"))
        return Trajectories(VALUES, self.times, values, line, *names, inputs=tuple(signals))


def _periodic_wave(times: np.ndarray) -> Case:
    line = Domain.box({"x": (0, 2 * np.pi)}, 32)
    speeds = np.linspace(0.5, 1.5, 7)[:, None]
    phase = line.points - speeds[:, None, None] * times[:, None, None]
    values = 0.5 + np.sin(phase) + 0.3 * np.cos(2 * phase)
    data = Trajectories(speeds, times, values, line, ("speed",), ("u",))
    return Case("a periodic wave with an equation", data, get_equation("advection"), held_out=3)


def _two_fields(times: np.ndarray) -> Case:
    lines = {"x": np.linspace(0, 2, 9), "y": np.linspace(0, 1, 8, endpoint=False)}
    plane = Domain.grid(lines, periods={"y": 1})
    pairs = np.array([(a, b) for a in (1, 1.5, 2) for b in (10, 30, 90)])
    a, b = pairs.T[..., None, None]
    (x, y), t = plane.points.T, times[:, None]
    pressure = 1e3 * a * t * np.cos(x - t)
    velocity = 1e-2 * t * np.log(b) * np.sin(2 * np.pi * y + x)
    values = np.stack([pressure, velocity], axis=-1).astype(np.float32)
    data = Trajectories(pairs, times, values, plane, ("a", "b"), ("pressure", "velocity"))
    name = "two parameters, two fields that start at zero, a non-periodic axis"
    return Case(name, data, None, held_out=4)


def _scattered_run(times: np.ndarray) -> Case:
    generator = np.random.default_rng(0)
    cloud = Domain.scattered(generator.random((60, 2)), ("x", "y"), generator.uniform(0.5, 1.5, 60))
    x, y = cloud.points.T
    values = np.sin(3 * x + y - 2 * times[:, None])[None, ..., None]
    data = Trajectories(np.zeros((1, 0)), times, values, cloud, (), ("u",))
    return Case("one run on scattered points, with uneven times", data, None, held_out=0)


def _steady() -> Case:
    lines = {"x": np.linspace(0, 1, 6), "y": np.linspace(0, 2 * np.pi, 8, endpoint=False)}
    plane, load = Domain.grid(lines, periods={"y": 2 * np.pi}), VALUES[..., None]
    x, y = plane.points.T
    values = np.stack([load * np.exp(np.cos(y - load) - x), np.sin(2 * load * x + y)], axis=-1)
    data = Trajectories(VALUES, np.zeros(1), values, plane, ("load",), ("u", "v"), steady=True)
    return Case("steady fields", data, None, held_out=1)
