"""Compiling inner loops: for the processor's widest vectors, and so that JAX can cache them."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import jax

# By itself XLA stops at 256 bits. A processor without wider vectors is not affected.
_WIDE = {"xla_cpu_prefer_vector_width": 512}
_TRACING = threading.RLock()


@cache
def wide_jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` under `jax.jit`, with its first argument static. Call it outside any other jit."""
    return jax.jit(function, static_argnums=0, compiler_options=_options())


@contextmanager
def cacheable() -> Iterator[None]:
    """While diffrax is traced, let its checks of its arguments give NaN in place of raising.

    Raising is a call back into Python, and JAX keeps no compiled code that has one. Equinox offers
    this choice only for the whole process, which would change users' own code too.
    """
    from equinox import _errors

    with _TRACING:
        before = vars(_errors).get("EQX_ON_ERROR")
        vars(_errors)["EQX_ON_ERROR"] = "nan"
        try:
            yield
        finally:
            vars(_errors)["EQX_ON_ERROR"] = before


@cache
def _options() -> dict[str, Any] | None:
    """Return the compiler's options, or None if this release of XLA does not know them."""
    try:
        jax.jit(lambda: None, compiler_options=_WIDE).lower().compile()
    except jax.errors.JaxRuntimeError:
        return None
    return _WIDE
