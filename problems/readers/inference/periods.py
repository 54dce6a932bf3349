"""Periodic axes and parameters: their periods, and the end points that repeat."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from problems import names
from problems.domain import Domain, is_even
from problems.errors import InputError
from problems.readers.inference.runs import Runs
from problems.readers.options import ImportOptions, assignments
from problems.readers.readings import AmbiguityError, Reading
from problems.readers.source import left_out


@dataclass(frozen=True, eq=False)
class Periods:
    domain: Domain  # with its periods, and without repeated end points
    keep: np.ndarray  # the points that remain
    of_parameters: Mapping[str, float]
    repeating: tuple[str, ...]  # the axes whose period rests on equal values at their ends
    notes: tuple[str, ...]


def find_periods(runs: Runs, values: np.ndarray, options: ImportOptions) -> Periods:
    """What is periodic. The first run's values (times, points, fields) settle unstated periods."""
    given, wanted = runs.space.domain, _wanted(runs, options)
    of_axes, of_parameters = {}, {}
    for name, period in wanted.items():
        if name in given.axes:
            of_axes[name] = find_period(values, given, name, options) if period is None else period
        elif period is not None and 0 < period < math.inf:
            of_parameters[name] = period
        else:
            raise InputError(
                f"a periodic parameter needs a positive period, as in --periodic {name}=360"
            )
    domain, keep = make_periodic(given, of_axes, runs.space.has_weights)
    if domain.size == given.size:
        domain = replace(domain, cells=given.cells, regions=given.regions)

    sizes = zip(domain.axes, domain.shape or (), given.shape or (), strict=False)
    dropped = [axis for axis, size, before in sizes if size < before]
    repeating = tuple(axis for axis in dropped if wanted[axis] is None)
    notes = left_out((f"the end point of {axis}" for axis in dropped), "it repeats the first")
    return Periods(domain, keep, of_parameters, repeating, notes)


def ends_repeat(values: np.ndarray, domain: Domain, axis: str) -> bool | None:
    """Whether values (times, points, fields) are equal at an axis' ends; None if too flat there."""
    on_grid = values.reshape(len(values), *(domain.shape or ()), -1)
    planes = np.moveaxis(on_grid, domain.axes.index(axis) + 1, 0)
    first, second, previous, last = (planes[plane].astype(float) for plane in (0, 1, -2, -1))

    def largest(differences: np.ndarray) -> np.ndarray:
        return np.abs(differences).reshape(-1, values.shape[-1]).max(axis=0)

    seam = largest(last - first)
    step = np.maximum(largest(second - first), largest(last - previous))
    magnitude = np.maximum(values.max(axis=(0, 1)), -values.min(axis=(0, 1)))
    noise = 8 * np.finfo(values.dtype).eps * magnitude
    if ((seam > 0.05 * step) & (seam > noise)).any():
        return False
    return True if (seam < 0.05 * step).any() else None


def find_period(values: np.ndarray, domain: Domain, axis: str, options: ImportOptions) -> float:
    """The span of the axis if the values repeat at its ends, else one step more."""
    advice = f"give the period, as in --periodic {axis}=LENGTH"
    index = domain.axes.index(axis)
    if domain.shape is None or domain.shape[index] < 3:
        raise InputError(f"the period of {axis} cannot be derived from these points; {advice}")
    line = domain.coordinates[index]
    span = line[-1] - line[0]
    step = span / (len(line) - 1)
    # The ends of a line of cell centres can be equal by symmetry only.
    is_centred = is_even(line, None) and abs(line[0] - step / 2) < 1e-3 * step
    repeats = False if is_centred else ends_repeat(values, domain, axis)
    if repeats is None:
        others = [own for own in options.periodic if not names.matching(own, [axis])]
        raise AmbiguityError(
            f"the fields are too flat at the ends of {axis} to tell its period",
            [
                Reading(f"the last point {how}", {"periodic": [*others, f"{axis}={period:.9g}"]})
                for how, period in (("repeats the first", span), ("is another", span + step))
            ],
        )
    if not repeats and not is_even(line, None):
        raise InputError(f"{axis} is unevenly spaced and its ends differ; {advice}")
    return float(span if repeats else span + step)


def make_periodic(
    domain: Domain, periods: Mapping[str, float], own_weights: bool
) -> tuple[Domain, np.ndarray]:
    """The domain with periods and without repeated end points, and which of its points remain."""
    if not domain.shape:
        return _periodic_points(domain, periods), np.arange(domain.size)
    keep = np.arange(domain.size).reshape(domain.shape)
    weights = domain.weights.reshape(domain.shape).copy()
    lines = dict(zip(domain.axes, domain.coordinates, strict=True))
    for axis, period in periods.items():
        tolerance = 0.01 * np.diff(lines[axis]).min(initial=period)
        if _has_both_ends(domain, axis, period, tolerance):
            index = domain.axes.index(axis)
            planes = np.moveaxis(weights, index, 0)
            planes[0] += planes[-1]
            lines[axis] = lines[axis][:-1]
            keep, weights = np.delete(keep, -1, index), np.delete(weights, -1, index)
    grid = Domain.grid(lines, periods)
    if own_weights:
        grid = replace(grid, weights=weights.ravel())
    return grid, keep.ravel()


def _wanted(runs: Runs, options: ImportOptions) -> dict[str, float | None]:
    """What the file or --periodic calls periodic, with the period where they give it."""
    known = [*runs.space.domain.axes, *runs.parameter_names]
    wanted = {}
    for name, period in runs.first.layout.source.periodic.items():
        for found in names.matching(name, known):
            wanted[found] = period
    for name, period in assignments(options.periodic, "--periodic").items():
        wanted[names.find(name, known, "--periodic")] = period
    return wanted


def _periodic_points(domain: Domain, periods: Mapping[str, float]) -> Domain:
    for axis, period in periods.items():
        if _has_both_ends(domain, axis, period, tolerance=1e-6 * _span(domain, axis)):
            raise InputError(
                f"these scattered points lie on both ends of the periodic axis {axis}; drop one end"
            )
    return Domain.scattered(domain.points, domain.axes, domain.weights, periods)


def _has_both_ends(domain: Domain, axis: str, period: float, tolerance: float) -> bool:
    """Whether the points span a whole period. To span more is an error."""
    span = _span(domain, axis)
    if not span - tolerance <= period < np.inf or period <= 0:
        raise InputError(f"{axis} spans {span:.9g}, so its period cannot be {period:.9g}")
    return period <= span + tolerance


def _span(domain: Domain, axis: str) -> float:
    return np.ptp(domain.points[:, domain.axes.index(axis)])
