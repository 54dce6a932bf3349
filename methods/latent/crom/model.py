"""A trained CROM."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
from jax import Array

from methods.batch import Start
from methods.colora.dynamics import integrate
from methods.contract import PredictionError
from methods.latent.crom.network import Autoencoder
from methods.latent.crom.options import CromOptions
from methods.latent.crom.stepping import Stepping
from methods.neural.model import NeuralModel, jit_over_runs
from methods.neural.one_call import check_on_host, fetched
from methods.xla import COMPILER_OPTIONS
from problems.domain import Domain
from problems.equation import Equation
from problems.problem import Answer
from problems.system import DiscreteSystem

START_ITERATIONS = 20
MOST_STEPS, MOST_ADAPTIVE_STEPS = 10**6, 10**4


@dataclass(frozen=True, eq=False)
class CromModel(NeuralModel):
    """Encodes the initial state, and moves the code as the equation says.

    Attributes:
        options: The method that made it.
        equation: What the code follows.
        step: The length of an Euler step.
        sensors: The indices of the training points that the encoder reads.
        samples: The points at which the equation is enforced, with their weights.
        sampled: Their indices among the training points.
        held: The values (s,) of a flat frame that never change, as on a wall; NaN for the others.
        emphasis: Each field's further weight in the least squares.
    """

    options: CromOptions
    equation: Equation | DiscreteSystem
    step: float
    sensors: np.ndarray
    samples: Domain
    sampled: np.ndarray
    held: np.ndarray
    emphasis: np.ndarray | float = 1.0

    uses_initial = True

    @property
    def factors(self) -> np.ndarray:
        return super().factors * self.emphasis

    @cached_property
    def network(self) -> Autoencoder:
        sizes = (len(self.sensors), self.coordinates, len(self.scales.mean))
        return self.options.network(*sizes)

    @property
    def latent_dim(self) -> int:
        return self.options.latent_dim

    def encoded(self, frames: np.ndarray) -> np.ndarray:
        """The encoder's codes (k, q) of frames (k, n, c)."""
        return np.asarray(self._encode(self.scales.encode(frames[:, self.sensors])))

    @property
    def precision(self) -> None:
        return None

    def prepare(self, times: np.ndarray, where: Domain, start: Start) -> Answer:
        if isinstance(self.equation, DiscreteSystem):  # whose steps go through the host
            return super().prepare(times, where, start)
        return self._prepare(times, where, start)

    def prepare_latent(self, times: np.ndarray, start: Start) -> Answer:
        return self._prepare(times, None, start)

    def _prepare(self, times: np.ndarray, where: Domain | None, start: Start) -> Answer:
        """Prepare to give fields or codes, in a precision that holds the user's units."""
        dtype, elapsed = self.scales.dtype, np.maximum(times - start.time, 0)
        if isinstance(self.equation, Equation) and self.options.stepping == "adaptive":
            stops = elapsed.astype(dtype)
        elif (steps := math.ceil(elapsed[-1] / self.step - 1e-3)) > MOST_STEPS:
            raise PredictionError(f"t = {times[-1]:g} is over {MOST_STEPS:,} steps away")
        else:
            stops = np.minimum(elapsed / self.step, steps).astype(dtype)

        def check(reached: np.ndarray) -> None:
            if not reached.all():
                raise PredictionError(
                    f"the latent integration failed before t = {times[reached.argmin()]:g}; "
                    "train for more steps, or raise damping"
                )

        def solve(parameters: np.ndarray, signals: np.ndarray, states: np.ndarray) -> np.ndarray:
            guesses = fetched(self._encode(signals)).astype(dtype)
            with jax.enable_x64(dtype == np.float64):
                firsts = self._refine(guesses, states)
                if isinstance(system := self.equation, DiscreteSystem):
                    march = partial(self._by_system, system, start.time, stops)
                    codes = np.array(list(map(march, firsts, parameters)))
                else:
                    codes = self._by_equation(stops, firsts, parameters.astype(dtype))
            check_on_host(check, (abs(codes) < np.inf).all(axis=(0, 2)))
            return codes

        run = self.decoding(solve, where, dtype) if where else solve

        def answer(parameters: np.ndarray, initial: np.ndarray) -> np.ndarray:
            signals = self.scales.encode(initial[:, self.sensors])
            return run(parameters, signals, initial[:, self.sampled].mT.astype(dtype))

        return answer

    def _by_system(
        self, system: DiscreteSystem, start: float, places: np.ndarray, code: Any, mu: np.ndarray
    ) -> np.ndarray:
        """Return the codes after so many steps, between which NumPy gives the right-hand side."""
        terms = list(zip(system.coefficients(mu), system.terms, strict=True))
        values, is_held, codes = self._values(code), np.isfinite(self.held), [code]
        for time in start + self.step * np.arange(math.ceil(places[-1])):
            u = np.asarray(values, float).T.ravel()
            rates = system.rest(u, time, mu) if system.rest else np.zeros_like(u)
            for factor, term in terms:
                rates = rates + factor * (
                    term.array @ u if np.ndim(term.array) == 2 else term.array
                )
            change = np.where(is_held, self.held - u, self.step * rates).astype(code.dtype)
            code, values = self._shift(code, change.reshape(-1, len(values)).T)
            codes.append(code)
        columns = [np.interp(places, range(len(codes)), column) for column in np.array(codes).T]
        return np.stack(columns, axis=1, dtype=code.dtype)

    @cached_property
    def _by_equation(self) -> Answer:
        """The function from stops (k,), first codes and parameters to codes (b, k, q)."""
        stepping, equation, options = self._stepping, self.equation, self.options
        assert isinstance(equation, Equation)

        def run(stops: Array, code: Array, mu: Array) -> Array:
            if options.stepping != "adaptive":
                return stepping.euler(equation, self.step, code, mu, stops)
            velocity = partial(stepping.velocity, equation, mu)
            return integrate(velocity, code, stops, options.tolerance, MOST_ADAPTIVE_STEPS)[0]

        return jit_over_runs(run, shared=1)

    @cached_property
    def _refine(self) -> Answer:
        def refine(code: Array, state: Array) -> Array:
            return self._stepping.fit(code, self._stepping.rows(state), START_ITERATIONS)

        return jit_over_runs(refine)

    @cached_property
    def _stepping(self) -> Stepping:
        iterations = 0 if self.options.stepping == "linear" else self.options.iterations
        return Stepping(self, self.samples, self.options.damping, iterations)

    @cached_property
    def _shift(self) -> Callable[[Array, np.ndarray], tuple[Array, Array]]:
        def encode(values: Array) -> Array:
            """The code of fields (c, n) at all training points."""
            scaled = (values.T[self.sensors] - self.scales.mean) * self.scales.factor
            return self.encode(scaled[None].astype(np.float32))[0].astype(values.dtype)

        shift = partial(self._stepping.shift, encode if self.options.second_start else None)
        return jax.jit(shift, compiler_options=COMPILER_OPTIONS)

    @cached_property
    def _values(self) -> Callable[[Array], Array]:
        return jax.jit(self._stepping.values)
