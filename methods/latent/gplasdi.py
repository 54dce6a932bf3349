"""GPLaSDI (Bonneville et al., 2024): a linear latent ODE for each run, and a Gaussian process.

An ODE z' = A z + b is held as the matrix (A, b), of shape (q, q + 1). Time runs from 0 to 1 over
the training frames.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from msgspec import Meta

from methods.batch import Start, states_of
from methods.contract import (
    Context,
    Model,
    Physics,
    PredictionError,
    Query,
    require,
    streams,
)
from methods.estimation.kriging import SMOOTHNESS, Kriging
from methods.latent.autoencoder import DecodingModel, SnapshotAutoencoder, squared_distance
from methods.latent.compression import Compression
from methods.options import NonNegative, Positive, Search
from methods.scaling import ParameterScaling
from methods.training.options import departures
from methods.training.trainer import Stage, Trainer, Weights
from methods.xla import COMPILER_OPTIONS, map_matrices
from problems.domain import Domain
from problems.problem import Answer
from problems.trajectories import Trajectories

NORM_WEIGHT = 1e-6  # of the ODEs' Frobenius norm, in the authors' loss
DRAWS = 20  # of ODEs, for the spread of a prediction
BLOWN_UP = 1e6  # a latent state, where those of the training are of order 1
PRIOR_TERMS = 64  # the most functions of the parameters that the rollouts add to the ODEs
PRIOR_SIZE = 30.0  # how many times faster than a weight an ODE's coefficient moves
PRIOR_NOISE = 1e-3  # the share of the solved ODEs' variance that is taken for noise


@dataclass(frozen=True)
class GPLaSDI(SnapshotAutoencoder):
    """An autoencoder, in whose latent space each run follows a linear ODE of its own.

    The first `steps` have the authors' loss. It holds the ODEs to differences between frames, which
    lets their solutions drift, so `rollout_steps` more fit the decoded solutions to the snapshots.
    It also takes the options of `methods.latent.autoencoder.SnapshotAutoencoder`.

    Attributes:
        latent_dim: The size of the latent state.
        ode_weight: The weight of the ODEs' mean squared residual, in the first steps.
        ridge: The penalty on the squares of an ODE's coefficients, where they are solved for.
        greedy: Start with the runs at the corners, and add the least certain one after every so
            many of the first steps. 0 trains on all runs.
        rollout_steps: The further steps, in which the ODEs are trained and not solved for.
        length: How far the ODEs then stay alike, in units of a parameter's range.
    """

    steps: int = 300
    latent_dim: Annotated[int, Meta(ge=1, le=64), Search(3, 24, log=True)] = 8
    ode_weight: NonNegative = 3e-4
    ridge: Positive = 1e-4
    greedy: Annotated[int, Meta(ge=0)] = 0
    rollout_steps: Annotated[int, Meta(ge=0)] = 6000
    length: Annotated[Positive, Search(1, 10, log=True)] = 3.0

    takes = frozenset()

    def __post_init__(self) -> None:
        super().__post_init__()
        require(not (self.greedy and self.seconds), "greedy counts steps; leave out seconds")

    def remark(self) -> str:
        candidates = {
            "scaled fields and times, and one Matern kernel for all coefficients": True,
            f"snapshots compressed to {self.rank} POD modes": self.rank is not None,
            f"a decoder of {self.layers} hidden layers": self.layers != 1,
            f"{self.activation} for sigmoid": self.activation != "sigmoid",
            f"a latent size of {self.latent_dim}": self.latent_dim != 5,
            f"a weight of {self.ode_weight:g} on the ODEs' residual": self.ode_weight != 0.1,
            "SOAP for Adam": self.optimizer == "soap",
            "minibatches": self.snapshots is not None,
            "all runs, with no greedy choice": not self.greedy,
            "ODEs and autoencoder then trained on decoded rollouts": self.rollout_steps > 0,
        }
        return departures(candidates)

    def decline(self, data: Trajectories, equation: Physics) -> str | None:
        if reason := super().decline(data, equation):
            return reason
        if len(data.times) < 3:
            return f"needs at least 3 training frames, and has {len(data.times)}"
        return None

    @streams
    def fit(self, data: Trajectories, equation: Physics, context: Context) -> Model:
        trainer = Trainer(self, context, steps=self.steps, rollout_steps=self.rollout_steps)
        fit = _GPLaSDIFit(self, data, trainer, *Compression.fit(data, self.rank))
        generator = np.random.default_rng(context.seed)
        weights = self.first_weights(generator, fit.compression.size, self.latent_dim)
        everyone = list(range(len(data.parameters)))
        runs = corners(fit.scaling) if self.greedy else everyone
        stage = fit.on_differences(runs)
        left = trainer.steps("steps", stage, weights)
        while len(runs) < len(everyone) and left > self.greedy:
            weights, left = trainer.run(stage, weights, self.greedy), left - self.greedy
            runs.append(fit.least_certain(weights, runs))
            stage = fit.on_differences(runs)
        weights = trainer.run(stage, weights, left)
        odes = fit.solved(weights, runs)
        if self.rollout_steps:
            weights, odes = fit.on_rollouts(weights, runs, odes)
        return fit.model(weights, runs, odes)


@dataclass(frozen=True, eq=False)
class OdeProcess:
    """A Gaussian process for each coefficient of the ODE, all with one kernel.

    Attributes:
        kriging: That kernel, and the m runs.
        mean: The runs' mean ODE (q, q + 1).
        loads: What each run's correlation with a parameter value adds to it (m, q, q + 1).
        deviations: Each coefficient's standard deviation far from the runs (q, q + 1).
    """

    kriging: Kriging
    mean: np.ndarray
    loads: np.ndarray
    deviations: np.ndarray

    @classmethod
    def fit(cls, scaling: ParameterScaling, odes: np.ndarray) -> Self:
        mean = odes.mean(axis=0, dtype=float)
        changes = (odes - mean).reshape(len(odes), -1)
        kriging = Kriging.fit(scaling, changes @ changes.T)
        covariance = kriging.correlation(scaling.runs, scaling.runs)
        loads = np.linalg.solve(covariance + kriging.noise * np.eye(len(odes)), changes)
        deviations = np.sqrt(np.abs((changes * loads).mean(axis=0)))
        return cls(kriging, mean, loads.reshape(odes.shape), deviations.reshape(mean.shape))

    def at(self, parameters: np.ndarray) -> np.ndarray:
        """The expected ODEs (b, q, q + 1) at parameters (b, p)."""
        correlations = self.kriging.correlation(parameters, self.kriging.scaling.runs)
        return self.mean + np.tensordot(correlations, self.loads, 1)

    def draws(self, parameters: np.ndarray) -> np.ndarray:
        """Likely ODEs at parameters (p,), by the same random numbers at every call."""
        noise = np.random.default_rng(0).normal(size=(DRAWS, *self.mean.shape))
        deviations = self.deviations * self.kriging.deviation(parameters[None])
        return self.at(parameters[None]) + deviations * noise


@dataclass(frozen=True, eq=False)
class GPLaSDIModel(DecodingModel):
    """Encodes the initial state, solves the expected ODE, and decodes.

    Attributes:
        process: The ODE at any parameters.
        duration: The time that counts as 1.
        ticks: Into how many parts `flow` cuts it.
    """

    process: OdeProcess
    duration: float
    ticks: int
    options: GPLaSDI

    uses_initial: ClassVar[bool] = True

    @property
    def parameter_count(self) -> int:
        return super().parameter_count + self.process.mean.size + self.process.loads.size

    def prepare_latent(self, times: np.ndarray, start: Start) -> Answer:
        return lambda parameters, initial: self._solve(
            self.process.at(parameters), initial, times, start.time, decoded=False
        )[0]

    def prepare(self, times: np.ndarray, where: Domain, start: Start) -> Answer:
        def answer(parameters: np.ndarray, initial: np.ndarray) -> np.ndarray:
            states, vectors = self._solve(self.process.at(parameters), initial, times, start.time)
            if not np.abs(states).max() < BLOWN_UP:
                raise PredictionError(f"the latent ODE diverged before t = {times[-1]:g}")
            return self.compression.fields(vectors, where)

        return answer

    def residual(self, query: Query) -> np.ndarray:
        """The largest standard deviation of a value, over the answers of likely ODEs."""
        odes, initial = self.process.draws(query.parameters), states_of([query] * DRAWS)
        _, vectors = self._solve(odes, initial, query.times, query.start_time)
        frames = (self.compression.fields(draws, query.where) for draws in vectors.swapaxes(0, 1))
        with np.errstate(over="ignore", invalid="ignore"):
            return np.array([frame.std(axis=0).max() for frame in frames])

    def _solve(
        self,
        odes: np.ndarray,
        initial: np.ndarray,
        wanted: np.ndarray,
        start: float,
        decoded: bool = True,
    ) -> list[np.ndarray]:
        """The latent states (b, k, q), and if `decoded` their vectors (b, k, r)."""
        times = (wanted - start) / self.duration
        bits = _bits(max(times[-1], 1) * self.ticks)
        if bits > 30:
            raise PredictionError(f"t = {wanted[-1]:g} is too far from the start")
        inputs = odes.astype(np.float32), self.compression.starts(initial), times.astype(np.float32)
        return [np.asarray(part) for part in self._compiled(*inputs, bits, decoded)]

    @cached_property
    def _compiled(self) -> Callable[..., list[Array]]:
        def solve(odes: Array, starts: Array, times: Array, bits: int, decoded: bool) -> list:
            starts = self.options.encode(self.weights, self.compression, starts)
            runs, shape = jnp.arange(len(odes)).repeat(len(times)), (len(odes), len(times), -1)
            states = flow(odes, starts, runs, jnp.tile(times, len(odes)), self.ticks, bits)
            if not decoded:
                return [states.reshape(shape)]
            vectors = self.options.decode(self.weights, self.compression, states)
            return [states.reshape(shape), vectors.reshape(shape)]

        return jax.jit(solve, static_argnums=(3, 4), compiler_options=COMPILER_OPTIONS)


@dataclass(frozen=True, eq=False)
class _GPLaSDIFit:
    """The stages of one fit. Each trains on some `runs`, which are indices."""

    options: GPLaSDI
    data: Trajectories
    trainer: Trainer
    compression: Compression
    vectors: np.ndarray  # (m, k, r)

    @cached_property
    def scaling(self) -> ParameterScaling:
        return ParameterScaling.of(self.data)

    @cached_property
    def times(self) -> np.ndarray:
        return (self.data.times - self.data.times[0]) / np.ptp(self.data.times)

    @property
    def ticks(self) -> int:
        """The parts of the duration, each short for the fastest motion that the frames show."""
        return 8 * max(len(self.times), 64)

    def on_differences(self, runs: list[int]) -> Stage:
        """Return the stage of the authors' loss, with each run's ODE solved for in every step."""
        options, compression = self.options, self.compression
        vectors = jnp.asarray(self.vectors[runs])

        def loss(weights: Weights, rows: Array) -> Array:
            picks = jnp.divmod(rows, len(self.times))
            states = options.encode(weights, compression, vectors)
            odes, residuals = identify(states, self.times, options.ridge)
            decoded = options.decode(weights, compression, states[picks])
            norms = jnp.sqrt(jnp.square(odes).sum(axis=(1, 2)) + 1e-20)
            penalty = options.ode_weight * jnp.square(residuals).mean() + NORM_WEIGHT * norms.mean()
            return squared_distance(decoded, vectors[picks]) + penalty

        return options.stage(loss, len(runs) * len(self.times))

    def solved(self, weights: Weights, runs: list[int]) -> np.ndarray:
        """Return the ODEs that best fit the encoded runs."""

        @jax.jit
        def solve(weights: Weights, vectors: Array) -> Array:
            states = self.options.encode(weights, self.compression, vectors)
            return identify(states, self.times, self.options.ridge)[0]

        return np.asarray(solve(weights, self.vectors[runs]))

    def on_rollouts(
        self, weights: Weights, runs: list[int], odes: np.ndarray
    ) -> tuple[Weights, np.ndarray]:
        """Train the autoencoder and the ODEs on the error of what a query would answer.

        A run alone leaves most of its ODE free, so the ODEs are smoothed over the parameters, and
        then move along the eigenvectors of a smooth kernel: the rougher ones more slowly.
        """
        options, compression = self.options, self.compression
        scaling = self._scaling_of(runs).with_logarithms()
        prior = Kriging(scaling, np.full(len(scaling.varying), options.length), SMOOTHNESS[-1])
        sizes, shapes = np.linalg.eigh(prior.correlation(scaling.runs, scaling.runs))
        sizes, shapes = np.maximum(sizes[-PRIOR_TERMS:], 0), shapes[:, -PRIOR_TERMS:]
        smoother = shapes * (sizes / (sizes + PRIOR_NOISE * len(runs))) @ shapes.T
        first = odes.mean(axis=0) + np.tensordot(smoother, odes - odes.mean(axis=0), 1)
        moves = PRIOR_SIZE * shapes * np.sqrt(sizes)

        def moved(change: Any) -> Any:
            return first + (moves @ change).reshape(first.shape)

        vectors = jnp.asarray(self.vectors[runs])

        def loss(weights: Weights, rows: Array) -> Array:
            run, frame = jnp.divmod(rows, len(self.times))
            wanted, times = vectors[run, frame], jnp.asarray(self.times, jnp.float32)[frame]
            encoded = options.encode(weights, compression, jnp.concatenate([vectors[:, 0], wanted]))
            starts, encoded = jnp.split(encoded, [len(vectors)])
            odes = moved(weights["change"]).astype(jnp.float32)
            states = flow(odes, starts, run, times, self.ticks, _bits(self.ticks))
            error = squared_distance(options.decode(weights, compression, states), wanted)
            return error + options.code_weight * squared_distance(encoded, states)

        weights = weights | {"change": np.zeros((len(sizes), first[0].size), np.float32)}
        stage = options.stage(loss, len(runs) * len(self.times))
        weights = self.trainer.train("rollout_steps", stage, weights)
        odes = moved(weights.pop("change"))
        return weights, odes

    def least_certain(self, weights: Weights, runs: list[int]) -> int:
        """Return the other run whose prediction has the largest spread, from its start alone."""
        model, data = self.model(weights, runs, self.solved(weights, runs)), self.data

        def spread(run: int) -> float:
            start = data.values[run, 0]
            query = Query(data.parameters[run], data.times[0], start, data.times, data.domain)
            return np.nan_to_num(model.residual(query).max(), nan=np.inf)

        return max((run for run in range(len(self.vectors)) if run not in runs), key=spread)

    def model(self, weights: Weights, runs: list[int], odes: np.ndarray) -> GPLaSDIModel:
        process, duration = OdeProcess.fit(self._scaling_of(runs), odes), np.ptp(self.data.times)
        options = self.trainer.budget.repeating(self.options)
        return GPLaSDIModel(weights, self.compression, process, duration, self.ticks, options)

    def _scaling_of(self, runs: list[int]) -> ParameterScaling:
        return replace(self.scaling, runs=self.scaling.runs[runs])


def identify(states: Array, times: np.ndarray, ridge: float) -> tuple[Array, Array]:
    """Fit an ODE to the central differences of each run's states (m, k, q).

    Returns:
        The ODEs (m, q, q + 1), and their residuals (m, k - 2, q) at the inner frames.
    """
    size = states.shape[-1]
    gaps = np.diff(times)[:, None].astype(states.dtype)
    secants = jnp.diff(states, axis=1) / gaps
    slopes = (gaps[1:] * secants[:, :-1] + gaps[:-1] * secants[:, 1:]) / (gaps[1:] + gaps[:-1])
    terms = jnp.pad(states[:, 1:-1], [(0, 0), (0, 0), (0, 1)], constant_values=1)
    penalty = (ridge * len(times)) ** 0.5 * jnp.eye(size + 1, dtype=states.dtype)

    def solve(terms: Array, slopes: Array) -> Array:
        left, right = jnp.linalg.qr(jnp.concatenate([terms, penalty]))
        return solve_triangular(right, left[: len(terms)].T @ slopes)

    solution = map_matrices(solve, terms, slopes)
    return solution.mT, terms @ solution - slopes


def flow(odes: Array, starts: Array, runs: Array, times: Array, ticks: int, bits: int) -> Array:
    """The solutions (b, q) of ODEs (m, q, q + 1) from starts (m, q), at b pairs of run and time.

    The matrix exponential of one tick, 1 / `ticks`, is squared again and again, and applied for
    each of the `bits` that is set in a time's count of ticks. It is held less the identity, which
    keeps float32's digits.
    """
    tick = jnp.pad(odes, [(0, 0), (0, 1), (0, 0)]).mT / ticks  # it acts on rows (z, 1)
    growth = tick / 4
    for order in (3, 2, 1):
        growth = (tick + tick @ growth) / order

    def product(rows: Array, matrices: Array) -> Array:
        return (rows[:, :, None] * matrices[runs]).sum(axis=1)

    counts = jnp.round(times * ticks)
    states = first = jnp.pad(starts, [(0, 0), (0, 1)], constant_values=1)[runs]
    for order in (3, 2, 1):  # over the part of a tick that is left
        states = first + product(states, tick) * (times * ticks - counts)[:, None] / order

    def double(carry: tuple[Array, Array], is_set: Array) -> tuple[tuple[Array, Array], None]:
        states, growth = carry
        states += jnp.where(is_set[:, None], product(states, growth), 0)
        return (states, 2 * growth + growth @ growth), None

    digits = (counts.astype(jnp.int32) >> jnp.arange(bits)[:, None]) % 2 == 1
    return lax.scan(double, (states, growth), digits)[0][0][:, :-1]


def corners(scaling: ParameterScaling) -> list[int]:
    """The outermost run in each orthant about the middle of the parameters' box."""
    offsets = scaling.unit(scaling.runs) - 0.5
    outwards = np.argsort(np.linalg.norm(offsets, axis=1))
    return sorted({tuple(offsets[run] > 0): int(run) for run in outwards}.values())


def _bits(count: float) -> int:
    return (int(count) + 1).bit_length()
