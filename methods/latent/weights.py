"""First weights as PyTorch draws them, in NumPy, which has nothing to compile."""

import numpy as np


def uniform(generator: np.random.Generator, bound: float, *shape: int) -> np.ndarray:
    """Draw weights between -bound and bound."""
    return generator.uniform(-bound, bound, shape).astype(np.float32)


def dense(generator: np.random.Generator, outputs: int, inputs: int) -> np.ndarray:
    """Draw a layer, with its bias as the last column."""
    return uniform(generator, inputs**-0.5, outputs, inputs + 1)
