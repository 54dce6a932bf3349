"""What MP-PDE trains on, and its loss with the pushforward trick."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax

from methods.neural.mp_pde.stepper import Graph, StepInputs, Stepper
from methods.training.card_sampling import kept_on_card
from methods.training.trainer import Chunk


class GraphExample(NamedTuple):
    """A state, and the bundle that follows `pushes` bundles later; or a stack of such."""

    state: Any  # (n, c)
    graph: Graph
    settings: StepInputs  # of each step from the state on
    pushes: Any  # the steps without gradient
    targets: np.ndarray  # (b, n, c)
    known: np.ndarray  # (b,) 1 for the targets that lie within the run, else 0


class GraphExamples:
    """The scaled training runs (m, k, g, n, c), and batches of them."""

    def __init__(self, stepper: Stepper, states: np.ndarray, parameters: np.ndarray) -> None:
        self.stepper = stepper
        self.states, self.stack = kept_on_card((states, stepper.stack))
        runs = [stepper.settings(mu, stepper.times) for mu in parameters]
        self.settings = StepInputs(*map(np.stack, zip(*runs, strict=True)))

    def draw(self, chunk: Chunk) -> GraphExample:
        """Draw examples (steps, batch, ...). Those of a batch share their number of pushes."""
        generator, steps = chunk.generator, len(chunk)
        options, bundle = self.stepper.options, self.stepper.bundle
        shape, last = (steps, options.batch), self.states.shape[1] - 1
        most = min(options.pushforward, (last - 1) // bundle)
        pushes = generator.integers(most + 1, size=(steps, 1)).repeat(options.batch, axis=1)
        runs = generator.integers(self.states.shape[0], size=(*shape, 1))
        graphs = generator.integers(self.states.shape[2], size=(*shape, 1))
        first = generator.integers(last - pushes * bundle)
        first -= first % bundle * (generator.random(shape) < options.anchored)

        starts = np.minimum(first[..., None] + bundle * np.arange(most + 1), last)
        ahead = (first + pushes * bundle)[..., None] + np.arange(1, bundle + 1)
        return GraphExample(
            state=self.states[runs[..., 0], first, graphs[..., 0]],
            graph=jax.tree.map(lambda table: table[graphs[..., 0]], self.stack),
            settings=StepInputs(*(table[runs, starts] for table in self.settings)),
            pushes=pushes,
            targets=self.states[runs, np.minimum(ahead, last), graphs],
            known=(ahead <= last).astype(np.float32),
        )

    def loss(self, weights: Any, example: GraphExample) -> Array:
        """Return the mean squared error of one example, or its root."""

        def advance(weights: Any, step: Array, state: Array) -> Array:
            setting = jax.tree.map(lambda table: table[step], example.settings)
            return self.stepper.advance(weights, state, example.graph, setting)

        def push(step: Array, state: Array) -> Array:
            return advance(lax.stop_gradient(weights), step, state)[-1]

        state = example.state
        if len(example.settings.length) > 1:
            state = lax.fori_loop(0, example.pushes, push, state)
        errors = advance(weights, example.pushes, state) - example.targets
        square = ((errors**2).mean(axis=(1, 2)) * example.known).mean()
        return square if self.stepper.options.loss == "mse" else lax.sqrt(square + 1e-20)

    def gradient(self, weights: Any, batch: GraphExample) -> tuple[Array, Any]:
        """Return the mean loss and its gradient, graph by graph, which stays in the cache."""
        each = lax.map(lambda example: jax.value_and_grad(self.loss)(weights, example), batch)
        return jax.tree.map(lambda stack: stack.mean(axis=0), each)
