"""A survey of a two-dimensional latent space: its trajectories, its fields, and how well it can follow the equation."""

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
    times: np.ndarray  # (k,)
    training: np.ndarray  # (m, k, 2), from the hypernetwork
    predicted: np.ndarray  # (test runs, k, 2), likewise
    integrated: np.ndarray  # (test runs, k, 2), from the equation
    box: np.ndarray  # (2, 2): the lower and the upper corner of the two grids below
    residual: (
        np.ndarray
    )  # (MAP_STATES, MAP_STATES): min |J v - f| / |f| at the first test run's parameters
    tiles: (
        np.ndarray
    )  # (TILE_STATES, TILE_STATES, n): the first field, at the middle of each cell of the box
    domain: Domain  # of the tiles

    @classmethod
    def of(
        cls, model: GalerkinModel, training: np.ndarray, tests: list[Query], where: Domain
    ) -> Self:
        """From the training runs' parameters, and a query for each test run."""
        decoder = model.decoder
        known = np.stack([decoder.latent(replace(tests[0], parameters=mu)) for mu in training])
        predicted, integrated = (
            np.stack([each.latent(query) for query in tests]) for each in (decoder, model)
        )
        low, high = known.min(axis=(0, 1)), known.max(axis=(0, 1))
        box = np.stack([low - 0.1 * (high - low), high + 0.1 * (high - low)])
        # The model's own sample points follow the training runs' features, and would flatter states far from them.
        dynamics = Dynamics(
            decoder, model.equation, uniform_samples(model.domain, SAMPLES), 0, 0, None
        )

        def residual(phi: Array) -> Array:
            jacobian, target = dynamics.system(phi, jnp.asarray(tests[0].parameters, phi.dtype))
            basis = jnp.linalg.qr(jacobian)[0]
            return jnp.linalg.norm(target - basis @ (basis.T @ target)) / jnp.linalg.norm(target)

        residuals = np.asarray(
            jax.jit(lambda states: lax.map(residual, states))(_centres(box, MAP_STATES))
        )
        tiles = decoder.decode(_centres(box, TILE_STATES), where)[..., 0].reshape(
            TILE_STATES, TILE_STATES, -1
        )
        return cls(
            tests[0].times,
            known,
            predicted,
            integrated,
            box,
            residuals.reshape(MAP_STATES, -1),
            tiles,
            where,
        )


def _centres(box: np.ndarray, count: int) -> np.ndarray:
    lines = np.linspace(box[0], box[1], 2 * count + 1)[1::2].T
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 2).astype(np.float32)
