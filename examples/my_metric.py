"""A metric in one file: `rombench run rde --metric examples/my_metric.py:max_error`."""

import numpy as np


def max_error(truth: np.ndarray, prediction: np.ndarray) -> float:
    """The largest error in one test run. Both arguments are (times, points, fields)."""
    return np.abs(prediction - truth).max() / np.abs(truth).max()
