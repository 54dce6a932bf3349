"""A model's estimated errors at any parameters, as they are stored with it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from methods.estimation.blind_spots import BlindSpots
from methods.estimation.kriging import Kriging
from methods.estimation.misses import RMS, Measured
from methods.estimation.novelty import Novelty
from methods.scaling import ParameterScaling
from problems.storage.lazy import slices

FAR_ABOVE = 3  # times the model's usual error, from which a prediction gets a warning
HIDDEN = 10  # a centered error of this many times the relative error is told too
ROUNDING = 1e-7  # the least usual error, for that
NOTABLE = 0.03  # of the runs' differences: an unexplained part that is worth telling
FAINT = 1e-4  # of a field's variation: one that is not
ON_A_FRAME = 1e-4  # of the time between two frames


@dataclass(frozen=True, eq=False)
class ErrorMap:
    """Errors over the parameters: hypot(floor, scale * deviation ** exponent).

    The deviation is that of `kriging`: least at a run, and growing away from the runs. The floor
    and the scale are known at some places, and the nearest of those count most.

    Attributes:
        kriging: The runs, and how the solution varies with each parameter.
        places: Parameters (a, p) throughout the runs' range.
        floors: What the model errs (a, ...) even at a run that it saw.
        scales: What turns a deviation into the rest of its error (a, ...).
        exponent: The power of the deviation.
        falloff: How fast a place's weight falls with its distance, as in `nearness`.
        blind_spots: Where the runs cannot show the error, if anywhere.
        unseen: The further error (...) that is assumed there, as a root mean square over the box.
    """

    kriging: Kriging
    places: np.ndarray
    floors: np.ndarray
    scales: np.ndarray
    exponent: float = 1.0
    falloff: float = 4.0
    blind_spots: BlindSpots | None = None
    unseen: np.ndarray | float = 0.0

    def at(self, parameters: np.ndarray) -> np.ndarray:
        """The errors (b, ...) at parameters (b, p)."""
        errors = np.empty((len(parameters), *self.scales.shape[1:]))
        for part in slices(
            len(parameters), len(self.places) + len(self.kriging.scaling.runs), 2**20
        ):
            floor, scale = self.levels(parameters[part])
            deviation = self.kriging.deviation(parameters[part]) ** self.exponent
            blindness = np.linalg.norm(self.blindness(parameters[part]), axis=1)
            unseen = np.multiply.outer(blindness, self.unseen)
            errors[part] = np.hypot(np.hypot(floor.T, scale.T * deviation), unseen.T).T
        return errors

    def blindness(self, parameters: np.ndarray) -> np.ndarray:
        """The values (b, d) of `blind_spots` at parameters (b, p)."""
        return self.blind_spots.at(parameters) if self.blind_spots else parameters[:, :0]

    def levels(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The floor and the scale (b, ...) at parameters (b, p), as local root mean squares."""
        weights = nearness(self.kriging.scaling, self.places, parameters, self._gap, self.falloff)
        return np.sqrt(weights @ self.floors**2), np.sqrt(weights @ self.scales**2)

    @cached_property
    def _gap(self) -> float:
        return usual_gap(self.kriging.scaling, self.places)


@dataclass(frozen=True, eq=False)
class FieldEstimate:
    """One field's errors in its own unit, in each measure of a `methods.estimation.misses.Ruler`.

    Attributes:
        errors: Those of a whole run (b, measures).
        course: The most that they are multiplied by (k, measures) at each training frame.
        between: The further error (k - 1, measures) halfway between two frames.
        scale: The size of the field's variation; 0 if it holds only a constant and round-off.
        unexplained: The root mean square of what the parameters do not explain.
        spread: That of the runs about their mean, to compare it with.
    """

    errors: ErrorMap
    course: np.ndarray
    between: np.ndarray
    scale: float
    unexplained: float
    spread: float

    @property
    def is_partly_unexplained(self) -> bool:
        """Whether the runs differ notably in ways that their parameters do not explain."""
        return self.scale > 0 and self.unexplained > max(NOTABLE * self.spread, FAINT * self.scale)

    def at(self, parameters: np.ndarray, frames: np.ndarray) -> np.ndarray:
        """The errors (b, k, measures) at parameters (b, p), and at frames (k,) such as 2.5."""
        on_frames = self.errors.at(parameters)[:, None] * self.shares(frames)
        return np.hypot(on_frames, _between(self.between, frames))

    def shares(self, frames: np.ndarray) -> np.ndarray:
        """The `course` at frames (k,). Together they hold no more squared error than a run does."""
        known = np.arange(len(self.course))
        course = np.column_stack([np.interp(frames, known, each) for each in self.course.T])
        most = len(known) / len(np.unique(frames.round()))
        course[:, RMS] /= np.sqrt(max(np.mean(course[:, RMS] ** 2) / most, 1))
        return course


@dataclass(frozen=True, eq=False)
class ErrorEstimate:
    """What `rombench fit` found out about a model's errors.

    Attributes:
        relative: The relative error of a whole run.
        cv_errors: Each run's relative error (m,) in a model that did not see it; NaN for a run
            that is zero.
        centered_error: The cross-validated `centered_error`.
        output_errors: The cross-validated error of each output.
        fields: Each field's errors. A model of format 2 has none.
        between: The further relative error (k - 1,) halfway between two frames.
        typical: The median of `relative` over the runs' range.
        novelty: For a model with inputs, how its errors grow under an unusual signal.
        size: For such a model, the root mean square of the run that `relative` is against.
        quantities: Those whose errors were measured, as further measures of each field.
    """

    relative: ErrorMap
    cv_errors: np.ndarray
    centered_error: float | None = None
    output_errors: dict[str, float | None] = field(default_factory=dict)
    fields: tuple[FieldEstimate, ...] = ()
    between: np.ndarray | None = None
    typical: float = 0.0
    novelty: Novelty | None = None
    size: float | None = None
    quantities: Measured = field(default_factory=dict)

    @classmethod
    def from_format_2(
        cls, kriging: Kriging, floors: np.ndarray, scales: np.ndarray, exponent: float, **rest: Any
    ) -> Self:
        """Files of format 2 hold the relative error alone, with the runs as its places."""
        return cls(ErrorMap(kriging, kriging.scaling.runs, floors, scales, exponent, 2.0), **rest)

    @property
    def cv_error(self) -> float:
        """The mean of `cv_errors`."""
        return float(np.nanmean(self.cv_errors))

    def at(self, parameters: np.ndarray) -> np.ndarray:
        """The relative errors (b,) at parameters (b, p), on the training frames."""
        return self.relative.at(parameters)

    def between_frames(self, frames: np.ndarray) -> float:
        """The further relative error of a run at frames (k,) such as 2.5."""
        if self.between is None:
            return 0.0
        return float(np.sqrt(np.mean(_between(self.between, frames) ** 2)))

    def warning(self, names: Sequence[str], parameters: np.ndarray, errors: np.ndarray) -> str:
        """Words on those `errors` (b,) that are far above the model's usual one, or nothing."""
        cv_error = max(self.cv_error, ROUNDING)
        if not (count := np.count_nonzero(errors > FAR_ABOVE * max(cv_error, self.typical))):
            return ""
        place = describe_run(names, parameters[errors.argmax()])
        place = f"at {place} " * bool(place) + "under this signal " * bool(self.novelty)
        times = errors.max() / cv_error
        words = (
            f"the estimated error {place}is {errors.max():.1e}, "
            f"{times:,.0f} times the cross-validated error"
        )
        if self.centered_error and self.centered_error > HIDDEN * cv_error:
            words += f", and about {times * self.centered_error:.1e} of the fields' variation"
        if count > 1:
            words += f"; {count:,} of the {len(errors):,} estimates are over {FAR_ABOVE} times that"
        return f"{words}; a run near there would help"


def describe_run(names: Sequence[str], parameters: np.ndarray) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in zip(names, parameters, strict=True))


def distances(scaling: ParameterScaling, some: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Between each of two lists of parameters, with each parameter's range as 1."""
    from scipy.spatial.distance import cdist

    return np.minimum(cdist(*(scaling.embed(scaling.unit(each)) for each in (some, others))), 1e6)


def usual_gap(scaling: ParameterScaling, places: np.ndarray) -> float:
    """The median distance from one of these parameters (a, p) to the nearest other."""
    gaps = distances(scaling, places, places)
    return float(np.median(np.where(gaps > 1e-6, gaps, 1).min(axis=1)))


def nearness(
    scaling: ParameterScaling, places: np.ndarray, asked: np.ndarray, gap: float, falloff: float
) -> np.ndarray:
    """The weights (b, a) of places (a, p) in a local mean about each of the parameters (b, p)."""
    weights = (1 + (distances(scaling, asked, places) / gap) ** 2) ** -falloff
    return weights / weights.sum(axis=1, keepdims=True)


def _between(halfway: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """Errors (k, ...) at frames such as 2.5, from those halfway: a parabola, and 0 on a frame."""
    errors, share = np.zeros((len(frames), *halfway.shape[1:])), frames % 1
    off = (share > ON_A_FRAME) & (share < 1 - ON_A_FRAME)
    errors[off] = (halfway[frames[off].astype(int)].T * (4 * share * (1 - share))[off]).T
    return errors
