"""Least-squares problems in the latent state of a CoLoRA decoder."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from methods.colora.data_driven import ColoraModel
from problems.domain import Domain


def decoded(decoder: ColoraModel, phi: Array, where: Domain) -> Array:
    """The fields (c, n) of one latent state."""
    return decoder.fields(phi[None], _features(decoder, where, phi.dtype)[:, None])[:, 0]


def weighted(decoder: ColoraModel, values: Array, where: Domain) -> Array:
    """Values (c, ..., n) as the rows (c n, ...) of a least-squares problem, with each field divided by its size."""
    size = np.hypot(decoder.scales.mean, decoder.scales.scale)
    factors = np.sqrt(where.weights / where.weights.sum()) / np.where(size > 0, size, 1)[:, None]
    rows = jnp.moveaxis(values, -1, 1)
    rows *= factors.reshape(factors.shape + (1,) * (rows.ndim - 2)).astype(rows.dtype)
    return rows.reshape(-1, *rows.shape[2:])


def weighted_jacobian(decoder: ColoraModel, phi: Array, where: Domain) -> Array:
    """du/dphi (c n, q). With a copy of phi for each point, one backward pass gives all of a field's rows."""
    features, copies = (
        _features(decoder, where, phi.dtype)[..., None],
        jnp.tile(phi[:, None], where.size),
    )
    return weighted(
        decoder,
        jax.jacrev(lambda codes: decoder.fields(codes.T, features).sum(axis=(1, 2)))(copies),
        where,
    )


def damped_solve(
    matrix: Array, target: Array, ridge: Array, prior: Array | float = 0.0
) -> tuple[Array, Array]:
    """The x that minimises |matrix x - target|^2 + |ridge (x - prior)|^2 for a vector `ridge`; and the system's R."""
    count, ridge = len(ridge), ridge + 1e-15
    rows = jnp.column_stack([matrix, target]), jnp.column_stack([jnp.diag(ridge), ridge * prior])
    triangle = jnp.linalg.qr(jnp.concatenate(rows), mode="r")[:count]
    return solve_triangular(triangle[:, :count], triangle[:, count]), triangle[:, :count]


def fit_offset(
    decoder: ColoraModel, domain: Domain, inputs: Array, state: Array
) -> tuple[Array, Array]:
    """The offset from h(inputs) that best decodes to `state` (c, n), by Levenberg-Marquardt; and its error."""

    def misfit(phi: Array) -> Array:
        return weighted(decoder, state - decoded(decoder, phi, domain), domain)

    def iterate(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        phi, damping = carry
        jacobian = weighted_jacobian(decoder, phi, domain)
        trial = (
            phi
            + damped_solve(
                jacobian, misfit(phi), jnp.full_like(phi, damping * jnp.linalg.norm(jacobian))
            )[0]
        )
        better = jnp.linalg.norm(misfit(trial)) < jnp.linalg.norm(misfit(phi))
        return jnp.where(better, trial, phi), jnp.where(
            better, jnp.maximum(damping / 2, 3e-3), 3 * damping
        )

    guess = decoder.encode(inputs)
    phi = lax.fori_loop(0, 20, iterate, (guess, jnp.full((), 0.3, guess.dtype)))[0]
    return phi - guess, jnp.linalg.norm(misfit(phi)) / (
        jnp.linalg.norm(weighted(decoder, state, domain)) + 1e-30
    )


def _features(decoder: ColoraModel, where: Domain, dtype: np.dtype) -> Array:
    return decoder.coordinates.features(jnp.asarray(decoder.coordinates.unit(where.points), dtype))
