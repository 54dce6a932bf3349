"""CORAL (Serrano et al., NeurIPS 2023): meta-learned modulated SIRENs, and a neural ODE."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from methods.contract import Context, Model, Physics
from methods.latent.latent_ode import LatentODE, Segments, StateMap, restarts, rollout_error
from methods.latent.neural_field import Embedding, FieldModel, NeuralField, ScaledRuns
from methods.latent.sine import sine
from methods.latent.weights import dense, uniform
from methods.neural.model import GPU_TILE
from methods.neural.one_call import is_traced
from methods.options import Count, Positive, Search
from methods.training.card_sampling import kept_on_card
from methods.training.trainer import Chunk, Stage, Trainer, Weights
from methods.xla import COMPILER_OPTIONS, ONE_THREAD
from problems.device import cores, on_every_core
from problems.domain import Domain
from problems.trajectories import Trajectories

INNER_STEPS = 3
BLOCK = 2**13  # points decoded at a time
METRIC_SNAPSHOTS = 16  # over which the decoder's sensitivity to its code is averaged


@dataclass(frozen=True)
class Siren:
    """The decoder of one field, and the encoder that it implies. Points come as features (f, n)."""

    frequency: float

    def decode(self, weights: Weights, code: Array, features: Array) -> Array:
        """The field (n,) that a code (q,) stands for."""
        layers, hidden = weights["layers"], features
        shifts = (weights["modulation"] @ jnp.append(code, 1)).reshape(len(layers), -1, 1)
        for layer, shift in zip(layers, shifts, strict=True):
            hidden = sine(self.frequency * (layer[:, :-1] @ hidden + (layer[:, -1:] + shift)))
        return weights["output"][0, :-1] @ hidden + weights["output"][0, -1]

    def error(self, weights: Weights, code: Array, features: Array, values: Array) -> Array:
        """The mean squared error of a code against a field (n,)."""
        return ((self.decode(weights, code, features) - values) ** 2).mean()

    def encode(self, weights: Weights, features: Array, values: Array) -> Array:
        """The code of a field (n,): three gradient steps from zero, which training sees through."""
        code = jnp.zeros(weights["modulation"].shape[1] - 1, values.dtype)
        for _ in range(INNER_STEPS):
            code -= weights["rate"][0, 0] * jax.grad(self.error, 1)(weights, code, features, values)
        return code

    def encode_fields(self, decoders: list[Weights], features: Array, fields: Array) -> Array:
        """The codes (c, q) of a snapshot (c, n)."""
        pairs = zip(decoders, fields, strict=True)
        return jnp.stack([self.encode(weights, features, field) for weights, field in pairs])

    def decode_fields(self, decoders: list[Weights], features: Array, codes: Array) -> Array:
        """The snapshot (c, n) of codes (c, q)."""
        pairs = zip(decoders, codes, strict=True)
        return jnp.stack([self.decode(weights, code, features) for weights, code in pairs])

    def gradient(self, decoders: list[Weights], batch: tuple) -> tuple[Array, list[Weights]]:
        """The error at some points of fields (b, c, p) that are encoded from others (b, c, s).

        With it comes its gradient. Snapshots are taken one by one, which keeps them in the cache.
        """
        sensors, sensed, features, values = batch

        def of_field(weights: Weights, sensed: Array, values: Array) -> Array:
            return self.error(weights, self.encode(weights, sensors, sensed), features, values)

        def share(decoders: list[Weights], snapshot: tuple[Array, Array]) -> Array:
            return jnp.stack([*map(of_field, decoders, *snapshot)]).mean() / len(values)

        def add(total: tuple, snapshot: tuple[Array, Array]) -> tuple[tuple, None]:
            return optax.tree.add(total, jax.value_and_grad(share)(decoders, snapshot)), None

        zeros = jnp.zeros((), values.dtype), optax.tree.zeros_like(decoders)
        return lax.scan(add, zeros, (sensed, values))[0]


@partial(jax.jit, static_argnums=0, compiler_options=COMPILER_OPTIONS)
def _encode_all(siren: Siren, decoders: list[Weights], sensors: Array, sensed: Array) -> Array:
    """Codes (b, c, q) from fields (b, c, s)."""
    return lax.map(partial(siren.encode_fields, decoders, sensors), sensed)


@partial(jax.jit, static_argnums=0, compiler_options=COMPILER_OPTIONS | ONE_THREAD)
def _decode_all(siren: Siren, decoders: list[Weights], features: Array, codes: Array) -> Array:
    """Fields (b, c, n) from codes (b, c, q)."""
    return lax.map(partial(siren.decode_fields, decoders, features), codes)


@partial(jax.jit, static_argnums=0)
def _sensitivity(siren: Siren, decoders: list[Weights], features: Array, codes: Array) -> Array:
    """The sum of J^T J over codes (b, c, q), where J is the fields' derivative by their codes."""

    def of_field(weights: Weights, codes: Array) -> Array:
        slopes = lax.map(lambda code: jax.jacfwd(siren.decode, 1)(weights, code, features), codes)
        return jnp.einsum("bnq,bnr->qr", slopes, slopes)

    return jax.scipy.linalg.block_diag(*map(of_field, decoders, codes.swapaxes(0, 1)))


def spread_out(features: np.ndarray, count: int) -> np.ndarray:
    """The indices of `count` points, each the farthest from those before it."""
    if count >= features.shape[1]:
        return np.arange(features.shape[1])
    chosen, distances = [0], np.full(features.shape[1], np.inf)
    while len(chosen) < count:
        distances = np.minimum(distances, ((features - features[:, chosen[-1:]]) ** 2).sum(axis=0))
        chosen.append(int(distances.argmax()))
    return np.sort(chosen)


@dataclass(frozen=True)
class Coral(NeuralField):
    """A SIREN for each field, whose code is found by three gradient steps, and a neural ODE.

    It also takes the options of `methods.latent.neural_field.NeuralField`.

    Attributes:
        frequency: The factor w0 inside each sine.
        span: The length that each axis is scaled to, which sets the first layer's frequencies.
        inner_rate: The first size of the encoder's steps, which is then trained.
        sensors: How many points the encoder reads, spread evenly. With `epochs` it reads all.
    """

    layers: int = 3
    learning_rate: float = 3e-3
    snapshots: Annotated[int, Search(2, 16, log=True)] = 4
    ode_steps: int = 1200
    points: int = 256
    frequency: Positive = 10.0
    span: Annotated[Positive, Search(1, 6, log=True)] = 3.0
    inner_rate: Annotated[Positive, Search(0.02, 0.4, log=True)] = 0.2
    sensors: Annotated[Count, Search(128, 1024, log=True)] = 256

    def remark(self) -> str | None:
        return self.recipe(
            f"first SIRENs with {self.layers} layers of width {self.width}, periodic where the "
            f"data is, on sampled points, with codes of up to {self.latent_dim} that are read "
            f"from {self.sensors} points at an inner rate from {self.inner_rate:g}"
        )

    def fit(self, data: Trajectories, equation: Physics, context: Context) -> Model:
        steps, ode_steps = self.steps, self.ode_steps
        if self.epochs:
            steps = self.epochs * math.ceil(len(data.values) * len(data.times) / self.snapshots)
            ode_steps = self.epochs * math.ceil(len(data.values) / self.segments)
        trainer = Trainer(self, context, steps=steps, ode_steps=ode_steps)
        data = self._weighted(data, context)
        runs, siren = ScaledRuns(self, data, context.seed), Siren(self.frequency)
        embedding = Embedding.of(data.domain, self.span, periodic=not self.epochs)
        features = embedding.features(data.domain.points)
        sensors = spread_out(features, data.domain.size if self.epochs else self.sensors)
        decoders = self._train_decoders(trainer, runs, features, sensors)
        encode = partial(_encode_all, siren, decoders, features[:, sensors])
        codes = np.stack([encode(run[:, sensors].swapaxes(1, 2)) for run in runs.values])
        joined = codes.reshape(*codes.shape[:2], -1)
        if self.epochs:
            ode = self._fit_authors_ode(trainer, runs, joined)
        else:
            some = runs.generator.choice(codes.reshape(-1, *codes.shape[2:]), METRIC_SNAPSHOTS)
            points = runs.sample(runs.generator, 1, 1024)[0]
            metric = _sensitivity(siren, decoders, features[:, points], some)
            ode = self.fit_ode(trainer, runs, joined, np.asarray(metric, float))
        parts = (decoders, ode, embedding, data.domain.points, runs.scales, runs.scaling)
        options = trainer.budget.repeating(self)
        return CoralModel(*parts, siren, sensors, learned=runs.learned, options=options)

    def decoder_weights(self, generator: np.random.Generator, inputs: int, size: int) -> Weights:
        """Draw the weights of one field's untrained decoder.

        Args:
            generator: Their source.
            inputs: The features of a point.
            size: The length of a code.
        """
        width, bound = self.width, math.sqrt(6 / self.width) / self.frequency
        first = uniform(generator, 1 / inputs, width, inputs + 1)
        others = [uniform(generator, bound, width, width + 1) for _ in range(self.layers - 1)]
        return {
            "layers": [first, *others],
            "modulation": dense(generator, self.layers * width, size),
            "output": uniform(generator, bound, 1, width + 1),
            "rate": np.full((1, 1), self.inner_rate, np.float32),
        }

    def _train_decoders(
        self, trainer: Trainer, runs: ScaledRuns, features: np.ndarray, sensors: np.ndarray
    ) -> list[Weights]:
        table = kept_on_card(features)

        def draw(chunk: Chunk) -> tuple[np.ndarray, ...]:
            rows = chunk.rows(len(runs.snapshots), self.snapshots)
            read = np.tile(sensors, (len(chunk), 1))
            points = read if self.epochs else runs.sample(chunk.generator, len(chunk), self.points)
            given, wanted = (table[:, each].swapaxes(0, 1) for each in (read, points))
            return given, runs.gather(rows, read), wanted, runs.gather(rows, points)

        def optimizer(steps: int) -> optax.GradientTransformation:
            if self.epochs:
                return optax.chain(optax.clip(1.0), self._adam(steps))
            return self._optimizer(steps)

        size, fields = self.code_size(runs.data.domain), range(runs.values.shape[-1])
        first = [self.decoder_weights(runs.generator, len(features), size) for _ in fields]
        return trainer.train("steps", Stage(Siren(self.frequency).gradient, draw, optimizer), first)

    def _fit_authors_ode(self, trainer: Trainer, runs: ScaledRuns, codes: np.ndarray) -> LatentODE:
        """Train f by Adam on whole runs of standardised codes (r, k, m), with time in frames."""
        chart, gaps = StateMap.standardising(codes), np.diff(runs.data.times)
        states, batches = kept_on_card(chart.states(codes)), math.ceil(len(codes) / self.segments)

        def draw(chunk: Chunk) -> Segments:
            rows = chunk.rows(len(states), min(self.segments, len(states)))
            forced = restarts(chunk.generator, len(gaps), chunk.steps // (10 * batches))
            durations = np.tile((gaps / gaps.mean()).astype("f4")[:, None], (len(chunk), 1, 1))
            own = states[rows].swapaxes(1, 2)
            return Segments(own[:, 0], own[:, 1:], durations, runs.inputs[rows], forced)

        plateau = optax.contrib.reduce_on_plateau(0.9, patience=250, accumulation_size=batches)
        optimizer = optax.chain(optax.adam(self.ode_rate), plateau)
        stage = Stage(jax.value_and_grad(rollout_error), draw, lambda steps: optimizer)
        weights = trainer.train("ode_steps", stage, self.ode_weights(runs, codes.shape[-1]))
        return LatentODE(weights, chart, runs.data.times, float(gaps.mean()))


@dataclass(frozen=True, eq=False)
class CoralModel(FieldModel):
    """A trained CORAL."""

    siren: Siren
    sensors: np.ndarray  # the indices of the points that the encoder reads

    def encode(self, values: np.ndarray) -> np.ndarray:
        features = self.embedding.features(self.points[self.sensors])
        sensed = values[..., self.sensors]
        if is_traced(values):
            return self._in_tiles(self.siren.encode_fields, features, sensed)
        return np.asarray(_encode_all(self.siren, self.decoder, features, sensed))

    def decode(self, codes: np.ndarray, where: Domain) -> np.ndarray:
        features, share = self.embedding.features(where.points), math.ceil(len(codes) / cores())
        if is_traced(codes):
            return self._in_tiles(self.siren.decode_fields, features, codes)
        values = np.empty((*codes.shape[:2], where.size), np.float32)

        def fill(first: int) -> None:
            frames = slice(first, first + share)
            for start in range(0, where.size, BLOCK):
                block = features[:, start : start + BLOCK]
                decoded = _decode_all(self.siren, self.decoder, block, codes[frames])
                values[frames, :, start : start + BLOCK] = decoded

        on_every_core(fill, range(0, len(codes), share))
        return values

    def _in_tiles(self, function: Any, features: np.ndarray, snapshots: np.ndarray) -> Any:
        """Map over many snapshots at a time, as suits a GPU."""
        opaque = lax.optimization_barrier(features)  # or XLA evaluates layers as it compiles
        together = max(GPU_TILE // features.shape[1], 1)
        return lax.map(partial(function, self.decoder, opaque), snapshots, batch_size=together)
