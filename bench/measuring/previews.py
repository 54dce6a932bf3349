"""The few frames and points of a test run that a report draws."""

from dataclasses import replace

import numpy as np

from bench.measuring.picture import Picture
from problems.domain import Domain
from problems.trajectories import Trajectories

FRAMES, POINTS = 11, 2**14


def preview(run: Trajectories) -> Trajectories:
    """Return a few frames of the first run, for drawing. A solid is cut through its middle."""
    first = 0 if run.steady else 1
    frames = np.unique(np.linspace(first, len(run.times) - 1, FRAMES).round().astype(int))
    if run.domain.shape is None and (picture := Picture.of(run.domain, 2 * POINTS)):
        domain, shown = picture.pixels, [picture.show(run.values[0, frame]) for frame in frames]
    else:
        points, domain = fewer_points(run.domain)
        shown = [run.values[0, frame][points] for frame in frames]
    values = np.array([shown], np.float32)
    mu, times = run.parameters[:1], run.times[frames]
    few = replace(run, parameters=mu, times=times, values=values, domain=domain, inputs=())
    return few.without_series()


def fewer_points(domain: Domain, limit: int = POINTS) -> tuple[np.ndarray, Domain]:
    """Pick at most `limit` points, and return their indices and a Domain for drawing."""
    if domain.shape is None:
        points, shape = np.sort(np.random.default_rng(0).permutation(domain.size)[:limit]), None
    else:
        shown = [axis for axis, size in enumerate(domain.shape) if size > 1][:2]
        most = round(limit ** (1 / max(len(shown), 1)))
        cuts = tuple(
            slice(None, None, -(-size // most))
            if axis in shown
            else slice(size // 2, size // 2 + 1)
            for axis, size in enumerate(domain.shape)
        )
        kept = np.arange(domain.size).reshape(domain.shape)[cuts]
        points, shape = kept.ravel(), kept.shape
    weights = np.ones(len(points))
    return points, Domain(domain.points[points], weights, domain.axes, domain.periods, shape)
