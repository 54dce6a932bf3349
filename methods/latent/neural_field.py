"""What DINo and CORAL share: a code for each field, a decoder of points, and a latent ODE."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Annotated, ClassVar, Self

import jax
import numpy as np
import optax

from methods.batch import BatchModel, Start
from methods.contract import require
from methods.field_scaling import FieldScales
from methods.latent.latent_ode import (
    LatentODE,
    Segments,
    StateMap,
    initial_weights,
    restarts,
    rollout_error,
)
from methods.neural.one_call import in_one_call
from methods.neural.options import PointLoss
from methods.neural.scaling import Coordinates
from methods.options import Count, Depth, NonNegative, Search, Size
from methods.scaling import ParameterScaling
from methods.training.card_sampling import kept_on_card, standard_noise
from methods.training.options import Rate
from methods.training.sampling import stratified
from methods.training.soap import scheduled_soap
from methods.training.trainer import Chunk, Stage, Trainer, Weights
from problems.device import current_device
from problems.domain import Domain
from problems.problem import Answer
from problems.trajectories import Trajectories

MOST_DRAWS = 4  # of a point in one step, on average, where a domain has few
SHRINKS = 688  # after which teacher forcing has ended


@dataclass(frozen=True)
class NeuralField(PointLoss):
    """The options of DINo and CORAL.

    It also takes those of `methods.neural.options.PointLoss`, which train the decoder.

    Attributes:
        latent_dim: The size of each field's code; at most half the points, except with `epochs`.
        width: The width of the decoder's layers.
        layers: How many it has, besides the output.
        hidden: The width of the three hidden layers of the latent ODE.
        beta: Where its activations' trained beta starts. The lower, the more nearly linear it is.
        parameters: Whether the latent ODE is told the parameters. The authors' never is.
        snapshots: The snapshots in a step of the decoder's training.
        points: The points of those snapshots, drawn by their weights.
        ode_steps: The steps of SOAP on the latent ODE.
        ode_rate: Their greatest rate.
        segments: The stretches of runs in each.
        horizon: The frames that a stretch is rolled out for.
        noise: What is added to its first code, relative to a code's change in one frame.
        weight_decay: The latent ODE's decay, times `ode_rate` and `ode_steps`.
        epochs: Train as the authors do, for so many epochs: with Adam, on all points and whole
            runs, and without scaling the fields. Of the training options above, only
            `snapshots`, `segments` and the two rates then count.
    """

    latent_dim: Annotated[Size, Search(16, 256, log=True)] = 64
    width: Annotated[Size, Search(32, 256, log=True)] = 64
    layers: Annotated[Depth, Search(2, 7)] = 4
    hidden: Annotated[Size, Search(32, 800, log=True)] = 128
    beta: Annotated[float, Search(-3, 0.5)] = 0.5
    parameters: Annotated[bool, Search()] = True
    steps: int = 1200
    learning_rate: float = 1e-2
    snapshots: Annotated[Size, Search(32, 128, log=True)] = 128
    points: Count = 1024
    ode_steps: Count = 1500
    ode_rate: Rate = 1e-2
    segments: Size = 64
    horizon: Annotated[Count, Search(1, 10, log=True)] = 2
    noise: Annotated[NonNegative, Search(0, 0.3)] = 0.05
    weight_decay: Annotated[NonNegative, Search(0, 30)] = 3.0
    epochs: Count | None = None

    takes = frozenset({"free_starts"})
    needs = frozenset({"two_frames"})

    def __post_init__(self) -> None:
        super().__post_init__()
        require(not (self.epochs and self.seconds), "give epochs or seconds, and not both")

    def code_size(self, domain: Domain) -> int:
        """Return a code's length. One as long as the field leaves the decoder free elsewhere."""
        return self.latent_dim if self.epochs else min(self.latent_dim, math.ceil(domain.size / 2))

    def fit_ode(
        self, trainer: Trainer, runs: "ScaledRuns", codes: np.ndarray, metric: np.ndarray
    ) -> LatentODE:
        """Train f by SOAP on short stretches of the codes (r, k, m).

        Its errors are measured by `metric` (m, m), as the decoded fields would feel them. Its unit
        of time is that in which the states move about as far as they are spread.
        """
        chart = StateMap.isometric(codes, metric)
        states, gaps = chart.states(codes), np.diff(runs.data.times)
        change = float(np.sqrt(np.mean(np.diff(states, axis=1) ** 2))) or 1.0
        unit, horizon = gaps.mean() / change, min(self.horizon, len(gaps))
        firsts, states = len(gaps) + 1 - horizon, kept_on_card(states)

        def draw(chunk: Chunk) -> Segments:
            run, first = np.divmod(chunk.rows(len(states) * firsts, self.segments), firsts)
            frames = first[:, None] + np.arange(horizon)[:, None]
            noise = standard_noise(chunk.generator, (*run.shape, states.shape[-1]))
            return Segments(
                states[run, first] + self.noise * change * noise,
                states[run[:, None], frames + 1],
                (gaps[frames] / unit).astype(np.float32),
                runs.inputs[run],
                restarts(chunk.generator, horizon, SHRINKS * chunk.steps / chunk.total),
            )

        def optimizer(steps: int) -> optax.GradientTransformation:
            decay = (self.weight_decay, _are_matrices)
            return scheduled_soap(self.ode_rate, steps, self.slow_momentum, *decay)

        stage = Stage(jax.value_and_grad(rollout_error), draw, optimizer)
        weights = trainer.train("ode_steps", stage, self.ode_weights(runs, codes.shape[-1]))
        return LatentODE(weights, chart, runs.data.times, float(unit))

    def ode_weights(self, runs: "ScaledRuns", size: int) -> Weights:
        """Draw the weights of an untrained f."""
        return initial_weights(runs.generator, size, runs.inputs.shape[1], self.hidden, self.beta)

    def recipe(self, decoder: str) -> str | None:
        """Return the remark, given how the decoder departs from the authors' without `epochs`."""
        if self.epochs:
            return "unlike the authors', it is told any parameters" if self.parameters else None
        return (
            f"not the authors' recipe: {self.optimizer.upper()} on standardised fields; "
            f"{decoder}; then a latent "
            f"ODE of width {self.hidden}, from beta = {self.beta:g}, on {self.horizon}-frame "
            "rollouts with errors weighed as in the fields"
            + ", noisy starts" * bool(self.noise)
            + ", weight decay" * bool(self.weight_decay)
            + ", and any parameters as inputs" * self.parameters
        )


class ScaledRuns:
    """The training data, as the networks see it: the scaled fields, of those that vary."""

    def __init__(self, options: NeuralField, data: Trajectories, seed: int = 0) -> None:
        self.data, fields = data, len(data.field_names)
        self.generator = np.random.default_rng(seed)  # for all that a fit draws besides batches
        self.scales = FieldScales(np.zeros(fields), np.ones(fields))
        if not options.epochs:
            self.scales = FieldScales.of(data)
        self.learned = self.scales.varies if self.scales.varies.any() else np.arange(fields) == 0
        shape = (*data.values.shape[:3], self.learned.sum())
        self.values: np.ndarray = np.empty(shape, np.float32)  # (r, k, n, c)
        for scaled, run in zip(self.values, data.values, strict=True):
            scaled[:] = self.scales.encode(run)[..., self.learned]
        self.snapshots = kept_on_card(self.values.reshape(-1, *shape[2:]))
        self.scaling = None
        if options.parameters and data.parameter_names:
            self.scaling = ParameterScaling.of(data).with_logarithms().standardised()
        self.inputs = _inputs(self.scaling, data.parameters)

    def sample(self, generator: np.random.Generator, steps: int, count: int) -> np.ndarray:
        """Draw `count` points for each step, by their weights; or take all, if few and equal."""
        domain, most = self.data.domain, MOST_DRAWS * self.data.domain.size
        if count >= domain.size and np.allclose(domain.weights / domain.weights.mean(), 1):
            return np.tile(np.arange(domain.size), (steps, 1))
        return stratified(domain, domain.weights, generator.random((steps, min(count, most))))

    def gather(self, rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return each step's snapshots (s, b) at its points (s, p), as values (s, b, c, p)."""
        return self.snapshots[rows[:, :, None], points[:, None]].swapaxes(2, 3)


@dataclass(frozen=True, eq=False)
class Embedding:
    """A decoder's inputs: each axis as [0, span], or a periodic one as a circle of that length."""

    coordinates: Coordinates
    span: float

    @classmethod
    def of(cls, domain: Domain, span: float, periodic: bool) -> Self:
        own = Coordinates.of(domain)
        return cls(Coordinates(own.origin, own.extent, own.periodic & periodic), span)

    def features(self, points: np.ndarray) -> np.ndarray:
        """The inputs (f, n) for points (n, d)."""
        unit, periodic = self.coordinates.unit(points), self.coordinates.periodic
        circles = [wave(2 * np.pi * unit[periodic]) / (2 * np.pi) for wave in (np.cos, np.sin)]
        return self.span * np.concatenate([unit[~periodic], *circles], dtype=np.float32)


@dataclass(frozen=True, eq=False)
class FieldModel(BatchModel):
    """Encodes the initial state, integrates the latent ODE, and decodes at any points."""

    uses_initial: ClassVar[bool] = True

    decoder: Weights
    ode: LatentODE
    embedding: Embedding
    points: np.ndarray  # (n, d) those of the training, where an initial state is given
    scales: FieldScales
    scaling: ParameterScaling | None  # None if the latent ODE is not told the parameters
    learned: np.ndarray | None = field(default=None, kw_only=True)  # the fields with codes; or all
    options: NeuralField | None = field(default=None, kw_only=True)  # not in files before format 3

    @abstractmethod
    def encode(self, values: np.ndarray) -> np.ndarray:
        """Codes (b, c, q) from scaled fields (b, c, n)."""

    @abstractmethod
    def decode(self, codes: np.ndarray, where: Domain) -> np.ndarray:
        """Scaled fields (b, c, n) from codes (b, c, q)."""

    @property
    def parameter_count(self) -> int:
        return sum(leaf.size for leaf in jax.tree.leaves([self.decoder, self.ode.weights]))

    @property
    def latent_dim(self) -> int:
        return len(self.ode.chart.mean)

    @property
    def device(self) -> str:
        return str(current_device())

    @property
    def precision(self) -> str | None:
        return None if self.scales.dtype == np.float32 else "float32"

    def prepare_latent(self, times: np.ndarray, start: Start) -> Answer:
        return lambda *batch: self._codes(start.time, times, *self._scaled(*batch))

    def prepare(self, times: np.ndarray, where: Domain, start: Start) -> Answer:
        fields = len(self._learned)

        @in_one_call
        def decoded(*batch: np.ndarray) -> np.ndarray:
            codes = self._codes(start.time, times, *batch)
            return self.decode(codes.reshape(-1, fields, self.latent_dim // fields), where)

        def answer(parameters: np.ndarray, initial: np.ndarray) -> np.ndarray:
            scaled = decoded(*self._scaled(parameters, initial))
            if self.learned is not None and not self.learned.all():  # the others' scale is 0
                scaled = scaled[:, np.maximum(np.cumsum(self.learned) - 1, 0)]
            values = self.scales.decode(scaled.swapaxes(1, 2), self.scales.dtype)
            return values.reshape(len(initial), len(times), *values.shape[1:])

        return answer

    def _scaled(self, parameters: np.ndarray, initial: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a batch as the networks see it: inputs (b, i) and fields (b, c, n)."""
        fields = self.scales.encode(initial)[..., self._learned].swapaxes(1, 2)
        return _inputs(self.scaling, parameters), fields

    def _codes(
        self, start: float, times: np.ndarray, inputs: np.ndarray, fields: np.ndarray
    ) -> np.ndarray:
        return self.ode.solve(self.encode(fields).reshape(len(fields), -1), inputs, start, times)

    @property
    def _learned(self) -> np.ndarray:
        return np.flatnonzero(
            np.ones_like(self.scales.mean) if self.learned is None else self.learned
        )


def _are_matrices(weights: Weights) -> Weights:
    """Say which weights decay: all but single rows."""
    return jax.tree.map(lambda leaf: len(leaf) > 1, weights)


def _inputs(scaling: ParameterScaling | None, parameters: np.ndarray) -> np.ndarray:
    """Return what the latent ODE is told of parameters (b, p)."""
    return (scaling.encode(parameters) if scaling else parameters[:, :0]).astype(np.float32)
