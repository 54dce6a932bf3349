"""How CROM's latent state follows an equation: by least squares at the sample points."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
from jax import Array, lax

from methods.colora.dynamics import Dynamics
from methods.colora.least_squares import damped_solve, decoded, weighted, weighted_jacobian
from methods.neural.model import COMPILER_OPTIONS

SETTLED = 1e-2  # an iteration that gains less than this share of the squared misfit is the last
HALVINGS = 8


@dataclass(frozen=True, eq=False)
class Stepping(Dynamics):
    """CoLoRA-EQ's least-squares problems and its integrator, with the code itself as the state.

    Attributes:
        iterations: The most Gauss-Newton iterations of a step. With 0, a step is linearised.
    """

    iterations: int = 0

    def latent(self, state: Array) -> Array:
        return state

    def _velocity(self, state: Array, mu: Array) -> tuple[Array, Array]:
        jacobian, rates = self.system(state, mu)
        velocity = self._solve(jacobian, rates)
        residual = jnp.linalg.norm(jacobian @ velocity - rates)
        return velocity, residual / (jnp.linalg.norm(rates) + 1e-30)

    def _solve(self, jacobian: Array, target: Array) -> Array:
        ridge = jnp.full(jacobian.shape[1], self.damping * jnp.linalg.norm(jacobian))
        return damped_solve(jacobian, target, ridge)[0]

    def values(self, code: Array) -> Array:
        """The fields (c, n) at the sample points."""
        return decoded(self.decoder, code, self.samples)

    def rows(self, values: Array) -> Array:
        """Fields (c, n) there, as the rows of a least-squares problem."""
        return weighted(self.decoder, values, self.samples)

    def fit(self, code: Array, target: Array, iterations: int) -> Array:
        """Gauss-Newton from `code` towards the rows `target`. It halves a move that fails."""

        def misfit(code: Array) -> Array:
            return target - self.rows(self.values(code))

        def iterate(carry: tuple[Array, ...]) -> tuple[Array, ...]:
            code, rest, _, count = carry
            move = self._solve(weighted_jacobian(self.decoder, code, self.samples), rest)

            def fails(trial: tuple[Array, Array]) -> Array:
                return ~(trial[1] @ trial[1] < rest @ rest)

            share, left = lax.while_loop(
                lambda trial: fails(trial) & (trial[0] > 2.0**-HALVINGS),
                lambda trial: (trial[0] / 2, misfit(code + trial[0] / 2 * move)),
                (jnp.full((), 2, code.dtype), rest),
            )
            gains = left @ left < (1 - SETTLED) * (rest @ rest)
            return (
                jnp.where(fails((share, left)), code, code + share * move),
                left,
                gains,
                count + 1,
            )

        start: tuple[Array, ...] = (code, misfit(code), jnp.array(True), jnp.array(0))
        return lax.while_loop(lambda carry: carry[2] & (carry[3] < iterations), iterate, start)[0]

    def follow(self, code: Array, change: Array) -> Array:
        """The code of the fields g(code) + change, where `change` is in rows."""
        if self.iterations:
            return self.fit(code, self.rows(self.values(code)) + change, self.iterations)
        return code + self._solve(weighted_jacobian(self.decoder, code, self.samples), change)

    @cached_property
    def euler(self) -> Callable[..., Array]:
        """One Euler step of the equation: (code, mu, length) to the next code."""

        def step(code: Array, mu: Array, length: Array) -> Array:
            return self.follow(code, length * self.system(code, mu)[1])

        return jax.jit(step, compiler_options=COMPILER_OPTIONS)

    @cached_property
    def shift(self) -> Callable[..., tuple[Array, Array]]:
        """From a code and a change of the fields (c, n) to the next code and its fields."""

        def step(code: Array, change: Array) -> tuple[Array, Array]:
            code = self.follow(code, self.rows(change))
            return code, self.values(code)

        return jax.jit(step, compiler_options=COMPILER_OPTIONS)
