"""CROM as a method: its training, and the choice of its points."""

from dataclasses import dataclass, replace

import jax
import numpy as np
from scipy.spatial import KDTree

from methods.colora.balance import field_emphasis
from methods.colora.samples import leverage_samples, uniform_samples
from methods.contract import Context, Model, Physics, require
from methods.field_scaling import FieldScales
from methods.latent.crom.model import CromModel
from methods.latent.crom.options import CromOptions
from methods.neural.examples import PointExamples
from methods.neural.scaling import Conditions, Coordinates
from methods.training.snapshots import Snapshots
from methods.training.trainer import Stage, Trainer
from problems.domain import Domain
from problems.system import DiscreteSystem
from problems.trajectories import Trajectories


@dataclass(frozen=True)
class CROM(CromOptions):
    """An autoencoder with a continuous decoder. It learns no dynamics, and follows the equation.

    Its options are those of `methods.latent.crom.options.CromOptions`.
    """

    takes = frozenset({"free_starts", "system"})
    needs = frozenset({"equation", "pointwise", "two_frames"})

    def decline(self, data: Trajectories, equation: Physics) -> str | None:
        if reason := super().decline(data, equation):
            return reason
        if isinstance(equation, DiscreteSystem) and (
            equation.scheme != "euler" or equation.mass is not None
        ):
            return "takes explicit steps, and this system's are implicit or have a mass matrix"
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
        trainer = Trainer(self, context, steps=self.steps)
        snapshots = Snapshots(self._weighted(data, context), self.importance)
        coordinates = Coordinates.of(data.domain, self.octaves)
        scales = snapshots.scales
        sensors = self._sensors(data, scales)
        network = self.network(len(sensors), coordinates, len(data.field_names))
        signals = np.concatenate(scales.encode(data.values[:, :, sensors]))
        features = np.asarray(coordinates.encode(data.domain.points)).T.copy()
        batch = (self.snapshots, self.points, self.loss == "relative")
        examples = PointExamples(network, snapshots, signals, features, *batch)
        stage = Stage(jax.value_and_grad(examples.loss), examples.draw, self._optimizer)
        weights = trainer.train("steps", stage, network.first_weights(context.seed))

        held = np.where(np.ptp(data.values, axis=(0, 1)) == 0, data.values[0, 0], np.nan).ravel()
        options, everywhere = trainer.budget.repeating(self), np.arange(data.domain.size)
        trained = (weights, Conditions.of(data), coordinates, scales, options, equation, step)
        model = CromModel(*trained, sensors, data.domain, everywhere, held)
        if isinstance(equation, DiscreteSystem):
            return model
        model = replace(model, emphasis=field_emphasis(equation, data, model.factors))
        codes = np.array([model.encoded(run) for run in data.values])
        generator = np.random.default_rng(context.seed)
        samples = leverage_samples(model, data.domain, codes, self.samples, generator)
        return replace(model, samples=samples, sampled=_indices(samples, data.domain))

    def _sensors(self, data: Trajectories, scales: FieldScales) -> np.ndarray:
        """Choose the points that the encoder reads: mostly those where the fields vary."""
        domain = data.domain
        if self.sensors is None:
            return np.arange(domain.size)
        spreads = data.values.std(axis=(0, 1), dtype=float)[:, scales.varies]
        shares = spreads / np.maximum(spreads.mean(axis=0), 1e-300)
        activity = shares.sum(axis=1) / max(shares.shape[1], 1) + 0.1
        weighted = Domain.scattered(domain.points, domain.axes, domain.weights * activity)
        return _indices(uniform_samples(weighted, self.sensors), domain)


def _indices(chosen: Domain, domain: Domain) -> np.ndarray:
    """Return where some of a domain's points lie among all."""
    if chosen.size == domain.size:
        return np.arange(domain.size)
    return KDTree(domain.points).query(chosen.points)[1]
