"""Time steps on a GPU, in compiled blocks of a fixed length.

After each pass of a loop whose length XLA does not know, the host waits for the card to say whether
to go on. A length that followed the parameters would be compiled anew for each query. So all steps
of a solve are laid end to end and cut into equal blocks, which the host queues without waiting.
"""

import math
from functools import partial
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

SHORTEST_BLOCK = 32  # steps, so that queueing a block takes less time than running it


class Stepping(Protocol):
    """A hashable solver that can take a single step."""

    def take_step(self, state: Array, mu: Array, size: Array) -> Array:
        """Return one run's state a time `size` later. That time may be zero."""


class _Marching(NamedTuple):
    """A batch of runs between two blocks."""

    taken: Array  # steps
    states: Array  # (m, ...)
    frames: Array  # (m, k, ...)


def march_in_blocks(
    solver: Stepping, parameters: np.ndarray, states: Array, spans: np.ndarray, counts: np.ndarray
) -> tuple[Array, Array]:
    """Cross k spans of time, each in its count of equal steps.

    Returns:
        The last states (m, ...), and those after each span (m, k, ...). They stay on the card.
    """
    # An empty span takes a step of size zero, which writes its frame. The first frames need none.
    counts = np.maximum(counts, counts.cumsum() > 0)
    sizes, ends = (spans / np.maximum(counts, 1)).astype(spans.dtype), counts.cumsum()
    # Equal spans then fill their blocks exactly, however many steps each takes.
    moving = max(int(np.count_nonzero(counts)), 1)
    length = moving * math.ceil(SHORTEST_BLOCK / moving)
    given, marching = jax.device_put((parameters, sizes, ends)), _start(states, len(spans))
    for _ in range(0, ends[-1], length):
        marching = _block(solver, length, marching, *given)
    return marching.states, marching.frames


@partial(jax.jit, static_argnums=1)
def _start(states: Array, frames: int) -> _Marching:
    return _Marching(jnp.int32(0), jnp.copy(states), jnp.repeat(states[:, None], frames, axis=1))


@partial(jax.jit, static_argnums=(0, 1), donate_argnums=2)
def _block(
    solver: Stepping, length: int, before: _Marching, parameters: Array, sizes: Array, ends: Array
) -> _Marching:
    """Take the next steps. Each overwrites its span's frame; those past the end have size zero."""
    numbers = before.taken + jnp.arange(length)
    spans = jnp.searchsorted(ends, numbers, side="right", method="scan_unrolled")
    plan = jnp.minimum(spans, len(ends) - 1), sizes.take(spans, mode="fill", fill_value=0)

    def step(now: _Marching, planned: tuple[Array, Array]) -> tuple[_Marching, None]:
        span, size = planned
        states = jax.vmap(solver.take_step, (0, 0, None))(now.states, parameters, size)
        frames = lax.dynamic_update_index_in_dim(now.frames, states, span, 1)
        return now._replace(states=states, frames=frames), None

    return lax.scan(step, before, plan)[0]._replace(taken=before.taken + length)
