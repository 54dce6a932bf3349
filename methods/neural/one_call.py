"""A query as one call to a GPU, from the same code that a CPU runs piece by piece.

That code chains compiled pieces. It passes their results through `fetched`, and looks at their
values only in `check_on_host`.
"""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial

from problems.device import current_device

_checks: ContextVar[list[Partial]] = ContextVar("checks")


def in_one_call(chain: Callable[..., Any]) -> Callable[..., Any]:
    """On a GPU, compile a function of arrays as a whole. Its checks then come after the call."""
    if current_device().kind != "gpu":
        return chain

    @jax.jit
    def whole(*arrays: Any) -> tuple[Any, list[Partial]]:
        _checks.set([])
        return chain(*arrays), _checks.get()

    def answer(*arrays: Any) -> Any:
        results, checks = jax.tree.map(np.asarray, whole(*arrays))
        for check in checks:
            check()
        return results

    return answer


def is_traced(array: Any) -> bool:
    """Tell whether an array lies within a call that is being compiled."""
    return isinstance(array, jax.core.Tracer)


def fetched(array: Any) -> Any:
    """Return an array in NumPy, or within `in_one_call` as it is."""
    return array if is_traced(array) else np.asarray(array)


def check_on_host(check: Callable[..., None], *arrays: Any) -> None:
    """Call a function that may raise on the arrays' values, as soon as those are known."""
    if is_traced(arrays[0]):
        _checks.get().append(Partial(check, *arrays))
    else:
        check(*arrays)
