"""CROM as a method: its training, and the choice of its points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.spatial import KDTree

from methods.colora.samples import leverage_samples, uniform_samples
from methods.contract import STEPS_IN_TIME, Context, Model, Physics, require
from methods.field_scaling import FieldScales
from methods.latent.crom.model import CromModel
from methods.latent.crom.network import Autoencoder
from methods.latent.crom.options import CromOptions
from methods.neural.sampling import Batches, Snapshot, draw_batches
from methods.neural.scaling import Conditions, Coordinates
from methods.neural.snapshots import scaled_snapshots
from problems.domain import Domain
from problems.system import DiscreteSystem
from problems.trajectories import Trajectories


@dataclass(frozen=True)
class CROM(CromOptions):
    """An autoencoder with a continuous decoder. It learns no dynamics, and follows the equation.

    Its options are those of `methods.latent.crom.options.CromOptions`.
    """

    uses_system = True

    def decline(self, data: Trajectories, equation: Physics) -> str | None:
        if data.steady:
            return STEPS_IN_TIME
        if equation is None:
            return (
                "learns no dynamics, so it needs the equation, and this data has none; "
                "lend it one with `rombench import --equation`"
            )
        if isinstance(equation, DiscreteSystem):
            if equation.scheme != "euler" or equation.mass is not None:
                return "takes explicit steps, and this system's are implicit or have a mass matrix"
        elif not equation.pointwise:
            return "samples the right-hand side at a few points, but this one is not pointwise"
        if len(data.times) < 2:
            return "follows the states that it has seen, and the training data has a single frame"
        return None

    def fit(self, data: Trajectories, equation: Physics, context: Context) -> Model:
        reason = self.decline(data, equation)
        require(reason is None, f"CROM {reason}")
        assert equation is not None
        if isinstance(equation, DiscreteSystem):
            equation.check(data)
            step = equation.step
        else:
            step = float(np.diff(data.times).mean()) / self.substeps
        everything = [(np.arange(len(data.times)), np.arange(data.domain.size))] * len(data.values)
        scales, snapshots = scaled_snapshots(data, lambda: everything, self.importance)
        sensors, coordinates = self._sensors(data, scales), Coordinates.of(data.domain)
        signals = np.concatenate(scales.encode(data.values[:, :, sensors]))
        features = coordinates.encode(data.domain.points)
        network = self.network(len(sensors), coordinates, len(data.field_names))
        weights = self._train(network, snapshots, jnp.asarray(signals), features, scales, context)
        held = np.where(np.ptp(data.values, axis=(0, 1)) == 0, data.values[0, 0], np.nan).ravel()
        trained = (weights, Conditions.of(data), coordinates, scales, self, equation, step, sensors)
        model = CromModel(*trained, data.domain, np.arange(data.domain.size), held)
        if isinstance(equation, DiscreteSystem):
            return model
        codes = np.array([model.encoded(run) for run in data.values])
        generator = np.random.default_rng(context.seed)
        samples = leverage_samples(model, data.domain, codes, self.samples, generator)
        return replace(model, samples=samples, sampled=_indices(samples, data.domain))

    def _sensors(self, data: Trajectories, scales: FieldScales) -> np.ndarray:
        """The indices of the points that the encoder reads: mostly those where the fields vary."""
        domain = data.domain
        if self.sensors is None:
            return np.arange(domain.size)
        spreads = data.values.std(axis=(0, 1), dtype=float)[:, scales.varies]
        shares = spreads / np.maximum(spreads.mean(axis=0), 1e-300)
        activity = shares.sum(axis=1) / max(shares.shape[1], 1) + 0.1
        weighted = Domain.scattered(domain.points, domain.axes, domain.weights * activity)
        return _indices(uniform_samples(weighted, self.sensors), domain)

    def _train(
        self,
        network: Autoencoder,
        snapshots: Sequence[Snapshot],
        signals: Array,
        features: Array,
        scales: FieldScales,
        context: Context,
    ) -> dict[str, np.ndarray]:
        """The weights, given each snapshot's values at the sensors and the points' features."""
        norms = jnp.asarray([snapshot.norm for snapshot in snapshots])

        def loss(weights: Any, batch: Batches) -> Array:
            inputs = (signals[batch.snapshots], features[:, batch.points])
            values = jnp.asarray(network.apply({"params": weights}, *inputs))
            errors = (values - jnp.moveaxis(batch.values, -1, 0))[scales.varies]
            relative = ((errors**2).sum(axis=0) * batch.weights).sum(axis=1)
            if self.loss == "mse":
                return (relative * norms[batch.snapshots]).mean()
            return jnp.sqrt(relative + 1e-20).mean()

        def draw(generator: np.random.Generator, steps: int) -> Batches:
            return draw_batches(snapshots, steps, self.snapshots, self.points, generator)

        size = self.snapshots * (self.points or features.shape[1])
        start = network.first_weights(context.seed)
        return self.descend(start, jax.value_and_grad(loss), draw, size, context)


def _indices(chosen: Domain, domain: Domain) -> np.ndarray:
    """Where some of a domain's points lie among all."""
    if chosen.size == domain.size:
        return np.arange(domain.size)
    return KDTree(domain.points).query(chosen.points)[1]
