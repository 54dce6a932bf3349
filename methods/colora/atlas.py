"""A survey of a 2-D latent space: its trajectories, its fields, and the equation's residual."""

from dataclasses import dataclass, replace
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from methods.colora.dynamics import Dynamics
from methods.colora.galerkin import GalerkinModel
from methods.colora.samples import uniform_samples
from methods.contract import Query
from problems.domain import Domain

MAP_STATES, TILE_STATES, SAMPLES = 48, 5, 2048  # states are per axis


@dataclass(frozen=True, eq=False)
class Atlas:
    """What the figure of a two-dimensional latent space shows.

    Attributes:
        times: The times (k,) of the trajectories.
        training: The training runs' latent states (m, k, 2), from the hypernetwork.
        predicted: The test runs' (test runs, k, 2), likewise.
        integrated: The test runs' (test runs, k, 2), from the equation.
        box: The lower and the upper corner (2, 2) of the two grids below.
        residual: min |J v - f| / |f| (MAP_STATES, MAP_STATES), at the first test run's parameters.
        tiles: The first field (TILE_STATES, TILE_STATES, n), at the middle of each cell of the box.
        domain: The points of the tiles.
    """

    times: np.ndarray
    training: np.ndarray
    predicted: np.ndarray
    integrated: np.ndarray
    box: np.ndarray
    residual: np.ndarray
    tiles: np.ndarray
    domain: Domain

    @classmethod
    def of(
        cls, model: GalerkinModel, training: np.ndarray, tests: list[Query], where: Domain
    ) -> Self:
        """Survey a model, given the training runs' parameters and a query for each test run."""
        decoder = model.decoder
        known = np.stack([decoder.codes(replace(tests[0], parameters=mu)) for mu in training])
        predicted = np.stack([decoder.codes(query) for query in tests])
        integrated = np.array([model.latent(query) for query in tests])
        low, high = known.min(axis=(0, 1)), known.max(axis=(0, 1))
        box = np.stack([low - 0.1 * (high - low), high + 0.1 * (high - low)])
        residual = _residuals(model, tests[0].parameters, _centres(box, MAP_STATES))
        tiles = decoder.decode(_centres(box, TILE_STATES), where)[..., 0]
        return cls(
            times=tests[0].times,
            training=known,
            predicted=predicted,
            integrated=integrated,
            box=box,
            residual=residual.reshape(MAP_STATES, MAP_STATES),
            tiles=tiles.reshape(TILE_STATES, TILE_STATES, -1),
            domain=where,
        )


def _residuals(model: GalerkinModel, mu: np.ndarray, states: np.ndarray) -> np.ndarray:
    # The model's own sample points follow the training runs, and would flatter states far off.
    samples = uniform_samples(model.domain, SAMPLES)
    dynamics = Dynamics(
        model.decoder,
        model.equation,
        samples,
        damping=0,
        relaxation=0,
        quadrature=None,
        emphasis=model.emphasis,
    )

    def residual(phi: Array) -> Array:
        jacobian, target = dynamics.system(phi, jnp.asarray(mu, phi.dtype))
        basis = jnp.linalg.qr(jacobian)[0]
        return jnp.linalg.norm(target - basis @ (basis.T @ target)) / jnp.linalg.norm(target)

    return np.asarray(jax.jit(lambda states: lax.map(residual, states))(states))


def _centres(box: np.ndarray, count: int) -> np.ndarray:
    lines = np.linspace(box[0], box[1], 2 * count + 1)[1::2].T
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 2).astype(np.float32)
