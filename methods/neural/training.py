"""The base of the methods that fit a network of (parameters, time, point) to the fields."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

import jax
import numpy as np
import optax
from msgspec import Meta

from methods.contract import Context, require
from methods.field_scaling import FieldScales
from methods.neural.examples import PointExamples
from methods.neural.model import Network
from methods.neural.options import PointNetwork
from methods.neural.scaling import Conditions, Coordinates
from methods.options import Count, NonNegative, Positive, Search
from methods.training.snapshots import Snapshots
from methods.training.trainer import Stage, Trainer, Weights
from methods.xla import RUN_ONCE
from problems.trajectories import Trajectories

Fraction = Annotated[float, Meta(gt=0, le=1)]


@dataclass(frozen=True)
class Training(PointNetwork):
    """The options of every method that trains a Network.

    It also takes those of `methods.neural.options.PointNetwork`. Adam's rate decays as a cosine.

    Attributes:
        steps: The optimiser's steps.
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
    """

    steps: int = 20_000
    learning_rate: float = 1e-2
    weight_decay: Annotated[NonNegative, Search(0, 10)] = 0.0
    snapshots: Count | None = 128
    points: Count | None = 8
    importance: Annotated[float, Meta(ge=0, lt=1)] = 0.7
    point_fraction: Fraction = 1.0
    time_fraction: Fraction = 1.0
    parameter_spread: Annotated[Positive, Search(0.05, 1, log=True)] = 0.5

    takes = frozenset({"steady"})

    def __post_init__(self) -> None:
        super().__post_init__()
        samples = (self.snapshots or 1) * (self.points or 1)
        require(samples <= 2**24, "snapshots times points must be at most 2^24")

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
        return self.train_repeatably(data, context)[:-1]

    def train_repeatably(
        self, data: Trajectories, context: Context
    ) -> tuple[dict[str, Any], Conditions, Coordinates, FieldScales, Self]:
        """Return what `train` does, and then these options with steps in place of `seconds`.

        Args:
            data: The training runs.
            context: The seed, the folder for checkpoints, and where to report.
        """
        trainer = Trainer(self, context, steps=self.steps)
        data = self._weighted(data, context)
        examples, conditions, coordinates = point_examples(self, data, context.seed)
        first = first_weights(examples, context.seed)
        weights = trainer.train("steps", point_stage(self, examples), first)
        scales = examples.snapshots.scales
        return weights, conditions, coordinates, scales, trainer.budget.repeating(self)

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

        def decays(weights: Weights) -> dict[str, bool]:
            return {name: name != network.encoder for name in weights}

        return self._optimizer(self.steps, self.weight_decay, decays)

    def _adam(self, steps: int) -> optax.GradientTransformation:
        return optax.adam(optax.cosine_decay_schedule(self.learning_rate, steps))


def point_examples(
    options: Training, data: Trajectories, seed: int
) -> tuple[PointExamples, Conditions, Coordinates]:
    """Scale the part of the data that the options let training see."""

    def seen() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        generator = np.random.default_rng(seed)
        return (options.observed(data, generator) for _ in data.parameters)

    conditions = Conditions.of(data, options.parameter_spread)
    coordinates = Coordinates.of(data.domain, options.octaves)
    snapshots = Snapshots(data, options.importance, seen)
    runs = zip(data.parameters, seen(), strict=True)
    examples = PointExamples(
        options.network(coordinates, len(data.field_names)),
        snapshots,
        np.concatenate([conditions.encode(mu, data.times[frames]) for mu, (frames, _) in runs]),
        np.asarray(coordinates.encode(data.domain.points)).T.copy(),
        options.snapshots or math.ceil(len(snapshots) / 15),
        options.points,
    )
    return examples, conditions, coordinates


def point_stage(options: Training, examples: PointExamples) -> Stage:
    """Return the one stage of a Network's training."""

    def optimizer(steps: int) -> optax.GradientTransformation:
        return replace(options, steps=steps).make_optimizer(examples.network)

    return Stage(jax.value_and_grad(examples.loss), examples.draw, optimizer)


def first_weights(examples: PointExamples, seed: int) -> Weights:
    """Draw the untrained network's weights."""
    draw = jax.jit(examples.network.init, compiler_options=RUN_ONCE)
    return draw(jax.random.key(seed), examples.inputs[:1], examples.features[0, :, None, None])[
        "params"
    ]
