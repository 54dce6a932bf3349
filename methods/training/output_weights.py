"""Weights that favour the points on which outputs, such as a drag or a peak, depend."""

from collections.abc import Sequence

import numpy as np

from methods.field_scaling import FieldScales
from methods.training.sampling import spatial_tree
from problems.problem import Output
from problems.trajectories import Trajectories

REGIONS, RUNS, FRAMES = 512, 3, 3  # that are probed
NUDGE = 1e-4  # of a field's scale


def weights_for_outputs(data: Trajectories, outputs: Sequence[Output], share: float) -> np.ndarray:
    """Return the quadrature weights (n,), with `share` of their sum moved to the outputs' points.

    Each output gets an equal part, in proportion to its response to noise in each small region.
    """
    weights = data.domain.weights
    order = spatial_tree(data.domain, np.arange(len(weights))).indices
    regions = np.array_split(order, min(REGIONS, len(order)))
    parts = [each / each.sum() for each in _responses(data, outputs, regions) if each.any()]
    if not parts:
        return weights
    moved = np.empty(len(weights))
    for region, part in zip(regions, np.mean(parts, axis=0), strict=True):
        moved[region] = part / len(region)
    return (1 - share) * weights + share * weights.sum() * moved


def _responses(
    data: Trajectories, outputs: Sequence[Output], regions: list[np.ndarray]
) -> np.ndarray:
    """Return how far each output moves (outputs, regions), in a few frames of a few runs."""
    generator, nudge = np.random.default_rng(0), NUDGE * FieldScales.of(data).scale
    responses = np.zeros((len(outputs), len(regions)))
    # The last frames of equal stretches, since the first may be at rest.
    chosen = np.unique((np.arange(1, FRAMES + 1) * len(data.times) - 1) // FRAMES)
    for run in np.unique(np.linspace(0, len(data.values) - 1, RUNS).astype(int)):
        frames, mu = np.array(data.values[run, chosen], float), data.parameters[run]
        before = np.array([output(frames, mu) for output in outputs])
        for number, region in enumerate(regions):
            kept = frames[:, region]
            frames[:, region] += nudge * generator.choice([-1, 1], kept.shape)
            change = np.abs([output(frames, mu) for output in outputs] - before)
            responses[:, number] += change.sum(axis=1, where=np.isfinite(change))
            frames[:, region] = kept
    return responses
