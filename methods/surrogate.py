"""A fitted model with what it needs to stand alone: saved to one file, and evaluated without the training data."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from methods import archive
from methods.contract import Context, Fitted, Model, PredictionError, Query
from problems.errors import InputError
from problems.trajectories import Trajectories, parameter_vector

MAX_VALUES = 2**30  # per prediction


class OutsideTrainingWarning(UserWarning):
    """A prediction was asked for beyond the parameters, times or points that the model was trained on."""


@dataclass(frozen=True, eq=False)
class Surrogate:
    method: str
    model: Fitted
    first_frames: Trajectories  # of the training runs: the names, the Domain, and initial states to interpolate
    times: np.ndarray  # of the training frames

    @classmethod
    def of(cls, method: str, model: Fitted, training: Trajectories) -> Self:
        return cls(method, model, training.select(frames=[0]), training.times)

    def save(self, path: Path | str) -> None:
        archive.save(self, path)

    def predict(
        self,
        mu: ArrayLike | Mapping[str, float] = (),
        times: ArrayLike | None = None,
        points: ArrayLike | None = None,
        initial: ArrayLike | None = None,
    ) -> Trajectories:
        """One run at parameters `mu`, by default on the training times and points.

        `initial` is the state (points, fields) at the first training time, on the training points. Models that step
        in time start from it, or else from the training runs' first frames, interpolated to `mu`.
        """
        query, frames = self.query(mu, times, points, initial), self.first_frames
        values = answer(self._model(), query)
        names = (frames.parameter_names, frames.field_names, frames.parameter_periods)
        return Trajectories(query.parameters[None], query.times, values[None], query.where, *names)

    def query(
        self,
        mu: ArrayLike | Mapping[str, float] = (),
        times: ArrayLike | None = None,
        points: ArrayLike | None = None,
        initial: ArrayLike | None = None,
    ) -> Query:
        """The checked Query behind `predict`, for `model.latent` and `model.residual`."""
        frames, start = self.first_frames, float(self.times[0])
        parameters = parameter_vector(mu, frames.parameter_names)
        times = self.times if times is None else np.atleast_1d(np.asarray(times, float))
        if (
            times.ndim != 1
            or not times.size
            or not np.isfinite(times).all()
            or (np.diff(times) <= 0).any()
        ):
            raise InputError("times must be a list of finite, increasing numbers")
        if times[0] < start - 1e-6 * np.ptp(self.times):
            raise InputError(f"time {times[0]:g} is before the model's first time, {start:g}")
        where = frames.domain if points is None else frames.domain.at(points)
        if len(times) * where.size * len(frames.field_names) > MAX_VALUES:
            raise InputError(
                f"{len(times):,} times at {where.size:,} points is over {MAX_VALUES:,} values; ask in parts"
            )
        periodic = {*frames.parameter_periods, *frames.domain.periodic}
        for name, asked, known in (
            *zip(frames.parameter_names, parameters[:, None], frames.parameters.T, strict=True),
            *zip(where.axes, where.points.T, frames.domain.points.T, strict=True),
            ("time", times, self.times),
        ):
            if name not in periodic:
                _warn_outside(name, asked, known)
        state = (
            self._interpolated_state(parameters) if initial is None else self._given_state(initial)
        )
        return Query(
            parameters,
            start,
            state,
            np.maximum(times, start),
            where,
            custom_initial=initial is not None,
        )

    def _model(self) -> Model:
        if not isinstance(self.model, Model):
            raise InputError(
                f"{self.method} is a bound: it projects known answers, and cannot predict"
            )
        return self.model

    def _given_state(self, initial: ArrayLike) -> np.ndarray:
        if not self._model().uses_initial:
            raise InputError(
                f"{self.method} predicts from the parameters alone, and cannot start from a given state"
            )
        frames, state = self.first_frames, np.asarray(initial, float)
        count, grid = len(frames.field_names), frames.domain.shape
        allowed = [
            (*space, *fields)
            for space in (grid, (frames.domain.size,))
            if space
            for fields in ((count,), ())
        ]
        if (
            state.shape not in allowed
            or state.size != frames.values[0].size
            or not np.isfinite(state).all()
        ):
            raise InputError(
                f"the initial state must be finite, of shape {allowed[0]}; it has shape {state.shape}"
            )
        return state.reshape(-1, count)

    def _interpolated_state(self, parameters: np.ndarray) -> np.ndarray:
        from methods.linear.interp import Interpolation

        frames = self.first_frames
        if not self._model().uses_initial or (frames.values == frames.values[0]).all():
            return frames.values[0, 0]
        query = Query(parameters, frames.times[0], frames.values[0, 0], frames.times, frames.domain)
        return Interpolation(order="cubic").fit(frames, None, Context()).predict(query)[0]


def load_model(path: Path | str) -> Surrogate:
    """Open a saved model. One from a plug-in file runs that file again, as `--method` did."""
    surrogate = archive.load(path)
    if not isinstance(surrogate, Surrogate):
        raise InputError(f"{path}: not a rombench model")
    return surrogate


def answer(model: Model, query: Query) -> np.ndarray:
    """`model.predict(query)`, refused unless it has the right shape and is finite."""
    return checked(
        model.predict(query), (len(query.times), query.where.size, query.initial.shape[-1])
    )


def checked(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if not isinstance(values, np.ndarray):
        raise PredictionError(
            f"the model returned a {type(values).__name__}; wrap it in numpy.asarray"
        )
    if values.shape != shape:
        raise PredictionError(
            f"the model returned shape {values.shape}; expected (times, points, fields) = {shape}"
        )
    if not np.isfinite(values).all():
        raise PredictionError("the model returned NaN or infinite values")
    return values


def _warn_outside(name: str, asked: np.ndarray, known: np.ndarray) -> None:
    low, high = known.min(), known.max()
    excess = np.maximum(low - asked, asked - high)
    if excess.max() > 1e-6 * ((high - low) or abs(high)):
        message = (
            f"{name} = {asked[excess.argmax()]:g} is outside the training range [{low:g}, {high:g}]"
        )
        warnings.warn(message, OutsideTrainingWarning, stacklevel=4)
