"""Compiling a solver's inner loop for the widest vectors that the processor has."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax

# By itself XLA stops at 256 bits. A processor without wider vectors is not affected.
_WIDE = {"xla_cpu_prefer_vector_width": 512}


@cache
def wide_jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` under `jax.jit`, with its first argument static. Call it outside any other jit."""
    return jax.jit(function, static_argnums=0, compiler_options=_options())


@cache
def _options() -> dict[str, Any] | None:
    """Return the compiler's options, or None if this release of XLA does not know them."""
    try:
        jax.jit(lambda: None, compiler_options=_WIDE).lower().compile()
    except jax.errors.JaxRuntimeError:
        return None
    return _WIDE
