"""Least-squares problems in the latent state of a network's decoder."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from methods.neural.model import NeuralModel
from problems.domain import Domain
from problems.equation import Equation

TILE = 1024  # points differentiated at a time: their activations stay in the processor's cache


def decoded(decoder: NeuralModel, phi: Array, where: Domain) -> Array:
    """The fields (c, n) of one latent state."""
    return decoder.fields(phi[None], _features(decoder, where, phi.dtype)[:, None])[:, 0]


def weighted(decoder: NeuralModel, values: Array, where: Domain) -> Array:
    """Values (c, ..., n) as rows (c n, ...) of a least-squares problem, each field at size 1."""
    factors = np.sqrt(where.weights / where.weights.sum()) * decoder.factors[:, None]
    rows = jnp.moveaxis(values, -1, 1)
    rows *= factors.reshape(factors.shape + (1,) * (rows.ndim - 2)).astype(rows.dtype)
    return rows.reshape(-1, *rows.shape[2:])


def weighted_jacobian(decoder: NeuralModel, phi: Array, where: Domain) -> Array:
    """du/dphi (c n, q). With a copy of phi for each point, a field takes one backward pass."""

    def jacobian(features: Array) -> Array:
        def field_sums(copies: Array) -> Array:
            return decoder.fields(copies.T, features[..., None]).sum(axis=(1, 2))

        return jax.jacrev(field_sums)(jnp.tile(phi[:, None], features.shape[1]))

    features = _features(decoder, where, phi.dtype)
    if where.size <= TILE:
        return weighted(decoder, jacobian(features), where)
    padded = jnp.pad(features, ((0, 0), (0, -where.size % TILE)))
    tiles = lax.map(jacobian, padded.reshape(len(features), -1, TILE).swapaxes(0, 1))
    joined = jnp.moveaxis(tiles, 0, 2).reshape(*tiles.shape[1:3], -1)
    return weighted(decoder, joined[..., : where.size], where)


def weighted_rhs(
    decoder: NeuralModel, equation: Equation, phi: Array, mu: Array, where: Domain
) -> Array:
    """The equation's right-hand side (c n,) of the fields that a latent state decodes to."""
    coordinates = decoder.coordinates
    origin = coordinates.origin[:, None].astype(phi.dtype)
    extent = coordinates.extent[:, None].astype(phi.dtype)

    def solution(x: Array) -> Array:
        features = coordinates.features((x - origin) / extent)
        return decoder.fields(phi[None], features[:, None])[:, 0]

    rhs = equation.by_autodiff(solution, mu, jnp.asarray(where.points.T, phi.dtype))
    return weighted(decoder, rhs, where)


def damped_solve(
    matrix: Array, target: Array, ridge: Array, prior: Array | float = 0.0
) -> tuple[Array, Array]:
    """The x that minimises |matrix x - target|^2 + |ridge (x - prior)|^2, for a vector `ridge`.

    Also returns the triangular factor R of that system.
    """
    count, ridge = len(ridge), ridge + 1e-15
    equations = jnp.column_stack([matrix, target])
    penalties = jnp.column_stack([jnp.diag(ridge), ridge * prior])
    triangle = jnp.linalg.qr(jnp.concatenate([equations, penalties]), mode="r")[:count]
    return solve_triangular(triangle[:, :count], triangle[:, count]), triangle[:, :count]


def fit_offset(
    decoder: NeuralModel, domain: Domain, inputs: Array, state: Array
) -> tuple[Array, Array]:
    """The offset from h(inputs) that best decodes to `state` (c, n), and the norm of its misfit."""

    def misfit(phi: Array) -> Array:
        return weighted(decoder, state - decoded(decoder, phi, domain), domain)

    def levenberg_marquardt(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        phi, damping = carry
        jacobian = weighted_jacobian(decoder, phi, domain)
        ridge = jnp.full_like(phi, damping * jnp.linalg.norm(jacobian))
        trial = phi + damped_solve(jacobian, misfit(phi), ridge)[0]
        better = jnp.linalg.norm(misfit(trial)) < jnp.linalg.norm(misfit(phi))
        damping = jnp.where(better, jnp.maximum(damping / 2, 3e-3), 3 * damping)
        return jnp.where(better, trial, phi), damping

    guess = decoder.encode(inputs)
    phi = lax.fori_loop(0, 20, levenberg_marquardt, (guess, jnp.full((), 0.3, guess.dtype)))[0]
    return phi - guess, jnp.linalg.norm(misfit(phi))


def _features(decoder: NeuralModel, where: Domain, dtype: np.dtype) -> Array:
    return decoder.coordinates.features(jnp.asarray(decoder.coordinates.unit(where.points), dtype))
