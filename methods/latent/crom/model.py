"""A trained CROM."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import count, islice
from typing import Any, cast

import jax
import numpy as np
from jax import Array

from methods.contract import PredictionError, Query
from methods.latent.crom.network import Autoencoder
from methods.latent.crom.options import CromOptions
from methods.latent.crom.stepping import Stepping
from methods.neural.model import COMPILER_OPTIONS, NeuralModel
from problems.domain import Domain
from problems.equation import Equation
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
    """

    options: CromOptions
    equation: Equation | DiscreteSystem
    step: float
    sensors: np.ndarray
    samples: Domain
    sampled: np.ndarray
    held: np.ndarray

    uses_initial = True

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

    def codes(self, query: Query) -> np.ndarray:
        """In a precision that holds the fields in the user's units, as the equation gets them."""
        dtype, elapsed = self.scales.dtype, np.maximum(query.times - query.start_time, 0)
        guess, state = self.encoded(query.initial[None])[0], query.initial[self.sampled].T
        with jax.enable_x64(dtype == np.float64):
            start = self._refine(guess.astype(dtype), state.astype(dtype))
            if isinstance(self.equation, Equation) and self.options.stepping == "adaptive":
                inputs = (query.parameters.astype(dtype), elapsed.astype(dtype))
                codes = np.asarray(self._integrate(start, *inputs)[0])
            else:
                codes = self._stepped(start, query, elapsed / self.step)
        if not (reached := np.isfinite(codes).all(axis=1)).all():
            raise PredictionError(
                f"the latent integration failed before t = {query.times[reached.argmin()]:g}; "
                "train for more steps, or raise damping"
            )
        return codes

    def _stepped(self, start: Array, query: Query, places: np.ndarray) -> np.ndarray:
        """The codes after so many Euler steps, and straight lines between those."""
        steps = math.ceil(places[-1] - 1e-3)
        if steps > MOST_STEPS:
            raise PredictionError(f"t = {query.times[-1]:g} is over {MOST_STEPS:,} steps away")
        march = self._by_equation if isinstance(self.equation, Equation) else self._by_system
        codes = np.array([start, *islice(march(start, query), steps)])
        columns = [np.interp(places, np.arange(steps + 1), column) for column in codes.T]
        return np.stack(columns, axis=1, dtype=start.dtype)

    def _by_equation(self, code: Array, query: Query) -> Iterator[Array]:
        mu, length = query.parameters.astype(code.dtype), np.array(self.step, code.dtype)
        while True:
            code = self._stepping.euler(code, mu, length)
            yield code

    def _by_system(self, code: Array, query: Query) -> Iterator[Array]:
        """Its right-hand side is NumPy's, so it is evaluated between the compiled steps."""
        system, mu = cast(DiscreteSystem, self.equation), query.parameters
        terms = list(zip(system.coefficients(mu), system.terms, strict=True))
        values, is_held = self._values(code), np.isfinite(self.held)
        for time in count(query.start_time, self.step):
            u = np.asarray(values, float).T.ravel()
            rates = system.rest(u, time, mu) if system.rest else np.zeros_like(u)
            for factor, term in terms:
                rates = rates + factor * (
                    term.array @ u if np.ndim(term.array) == 2 else term.array
                )
            change = np.where(is_held, self.held - u, self.step * rates).astype(code.dtype)
            code, values = self._stepping.shift(code, change.reshape(-1, len(values)).T)
            yield code

    @cached_property
    def _stepping(self) -> Stepping:
        options = self.options
        iterations = 0 if options.stepping == "linear" else options.iterations
        parts: tuple[Any, Any] = (self, self.equation)  # in the places of CoLoRA's
        return Stepping(*parts, self.samples, options.damping, 0.0, None, iterations)

    @cached_property
    def _values(self) -> Callable[[Array], Array]:
        return jax.jit(self._stepping.values)

    @cached_property
    def _refine(self) -> Callable[[np.ndarray, np.ndarray], Array]:
        def refine(code: Array, state: Array) -> Array:
            return self._stepping.fit(code, self._stepping.rows(state), START_ITERATIONS)

        return jax.jit(refine, compiler_options=COMPILER_OPTIONS)

    @cached_property
    def _integrate(self) -> Callable[..., tuple[Array, Array]]:
        integrate = partial(
            self._stepping.integrate,
            tolerance=self.options.tolerance,
            max_steps=MOST_ADAPTIVE_STEPS,
        )
        return jax.jit(integrate, compiler_options=COMPILER_OPTIONS)
