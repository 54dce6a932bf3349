"""How CROM's latent state follows an equation: by least squares at the sample points."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from methods.colora.least_squares import (
    damped_solve,
    decoded,
    weighted,
    weighted_jacobian,
    weighted_rhs,
)
from methods.neural.model import NeuralModel
from problems.domain import Domain
from problems.equation import Equation

SETTLED = 1e-2  # an iteration that gains less than this share of the squared misfit is the last
HALVINGS = 8


@dataclass(frozen=True, eq=False)
class Stepping:
    """Least-squares problems in a decoder's code, at the sample points.

    Attributes:
        decoder: The trained network.
        samples: The points, with their weights.
        damping: The ridge on a move, relative to the norm of the Jacobian.
        iterations: The most Gauss-Newton iterations of a step. With 0, a step is linearised.
    """

    decoder: NeuralModel
    samples: Domain
    damping: float
    iterations: int

    def velocity(self, equation: Equation, mu: Array, code: Array) -> Array:
        """The code's time derivative that best follows the equation."""
        rates = weighted_rhs(self.decoder, equation, code, mu, self.samples)
        return self._solve(weighted_jacobian(self.decoder, code, self.samples), rates)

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

    def euler(
        self, equation: Equation, length: float, code: Array, mu: Array, places: Array
    ) -> Array:
        """The codes (k, q) after so many Euler steps, on straight lines between whole ones."""

        def step(_: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
            rates = weighted_rhs(self.decoder, equation, pair[1], mu, self.samples)
            return pair[1], self.follow(pair[1], length * rates)

        def frame(pair: tuple[Array, Array], stop: tuple[Array, Array]) -> tuple[Any, Array]:
            before, after = lax.fori_loop(0, stop[0], step, pair)
            return (before, after), after + stop[1] * (before - after)

        whole = jnp.ceil(places)
        counts = jnp.diff(whole, prepend=0).astype(int)
        return lax.scan(frame, (code, code), (counts, whole - places))[1]

    def shift(
        self, encode: Callable[[Array], Array] | None, code: Array, change: Array
    ) -> tuple[Array, Array]:
        """The code and the fields (c, n) after a change of the fields.

        Gauss-Newton from the old code may end in a false minimum, which a rollout never leaves.
        With `encode`, it also starts from that function's code of the changed fields.
        """
        moved = self.follow(code, self.rows(change))
        if encode and self.iterations:
            target = self.values(code) + change
            other = self.fit(encode(target), self.rows(target), self.iterations)
            first, second = (self.rows(target - self.values(each)) for each in (moved, other))
            moved = jnp.where(second @ second < first @ first, other, moved)
        return moved, self.values(moved)
