"""MP-PDE as a method, and its rollouts."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from methods.batch import BatchModel, Start, stacked
from methods.contract import Context, Model, Physics, PredictionError
from methods.field_scaling import FieldScales
from methods.neural.model import jit_over_runs
from methods.neural.mp_pde.examples import GraphExamples
from methods.neural.mp_pde.graphs import Graphs
from methods.neural.mp_pde.options import MessageOptions
from methods.neural.mp_pde.stepper import Graph, StepInputs, Stepper
from methods.neural.scaling import Conditions
from methods.training.trainer import Stage, Trainer
from methods.xla import ONE_THREAD
from problems.device import current_device
from problems.domain import Domain, is_even
from problems.problem import Answer
from problems.trajectories import Trajectories

MOST_FRAMES = 10**5  # of a rollout


@dataclass(frozen=True)
class MPPDE(MessageOptions):
    """A graph network that steps the fields in time, on any points.

    Its options are those of `methods.neural.mp_pde.options.MessageOptions`.
    """

    takes = frozenset({"free_starts"})
    needs = frozenset({"two_frames"})

    def decline(self, data: Trajectories, equation: Physics) -> str | None:
        if reason := super().decline(data, equation):
            return reason
        if data.domain.size < 2:
            return "passes messages between points, and the data has only one"
        return None

    def fit(self, data: Trajectories, equation: Physics, context: Context) -> Model:
        trainer, scales = Trainer(self, context, steps=self.steps), FieldScales.of(data)
        examples = self.examples(data, scales)
        stage = Stage(examples.gradient, examples.draw, self._optimizer)
        first = examples.stepper.first_weights(context.seed, data.parameters[0])
        weights = trainer.train("steps", stage, first)
        stepper = replace(examples.stepper, options=trainer.budget.repeating(self))
        return MessageModel(stepper, weights, scales)

    def examples(self, data: Trajectories, scales: FieldScales) -> GraphExamples:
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
        return GraphExamples(stepper, states, data.parameters)


@dataclass(frozen=True, eq=False)
class MessageModel(BatchModel):
    """Rolls each graph out on its own. Between its frames, it is linear in time."""

    stepper: Stepper
    weights: dict[str, Any]
    scales: FieldScales

    uses_initial = True

    @property
    def options(self) -> MessageOptions:
        return self.stepper.options

    @property
    def parameter_count(self) -> int:
        return sum(weight.size for weight in self.weights.values())

    @property
    def device(self) -> str:
        return str(current_device())

    @property
    def precision(self) -> str | None:
        return None if self.scales.dtype == np.float32 else "float32"

    def prepare(self, times: np.ndarray, where: Domain, start: Start) -> Answer:
        stepper, frames = self.stepper, self._frame_times(start.time, times[-1])
        places = np.interp(times, frames, np.arange(len(frames))).astype(np.float32)
        shared = jax.device_put((self.weights, stepper.stack, places))

        def answer(parameters: np.ndarray, initial: np.ndarray) -> np.ndarray:
            starts = np.array([stepper.graphs.split(each) for each in self.scales.encode(initial)])
            runs, graphs = starts.shape[:2]
            steps = stepper.settings(
                parameters.repeat(graphs, axis=0), frames[: -1 : stepper.bundle]
            )
            lengths = np.tile(steps.length, (runs * graphs, 1))
            numbers = np.tile(np.arange(graphs, dtype=np.int32), runs)
            states = self._rollout(
                *shared, numbers, np.concatenate(starts), steps.constants, lengths
            )
            if not np.isfinite(states).all():
                raise PredictionError("the rollout blew up; train for more steps")
            by_run = states.reshape(runs, graphs, *states.shape[1:]).swapaxes(1, 2)
            values = stacked([stepper.graphs.join(run, where) for run in by_run])
            return self.scales.decode(values, self.scales.dtype)

        return answer

    def _frame_times(self, start: float, end: float) -> np.ndarray:
        """The start, and then whole bundles of frames up to the last time wanted."""
        stepper, times = self.stepper, [float(start)]
        slack = 1e-3 * np.diff(stepper.times).min()
        while len(times) == 1 or times[-1] < end - slack:
            if len(times) > MOST_FRAMES:
                raise PredictionError(f"t = {end:g} is over {MOST_FRAMES:,} frames away")
            gap = stepper.gaps(np.array(times[-1]))
            times.extend(times[-1] + gap * np.arange(1, stepper.bundle + 1))
        return np.array(times)

    @cached_property
    def _rollout(self) -> Answer:
        def rollout(
            weights: Any, stack: Graph, places: Array, number: Array, start: Array, *steps: Any
        ) -> Array:
            """A graph's states at these places, which count frames and need not be whole."""
            graph = jax.tree.map(lambda table: table[number], stack)

            def step(state: Array, setting: StepInputs) -> tuple[Array, Array]:
                frames = self.stepper.advance(weights, state, graph, setting)
                return frames[-1], frames

            later = lax.scan(step, start, StepInputs(*steps))[1].reshape(-1, *start.shape)
            frames = lax.concatenate([start[None], later], 0)
            before = places.astype(int).clip(max=len(later) - 1)
            share = (places - before)[:, None, None]
            return (1 - share) * frames[before] + share * frames[before + 1]

        return jit_over_runs(rollout, shared=3, **ONE_THREAD)
