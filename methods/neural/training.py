"""The training loop: minibatches drawn on the host, and many steps in one compiled scan."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from methods.checkpoint import Checkpoint
from methods.contract import NEEDS_PARAMETERS, Context, Method, Physics, require
from methods.field_scaling import FieldScales
from methods.neural.model import COMPILER_OPTIONS, Network
from methods.neural.sampling import draw_batches
from methods.neural.scaling import Conditions, Coordinates
from methods.neural.snapshots import scaled_snapshots
from methods.neural.soap import add_slow_momentum, scale_by_soap
from problems.trajectories import Trajectories

CHUNK_SAMPLES = 2**21  # drawn at a time
WARM_UP_STEPS = 200
LOSS_STEPS = 50  # over which a reported loss is the mean

State = tuple[Any, Any]  # the weights, and the optimiser's state


@dataclass(frozen=True)
class Training(Method):
    """The options of every method that trains a Network.

    Attributes:
        steps: The optimiser's steps.
        optimizer: `soap` warms up and then decays linearly; `adam` decays as a cosine.
        learning_rate: The greatest rate.
        weight_decay: The decoder's decay under SOAP, times `learning_rate` and `steps`, so that
            one value suits trainings of any length.
        snapshots: The snapshots in a step. None is a fifteenth of them.
        points: The points of each snapshot in a step. None is all of them.
        importance: The share of those points that is drawn where the fields vary.
        point_fraction: The share of a run's points that training sees: a different random subset
            for each run.
        time_fraction: Likewise for its frames. The first is always kept.
        parameter_spread: The standard deviation of a parameter's input, where time has 1. Less
            starts the network more nearly linear in the parameters.
        slow_momentum: Under SOAP, the weight of a long mean of the directions. About 10, with a
            `learning_rate` of 4e-3, can halve the error; much more diverges.
    """

    steps: int = 20_000
    optimizer: Literal["soap", "adam"] = "soap"
    learning_rate: float = 1e-2
    weight_decay: float = 0.0
    snapshots: int | None = 128
    points: int | None = 8
    importance: float = 0.7
    point_fraction: float = 1.0
    time_fraction: float = 1.0
    parameter_spread: float = 0.5
    slow_momentum: float = field(default=0.0, kw_only=True)

    is_costly: ClassVar[bool] = True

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
        require(self.slow_momentum >= 0, "slow_momentum must not be negative")
        require(0 <= self.importance < 1, "importance must be at least 0 and below 1")
        require(
            0 < self.point_fraction <= 1 and 0 < self.time_fraction <= 1,
            "fractions must be above 0, and at most 1",
        )

    def decline(self, data: Trajectories, equation: Physics) -> str | None:
        return NEEDS_PARAMETERS if data.free_starts else None

    @abstractmethod
    def network(self, coordinates: Coordinates, fields: int) -> Network:
        """The untrained network.

        Args:
            coordinates: How points become its inputs.
            fields: The number of its outputs.
        """

    def train(
        self, data: Trajectories, context: Context
    ) -> tuple[dict[str, Any], Conditions, Coordinates, FieldScales]:
        """Train the network, resuming from a checkpoint if there is one.

        Args:
            data: The training runs.
            context: The seed, the folder for checkpoints, and where to report.

        Returns:
            The fields of a NeuralModel: the weights, and the three scalings.

        Raises:
            FloatingPointError: If the loss stops being finite.
        """
        trainer, checkpoint = Trainer(self, data, context.seed), Checkpoint(context)
        first, state = 0, trainer.start()
        if saved := checkpoint.load():
            first, leaves = saved
            state = jax.tree.unflatten(jax.tree.structure(state), leaves)
        chunks = math.ceil(self.steps / trainer.chunk)
        batches = trainer.batches(first)
        for chunk in range(first, chunks):
            state, losses = trainer.advance(state, batches)
            if chunk + 1 < chunks:
                batches = trainer.batches(chunk + 1)  # while the device works
            self._report(np.asarray(losses), chunk * trainer.chunk, context)
            if checkpoint.is_due():
                checkpoint.save((chunk + 1, jax.tree.leaves(state)))
        weights = jax.tree.map(np.asarray, state[0])
        return weights, trainer.conditions, trainer.coordinates, trainer.scales

    def _report(self, losses: np.ndarray, done: int, context: Context) -> None:
        """Pass on the losses of the steps after the first `done`."""
        if not np.isfinite(losses[-1]):
            raise FloatingPointError(
                f"training diverged by step {done + len(losses)}; lower learning_rate"
                + " or slow_momentum" * bool(self.slow_momentum)
            )
        for block in np.split(losses, range(LOSS_STEPS, len(losses), LOSS_STEPS)):
            done = min(done + len(block), self.steps)
            context.loss(done, float(block.mean()))
        context.progress(done, self.steps)

    def observed(
        self, data: Trajectories, generator: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw the part of one run that training may see.

        Args:
            data: The training runs.
            generator: The source of the random subsets.

        Returns:
            The indices of its frames, and of its points.
        """
        frames, points = len(data.times), data.domain.size
        if self.time_fraction == self.point_fraction == 1:
            return np.arange(frames), np.arange(points)
        later = 1 + generator.permutation(frames - 1)[: math.ceil(self.time_fraction * frames) - 1]
        chosen = generator.permutation(points)[: math.ceil(self.point_fraction * points)]
        return np.sort(np.append(later, 0)), np.sort(chosen)

    def make_optimizer(self, network: Network) -> optax.GradientTransformation:
        """The optimiser, with its schedule.

        Args:
            network: What it trains. The weights of its encoder do not decay.
        """
        if self.optimizer == "adam":
            return optax.adam(optax.cosine_decay_schedule(self.learning_rate, self.steps))
        warm_up = min(WARM_UP_STEPS, self.steps / 5)

        def rate(step: Any) -> Array:
            rise, fall = (step + 1) / warm_up, 1 - step / self.steps
            return self.learning_rate * jnp.clip(jnp.minimum(rise, fall), 0)

        decay = optax.add_decayed_weights(
            self.weight_decay / (self.learning_rate * self.steps),
            lambda weights: {name: name != network.encoder for name in weights},
        )
        direction = scale_by_soap()
        if self.slow_momentum:
            slow = add_slow_momentum(self.slow_momentum, self.steps)
            direction = optax.chain(scale_by_soap(b1=0.9), slow)
        return optax.chain(direction, decay, optax.scale_by_learning_rate(rate))


class Examples(NamedTuple):
    """`Batches` with the network's inputs in place of indices.

    No shape here depends on the size of the dataset, so one compilation serves many.
    """

    conditions: np.ndarray  # (s, b, i)
    features: np.ndarray  # (s, b, p, f)
    values: np.ndarray  # (s, b, p, c)
    weights: np.ndarray  # (s, b, p)


class Trainer:
    """The scaled data and the compiled steps of one fit.

    Steps run in chunks, and a chunk draws the same batches whenever it is run.
    """

    def __init__(self, options: Training, data: Trajectories, seed: int) -> None:
        self.options, self.seed = options, seed
        self.conditions = Conditions.of(data, options.parameter_spread)
        self.coordinates = Coordinates.of(data.domain)
        self.network = options.network(self.coordinates, len(data.field_names))
        self.optimizer = options.make_optimizer(self.network)

        def seen() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            generator = np.random.default_rng(seed)
            return (options.observed(data, generator) for _ in data.parameters)

        self.scales, self.snapshots = scaled_snapshots(data, seen, options.importance)
        conditions = [
            self.conditions.encode(mu, data.times[frames])
            for mu, (frames, _) in zip(data.parameters, seen(), strict=True)
        ]

        # The network's inputs: a row for each snapshot, and a row for each point.
        features = np.asarray(self.coordinates.encode(data.domain.points)).T.copy()
        self.tables = (np.concatenate(conditions), features)

        self.size = options.snapshots or math.ceil(len(self.snapshots) / 15)
        step_samples = self.size * (options.points or len(self.snapshots[0].points))
        longest = int(np.clip(CHUNK_SAMPLES // step_samples, 1, 2000))
        # All chunks are equally long. The few steps past the last have a rate of 0.
        self.chunk = math.ceil(options.steps / math.ceil(options.steps / longest))
        self._advance = jax.jit(self._scan, compiler_options=COMPILER_OPTIONS)

    def start(self) -> State:
        """The first weights and optimiser state."""

        @jax.jit
        def start(key: Array, conditions: Array, features: Array) -> State:
            weights = self.network.init(key, conditions, features.T[:, None])["params"]
            return weights, self.optimizer.init(weights)

        return start(jax.random.key(self.seed), *(table[:1] for table in self.tables))

    def batches(self, chunk: int) -> Examples:
        """The minibatches of the chunk with this number."""
        generator = np.random.default_rng([self.seed, chunk + 1])
        drawn = draw_batches(self.snapshots, self.chunk, self.size, self.options.points, generator)
        conditions, features = self.tables
        return Examples(
            conditions.take(drawn.snapshots, axis=0),
            features.take(drawn.points, axis=0),
            drawn.values,
            drawn.weights,
        )

    def advance(self, state: State, batches: Examples) -> tuple[State, Array]:
        """The state after a chunk of steps, and each step's loss."""
        return self._advance(state, batches)

    def loss(self, weights: Any, batch: Examples) -> Array:
        """The mean over snapshots of the relative L2 error, unsquared, in the fields that vary."""
        features = jnp.moveaxis(batch.features, -1, 0)
        values = jnp.asarray(self.network.apply({"params": weights}, batch.conditions, features))
        errors = (values - jnp.moveaxis(batch.values, -1, 0))[self.scales.varies]
        squares = ((errors**2).sum(axis=0) * batch.weights).sum(axis=1)
        return jnp.sqrt(squares + 1e-20).mean()

    def _scan(self, state: State, batches: Examples) -> tuple[State, Array]:
        def step(state: State, batch: Examples) -> tuple[State, Array]:
            weights, moments = state
            loss, gradient = jax.value_and_grad(self.loss)(weights, batch)
            updates, moments = self.optimizer.update(gradient, moments, weights)
            return (optax.apply_updates(weights, updates), moments), loss

        return lax.scan(step, state, batches)
