"""MP-PDE as a method, and its rollouts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from methods.contract import STEPS_IN_TIME, Context, Model, PredictionError, Query
from methods.field_scaling import FieldScales
from methods.neural.model import COMPILER_OPTIONS, ONE_THREAD
from methods.neural.mp_pde.examples import Examples
from methods.neural.mp_pde.graphs import Graphs
from methods.neural.mp_pde.options import MessageOptions
from methods.neural.mp_pde.stepper import Graph, Setting, Stepper
from methods.neural.scaling import Conditions
from problems.device import current_device, on_every_core
from problems.domain import is_even
from problems.equation import Equation
from problems.trajectories import Trajectories

MOST_FRAMES = 10**5  # of a rollout


@dataclass(frozen=True)
class MPPDE(MessageOptions):
    """A graph network that steps the fields in time, on any points.

    Its options are those of `methods.neural.mp_pde.options.MessageOptions`.
    """

    def decline(self, data: Trajectories, equation: Equation | None) -> str | None:
        if data.steady:
            return STEPS_IN_TIME
        if len(data.times) < 2:
            return "learns to step in time, and the training data has a single frame"
        if data.domain.size < 2:
            return "passes messages between points, and the data has only one"
        return None

    def fit(self, data: Trajectories, equation: Equation | None, context: Context) -> Model:
        scales = FieldScales.of(data)
        examples = self.examples(data, scales)
        stepper = examples.stepper
        weights = stepper.first_weights(context.seed, data.parameters[0])
        weights = self.descend(weights, examples.gradient, examples.draw, examples.size, context)
        return MessageModel(stepper, weights, scales)

    def examples(self, data: Trajectories, scales: FieldScales) -> Examples:
        """The runs on their graphs, with a stepper that suits them."""
        graphs = Graphs.of(data.domain, self.nodes)
        states = np.stack([graphs.split(scales.encode(run)) for run in data.values])
        bundle = min(self.bundle, len(data.times) - 1) if is_even(data.times, None) else 1
        some = states[:, :, 0]  # one graph is enough to measure the changes on
        leads = range(1, bundle + 1)
        squares = [np.square(some[:, k:] - some[:, :-k]).mean((0, 1, 2), float) for k in leads]
        change = np.maximum(np.sqrt(squares), 1e-6).astype(np.float32)
        timed = self.use_time and not data.free_starts
        stepper = Stepper(self, graphs, data.times, Conditions.of(data), timed, change)
        return Examples(stepper, states, data.parameters)


@dataclass(frozen=True, eq=False)
class MessageModel(Model):
    """Rolls each graph out on its own. Between its frames, it is linear in time."""

    stepper: Stepper
    weights: dict[str, Any]
    scales: FieldScales

    uses_initial = True

    @property
    def parameter_count(self) -> int:
        return sum(weight.size for weight in self.weights.values())

    @property
    def device(self) -> str:
        return str(current_device())

    @property
    def precision(self) -> str | None:
        return None if self.scales.dtype == np.float32 else "float32"

    def predict(self, query: Query) -> np.ndarray:
        stepper, times = self.stepper, self._frame_times(query)
        settings = stepper.settings(query.parameters, times[: -1 : stepper.bundle])
        starts = stepper.graphs.split(self.scales.encode(query.initial))
        places = np.interp(query.times, times, np.arange(len(times), dtype=float))
        states = np.empty((len(places), *starts.shape), np.float32)

        def roll(graph: int) -> None:
            inputs = (starts[graph], stepper.graph(graph), settings, places.astype(np.float32))
            states[:, graph] = self._rollout(self.weights, *inputs)

        on_every_core(roll, range(len(starts)))
        if not np.isfinite(states).all():
            raise PredictionError("the rollout blew up; train for more steps")
        return self.scales.decode(stepper.graphs.join(states, query.where), self.scales.dtype)

    def _frame_times(self, query: Query) -> np.ndarray:
        """The start, and then whole bundles of frames up to the last time wanted."""
        stepper, times = self.stepper, [float(query.start_time)]
        slack = 1e-3 * np.diff(stepper.times).min()
        while len(times) == 1 or times[-1] < query.times[-1] - slack:
            if len(times) > MOST_FRAMES:
                raise PredictionError(
                    f"t = {query.times[-1]:g} is over {MOST_FRAMES:,} frames away"
                )
            gap = stepper.gaps(np.array(times[-1]))
            times.extend(times[-1] + gap * np.arange(1, stepper.bundle + 1))
        return np.array(times)

    @cached_property
    def _rollout(self) -> Callable[..., Array]:
        def rollout(
            weights: Any, start: Array, graph: Graph, steps: Setting, places: Array
        ) -> Array:
            """A graph's states at these places, which count frames and need not be whole."""

            def step(state: Array, setting: Setting) -> tuple[Array, Array]:
                frames = self.stepper.advance(weights, state, graph, setting)
                return frames[-1], frames

            later = lax.scan(step, start, steps)[1].reshape(-1, *start.shape)
            frames = lax.concatenate([start[None], later], 0)
            before = places.astype(int).clip(max=len(later) - 1)
            share = (places - before)[:, None, None]
            return (1 - share) * frames[before] + share * frames[before + 1]

        return jax.jit(rollout, compiler_options=COMPILER_OPTIONS | ONE_THREAD)
