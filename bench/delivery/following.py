"""The exported form that best follows some predictions of a model."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from bench.delivery.onnx_form import Features, Form
from bench.delivery.samples import SMALLER, check_size
from methods.linear.interpolant import KERNELS, Interpolant, candidates
from methods.linear.samples import Samples
from methods.linear.svd import SVD
from methods.scaling import ParameterScaling
from problems.trajectories import Trajectories


def follow(
    training: Trajectories, nodes: np.ndarray, trials: np.ndarray, samples: Samples, itemsize: int
) -> tuple[Form, np.ndarray]:
    """Interpolate the predictions at `nodes`, with the kernel that best meets those at `trials`.

    Args:
        training: The model's first frames, for the ranges and periods of its parameters.
        nodes: The parameters (m, p) of the first samples.
        trials: Those of the rest (t, p).
        samples: The predictions at both.
        itemsize: The bytes of a number in the file.

    Returns:
        The form, and a bound on its distance from each trial (t,), truncation aside.
    """
    histories, amounts = _compressed(samples)
    known, wanted = np.split(amounts, [len(nodes)])
    least, best = np.inf, None
    for features in _choices(training, nodes):
        with suppress(np.linalg.LinAlgError):  # a kernel too flat for these nodes
            weights = _interpolating(features(nodes), known)
            errors = np.linalg.norm(features(trials) @ weights - wanted, axis=1)
            misses = errors / samples.sizes[len(nodes) :]
            if misses.max() < least:
                least, best = misses.max(), (features, weights, misses)
    assert best, "the linear kernel interpolates any distinct nodes"
    features, weights, misses = best
    modes = samples.fields(samples.modes)
    check_size((modes.size + histories.size) * itemsize + weights.nbytes)
    return Form(features, weights, histories, modes, samples.yardstick.means), misses


def _compressed(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """The fewest histories (q, k, r) that make up every run, and each run's amounts of them."""
    states = samples.states(SMALLER)
    svd = SVD.of(states, np.ones(states[0].size), len(states))
    rank = samples.needed(svd.coefficients**2)
    histories = svd.modes(rank, states.dtype).reshape(rank, *states.shape[1:])
    return histories, svd.coefficients[:, :rank]


def _choices(training: Trajectories, nodes: np.ndarray) -> list[Features]:
    """Those of pod-rbf, and the same on the axes that a network would have."""
    plain = ParameterScaling.of(training)
    options = candidates(Interpolant(plain, "linear"), kernels=KERNELS)
    decades = plain.with_logarithms()
    is_new = not any(
        np.all(each.scaling.logarithmic == decades.logarithmic) and not np.any(each.origin)
        for each in options
    )
    if is_new:
        options += [replace(each, scaling=decades) for each in options if each.scaling is plain]
    return [Features(each.scaling, each.origin, each.kind, each.shape, nodes) for each in options]


def _interpolating(at_nodes: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The features' weights. Those of the radial functions are orthogonal to the monomials."""
    count, extra = len(at_nodes), at_nodes.shape[1] - len(at_nodes)
    conditions = np.pad(at_nodes[:, count:].T, ((0, 0), (0, extra)))
    return np.linalg.solve(np.vstack([at_nodes, conditions]), np.pad(known, ((0, extra), (0, 0))))
