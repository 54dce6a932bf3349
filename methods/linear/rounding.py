"""Floating-point numbers at full speed: no subnormal ones, and no more digits than are needed."""

import numpy as np

ADEQUATE = 0.01  # the share of a model's own error that rounding may add


def flushed(values: np.ndarray, axis: int | None = None) -> np.ndarray:
    """`values` with zeros for the entries that are negligible beside the largest along `axis`.

    A processor takes many times longer over subnormal numbers, also where they are only the result
    of a product. So the limit lies far above them, and far below round-off: at the square of the
    dtype's precision, which is 1e-14 in float32. If there are no such entries, nothing is copied.
    """
    sizes = np.abs(values)
    small = sizes < np.finfo(values.dtype).eps ** 2 * sizes.max(axis, keepdims=True, initial=0)
    return np.where(small, 0, values) if np.count_nonzero(sizes[small]) else values


def flushed_fields(values: np.ndarray) -> np.ndarray:
    """Fields (b, ..., n, c), each `flushed` on its own scale, in memory for one copy at most."""
    result = values
    for index, part in enumerate(values):
        clean = flushed(part, axis=-2)
        if clean is not part:
            if result is values:
                result = values.copy()
            result[index] = clean
    return result


def is_adequate(rounded: np.ndarray, exact: np.ndarray, truth: np.ndarray) -> bool:
    """Whether a model's answer in a lower precision is as good as its exact one."""
    return bool(np.linalg.norm(rounded - exact) <= ADEQUATE * np.linalg.norm(exact - truth))


def precision_if_other(computed: np.ndarray, answered: np.ndarray) -> str | None:
    """`Fitted.precision`, of a model that computes with one array and answers from another."""
    return None if computed.dtype == answered.dtype else computed.dtype.name
