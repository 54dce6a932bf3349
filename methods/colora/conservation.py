"""Holding the equation's invariants fixed at the times of an answer, and only there."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from methods.colora.data_driven import ColoraModel
from methods.colora.least_squares import damped_solve, decoded, weighted, weighted_jacobian
from methods.xla import COMPILER_OPTIONS
from problems.domain import Domain
from problems.equation import Equation

MOST_MOVES = 6
SETTLED = 5e-6  # a relative change of the fields that is not worth decoding them again
NUDGE = 1e-3  # the relative change of the fields over which a slope is taken
DAMPING = 1e-2  # relative to the norm of J


@dataclass(frozen=True, eq=False)
class Conservation:
    """Newton's method on the latent states in float32, and for the last digits on the fields."""

    decoder: ColoraModel
    equation: Equation
    domain: Domain  # over which the invariants are summed
    samples: Domain  # on which a move of the latent state is kept small

    def __call__(self, latent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Latent states (k, q) with the first one's invariants, and their fields in float64."""
        fields, totals, change = self._evaluate(latent)
        # Decoding is ten times quicker than differentiating, so the slopes are differences.
        nudges = np.asarray(self._nudges(latent))
        slopes = [self._evaluate(latent + nudge)[1] - totals for nudge in nudges.swapaxes(0, 1)]
        moves = nudges.mT @ np.linalg.pinv(np.stack(slopes, axis=-1))
        for _ in range(MOST_MOVES):
            if change < SETTLED:
                break
            latent = latent - np.einsum("kqm,km->kq", moves, totals - totals[0]).astype(np.float32)
            fields, totals, change = self._evaluate(latent)
        return latent, fields

    def _evaluate(self, latent: np.ndarray) -> list[np.ndarray]:
        """The nearest conserving fields; the invariants before, and the largest relative change."""
        values = self.decoder.decode(latent, self.domain)
        with jax.enable_x64(True):
            return [np.asarray(part) for part in self._finish(values)]

    def _densities(self, u: Array) -> Array:
        """Return the invariants' densities (m, n) of fields (c, n)."""
        return jnp.stack([density(list(u)) for density in self.equation.invariants.values()])

    @cached_property
    def _nudges(self) -> Callable[[np.ndarray], Array]:
        """Small moves (k, m, q): each changes one invariant most, for its change of the fields."""

        def totals(phi: Array) -> Array:
            u = decoded(self.decoder, phi, self.samples)
            return self._densities(u) @ self.samples.weights.astype(phi.dtype)

        def nudges(phi: Array) -> Array:
            jacobian = weighted_jacobian(self.decoder, phi, self.samples)
            ridge = jnp.full_like(phi, DAMPING * jnp.linalg.norm(jacobian))
            triangle = damped_solve(jacobian, jacobian[:, 0], ridge)[1]
            moves = cho_solve((triangle, False), jax.jacrev(totals)(phi).T)
            return (NUDGE * moves / jnp.linalg.norm(triangle @ moves, axis=0)).T

        return jax.jit(lambda latent: lax.map(nudges, latent), compiler_options=COMPILER_OPTIONS)

    @cached_property
    def _finish(self) -> Callable[[np.ndarray], tuple[Array, Array, Array]]:
        weights = self.domain.weights

        def finish(values: Array) -> tuple[Array, Array, Array]:
            target = self._densities(values[0].T.astype(float)) @ weights

            def nearest(frame: Array) -> tuple[Array, Array, Array]:
                u = given = frame.T.astype(float)
                slopes = jax.jacrev(lambda u: self._densities(u).sum(axis=1))(u)
                gram = (slopes[:, None] * slopes * weights).sum(axis=(2, 3))
                for _ in range(2):  # the second is for a density that is not linear
                    shares = jnp.linalg.solve(gram, self._densities(u) @ weights - target)
                    u = u - (shares[:, None, None] * slopes).sum(axis=0)
                change = jnp.linalg.norm(weighted(self.decoder, u - given, self.domain))
                return u.T, self._densities(given) @ weights, change

            fields, totals, changes = lax.map(nearest, values)
            return fields, totals, changes.max()

        return jax.jit(finish, compiler_options=COMPILER_OPTIONS)
