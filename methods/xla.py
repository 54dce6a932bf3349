"""How XLA is asked to compile, and how a stack of matrices gets to LAPACK without a deadlock."""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array, lax

COMPILER_OPTIONS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
# For work that is already shared among the cores, where XLA's threads would only get in the way.
ONE_THREAD = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
# For code that takes longer to compile than to run.
RUN_ONCE = {"xla_backend_optimization_level": 0}


def map_matrices(function: Callable[..., Array], *stacks: Array) -> Array:
    """Apply a function of single matrices along stacks: in turn on a CPU, and at once elsewhere.

    On a CPU, a batched LAPACK call runs on XLA's thread pool, hands its matrices to that same pool,
    and waits for them. When every thread is in such a call, none is left to work (jaxlib 0.10.2).
    """

    def in_turn(*stacks: Array) -> Array:
        return lax.map(lambda matrices: function(*matrices), stacks)

    return lax.platform_dependent(*stacks, cpu=in_turn, default=jax.vmap(function))
