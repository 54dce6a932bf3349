"""What DINo and CORAL share: a code for each field, a decoder of points, and a latent ODE."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Self

import jax
import numpy as np

from methods.batch import BatchModel, Start
from methods.contract import STEPS_IN_TIME, Method, Physics, require
from methods.field_scaling import FieldScales
from methods.latent.latent_ode import (
    Chart,
    LatentODE,
    Segments,
    initial_weights,
    restarts,
    rollout_error,
)
from methods.latent.stages import Stages, Weights, soap
from methods.neural.sampling import spatial_tree
from methods.neural.scaling import Coordinates
from methods.scaling import ParameterScaling
from problems.device import current_device
from problems.domain import Domain
from problems.problem import Answer
from problems.trajectories import Trajectories

SHRINKS = 688  # after which teacher forcing has ended


@dataclass(frozen=True)
class NeuralField(Method):
    """The options of DINo and CORAL.

    Attributes:
        latent_dim: The size of each field's code; at most half the points, except with `epochs`.
        width: The width of the decoder's layers.
        layers: How many it has, besides the output.
        hidden: The width of the three hidden layers of the latent ODE.
        beta: Where its activations' trained beta starts. The lower, the more nearly linear it is.
        parameters: Whether the latent ODE is told the parameters. The authors' never is.
        steps: The steps of SOAP on the decoder.
        learning_rate: Their greatest rate.
        snapshots: The snapshots in each.
        points: The points of those snapshots.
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

    latent_dim: int = 64
    width: int = 64
    layers: int = 4
    hidden: int = 128
    beta: float = 0.5
    parameters: bool = True
    steps: int = 1200
    learning_rate: float = 1e-2
    snapshots: int = 128
    points: int = 1024
    ode_steps: int = 1500
    ode_rate: float = 1e-2
    segments: int = 64
    horizon: int = 2
    noise: float = 0.05
    weight_decay: float = 3.0
    epochs: int | None = None

    is_costly: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for name in ("latent_dim", "width", "hidden", "snapshots", "segments"):
            require(1 <= getattr(self, name) <= 4096, f"{name} must be from 1 to 4096")
        require(1 <= self.layers <= 64, "layers must be from 1 to 64")
        for name in ("steps", "learning_rate", "points", "ode_steps", "ode_rate", "horizon"):
            require(getattr(self, name) > 0, f"{name} must be positive")
        require(self.epochs is None or self.epochs > 0, "epochs must be positive, or none")
        require(min(self.noise, self.weight_decay) >= 0, "noise and weight_decay must be 0 or more")

    def decline(self, data: Trajectories, equation: Physics) -> str | None:
        if data.steady:
            return STEPS_IN_TIME
        if len(data.times) < 2:
            return "learns to step in time, and the training data has a single frame"
        return None

    def code_size(self, domain: Domain) -> int:
        """A code as long as the field would leave the decoder free between the points."""
        return self.latent_dim if self.epochs else min(self.latent_dim, math.ceil(domain.size / 2))

    def fit_ode(
        self, stages: Stages, runs: "Runs", codes: np.ndarray, metric: np.ndarray
    ) -> LatentODE:
        """Train f by SOAP on short stretches of the codes (r, k, m).

        Its errors are measured by `metric` (m, m), as the decoded fields would feel them. Its unit
        of time is that in which the states move about as far as they are spread.
        """
        chart = Chart.isometric(codes, metric)
        states, gaps = chart.states(codes), np.diff(runs.data.times)
        change = float(np.sqrt(np.mean(np.diff(states, axis=1) ** 2))) or 1.0
        unit, horizon = gaps.mean() / change, min(self.horizon, len(gaps))
        firsts = len(gaps) + 1 - horizon

        def draw(step: int) -> Segments:
            generator = stages.generator(step)
            run, first = np.divmod(stages.rows(step, len(states) * firsts, self.segments), firsts)
            frames = first + np.arange(horizon)[:, None]
            noise = generator.standard_normal(states[run, first].shape, np.float32)
            return Segments(
                states[run, first] + self.noise * change * noise,
                states[run, frames + 1],
                (gaps[frames] / unit).astype(np.float32),
                runs.inputs[run],
                restarts(generator, horizon, SHRINKS * step / self.ode_steps),
            )

        weights = stages.run(
            jax.value_and_grad(rollout_error),
            self.ode_weights(stages, runs, codes.shape[-1]),
            soap(self.ode_rate, self.ode_steps, self.weight_decay),
            draw,
            self.ode_steps,
        )
        return LatentODE(weights, chart, runs.data.times, float(unit))

    def ode_weights(self, stages: Stages, runs: "Runs", size: int) -> Weights:
        """Those of an untrained f."""
        inputs = runs.inputs.shape[1]
        return initial_weights(stages.generator(), size, inputs, self.hidden, self.beta)

    def departures(self, decoder: str) -> str | None:
        """The remark, given how the decoder departs from the authors' without `epochs`."""
        if self.epochs:
            return "unlike the authors', it is told any parameters" if self.parameters else None
        return (
            f"not the authors' recipe: SOAP on standardised fields; {decoder}; then a latent "
            f"ODE of width {self.hidden}, from beta = {self.beta:g}, on {self.horizon}-frame "
            "rollouts with errors weighed as in the fields"
            + ", noisy starts" * bool(self.noise)
            + ", weight decay" * bool(self.weight_decay)
            + ", and any parameters as inputs" * self.parameters
        )


class Runs:
    """The training data, as the networks see it: the scaled fields, of those that vary."""

    def __init__(self, options: NeuralField, data: Trajectories) -> None:
        self.data, fields = data, len(data.field_names)
        self.scales = FieldScales(np.zeros(fields), np.ones(fields))
        if not options.epochs:
            self.scales = FieldScales.of(data)
        self.learned = self.scales.varies if self.scales.varies.any() else np.arange(fields) == 0
        shape = (*data.values.shape[:3], self.learned.sum())
        self.values: np.ndarray = np.empty(shape, np.float32)  # (r, k, n, c)
        for scaled, run in zip(self.values, data.values, strict=True):
            scaled[:] = self.scales.encode(run)[..., self.learned]
        self.snapshots = self.values.reshape(-1, *shape[2:])
        self.scaling = None
        if options.parameters and data.parameter_names:
            self.scaling = ParameterScaling.of(data).with_logarithms().standardised()
        self.inputs = _inputs(self.scaling, data.parameters)

    def sample(self, generator: np.random.Generator, count: int) -> np.ndarray:
        """The indices of random points, one from each of `count` regions; or of all, if fewer."""
        size = self.data.domain.size
        if count >= size:
            return np.arange(size)
        places = (np.arange(count) + generator.random(count)) * size / count
        return self._order[places.astype(int)]

    def gather(self, rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Some snapshots at some points: (b, c, p)."""
        return self.snapshots[rows].take(points, axis=1).swapaxes(1, 2)

    @cached_property
    def _order(self) -> np.ndarray:
        return spatial_tree(self.data.domain, np.arange(self.data.domain.size)).indices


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
        def codes(parameters: np.ndarray, initial: np.ndarray) -> np.ndarray:
            scaled = self.scales.encode(initial)[..., self._learned].swapaxes(1, 2)
            starts = self.encode(scaled).reshape(len(initial), -1)
            return self.ode.solve(starts, _inputs(self.scaling, parameters), start.time, times)

        return codes

    def prepare(self, times: np.ndarray, where: Domain, start: Start) -> Answer:
        latent, learned = self.prepare_latent(times, start), self._learned

        def answer(parameters: np.ndarray, initial: np.ndarray) -> np.ndarray:
            codes, size = latent(parameters, initial), self.latent_dim // len(learned)
            scaled = self.decode(codes.reshape(-1, len(learned), size), where)
            if self.learned is not None and not self.learned.all():  # the others' scale is 0
                scaled = scaled[:, np.maximum(np.cumsum(self.learned) - 1, 0)]
            values = self.scales.decode(scaled.swapaxes(1, 2), self.scales.dtype)
            return values.reshape(*codes.shape[:2], *values.shape[1:])

        return answer

    @property
    def _learned(self) -> np.ndarray:
        return np.flatnonzero(
            np.ones_like(self.scales.mean) if self.learned is None else self.learned
        )


def _inputs(scaling: ParameterScaling | None, parameters: np.ndarray) -> np.ndarray:
    """What the latent ODE is told of parameters (b, p)."""
    return (scaling.encode(parameters) if scaling else parameters[:, :0]).astype(np.float32)
