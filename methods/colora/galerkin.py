"""CoLoRA-EQ: CoLoRA-D's decoder, with a latent state that follows the equation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Annotated, Any, Literal, Self

import jax
import numpy as np
from jax import Array, lax
from msgspec import Meta

from methods.batch import BatchModel, Start, stacked
from methods.colora.balance import field_emphasis
from methods.colora.conservation import Conservation
from methods.colora.data_driven import ColoraD, ColoraModel
from methods.colora.dynamics import Dynamics, integrate
from methods.colora.least_squares import fit_offset
from methods.colora.samples import leverage_samples, uniform_samples
from methods.contract import (
    Context,
    Model,
    Physics,
    PredictionError,
    Query,
)
from methods.linear.holdout import spread
from methods.neural.model import jit_over_runs
from methods.neural.one_call import check_on_host
from methods.options import Count, NonNegative, Positive, Search, with_options_of
from problems.domain import Domain
from problems.equation import Equation
from problems.problem import Answer
from problems.trajectories import Trajectories

RELAXATIONS = 60  # time constants of the offset within the training times
MISFIT = 0.05  # of the training states' variation: what a decoder may miss of an initial state


@dataclass(frozen=True)
class ColoraEQ(ColoraD):
    """CoLoRA that integrates the equation in its latent space (Neural Galerkin).

    The options of `ColoraD` set the pre-training, which the two share. These set the integration.

    Attributes:
        samples: The number of points at which the equation is enforced.
        sampling: `leverage` puts them where they matter to the training states; `uniform` spreads
            them evenly.
        tolerance: The relative and the absolute tolerance of the adaptive Tsit5 steps.
        damping: Along directions in which the Jacobian is weaker than this share of its norm, the
            state relaxes to the trained ones. 0 is the paper's scheme.
        max_steps: An integration that needs more steps fails.
        conserve: Whether to hold the equation's invariants fixed, to float64's rounding.
        projection: Where `conserve` restores them: at the `answers`' times, or, far more slowly,
            in all `steps` of the integration too.
        handover: The training frame, counted from 0, at which the equation takes over from the
            hypernetwork. It is for a start too quick for the frames, which the decoder never saw.
    """

    takes = frozenset()
    needs = frozenset({"equation", "pointwise"})

    samples: Annotated[int, Meta(ge=2, le=2**20), Search(64, 1024, log=True)] = 256
    sampling: Literal["leverage", "uniform"] = "leverage"
    tolerance: Positive = 1e-4
    damping: Annotated[NonNegative, Search(1e-3, 0.1, log=True)] = 2e-2
    max_steps: Count = 4000
    conserve: bool = False
    projection: Literal["answers", "steps"] = "answers"
    handover: Annotated[int, Meta(ge=0)] = 0

    @classmethod
    def from_format_1(cls, **options: Any) -> Self:
        """Read the options of a file of format 1, which conserve in every step."""
        return cls(**options, projection="steps" if options["conserve"] else "answers")

    def remark(self) -> str | None:
        if not self.handover:
            return None
        return f"the hypernetwork answers up to frame {self.handover}, and the equation from there"

    def decline(self, data: Trajectories, equation: Physics) -> str | None:
        if reason := super().decline(data, equation):
            return reason
        assert isinstance(equation, Equation)
        if self.conserve and not equation.invariants:
            return "conserve=true needs a conserved quantity, and this equation names none"
        if self.handover and self.handover >= len(data.times) - 1:
            return f"handover={self.handover} leaves none of {len(data.times)} frames to integrate"
        return None

    def prerequisite(self) -> ColoraD:
        return with_options_of(self, ColoraD)

    def fit(self, data: Trajectories, equation: Physics, context: Context) -> Model:
        decoder = context.prerequisite or self.prerequisite().fit(data, equation, context)
        assert isinstance(decoder, ColoraModel) and isinstance(equation, Equation)
        if self.sampling == "uniform":
            samples = uniform_samples(data.domain, self.samples)
        else:
            generator = np.random.default_rng(context.seed)
            codes = decoder.codes_of(decoder.conditions.encode(data.parameters, data.times))
            samples = leverage_samples(decoder, data.domain, codes, self.samples, generator)
        duration = float(np.ptp(data.times)) or 1.0
        relaxation = RELAXATIONS / duration if self.damping > 0 else 0.0
        inputs = np.concatenate(decoder.conditions.encode(data.parameters, data.times))
        input_range = np.stack([inputs.min(axis=0), inputs.max(axis=0)])
        handover = float(data.times[self.handover]) if self.handover else None
        parts = (decoder, equation, samples, data.domain, input_range, relaxation, self)
        emphasis = field_emphasis(equation, data, decoder.factors)
        return GalerkinModel(*parts, handover, _misfit_limit(decoder, data), emphasis)


def _misfit_limit(decoder: ColoraModel, data: Trajectories) -> float:
    """The share MISFIT of some training states' size, or twice the most that it misses of them."""
    frames, shares = spread(len(data.times), 5), data.domain.weights / data.domain.weights.sum()

    def norms(values: np.ndarray) -> np.ndarray:
        return np.sqrt(np.square(values * decoder.factors).sum(axis=-1) @ shares)

    limits = []
    for run in spread(len(data.parameters), 8):
        states = data.values[run][frames]
        query = Query(data.parameters[run], 0.0, states[0], data.times[frames], data.domain)
        size, misfits = norms(states - decoder.scales.mean), norms(decoder.predict(query) - states)
        limits += [MISFIT * size.mean(), 2 * misfits.max()]
    return float(max(limits))


@dataclass(frozen=True, eq=False)
class GalerkinModel(BatchModel):
    """A trained decoder whose latent state is integrated for each query.

    Attributes:
        decoder: The CoLoRA-D model.
        equation: What the latent state follows.
        samples: The points at which it is enforced, with their weights.
        domain: The training points.
        input_range: The least and the greatest (2, i) of the hypernetwork's inputs in training.
        relaxation: The rate at which the state returns to the trained ones.
        options: The method that made this model.
        handover: The time at which the equation takes over, if that is not at a query's start.
        misfit_limit: An initial state that the decoder misses by more is refused. It is a root mean
            square, of fields that are scaled to order one.
        emphasis: Each field's further weight in the least squares.
    """

    decoder: ColoraModel
    equation: Equation
    samples: Domain
    domain: Domain
    input_range: np.ndarray
    relaxation: float
    options: ColoraEQ
    handover: float | None = None
    misfit_limit: float = MISFIT
    emphasis: np.ndarray | None = None

    uses_initial = True

    @property
    def parameter_count(self) -> int:
        return self.decoder.parameter_count

    @property
    def latent_dim(self) -> int:
        return self.decoder.latent_dim

    @property
    def device(self) -> str:
        return self.decoder.device

    def prepare_latent(self, times: np.ndarray, start: Start) -> Answer:
        if self._conservation:
            return lambda *batch: self._conserved(times, start, *batch)[0]
        return lambda *batch: self._solve(times, start, *batch)[1]

    def prepare(self, times: np.ndarray, where: Domain, start: Start) -> Answer:
        if not self._conservation:
            fields = self.decoder.decoding(
                lambda *runs: self._follow(times, *runs)[1], where, self._dtype
            )
            return lambda *batch: fields(*self._runs(times, start, *batch))
        if self.domain.same_points(where):
            return lambda *batch: self._conserved(times, start, *batch)[1]
        latent = self.prepare_latent(times, start)
        return lambda *batch: self.decoder.decode_runs(latent(*batch), where)

    def residual(self, query: Query) -> np.ndarray:
        """|J phi' - f| / |f| at the sample points: how much of the equation the decoder misses."""
        start, mu = Start(query.start_time, query.custom_initial), query.parameters
        states = self._solve(query.times, start, mu[None], query.initial[None])[0][0]
        with jax.enable_x64(self._dtype == np.float64):
            return np.asarray(self._residuals(states, mu.astype(states.dtype)))

    def _conserved(self, times: np.ndarray, start: Start, *batch: np.ndarray) -> list[np.ndarray]:
        """Return the latent states and the training points' fields, with the start's invariants."""
        assert self._conservation is not None
        runs = map(self._conservation, self._solve(np.append(start.time, times), start, *batch)[1])
        return [stacked(parts)[:, 1:] for parts in zip(*runs, strict=True)]

    def _solve(self, times: np.ndarray, start: Start, *batch: np.ndarray) -> tuple[np.ndarray, ...]:
        return self._follow(times, *self._runs(times, start, *batch))

    def _runs(
        self, times: np.ndarray, start: Start, parameters: np.ndarray, initial: np.ndarray
    ) -> tuple[Any, ...]:
        """Return the arguments of `_follow` for a batch."""
        conditions, dtype = self.decoder.conditions, self._dtype
        handover = start.time if self.handover is None else max(self.handover, start.time)
        asked, later = conditions.encode(parameters, np.array([start.time, handover])).swapaxes(
            0, 1
        )
        inputs = np.clip(asked, *self.input_range)
        # The hypernetwork knows the usual initial state within its training range.
        known = (np.abs(asked - inputs) <= 1e-3).all(axis=1) & (not start.is_custom)
        inputs[known] = np.clip(later[known], *self.input_range)
        elapsed = times - np.where(known, handover, start.time)[:, None]
        firsts = np.hstack([inputs, np.zeros((len(inputs), self.latent_dim))], dtype=dtype)
        with jax.enable_x64(dtype == np.float64):
            if not known.all():
                firsts[~known, -self.latent_dim :] = self._offsets(inputs[~known], initial[~known])
        runs = (firsts, parameters.astype(dtype), np.maximum(elapsed, 0).astype(dtype))
        if handover == start.time:
            return runs, None, None
        early = (known[:, None] & (elapsed < 0))[..., None]
        return runs, early, conditions.encode(parameters, times)

    def _follow(
        self, times: np.ndarray, runs: tuple, early: np.ndarray | None, inputs: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Return the states (b, k, s) of the Dynamics, and their latent states (b, k, q).

        Where it is `early`, they are those of the hypernetwork at its `inputs` (b, k, i).
        """
        with jax.enable_x64(self._dtype == np.float64):
            states, latent, steps = self._integrate(*runs)
        check_on_host(partial(self._check, times), (abs(states) < np.inf).all(axis=(0, 2)), steps)
        if early is None:
            return states, latent
        xp, codes = states.__array_namespace__(), self.decoder.codes_of(inputs)
        trained = xp.pad(inputs, ((0, 0), (0, 0), (0, self.latent_dim)))
        return xp.where(early, trained, states), xp.where(early, codes, latent)

    def _check(self, times: np.ndarray, reached: np.ndarray, steps: np.ndarray) -> None:
        if not reached.all():
            exhausted = steps.max() >= self.options.max_steps
            cause = f"it used all {steps.max()} steps" if exhausted else "its step size collapsed"
            raise PredictionError(
                f"the latent integration failed before t = {times[reached.argmin()]:g}: "
                f"{cause}; train for more steps, or raise damping"
            )

    def _offsets(self, inputs: np.ndarray, initial: np.ndarray) -> np.ndarray:
        """Return the offsets (b, q) from the hypernetwork that decode to these initial states."""
        offsets, misfits = self._fit_offset(
            inputs.astype(self._dtype), initial.mT.astype(self._dtype)
        )
        if not misfits.max() <= self.misfit_limit:
            raise PredictionError(
                f"the decoder misses the initial state by {misfits.max():.2g} of the fields' "
                f"scale, and {self.misfit_limit:.2g} is allowed; train on runs with such states"
            )
        return offsets

    @cached_property
    def _fit_offset(self) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
        return jit_over_runs(partial(fit_offset, self.decoder, self.domain))

    @cached_property
    def _integrate(self) -> Callable[..., tuple[np.ndarray, ...]]:
        dynamics, limits = self._dynamics, (self.options.tolerance, self.options.max_steps)

        def run(first: Array, mu: Array, elapsed: Array) -> tuple[Array, Array, Array]:
            restore = None
            if self._constrained:
                restore = partial(dynamics.restore, target=dynamics.invariants(first))
            states, steps = integrate(
                lambda state: dynamics.velocity(state, mu)[0], first, elapsed, *limits, restore
            )
            return states, jax.vmap(dynamics.latent)(states), steps

        return jit_over_runs(run)

    @cached_property
    def _conservation(self) -> Conservation | None:
        if not self.options.conserve or self._constrained:
            return None
        return Conservation(self.decoder, self.equation, self.domain, self.samples)

    @property
    def _dtype(self) -> np.dtype:
        """The integration's dtype. The equation gets the fields in the user's units."""
        return np.dtype(np.float64) if self._constrained else self.decoder.scales.dtype

    @property
    def _constrained(self) -> bool:
        """Whether the integration itself conserves, which it does in float64."""
        return self.options.conserve and self.options.projection == "steps"

    @cached_property
    def _dynamics(self) -> Dynamics:
        quadrature = self.domain if self._constrained else None
        return Dynamics(
            self.decoder,
            self.equation,
            self.samples,
            self.options.damping,
            self.relaxation,
            quadrature,
            self.emphasis,
        )

    @cached_property
    def _residuals(self) -> Callable[..., Array]:
        def residuals(states: Array, mu: Array) -> Array:
            return lax.map(lambda state: self._dynamics.velocity(state, mu)[1], states)

        return jax.jit(residuals)
