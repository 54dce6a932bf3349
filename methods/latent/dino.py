"""DINo (Yin et al., ICLR 2023): a multiplicative filter network, and a neural ODE on its codes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax
from scipy.linalg import block_diag

from methods.contract import Context, Model, Physics, require
from methods.latent.latent_ode import LatentODE, Segments, StateMap, restarts, rollout_error
from methods.latent.neural_field import Embedding, FieldModel, NeuralField, ScaledRuns
from methods.latent.sine import cosine, sine
from methods.latent.weights import dense, uniform
from methods.neural.one_call import fetched
from methods.options import Count, Positive, Search
from methods.training.card_sampling import kept_on_card
from methods.training.trainer import Chunk, Stage, Trainer, Weights
from problems.domain import Domain
from problems.trajectories import Trajectories

FREQUENCY = 64.0
RIDGE = 1e-6  # relative to the mean square of the basis functions
BLOCK = 2**14  # points whose filters are held at a time
CODE_RATE, START_RATE = 1e-3, 1e-2  # of the authors' Adam on codes: in training, and in a query


def functions(weights: Weights, features: Array) -> Array:
    """The rows (q + 1, n) of Phi and then u_0, at points with the features (f, n).

    With h_k = s_k * (B_k h_(k-1) + A_k z + b_k), the decoder is u_0 + z Phi. One pass from the
    output backwards finds how u depends on each A_k z + b_k, and so serves every code.
    """
    layers, output = len(weights["mixing"]), weights["output"]
    phases = FREQUENCY / math.sqrt(layers) * weights["frequencies"] @ features
    filters = [jnp.concatenate([sine(own), cosine(own)]) for own in jnp.split(phases, layers)]
    slopes = [filters.pop() * output[:, :-1].T]
    for mixing in weights["mixing"][:0:-1]:
        slopes.insert(0, filters.pop() * (mixing.T @ slopes[0]))
    return (weights["modulation"].T @ jnp.concatenate(slopes)).at[-1].add(output[0, -1])


def projection_error(weights: Weights, batch: tuple[Array, Array]) -> Array:
    """The mean squared error of fields (b, c, p) under their best codes."""
    features, values = batch
    rows = functions(weights, features)
    basis, targets = rows[:-1], values.reshape(-1, values.shape[-1]) - rows[-1]
    # At the best codes, a change in them does not change the error. So they need no gradient.
    fixed = lax.stop_gradient(basis)
    codes = jnp.linalg.solve(_damped(fixed @ fixed.T), fixed @ lax.stop_gradient(targets).T)
    return ((codes.T @ basis - targets) ** 2).mean()


def _damped(gram: Any) -> Any:
    return gram + RIDGE * gram.trace() / len(gram) * np.eye(len(gram), dtype=gram.dtype)


class AffineDecoder:
    """The decoder at fixed points, where it is an affine map. Errors count by their `shares`."""

    def __init__(
        self, weights: Weights, features: np.ndarray, shares: np.ndarray | None = None
    ) -> None:
        self._shares = 1.0 if shares is None else shares
        blocks = np.split(features, range(BLOCK, features.shape[1], BLOCK), axis=1)
        with jax.ensure_compile_time_eval():  # a query on a GPU builds this as it is compiled
            rows = np.concatenate([jax.jit(functions)(weights, block) for block in blocks], axis=1)
        self.modes, self.offset = rows[:-1], rows[-1]

    @cached_property
    def gram(self) -> np.ndarray:
        return self.modes.astype(float) * self._shares @ self.modes.T

    def encode(self, values: np.ndarray) -> np.ndarray:
        """The codes (..., q) of least error for fields (..., n)."""
        return values.__array_namespace__().tensordot(values - self.offset, self._inverse, axes=1)

    def decode(self, codes: np.ndarray) -> np.ndarray:
        """Fields (..., n) from codes (..., q)."""
        return codes.__array_namespace__().tensordot(codes, self.modes, axes=1) + self.offset

    @cached_property
    def _inverse(self) -> np.ndarray:
        return np.linalg.solve(_damped(self.gram), self.modes * self._shares).T.astype(np.float32)


@dataclass(frozen=True)
class Dino(NeuralField):
    """One decoder for all fields, which is affine in the code, and a neural ODE on the codes.

    It also takes the options of `methods.latent.neural_field.NeuralField`.

    Attributes:
        span: The length that each axis is scaled to, which sets the filters' first frequencies.
            None makes them as high as a Fourier basis of `latent_dim` functions needs.
        start_steps: Find a query's first code as the authors do, by so many steps of Adam. None
            solves for it by least squares.
    """

    span: Annotated[Positive, Search(0.5, 12, log=True)] | None = None
    start_steps: Count | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.width % 2 == 0, "width must be even: half is sines, and half cosines")

    def remark(self) -> str | None:
        return self.recipe(
            f"first the decoder, with {self.layers} filters of width {self.width}, on sampled "
            f"points and with codes of up to {self.latent_dim} by least squares"
        )

    def fit(self, data: Trajectories, equation: Physics, context: Context) -> Model:
        lengths = {"steps": self.steps, "ode_steps": self.ode_steps}
        if self.epochs:
            lengths = {"steps": self.epochs * math.ceil(len(data.values) / self.segments)}
        trainer, data = Trainer(self, context, **lengths), self._weighted(data, context)
        runs = ScaledRuns(self, data, context.seed)
        size, axes = self.code_size(data.domain), len(data.domain.axes)
        # The product of all filters then has up to size^(1 / axes) waves along an axis.
        span = 2 * np.pi * size ** (1 / axes) * math.sqrt(axes / self.layers) / FREQUENCY
        embedding = Embedding.of(data.domain, self.span or float(span), periodic=False)
        features = embedding.features(data.domain.points)
        decoder = self.decoder_weights(runs.generator, len(features), size)
        train = self._train_together if self.epochs else self._train_in_turn
        decoder, ode = train(decoder, features, runs, trainer)
        parts = (decoder, ode, embedding, data.domain.points, runs.scales, runs.scaling)
        shares, options = (
            None if self.epochs else data.domain.weights,
            trainer.budget.repeating(self),
        )
        return DinoModel(*parts, self.start_steps, shares, learned=runs.learned, options=options)

    def decoder_weights(self, generator: np.random.Generator, axes: int, size: int) -> Weights:
        """Draw the weights of an untrained decoder.

        Args:
            generator: Their source.
            axes: The coordinates of a point.
            size: The length of a code.
        """
        width, layers = self.width, self.layers
        # B_1 acts on h_0 = 0. It does nothing, but the authors have it and count it.
        inputs = [axes] + [width] * (layers - 1)
        return {
            "frequencies": uniform(generator, axes**-0.5, layers * width // 2, axes),
            "mixing": [uniform(generator, count**-0.5, width, count) for count in inputs],
            "modulation": dense(generator, layers * width, size),  # every (A_k, b_k)
            "output": dense(generator, 1, width),
        }

    def _train_in_turn(
        self, decoder: Weights, features: np.ndarray, runs: ScaledRuns, trainer: Trainer
    ) -> tuple[Weights, LatentODE]:
        table = kept_on_card(features)

        def draw(chunk: Chunk) -> tuple[np.ndarray, np.ndarray]:
            points = runs.sample(chunk.generator, len(chunk), self.points)
            rows = chunk.rows(len(runs.snapshots), self.snapshots)
            return table[:, points].swapaxes(0, 1), runs.gather(rows, points)

        stage = Stage(jax.value_and_grad(projection_error), draw, self._optimizer)
        decoder = trainer.train("steps", stage, decoder)
        basis = AffineDecoder(decoder, features, runs.data.domain.weights)
        codes = np.stack([basis.encode(run.swapaxes(1, 2)) for run in runs.values])
        metric = block_diag(*[basis.gram] * codes.shape[2])
        return decoder, self.fit_ode(trainer, runs, codes.reshape(*codes.shape[:2], -1), metric)

    def _train_together(
        self, decoder: Weights, features: np.ndarray, runs: ScaledRuns, trainer: Trainer
    ) -> tuple[Weights, LatentODE]:
        """Train as the authors do: free codes at each batch, and the networks once an epoch."""
        (count, frames), fields = runs.data.values.shape[:2], len(runs.data.field_names)
        size, batch_size = fields * self.latent_dim, min(self.segments, count)
        batches = math.ceil(count / batch_size)
        points, durations = jnp.asarray(features), np.diff(runs.data.times)[:, None].astype("f4")

        def draw(chunk: Chunk) -> tuple[np.ndarray, ...]:
            rows = chunk.rows(count, batch_size)
            forced = restarts(chunk.generator, frames - 1, chunk.steps // 100)
            values = runs.snapshots[frames * rows[..., None] + np.arange(frames)]
            return rows, values.swapaxes(3, 4), runs.inputs[rows], forced

        def loss(weights: Weights, batch: tuple) -> Array:
            rows, values, inputs, forced = batch
            codes, own = weights["codes"][rows], functions(weights["decoder"], points)
            decoded = codes.reshape(*values.shape[:3], -1) @ own[:-1] + own[-1]
            fixed = lax.stop_gradient(codes).swapaxes(0, 1)
            segments = Segments(fixed[0], fixed[1:], durations, inputs, forced)
            return ((decoded - values) ** 2).mean() + rollout_error(weights["ode"], segments)

        def once_an_epoch(rate: float) -> optax.GradientTransformation:
            summing = optax.MultiSteps(optax.adam(rate), batches, use_grad_mean=False)
            return summing.gradient_transformation()

        weights = {
            "codes": np.zeros((count, frames, size), np.float32),
            "decoder": decoder,
            "ode": self.ode_weights(runs, size),
        }
        optimizers = {
            "codes": optax.adam(CODE_RATE),
            "decoder": once_an_epoch(self.learning_rate),
            "ode": once_an_epoch(self.ode_rate),
        }
        optimizer = optax.partition(optimizers, {name: name for name in weights})
        stage = Stage(jax.value_and_grad(loss), draw, lambda steps: optimizer)
        weights = trainer.train("steps", stage, weights)
        chart = StateMap(np.zeros(size), np.eye(size), np.eye(size))
        return weights["decoder"], LatentODE(weights["ode"], chart, runs.data.times, 1.0)


@dataclass(frozen=True, eq=False)
class DinoModel(FieldModel):
    """A trained DINo. It keeps its basis at the last two sets of points that it was asked for."""

    start_steps: int | None
    shares: np.ndarray | None = None  # the weights of `points` in a start's least squares

    def encode(self, values: np.ndarray) -> np.ndarray:
        given = self._given
        if self.start_steps is None:
            return given.encode(values)
        return fetched(_descend(given.modes, values - given.offset, self.start_steps))

    def decode(self, codes: np.ndarray, where: Domain) -> np.ndarray:
        return self._kept(where).decode(codes)

    @cached_property
    def _given(self) -> AffineDecoder:
        return AffineDecoder(self.decoder, self.embedding.features(self.points), self.shares)

    @cached_property
    def _kept(self) -> Callable[[Domain], AffineDecoder]:
        return lru_cache(2)(
            lambda where: AffineDecoder(self.decoder, self.embedding.features(where.points))
        )


@jax.jit
@partial(jax.vmap, in_axes=(None, 0, None))
def _descend(modes: Array, targets: Array, steps: int) -> Array:
    """The best codes (c, q) for targets (c, n) that Adam comes by, from zero."""
    optimizer = optax.adam(START_RATE)

    def step(_: Array, state: tuple) -> tuple:
        codes, moments, best, least = state
        error, gradient = jax.value_and_grad(lambda z: ((z @ modes - targets) ** 2).mean())(codes)
        updates, moments = optimizer.update(gradient, moments)
        best = jnp.where(error < least, codes, best)
        return codes + updates, moments, best, jnp.minimum(error, least)

    zeros = jnp.zeros((len(targets), len(modes)))
    return lax.fori_loop(0, steps, step, (zeros, optimizer.init(zeros), zeros, jnp.inf))[2]
