"""LDNet (Regazzoni et al., 2024): a driven latent ODE and a decoder of points, with no encoder.

Shapes are written with r runs, j steps, b snapshots, m states, q inputs and i parameter features.
Durations are shares of the training runs' length.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from msgspec import Meta

from methods.batch import Start
from methods.contract import Context, Model, Physics, PredictionError, streams
from methods.field_scaling import FieldScales
from methods.neural.examples import PointBatch, PointExamples
from methods.neural.layers import MLP, affine_init, swish
from methods.neural.model import Network, NeuralModel, jit_over_runs
from methods.neural.options import PointNetwork
from methods.neural.scaling import Conditions, Coordinates
from methods.options import Depth, NonNegative, Positive, Search, Size
from methods.training.options import departures
from methods.training.snapshots import Snapshots
from methods.training.trainer import Stage, Trainer, Weights
from methods.xla import RUN_ONCE
from problems.domain import Domain
from problems.problem import Answer
from problems.signals import Signal
from problems.trajectories import Trajectories

MOST_STEPS = 10**6  # of a query
STILL = 1e-5  # of a field's scale: the most that it changes in a run at rest


@dataclass(frozen=True)
class LDNet(PointNetwork):
    """A latent state that starts at zero and follows an ODE, trained together with its decoder.

    It also takes the options of `methods.neural.options.PointNetwork`.

    Attributes:
        latent_dim: The size of the state.
        hidden: The width of the ODE's hidden layer.
        width: The width of the decoder's hidden layers.
        layers: How many of those it has.
        sharpness: The decoder reads each coordinate scaled to plus or minus this.
        time_constant: The longest time constant at the start, as a share of a run's length.
        substeps: The steps from one frame to the next. Each feels the mean of the inputs over it.
        rest: The inputs under which the first state is an equilibrium: those that the runs are
            `seen` to stand still under, if any, or `zero`.
        plain: Whether the networks are the authors': Euler steps with one time constant, and a
            tanh decoder whose last layer does not see the state.
        weight_decay: The decay under SOAP, times `learning_rate` and `steps`.
        snapshots: The snapshots in a step. Their runs are rolled out from the start.
        points: The points of each.
        importance: The share of those points that is drawn where the fields vary.
        parameter_spread: The standard deviation of a parameter's input. Less starts the networks
            more nearly linear in the parameters.
    """

    latent_dim: Annotated[Size, Search(4, 32, log=True)] = 12
    hidden: Annotated[Size, Search(8, 64, log=True)] = 24
    width: Annotated[Size, Search(16, 96, log=True)] = 32
    layers: Annotated[Depth, Search(3, 7)] = 5
    sharpness: Annotated[Positive, Search(1, 10, log=True)] = 3.0
    time_constant: Positive = 0.5
    substeps: Annotated[int, Meta(ge=1, le=100)] = 1
    rest: Annotated[Literal["seen", "zero"], Search()] = "seen"
    plain: bool = False
    steps: int = 5000
    learning_rate: float = 2e-2
    weight_decay: Annotated[NonNegative, Search(0, 10)] = 0.0
    snapshots: Size = 256
    points: Size = 8
    importance: Annotated[float, Meta(ge=0, lt=1)] = 0.7
    parameter_spread: Annotated[Positive, Search(0.05, 1, log=True)] = 0.3

    takes = frozenset({"inputs"})
    needs = frozenset({"two_frames"})

    def remark(self) -> str | None:
        ours = "a time constant for each state, and a last layer that is linear in the state"
        return "unlike the authors': " + departures(
            {
                f"{self.optimizer.upper()} on minibatches in place of BFGS": True,
                "the decoder is told any parameters": True,
                ours: not self.plain,
            }
        )

    @streams
    def fit(self, data: Trajectories, equation: Physics, context: Context) -> Model:
        trainer = Trainer(self, context, steps=self.steps)
        frames = Snapshots(self._weighted(data, context), self.importance)
        conditions = Conditions.of(data, self.parameter_spread)
        coordinates = Coordinates.of(data.domain, self.octaves)
        drive = Drive.of(self, data, frames.scales)
        network = LatentDynamics(self, drive, len(data.field_names))
        numbers = np.arange(len(frames), dtype=np.int32)
        features = np.asarray(coordinates.encode(data.domain.points)).T.copy()
        examples = PointExamples(
            network, frames, numbers, features, self.snapshots, self.points, relative=False
        )
        rollouts = self._rollouts(data, conditions, drive)

        def loss(weights: Weights, batch: PointBatch) -> Array:
            return examples.loss(weights, batch._replace(inputs=rollouts(batch.inputs)))

        def first_weights(key: Array) -> Weights:
            return network.init(key, rollouts(numbers[:1]), features[0, :, None, None])["params"]

        stage = Stage(
            jax.value_and_grad(loss),
            examples.draw,
            lambda steps: self._optimizer(steps, self.weight_decay),
        )
        weights = jax.jit(first_weights, compiler_options=RUN_ONCE)(jax.random.key(context.seed))
        weights = trainer.train("steps", stage, weights)
        options = trainer.budget.repeating(self)
        return LDNetModel(weights, conditions, coordinates, frames.scales, options, drive)

    def _rollouts(
        self, data: Trajectories, conditions: Conditions, drive: "Drive"
    ) -> Callable[[np.ndarray], "Rollouts"]:
        """Return the function from the numbers of some snapshots to the rollouts that give them."""
        count, steps = len(data.parameters), (drive.knots[:-1], drive.knots[1:])
        parameters = jnp.asarray(conditions.parameters.encode(data.parameters), jnp.float32)
        inputs = jnp.stack([drive.inputs(data.signal(run), *steps) for run in range(count)], axis=1)
        durations = jnp.asarray(drive.durations(*steps))

        def rollouts(numbers: np.ndarray) -> Rollouts:
            runs, frames = jnp.divmod(numbers, len(data.times))
            own, runs = jnp.unique(runs, return_inverse=True, size=min(count, len(numbers)))
            taken = frames * self.substeps
            return Rollouts(parameters[own], durations, inputs[:, own], runs, taken)

        return rollouts


@dataclass(frozen=True, eq=False)
class Drive:
    """Where the ODE's steps lie, and what it feels of a signal in each.

    Attributes:
        knots: The times at which the training's steps start and end.
        centre: What is taken from each input (q,).
        factor: What it is then multiplied by.
        has_rest: Whether the first state is an equilibrium while the inputs are at `centre`.
    """

    knots: np.ndarray
    centre: np.ndarray
    factor: np.ndarray
    has_rest: bool

    @classmethod
    def of(cls, options: LDNet, data: Trajectories, scales: FieldScales) -> Self:
        frames = np.arange(len(data.times))
        places = np.arange(frames[-1] * options.substeps + 1) / options.substeps
        knots = np.interp(places, frames, data.times)
        if not data.inputs:
            return cls(knots, np.zeros(0), np.zeros(0), has_rest=False)
        means = np.concatenate([signal.means(knots) for signal in data.inputs])
        rest = np.zeros_like(means[0]) if options.rest == "zero" else inputs_at_rest(data, scales)
        centre = means.mean(axis=0) if rest is None else rest
        size = np.sqrt(np.mean((means - centre) ** 2, axis=0))
        varies = size > 1e-12 * np.abs(means).max(axis=0)
        return cls(knots, centre, varies / np.where(varies, size, 1), has_rest=rest is not None)

    def knots_until(self, end: float) -> np.ndarray:
        """Return the knots up to a time. Past those of the training, the last step repeats."""
        gap = self.knots[-1] - self.knots[-2]
        if (more := math.floor((end - self.knots[-1]) / gap)) > MOST_STEPS:
            raise PredictionError(f"t = {end:g} is more than {MOST_STEPS:,} steps away")
        knots = np.append(self.knots, self.knots[-1] + gap * np.arange(1, more + 1))
        return knots[knots <= end]

    def durations(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Return the lengths (j,) of some steps."""
        return ((ends - starts) / np.ptp(self.knots)).astype(np.float32)

    def inputs(self, signal: Signal | None, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Return a signal's scaled means (j, q) over some steps, which may overlap or be empty."""
        edges = np.union1d(starts, ends)
        areas = np.zeros((len(edges), len(self.centre)))
        if signal and len(edges) > 1:
            scaled = (signal.means(edges) - self.centre) * self.factor
            areas[1:] = np.cumsum(scaled * np.diff(edges)[:, None], axis=0)
        within = areas[np.searchsorted(edges, ends)] - areas[np.searchsorted(edges, starts)]
        return (within / np.where(ends > starts, ends - starts, 1)[:, None]).astype(np.float32)


def inputs_at_rest(data: Trajectories, scales: FieldScales) -> np.ndarray | None:
    """Return the inputs (q,) under which the runs stay in their first state, or None.

    The runs that start with these inputs, and no others, must stand still for as long as they
    keep them. There must be such a run for every value of the parameters.
    """
    means = np.array([signal.means(data.times) for signal in data.inputs])
    tolerance = 1e-9 * np.abs(means).max(axis=(0, 1))
    held = (np.abs(means - means[:, :1]) <= tolerance).all(axis=2).cumprod(axis=1).sum(axis=1)
    changes = (data.values[run, frame] - data.values[run, 0] for run, frame in enumerate(held))
    is_still = np.array([np.abs(change * scales.factor).max() <= STILL for change in changes])
    rest = means[is_still.argmax(), 0]
    starts_there = (np.abs(means[:, 0] - rest) <= tolerance).all(axis=1)
    covers = set(map(tuple, data.parameters[is_still])) == set(map(tuple, data.parameters))
    return rest if covers and (is_still == starts_there).all() else None


class Rollouts(NamedTuple):
    """Some runs, and the snapshots that are wanted of them."""

    parameters: Array  # (r, i)
    durations: Array  # (j,)
    inputs: Array  # (j, r, q)
    runs: Array  # (b,) the run of each snapshot
    taken: Array  # (b,) the steps that come before it


class LatentDynamics(Network):
    """The ODE and the decoder. A snapshot's code is its state, followed by its parameters.

    The authors' ODE is s' = g(s, inputs, parameters) / tau. Ours is s' = R (g - s), where R gives
    each state a rate of decay and each pair of them a rate of turning, and a step is exact for
    a fixed g. So stiff runs need no short steps, and bounded inputs keep the state bounded.
    """

    options: LDNet
    drive: Drive
    fields: int

    encoder = "stepper"

    def setup(self) -> None:
        options = self.options
        self.stepper = Stepper(options, self.drive)
        self.products = 0 if options.plain else options.latent_dim
        widths = (*[options.width] * options.layers, self.fields * (1 + self.products))
        self.decoder = MLP(widths, columns=True, activation=jnp.tanh if options.plain else swish)

    def encode(self, conditions: Rollouts) -> Array:  # type: ignore[override]
        parameters, durations, inputs, runs, taken = conditions
        step, terms = self.stepper(parameters, durations, inputs)
        start = jnp.zeros((len(parameters), self.options.latent_dim), jnp.float32)
        later = lax.scan(lambda states, own: (step(states, own),) * 2, start, terms)[1]
        return jnp.hstack([jnp.vstack([start[None], later])[taken, runs], parameters[runs]])

    def encode_between(self, run: Rollouts, durations: Array, inputs: Array) -> Array:
        """The codes of one run's snapshots, each after one more step: of (b,), under (b, 1, q)."""
        states, parameters = jnp.split(self.encode(run), [self.options.latent_dim], axis=1)
        step, terms = self.stepper(run.parameters, durations, inputs)
        return jnp.hstack([step(states[:, None], terms)[:, 0], parameters])

    def decode(self, codes: Array, features: Array) -> Array:
        shape = features.shape[1:]
        codes = jnp.broadcast_to(codes.T[..., None], (codes.shape[1], *shape))
        inputs = jnp.vstack([codes, self.options.sharpness * features])
        outputs = self.decoder(inputs.reshape(len(inputs), -1)).reshape(-1, self.fields, *shape)
        states = codes[: self.products, None] / math.sqrt(self.options.latent_dim)
        return outputs[0] + (outputs[1:] * states).sum(axis=0)


class Stepper(nn.Module):
    """The steps of the latent ODE. All that does not depend on the state is done beforehand."""

    options: LDNet
    drive: Drive

    @nn.compact
    def __call__(
        self, parameters: Array, durations: Array, inputs: Array
    ) -> tuple[Callable[[Array, tuple], Array], tuple]:
        """Return a function that advances states (r, m), and the terms (j, ...) of each step."""
        size, hidden, plain = self.options.latent_dim, self.options.hidden, self.options.plain
        constants = jnp.pad(parameters, ((0, 0), (0, 1)), constant_values=1)
        count, given = inputs.shape[-1], inputs.shape[-1] + constants.shape[-1]
        inner = self.param("inner", affine_init(0.5, 0.3), (hidden, size + given)).T
        outer = self.param("outer", affine_init(0.3), (size, hidden + 1)).T
        idle = constants @ inner[size + count :]
        shifts, durations = idle + inputs @ inner[size : size + count], durations[:, None, None]
        if plain:
            gains, turns = durations / self.options.time_constant, 0 * durations
            pushes, offset = 0 * durations, outer[-1]
        else:
            gains, turns = self._relaxation(constants, durations)
            direct = self.param("direct", affine_init(1.0, 1.0), (size, given)).T
            pushes, offset = inputs @ direct[:count], constants @ direct[count:] + outer[-1]
        pushes += -jnp.tanh(idle) @ outer[:-1] if self.drive.has_rest else offset
        recurrent, readout = inner[:size], outer[:-1]

        def step(states: Array, terms: tuple) -> Array:
            shift, push, gain, turn = terms
            pull = jnp.tanh(states @ recurrent + shift) @ readout + push - (not plain) * states
            return states + gain * pull + turn * pull[..., ::-1]

        return step, (shifts, pushes, gains, turns)

    def _relaxation(self, constants: Array, durations: Array) -> tuple[Array, Array]:
        """The entries (j, r, m) of 1 - exp(-R dt). A state's partner is as far from the other end.

        The time constants start out spread from the shortest step to `time_constant`.
        """
        size, knots = self.options.latent_dim, self.drive.knots
        weights = self.param("rates", nn.initializers.zeros, (2 * size, constants.shape[-1]))
        decays, turns = jnp.split(constants @ weights.T, 2, axis=1)
        side, shortest = np.linspace(-1, 1, size), np.diff(knots).min() / np.ptp(knots)
        first = shortest * (self.options.time_constant / shortest) ** np.abs(side)
        spans = durations / first.astype(np.float32)
        kept = jnp.exp(-spans * jnp.exp(decays))
        angles = spans * (turns - turns[:, ::-1] + np.sign(side))
        return 1 - kept * jnp.cos(angles), kept * jnp.sin(angles)


@dataclass(frozen=True, eq=False)
class LDNetModel(NeuralModel):
    """A trained LDNet. Every query steps from the first training time, so its signal must too."""

    forecasts: ClassVar[bool] = True

    options: LDNet
    drive: Drive

    @cached_property
    def network(self) -> LatentDynamics:
        return LatentDynamics(self.options, self.drive, len(self.scales.mean))

    @property
    def latent_dim(self) -> int:
        return self.options.latent_dim

    def prepare(self, times: np.ndarray, where: Domain, start: Start) -> Answer:
        return self._prepare(times, where)

    def prepare_latent(self, times: np.ndarray, start: Start) -> Answer:
        codes = self._prepare(times, None)
        return lambda parameters, inputs=(): codes(parameters, inputs)[..., : self.latent_dim]

    def _prepare(self, times: np.ndarray, where: Domain | None) -> Answer:
        """Plan the steps of the training, and from these a shorter one to each of the times."""
        times = np.maximum(times, self.drive.knots[0])
        knots = self.drive.knots_until(times[-1])
        taken = np.searchsorted(knots, times, "right") - 1
        steps = np.append(knots[:-1], knots[taken]), np.append(knots[1:], times)
        codes = partial(self._solve, taken, self.drive.durations(*steps))
        solve = self.decoding(codes, where) if where else codes

        def answer(parameters: np.ndarray, inputs: Sequence[Signal | None] = ()) -> np.ndarray:
            scaled = self.conditions.parameters.encode(parameters).astype(np.float32)
            felt = [self.drive.inputs(each, *steps) for each in inputs or [None] * len(scaled)]
            return solve(scaled, np.stack(felt))

        return answer

    @cached_property
    def _solve(self) -> Callable[..., np.ndarray]:
        def solve(taken: Array, durations: Array, parameters: Array, inputs: Array) -> Array:
            whole, inputs = len(durations) - len(taken), inputs[:, None]
            run = Rollouts(parameters[None], durations[:whole], inputs[:whole], 0 * taken, taken)
            return self._apply("encode_between", run, durations[whole:], inputs[whole:])

        return jit_over_runs(solve, shared=2)
