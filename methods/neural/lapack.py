"""Factorising or solving a stack of matrices in JAX, without the risk of a deadlock.

On a CPU, a batched LAPACK call runs on XLA's thread pool, hands its matrices to that same pool, and
waits for them. When every thread is in such a call, none is left to do the work (jaxlib 0.10.2).
"""

from collections.abc import Callable

import jax
from jax import Array, lax


def map_matrices(function: Callable[..., Array], *stacks: Array) -> Array:
    """Apply a function of single matrices along stacks: in turn on a CPU, and at once elsewhere."""

    def in_turn(*stacks: Array) -> Array:
        return lax.map(lambda matrices: function(*matrices), stacks)

    return lax.platform_dependent(*stacks, cpu=in_turn, default=jax.vmap(function))
