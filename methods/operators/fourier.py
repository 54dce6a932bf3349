"""The lowest frequencies of a real Fourier transform, as two matrices."""

import numpy as np

PADDING = 8  # zeros appended to an axis that is not periodic


def truncated_transforms(size: int, periodic: bool, modes: int) -> tuple[np.ndarray, np.ndarray]:
    """Analysis and synthesis along an axis of `size` points, with its padding.

    Both are (2, frequencies, size), for the real and the imaginary parts. There are `modes`
    frequencies, or as many as the axis has.
    """
    length = size if periodic else size + PADDING
    frequencies = np.arange(min(modes, length // 2 + 1))[:, None]
    angles = 2 * np.pi / length * frequencies * np.arange(size)
    basis = np.stack([np.cos(angles), -np.sin(angles)])
    multiplicity = np.where(2 * frequencies % length == 0, 1, 2)
    return (basis / length).astype(np.float32), (basis * multiplicity).astype(np.float32)
