"""CoLoRA-EQ: CoLoRA-D's decoder, with a latent state that follows the equation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Annotated, Any, Literal, Self

import jax
import numpy as np
from jax import Array, lax
from msgspec import Meta

from methods.colora.data_driven import ColoraD, ColoraModel, with_options_of
from methods.colora.dynamics import Dynamics
from methods.colora.least_squares import fit_offset
from methods.colora.projection import Projection
from methods.colora.samples import leverage_samples, uniform_samples
from methods.contract import (
    Context,
    Model,
    PredictionError,
    Query,
)
from methods.linear.holdout import spread
from methods.neural.model import COMPILER_OPTIONS
from methods.options import Count, NonNegative, Positive, Search
from problems.domain import Domain
from problems.equation import Equation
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
        """Files of format 1 conserve in every step."""
        return cls(**options, projection="steps" if options["conserve"] else "answers")

    def remark(self) -> str | None:
        if not self.handover:
            return None
        return f"the hypernetwork answers up to frame {self.handover}, and the equation from there"

    def decline(self, data: Trajectories, equation: Equation | None) -> str | None:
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

    def fit(self, data: Trajectories, equation: Equation | None, context: Context) -> Model:
        decoder = context.prerequisite or self.prerequisite().fit(data, equation, context)
        assert isinstance(decoder, ColoraModel) and equation is not None
        if self.sampling == "uniform":
            samples = uniform_samples(data.domain, self.samples)
        else:
            generator = np.random.default_rng(context.seed)
            samples = leverage_samples(decoder, data, self.samples, generator)
        duration = float(np.ptp(data.times)) or 1.0
        relaxation = RELAXATIONS / duration if self.damping > 0 else 0.0
        inputs = np.concatenate(
            [decoder.conditions.encode(mu, data.times) for mu in data.parameters]
        )
        input_range = np.stack([inputs.min(axis=0), inputs.max(axis=0)])
        handover = float(data.times[self.handover]) if self.handover else None
        parts = (decoder, equation, samples, data.domain, input_range, relaxation, self)
        return GalerkinModel(*parts, handover, _misfit_limit(decoder, data))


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
class GalerkinModel(Model):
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

    def predict(self, query: Query) -> np.ndarray:
        if self._projection and np.array_equal(query.where.points, self.domain.points):
            return self._projected(query, self._projection)[1]
        return self.decoder.decode(self.latent(query), query.where)

    def latent(self, query: Query) -> np.ndarray:
        if self._projection:
            return self._projected(query, self._projection)[0]
        return self._solve(query)[1]

    def residual(self, query: Query) -> np.ndarray:
        """|J phi' - f| / |f| at the sample points: how much of the equation the decoder misses."""
        states = self._solve(query)[0]
        with jax.enable_x64(self._dtype == np.float64):
            return np.asarray(self._residuals(states, query.parameters.astype(states.dtype)))

    def _projected(self, query: Query, project: Projection) -> tuple[np.ndarray, np.ndarray]:
        """The latent states and the fields at the training points, with the start's invariants."""
        from_start = replace(query, times=np.append(query.start_time, query.times))
        latent, fields = project(self._solve(from_start)[1])
        return latent[1:], fields[1:]

    def _solve(self, query: Query) -> tuple[np.ndarray, np.ndarray]:
        """The states of the Dynamics, and their latent states."""
        if self.handover is None or query.start_time >= self.handover or not self._is_known(query):
            return self._follow(query)
        later = np.maximum(query.times, self.handover)
        states, latent = self._follow(replace(query, start_time=self.handover, times=later))
        early = (query.times < self.handover)[:, None]
        inputs = self.decoder.conditions.encode(query.parameters, query.times)
        trained = np.pad(inputs, ((0, 0), (0, self.latent_dim)))
        return np.where(early, trained, states), np.where(early, self.decoder.codes(query), latent)

    def _follow(self, query: Query) -> tuple[np.ndarray, np.ndarray]:
        """The same, by the equation alone."""
        with jax.enable_x64(self._dtype == np.float64):
            inputs = (self._start(query), query.parameters, query.times - query.start_time)
            results = self._integrate(*(array.astype(self._dtype) for array in inputs))
            states, latent, steps = map(np.asarray, results)
        reached = np.isfinite(states).all(axis=1)
        if reached.all():
            return states, latent
        exhausted = steps >= self.options.max_steps
        cause = f"it used all {steps} steps" if exhausted else "its step size collapsed"
        raise PredictionError(
            f"the latent integration failed before t = {query.times[reached.argmin()]:g}: "
            f"{cause}; train for more steps, or raise damping"
        )

    def _is_known(self, query: Query) -> bool:
        """The hypernetwork knows the usual initial state within its training range."""
        asked = self._inputs(query)
        inside = np.allclose(asked, np.clip(asked, *self.input_range), atol=1e-3)
        return inside and not query.custom_initial

    def _inputs(self, query: Query) -> np.ndarray:
        return self.decoder.conditions.encode(query.parameters, np.array([query.start_time]))[0]

    def _start(self, query: Query) -> np.ndarray:
        """The hypernetwork's state, or one fitted to an initial state that it does not know."""
        inputs, offset = np.clip(self._inputs(query), *self.input_range), np.zeros(self.latent_dim)
        if not self._is_known(query):
            given = (array.astype(self._dtype) for array in (inputs, query.initial.T))
            offset, misfit = map(np.asarray, self._fit_offset(*given))
            if not misfit <= self.misfit_limit:
                raise PredictionError(
                    f"the decoder misses the initial state by {misfit:.2g} of the fields' scale, "
                    f"and {self.misfit_limit:.2g} is allowed; train on runs that have such states"
                )
        return np.concatenate([inputs, offset])

    @property
    def _dtype(self) -> np.dtype:
        """That of the integration. The equation gets the fields in the user's units."""
        return np.dtype(np.float64) if self._constrained else self.decoder.scales.dtype

    @property
    def _constrained(self) -> bool:
        """Whether the integration itself conserves, which it does in float64."""
        return self.options.conserve and self.options.projection == "steps"

    @cached_property
    def _projection(self) -> Projection | None:
        if not self.options.conserve or self._constrained:
            return None
        return Projection(self.decoder, self.equation, self.domain, self.samples)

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
        )

    @cached_property
    def _integrate(self) -> Callable[..., tuple[Array, Array, Array]]:
        def integrate(start: Array, mu: Array, elapsed: Array) -> tuple[Array, Array, Array]:
            states, steps = self._dynamics.integrate(
                start, mu, elapsed, self.options.tolerance, self.options.max_steps
            )
            return states, jax.vmap(self._dynamics.latent)(states), steps

        return jax.jit(integrate, compiler_options=COMPILER_OPTIONS)

    @cached_property
    def _residuals(self) -> Callable[..., Array]:
        def residuals(states: Array, mu: Array) -> Array:
            return lax.map(lambda state: self._dynamics.velocity(state, mu)[1], states)

        return jax.jit(residuals)

    @cached_property
    def _fit_offset(self) -> Callable[..., tuple[Array, Array]]:
        return jax.jit(partial(fit_offset, self.decoder, self.domain))
