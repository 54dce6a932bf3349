"""The training loop: minibatches drawn on the host, and many steps at a time in one compiled scan."""

import math
import time
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from methods import archive
from methods.contract import Context, Method, require
from methods.neural.model import COMPILER_OPTIONS, Network
from methods.neural.sampling import Batches, Snapshot, draw_batches
from methods.neural.scaling import Conditions, Coordinates, FieldScales
from methods.neural.soap import scale_by_soap
from problems.trajectories import Trajectories

CHUNK_SAMPLES = 2**21  # drawn at a time
CHECKPOINT_SECONDS = 30
WARM_UP_STEPS = 200
LOSS_STEPS = 50  # over which a reported loss is the mean


@dataclass(frozen=True)
class Training(Method):
    """The options of every method that trains a Network."""

    steps: int = 20_000
    optimizer: Literal["soap", "adam"] = (
        "soap"  # SOAP warms up and decays linearly; Adam decays as a cosine
    )
    learning_rate: float = 1e-2
    weight_decay: float = (
        0.0  # of the decoder under SOAP, times learning_rate and steps: it suits any length
    )
    snapshots: int | None = 128  # per step; None is a fifteenth of them
    points: int | None = 8  # per snapshot and step; None is all of them
    importance: float = 0.7  # the share of points drawn where the fields vary
    point_fraction: float = 1.0  # of each run's points, a different random subset for each run
    time_fraction: float = 1.0  # likewise of its frames; the first is always kept
    parameter_spread: float = (
        0.5  # of the inputs for parameters; less makes the network more nearly linear in them
    )

    def __post_init__(self) -> None:
        require(
            self.steps >= 1 and self.learning_rate > 0, "steps and learning_rate must be positive"
        )
        sizes = [size for size in (self.snapshots, self.points) if size is not None]
        require(
            min(sizes, default=1) >= 1 and math.prod(sizes) <= 2**24,
            "snapshots times points must be from 1 to 2^24",
        )
        require(self.parameter_spread > 0, "parameter_spread must be positive")
        require(self.weight_decay >= 0, "weight_decay must not be negative")
        require(0 <= self.importance < 1, "importance must be at least 0 and below 1")
        require(
            0 < self.point_fraction <= 1 and 0 < self.time_fraction <= 1,
            "fractions must be above 0, and at most 1",
        )

    @abstractmethod
    def network(self, coordinates: Coordinates, fields: int) -> Network: ...

    def train(
        self, data: Trajectories, context: Context
    ) -> tuple[dict[str, Any], Conditions, Coordinates, FieldScales]:
        """The fields of a NeuralModel."""
        trainer = Trainer(self, data, context.seed)
        chunks = math.ceil(self.steps / trainer.chunk)
        checkpoint = context.checkpoints and context.checkpoints / "training.npz"
        first, state = 0, trainer.start()
        if checkpoint and checkpoint.exists():
            first, leaves = archive.load(checkpoint)
            state = jax.tree.unflatten(jax.tree.structure(state), leaves)
        batches, saved = trainer.batches(first), time.monotonic()
        for chunk in range(first, chunks):
            state, losses = trainer.advance(state, batches)
            batches = (
                trainer.batches(chunk + 1) if chunk + 1 < chunks else batches
            )  # while the device works
            if not np.isfinite(losses[-1]):
                raise FloatingPointError(
                    f"training diverged by step {(chunk + 1) * trainer.chunk}; lower learning_rate"
                )
            for step, block in enumerate(
                np.split(np.asarray(losses), range(LOSS_STEPS, trainer.chunk, LOSS_STEPS))
            ):
                context.loss(
                    min(chunk * trainer.chunk + step * LOSS_STEPS + len(block), self.steps),
                    float(block.mean()),
                )
            context.progress(min((chunk + 1) * trainer.chunk, self.steps), self.steps)
            if checkpoint and time.monotonic() - saved > CHECKPOINT_SECONDS:
                archive.save((chunk + 1, jax.tree.leaves(state)), checkpoint)
                saved = time.monotonic()
        return (
            jax.tree.map(np.asarray, state[0]),
            trainer.conditions,
            trainer.coordinates,
            trainer.scales,
        )

    def observed(
        self, data: Trajectories, generator: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The frames and the points of one run that training may see."""
        frames, points = len(data.times), data.domain.size
        later = 1 + generator.permutation(frames - 1)[: math.ceil(self.time_fraction * frames) - 1]
        chosen = generator.permutation(points)[: math.ceil(self.point_fraction * points)]
        return np.sort(np.append(later, 0)), np.sort(chosen)

    def make_optimizer(self, network: Network) -> optax.GradientTransformation:
        if self.optimizer == "adam":
            return optax.adam(optax.cosine_decay_schedule(self.learning_rate, self.steps))
        warm_up = min(WARM_UP_STEPS, self.steps / 5)

        def rate(step: Any) -> Array:
            return self.learning_rate * jnp.clip(
                jnp.minimum((step + 1) / warm_up, 1 - step / self.steps), 0
            )

        decay = optax.add_decayed_weights(
            self.weight_decay / (self.learning_rate * self.steps),
            lambda weights: {name: name != network.encoder for name in weights},
        )
        return optax.chain(scale_by_soap(), decay, optax.scale_by_learning_rate(rate))


class Trainer:
    """The scaled data and the compiled steps of one fit. Chunk i draws the same batches whenever it is run."""

    def __init__(self, options: Training, data: Trajectories, seed: int) -> None:
        self.options, self.seed = options, seed
        generator = np.random.default_rng(seed)
        seen = [options.observed(data, generator) for _ in data.values]
        runs = [
            run[frames][:, points] for run, (frames, points) in zip(data.values, seen, strict=True)
        ]
        self.conditions, self.coordinates = (
            Conditions.of(data, options.parameter_spread),
            Coordinates.of(data.domain),
        )
        self.scales = FieldScales.of(runs)
        self.network = options.network(self.coordinates, len(data.field_names))
        self.optimizer = options.make_optimizer(self.network)
        offset = -self.scales.encode(np.zeros(len(data.field_names)))
        self.snapshots: list[Snapshot] = []
        for _, points in seen:
            values = self.scales.encode(runs.pop(0))
            self.snapshots += Snapshot.of_run(
                data.domain, points, values, offset, options.importance
            )
        inputs = [
            self.conditions.encode(mu, data.times[frames])
            for mu, (frames, _) in zip(data.parameters, seen, strict=True)
        ]
        unit = self.coordinates.unit(data.domain.points).astype(np.float32)
        self.tables = (
            jnp.asarray(np.concatenate(inputs)),
            jax.jit(self.coordinates.features)(unit).T,
        )
        self.size = options.snapshots or math.ceil(len(self.snapshots) / 15)
        longest = int(
            np.clip(CHUNK_SAMPLES // (self.size * (options.points or len(seen[0][1]))), 1, 2000)
        )
        self.chunk = math.ceil(
            options.steps / math.ceil(options.steps / longest)
        )  # steps past the last have rate 0
        self._advance = jax.jit(self._scan, compiler_options=COMPILER_OPTIONS)

    def start(self) -> tuple[Any, Any]:
        """The first weights and optimiser state."""

        @jax.jit
        def start(key: Array) -> tuple[Any, Any]:
            weights = self.network.init(key, self.tables[0][:1], self.tables[1][:1].T[:, None])[
                "params"
            ]
            return weights, self.optimizer.init(weights)

        return start(jax.random.key(self.seed))

    def batches(self, chunk: int) -> Batches:
        generator = np.random.default_rng([self.seed, chunk + 1])
        return draw_batches(self.snapshots, self.chunk, self.size, self.options.points, generator)

    def advance(self, state: tuple[Any, Any], batches: Batches) -> tuple[tuple[Any, Any], Array]:
        """The state after a chunk of steps, and each step's loss."""
        return self._advance(state, batches, self.tables)

    def loss(self, weights: Any, batch: Batches, tables: tuple[Array, Array]) -> Array:
        """The mean over snapshots of the relative L2 error, unsquared."""
        conditions, features = (
            tables[0][batch.snapshots],
            jnp.moveaxis(tables[1][batch.points], -1, 0),
        )
        values = jnp.asarray(self.network.apply({"params": weights}, conditions, features))
        errors = values - jnp.moveaxis(batch.values, -1, 0)
        return jnp.sqrt(((errors**2).sum(axis=0) * batch.weights).sum(axis=1) + 1e-20).mean()

    def _scan(
        self, state: tuple[Any, Any], batches: Batches, tables: tuple[Array, Array]
    ) -> tuple[Any, Array]:
        def step(state: tuple[Any, Any], batch: Batches) -> tuple[tuple[Any, Any], Array]:
            weights, moments = state
            loss, gradient = jax.value_and_grad(self.loss)(weights, batch, tables)
            updates, moments = self.optimizer.update(gradient, moments, weights)
            return (optax.apply_updates(weights, updates), moments), loss

        return lax.scan(step, state, batches)
