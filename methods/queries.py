"""Turns what a user asks of a saved model into queries, and refuses what it cannot answer."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from methods.answers import answer, on_device
from methods.batch import Recent
from methods.contract import Fitted, Model, Query
from methods.origin import Origin, origin_of
from methods.ranges import input_values, outside_training
from methods.scaling import ParameterScaling
from problems.domain import Domain
from problems.errors import InputError
from problems.problem import checked_state
from problems.ranges import beyond
from problems.signals import ROUNDING, Signal
from problems.trajectories import Trajectories, parameter_vector

MAX_VALUES = 2**30  # per prediction
MOST_FRAMES = 10**7  # that a signal is answered at by default
UNMOVED = 1e-12  # of an answer's range


class OutsideTrainingWarning(UserWarning):
    """A prediction was asked for beyond the training parameters, times, points or inputs."""


@dataclass(frozen=True, eq=False)
class QueryBuilder:
    """Checks a user's arguments against a model. The fields are those of a `Surrogate`."""

    method: str
    fitted: Fitted
    first_frames: Trajectories
    times: np.ndarray

    def vector(self, mu: Any) -> np.ndarray:
        """The parameters (p,) of one run. A DataFrame's row goes by its names, like a dict."""
        names = self.first_frames.parameter_names
        is_named = hasattr(mu, "keys") and any(isinstance(key, str) for key in dict(mu))
        return parameter_vector(dict(mu) if is_named else mu, names)

    def designs(self, designs: Any) -> np.ndarray:
        """The parameters (b, p) of several runs."""
        if hasattr(designs, "iterrows"):  # a DataFrame, which would list its titles
            designs = (row for _, row in designs.iterrows())
        parameters = np.array([self.vector(mu) for mu in designs])
        if not len(parameters):
            raise InputError("there are no designs to predict")
        return parameters

    def first_query(
        self,
        designs: np.ndarray,
        times: ArrayLike | None,
        points: ArrayLike | None,
        initial: ArrayLike | None,
        inputs: Signal | None,
    ) -> Query:
        """The query for the first of some parameters (b, p). It warns for them all."""
        frames, custom = self.first_frames, initial is not None
        start = float(self.times[0]) if custom else self._origin.time
        times, signal = self.times_and_signal(times, inputs)
        if times[0] < start - 1e-6 * np.ptp(self.times):
            raise InputError(f"time {times[0]:g} is before that of the given state, {start:g}")
        if signal:
            signal.check_span(start, times[-1])
        where = frames.domain if points is None else self._at(points)
        if len(times) * where.size * len(frames.field_names) > MAX_VALUES:
            raise InputError(
                f"{len(times):,} times at {where.size:,} points is over {MAX_VALUES:,} values; "
                "ask in parts"
            )
        state = (
            self.initial_state(designs[0], signal)
            if initial is None
            else self._given_state(initial)
        )
        query = Query(designs[0], start, state, np.maximum(times, start), where, custom, signal)
        messages = outside_training(frames, self.times, designs, query)
        self._refuse_what_it_ignores(query, designs)
        for message in messages:
            warnings.warn(message, OutsideTrainingWarning, stacklevel=4)  # at `predict`'s caller
        return query

    def _refuse_what_it_ignores(self, query: Query, designs: np.ndarray) -> None:
        """Refuse a new value of whatever never varied, unless the answer follows it."""
        for name, known, asked, queries in self._changes(query, designs):
            with on_device(self.model):
                answers = [answer(self.model, each) for each in queries]
            if np.abs(answers[0] - answers[1]).max() <= UNMOVED * np.ptp(answers[1]):
                raise InputError(
                    f"{name} is {known:g} in all training runs, "
                    f"so the model knows nothing of {asked:g}; fit it on runs that vary it"
                )

    def _changes(
        self, query: Query, designs: np.ndarray
    ) -> Iterator[tuple[str, float, float, list[Query]]]:
        """Yield each changed constant's name, old and new value, and a query with and without."""
        frames = self.first_frames
        for column, is_new in self._new_constants(designs).items():
            asked, known = np.tile(frames.parameters[0], (2, 1))
            asked[column] = designs[is_new, column][0]
            queries = [replace(query, parameters=mu) for mu in (asked, known)]
            yield frames.parameter_names[column], known[column], asked[column], queries
        if not (signal := query.inputs):
            return
        given = input_values([signal], query.start_time, query.times[-1])
        for column, known in enumerate(input_values(frames.inputs, *self.times[[0, -1]]).T):
            if not np.ptp(known) and (excess := beyond(given[:, column], known)).any():
                values = np.where(np.arange(len(signal.names)) == column, known[0], signal.values)
                queries = [query, replace(query, inputs=replace(signal, values=values))]
                yield signal.names[column], known[0], given[excess.argmax(), column], queries

    def _new_constants(self, designs: np.ndarray) -> dict[int, np.ndarray]:
        """Map each parameter that never varied in training to the designs (b,) that change it."""
        runs = self.first_frames.parameters
        changed = {each: beyond(designs[:, each], runs[:, each]) > 0 for each in self._constants}
        return {each: is_new for each, is_new in changed.items() if is_new.any()}

    @cached_property
    def _constants(self) -> list[int]:
        scaling = ParameterScaling.of(self.first_frames)
        return sorted(set(range(len(scaling.periods))) - set(scaling.varying.tolist()))

    def _at(self, points: ArrayLike) -> Domain:
        """Return the points' Domain: the same one each time, so that a model prepares only once."""
        own = np.array(points, float)
        return self._places.get(
            (own.shape, own.tobytes()), lambda: self.first_frames.domain.at(own)
        )

    @cached_property
    def _places(self) -> Recent[Domain]:
        return Recent()

    def times_and_signal(
        self, wanted: ArrayLike | None, inputs: Signal | None
    ) -> tuple[np.ndarray, Signal | None]:
        """The checked times, by default those of training; and the signal that drives them."""
        names = self.first_frames.input_names
        if inputs is None and names:
            raise InputError(
                f"this model is driven by {', '.join(names)}; give their signal, with --input"
            )
        if inputs is None:
            return self._checked_times(self.times if wanted is None else wanted), None
        if not isinstance(inputs, Signal):
            raise InputError(f"the inputs must be a problems.Signal, not a {type(inputs).__name__}")
        signal = inputs.ordered(names)
        times = self._checked_times(self._times_of(signal) if wanted is None else wanted)
        signal.check_span(self.times[0], times[-1])
        return times, signal

    def _times_of(self, signal: Signal) -> np.ndarray:
        """Return the training times, cut short or carried on to the end of a signal."""
        known, end = self.times, signal.times[-1]
        signal.check_span(known[0], known[1])
        step = np.median(np.diff(known))
        end += ROUNDING * min(end - known[0], step * 1e3)
        if (count := (end - known[-1]) // step) > MOST_FRAMES:
            raise InputError(
                f"the signal lasts until t = {end:g}, which is {count:,.0f} steps of {step:g}; "
                "check its unit of time, or choose --times"
            )
        return np.r_[known[known <= end], known[-1] + step * np.arange(1, count + 1)]

    def _checked_times(self, wanted: ArrayLike) -> np.ndarray:
        times, start = np.atleast_1d(np.asarray(wanted, float)), self._origin.time
        is_list = times.ndim == 1 and times.size > 0
        if not (is_list and np.isfinite(times).all() and (np.diff(times) > 0).all()):
            raise InputError("times must be a list of finite, increasing numbers")
        if self.first_frames.steady and list(times) != [0]:
            raise InputError("this model is of steady data, which has no time; ask for no times")
        if times[0] < start - 1e-6 * np.ptp(self.times):
            raise InputError(f"time {times[0]:g} is before the model's first time, {start:g}")
        model = self.model
        steps_on = model.uses_initial or model.forecasts or self.first_frames.inputs
        if beyond(times, self.times)[-1] and not steps_on:
            raise InputError(
                f"time {times[-1]:g} is past the last training time, {self.times[-1]:g}, and "
                f"{self.method} only interpolates in time; a method such as opinf steps on"
            )
        return times

    @property
    def model(self) -> Model:
        if not isinstance(self.fitted, Model):
            raise InputError(
                f"{self.method} is a bound: it projects known answers, and cannot predict"
            )
        return self.fitted

    def _given_state(self, initial: ArrayLike) -> np.ndarray:
        if not self.model.uses_initial:
            raise InputError(
                f"{self.method} predicts from the parameters alone, "
                "and cannot start from a given state"
            )
        return checked_state(initial, self.first_frames.domain, len(self.first_frames.field_names))

    def initial_state(self, parameters: np.ndarray, signal: Signal | None) -> np.ndarray:
        if self.model.uses_initial and self.first_frames.free_starts:
            raise InputError(
                "this model's training runs differ in their initial states; "
                "give the state to start from, with --initial"
            )
        return self._origin.state(parameters, signal)

    @cached_property
    def _origin(self) -> Origin:
        frames, model = self.first_frames, self.model
        if frames.free_starts or not model.uses_initial:
            state = np.ascontiguousarray(frames.values[0, 0])
            return Origin(float(self.times[0]), lambda parameters, signal: state)
        with on_device(model):
            return origin_of(model, frames.in_memory(), self.times)

    def are_measured(self, designs: np.ndarray) -> np.ndarray:
        """Whether the runs say anything of the error at each of the designs (b, p)."""
        return ~np.any([np.zeros(len(designs)), *self._new_constants(designs).values()], axis=0)
