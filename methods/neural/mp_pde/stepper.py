"""From a graph's state to its next frames: the network, and all that it is told."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from methods.neural.mp_pde.graphs import Edges, Graphs
from methods.neural.mp_pde.network import MessagePassing
from methods.neural.mp_pde.options import MessageOptions
from methods.neural.scaling import Conditions, Coordinates
from problems.domain import is_even


class Graph(NamedTuple):
    """What the network sees of a graph, or of a stack of them."""

    positions: np.ndarray  # (..., n, f)
    edges: Edges


class StepInputs(NamedTuple):
    """What the network sees of a step, or of a stack of them."""

    constants: np.ndarray  # (..., v)
    length: np.ndarray  # (...) the time to the next frame, over the mean of those times


@dataclass(frozen=True, eq=False)
class Stepper:
    """u_(k + l) = u_k + change_l * output_l, for the frames l of a bundle.

    Attributes:
        options: The method.
        graphs: The graphs that the network works on.
        times: The times of the training frames.
        conditions: The scaling of the time and the parameters.
        timed: Whether the time is an input.
        change: The root mean square change of the scaled fields to each frame of a bundle (b, c).
    """

    options: MessageOptions
    graphs: Graphs
    times: np.ndarray
    conditions: Conditions
    timed: bool
    change: np.ndarray

    @property
    def bundle(self) -> int:
        return len(self.change)

    @cached_property
    def network(self) -> MessagePassing:
        return MessagePassing(self.options.width, self.options.layers, self.change.size)

    @cached_property
    def stack(self) -> Graph:
        union, kind = self.graphs.union, self.options.positions
        coordinates = Coordinates.of(union)
        unit = coordinates.unit(union.points)
        positions = np.asarray(coordinates.encode(union.points)) if kind == "periodic" else unit
        positions = positions[: 0 if kind == "none" else None].T.astype(np.float32)
        return Graph(positions[self.graphs.members], self.graphs.edges(self.options.neighbours))

    def graph(self, number: int) -> Graph:
        """The graph with this number."""
        return jax.tree.map(lambda table: table[number], self.stack)

    def settings(self, parameters: np.ndarray, starts: np.ndarray) -> StepInputs:
        """Return the inputs of steps that begin at these times, for parameters (..., p)."""
        lengths = self.gaps(starts) / np.diff(self.times).mean()
        inputs = self.conditions.encode(parameters, starts)
        columns = [inputs[..., :0]]
        if self.timed:
            columns.append(inputs[..., :1])
        if self.options.use_parameters:
            columns.append(inputs[..., 1:])
        if not is_even(self.times, None):
            columns.append(np.broadcast_to(np.log(lengths)[:, None], (*inputs.shape[:-1], 1)))
        return StepInputs(np.concatenate(columns, -1, dtype=np.float32), lengths.astype(np.float32))

    def gaps(self, starts: np.ndarray) -> np.ndarray:
        """The time from the training frame nearest to each of these times to the next frame."""
        gaps = np.diff(self.times)
        return gaps[np.searchsorted(self.times[:-2] + gaps[:-1] / 2, starts)]

    def first_weights(self, seed: int, parameters: np.ndarray) -> dict[str, np.ndarray]:
        """Draw weights as PyTorch does. NumPy spares the seconds that JAX would compile for."""
        positions, edges = self.graph(0)
        state = np.zeros((len(positions), self.change.shape[1]), np.float32)
        constants = self.settings(parameters, self.times[:1]).constants[0]
        inputs = (jax.random.key(0), state, positions, constants, edges)
        shapes = jax.eval_shape(self.network.init, *inputs)["params"]
        generator = np.random.default_rng(seed)

        def draw(like: Any) -> np.ndarray:
            bound = (like.shape[0] - 1) ** -0.5
            return generator.uniform(-bound, bound, like.shape).astype(np.float32)

        return jax.tree.map(draw, shapes)

    def advance(self, weights: Any, state: Array, graph: Graph, setting: StepInputs) -> Array:
        """The frames (b, n, c) after a scaled state (n, c)."""
        inputs = (state, graph.positions, setting.constants, graph.edges)
        outputs = jnp.asarray(self.network.apply({"params": weights}, *inputs))
        changes = outputs.reshape(len(state), *self.change.shape) * self.change * setting.length
        return state + changes.swapaxes(0, 1)
