"""A fitted model that stands alone: saved to one file, and used without the training data."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from methods import archive
from methods.contract import Context, Fitted, Model, PredictionError, Query
from methods.estimate import ErrorEstimate, describe_run
from methods.linear.sampled import Prepared
from methods.ranges import outside_training
from problems.device import chosen_device, select_device, use_device
from problems.domain import Domain
from problems.errors import InputError
from problems.lazy import slices
from problems.trajectories import Trajectories, parameter_vector

MAX_VALUES = 2**30  # per prediction
BATCH_VALUES, BATCH_RUNS = 2**22, 1000  # the most that `predict_many` computes at a time


class OutsideTrainingWarning(UserWarning):
    """A prediction was asked for beyond the training parameters, times or points."""


class LargeErrorWarning(UserWarning):
    """A prediction's estimated error is far above the model's cross-validated error."""


@dataclass(frozen=True, eq=False)
class Surrogate:
    """A fitted model with what it needs to stand alone. Get one from `load_model` or `of`.

    Attributes:
        method: The name of the method that fitted it.
        model: What that method's `fit` returned.
        first_frames: The first frame of each training run. It gives the names, the Domain, and
            initial states to interpolate. For steady data it holds zeros.
        times: The times of the training frames.
        estimate: How its error varies with the parameters, if `rombench fit` made it.
        quantities: Those that `rombench fit` was given, each written as `NAME=max(FIELD)`.
    """

    method: str
    model: Fitted
    first_frames: Trajectories
    times: np.ndarray
    estimate: ErrorEstimate | None = None
    quantities: tuple[str, ...] = ()

    may_be_lazy: ClassVar[tuple[str, ...]] = ("first_frames",)

    @classmethod
    def of(cls, method: str, model: Fitted, training: Trajectories) -> Self:
        """Wrap a model that you fitted yourself.

        Args:
            method: The method's name, for messages.
            model: What its `fit` returned.
            training: The data that it was fitted on. Only the first frames are kept.

        Returns:
            A surrogate that can be saved, and asked for predictions.
        """
        return cls(method, model, training.starts(), training.times)

    def save(self, path: Path | str) -> None:
        """Write it to one file, for `load_model`.

        Args:
            path: The file, by custom with the suffix .npz. Missing folders are made.

        Raises:
            TypeError: If the model holds something other than arrays and plain values.
        """
        archive.save(self, path)

    def predict(
        self,
        mu: ArrayLike | Mapping[str, float] = (),
        times: ArrayLike | None = None,
        points: ArrayLike | None = None,
        initial: ArrayLike | None = None,
    ) -> Trajectories:
        """Predict one run. Outside the training ranges it warns, with `OutsideTrainingWarning`.

        Where its `estimated_error` is far above the cross-validated error, it warns with
        `LargeErrorWarning`.

        A model that can use a GPU runs on the device of the enclosing `use_device` block, or else
        on the one that ROMBENCH_DEVICE names, or else on a GPU if there is one.

        Args:
            mu: The parameters: a number, a list in the order of their names, or a mapping by name.
            times: Increasing times, none before the first training time. By default, the training
                times. A model of steady data has none but 0.
            points: Coordinates (points, axes). By default, the training points.
            initial: For a model that steps in time, the state at the first training time: (points,
                fields) on the training points, or shaped like the grid. By default, the training
                runs' first frames, interpolated to `mu`.

        Returns:
            The run, whose `values` have the shape (1, times, points, fields). It has an
            `estimated_error` if the model has an estimate, unless `initial` is given.

        Raises:
            InputError: If an argument does not suit the model, or the model is a bound.
            PredictionError: If the model cannot answer, or its answer is not finite.
        """
        query, frames = self.query(mu, times, points, initial), self.first_frames
        with _on_device(self.model):
            values = answer(self._model(), query)
        names = (frames.parameter_names, frames.field_names, frames.parameter_periods)
        run = (query.parameters[None], query.times, values[None], query.where)
        errors = self._estimated_errors(query.parameters[None]) if initial is None else None
        return Trajectories(*run, *names, steady=frames.steady, estimated_error=errors)

    def predict_many(
        self,
        designs: Iterable[ArrayLike | Mapping[str, float]],
        times: ArrayLike | None = None,
        points: ArrayLike | None = None,
        initial: ArrayLike | None = None,
    ) -> Iterator[Trajectories]:
        """Predict many runs, faster than one by one. Each warning comes once, for all of them.

        Args:
            designs: Each run's parameters, as `predict` takes them; such as an array (runs, p),
                or a DataFrame whose columns have their names.
            times: The times, as for `predict`.
            points: The points, as for `predict`.
            initial: The initial state of all runs, as for `predict`.

        Returns:
            The runs in their order, in batches that are computed as they are asked for.

        Raises:
            InputError: If an argument does not suit the model, or the model is a bound.
            PredictionError: When a batch is asked for, if the model cannot answer one of its runs.
        """
        if hasattr(designs, "iterrows"):  # a DataFrame, which would list its titles
            designs = (row for _, row in designs.iterrows())
        parameters = np.array([self._vector(mu) for mu in designs])
        if not len(parameters):
            raise InputError("there are no designs to predict")
        first = self._first_query(parameters, times, points, initial)
        errors = self._estimated_errors(parameters) if initial is None else None
        # A model that steps in time may compute the whole state, whatever the points.
        steps = self._model().uses_initial
        size = len(first.times) * max(first.where.size, steps * len(first.initial))
        most = min(BATCH_VALUES // (size * first.initial.shape[1]), BATCH_RUNS) or 1
        return (
            self._batch(first, parameters[runs], None if errors is None else errors[runs])
            for runs in slices(len(parameters), 1, most)
        )

    def _batch(self, like: Query, designs: np.ndarray, errors: np.ndarray | None) -> Trajectories:
        model, frames = self._model(), self.first_frames
        queries = [replace(like, parameters=mu) for mu in designs]
        if model.uses_initial and not like.custom_initial:
            queries = [replace(q, initial=self._interpolated_state(q.parameters)) for q in queries]
        with _on_device(model):
            values = _answers(model, queries, frames.parameter_names)
        names = (frames.parameter_names, frames.field_names, frames.parameter_periods)
        runs = (designs, like.times, values, like.where)
        return Trajectories(*runs, *names, steady=frames.steady, estimated_error=errors)

    def estimated_error(self, mu: ArrayLike | Mapping[str, float] = ()) -> float | None:
        """A relative error that a prediction stays below, nine times in ten or more.

        It is that of a whole run, on the training times and points.

        Args:
            mu: The parameters, as for `predict`.

        Returns:
            The estimate, or None unless `rombench fit` or `bench.fit` made the model.
        """
        parameters = self._vector(mu)
        return float(self.estimate.at(parameters[None])[0]) if self.estimate else None

    def _estimated_errors(self, parameters: np.ndarray) -> np.ndarray | None:
        """At parameters (b, p), with one warning for all that are large."""
        if self.estimate is None:
            return None
        errors = self.estimate.at(parameters)
        if message := self.estimate.warning(self.first_frames.parameter_names, parameters, errors):
            warnings.warn(message, LargeErrorWarning, stacklevel=3)  # at `predict`'s caller
        return errors

    def query(
        self,
        mu: ArrayLike | Mapping[str, float] = (),
        times: ArrayLike | None = None,
        points: ArrayLike | None = None,
        initial: ArrayLike | None = None,
    ) -> Query:
        """The checked Query behind `predict`, for `model.latent` and `model.residual`.

        Args:
            mu: The parameters, as for `predict`.
            times: The times, as for `predict`.
            points: The points, as for `predict`.
            initial: The initial state, as for `predict`.

        Returns:
            The query, with each default filled in.

        Raises:
            InputError: If an argument does not suit the model, or the model is a bound.
        """
        parameters = self._vector(mu)
        return self._first_query(parameters[None], times, points, initial)

    def _vector(self, mu: Any) -> np.ndarray:
        """A row of a DataFrame is no Mapping, but goes by its names too."""
        names = self.first_frames.parameter_names
        is_named = hasattr(mu, "keys") and any(name in mu for name in names)
        return parameter_vector(dict(mu) if is_named else mu, names)

    def _first_query(
        self,
        designs: np.ndarray,
        times: ArrayLike | None,
        points: ArrayLike | None,
        initial: ArrayLike | None,
    ) -> Query:
        """That for the first of some parameters (b, p), with the warnings for them all."""
        frames, start = self.first_frames, float(self.times[0])
        times = self._checked_times(self.times if times is None else times)
        where = frames.domain if points is None else self._at(points)
        if len(times) * where.size * len(frames.field_names) > MAX_VALUES:
            raise InputError(
                f"{len(times):,} times at {where.size:,} points is over {MAX_VALUES:,} values; "
                "ask in parts"
            )
        for message in outside_training(frames, self.times, designs, times, where):
            warnings.warn(message, OutsideTrainingWarning, stacklevel=4)  # at `predict`'s caller
        custom = initial is not None
        if initial is None:
            state = self._interpolated_state(designs[0])
        else:
            state = self._given_state(initial)
        return Query(designs[0], start, state, np.maximum(times, start), where, custom)

    def _at(self, points: ArrayLike) -> Domain:
        """The same Domain for the same points, so that a model prepares for them only once."""
        own = np.array(points, float)
        return self._places.get(
            (own.shape, own.tobytes()), lambda: self.first_frames.domain.at(own)
        )

    @cached_property
    def _places(self) -> Prepared[Domain]:
        return Prepared()

    def _checked_times(self, wanted: ArrayLike) -> np.ndarray:
        times, start = np.atleast_1d(np.asarray(wanted, float)), self.times[0]
        is_list = times.ndim == 1 and times.size > 0
        if not (is_list and np.isfinite(times).all() and (np.diff(times) > 0).all()):
            raise InputError("times must be a list of finite, increasing numbers")
        if self.first_frames.steady and list(times) != [0]:
            raise InputError("this model is of steady data, which has no time; ask for no times")
        if times[0] < start - 1e-6 * np.ptp(self.times):
            raise InputError(f"time {times[0]:g} is before the model's first time, {start:g}")
        return times

    def _model(self) -> Model:
        if not isinstance(self.model, Model):
            raise InputError(
                f"{self.method} is a bound: it projects known answers, and cannot predict"
            )
        return self.model

    def _given_state(self, initial: ArrayLike) -> np.ndarray:
        if not self._model().uses_initial:
            raise InputError(
                f"{self.method} predicts from the parameters alone, "
                "and cannot start from a given state"
            )
        frames, state = self.first_frames, np.asarray(initial, float)
        count = len(frames.field_names)
        spaces = [space for space in (frames.domain.shape, (frames.domain.size,)) if space]
        allowed = [(*space, count) for space in spaces]
        if count == 1:
            allowed += spaces
        if state.shape not in allowed or not np.isfinite(state).all():
            raise InputError(
                f"the initial state must be finite, of shape {allowed[0]}; "
                f"it has shape {state.shape}"
            )
        return state.reshape(-1, count)

    def _interpolated_state(self, parameters: np.ndarray) -> np.ndarray:
        frames = self.first_frames
        if self._model().uses_initial and frames.free_starts:
            raise InputError(
                "this model's training runs differ in their initial states; "
                "give the state to start from, with --initial"
            )
        if not self._model().uses_initial or self._starts is None:
            return np.ascontiguousarray(frames.values[0, 0])
        query = Query(parameters, frames.times[0], frames.values[0, 0], frames.times, frames.domain)
        return self._starts.predict(query)[0]

    @cached_property
    def _starts(self) -> Model | None:
        """A model of the initial state; None if that is the same in all training runs."""
        frames = self.first_frames.in_memory()
        if (frames.values == frames.values[0]).all():
            return None
        from methods.linear.interp import Interpolation

        return Interpolation(order="cubic").fit(frames, None, Context())


def load_model(path: Path | str, plugins: Sequence[Path | str] | Path | str = ()) -> Surrogate:
    """Open a saved model.

    A model of a plug-in file runs that file again, but only if neither it nor the neighbours that
    it imports have changed. A model of format 1 cannot tell, and warns with
    `UncheckedPluginWarning`.

    Args:
        path: A file from `Surrogate.save`, or from the `models` folder of a run.
        plugins: Plug-in files that you trust, to run in place of those that have moved or changed.

    Returns:
        The model, ready to predict without its training data.

    Raises:
        InputError: If the file is missing, damaged or from a newer rombench, or if it needs a
            package that is not installed or a plug-in file that has moved or changed.
    """
    surrogate = archive.load(path, [plugins] if isinstance(plugins, Path | str) else plugins)
    if not isinstance(surrogate, Surrogate):
        raise InputError(f"{path}: not a rombench model")
    return surrogate


def answer(model: Model, query: Query) -> np.ndarray:
    """`model.predict(query)`, refused unless it has the right shape and is finite."""
    shape = (len(query.times), query.where.size, query.initial.shape[-1])
    return checked(model.predict(query), shape)


def _answers(model: Model, queries: Sequence[Query], names: Sequence[str]) -> np.ndarray:
    """To a batch. If that fails, they are asked one by one, to name the run at fault."""
    first = queries[0]
    shape = (len(queries), len(first.times), first.where.size, first.initial.shape[-1])
    if len(queries) > 1:
        with suppress(PredictionError):
            return checked(model.predict_batch(queries), shape)
    runs = []
    for query in queries:
        try:
            runs.append(answer(model, query))
        except PredictionError as error:
            place = describe_run(names, query.parameters)
            raise PredictionError(f"at {place}: {error}" if place else str(error)) from error
    return np.stack(runs) if len(runs) > 1 else runs[0][None]


def checked(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A model's answer, refused unless it is a finite NumPy array of this shape."""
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


def _on_device(model: Fitted) -> AbstractContextManager[None]:
    """Looking for a device imports JAX, which a model that is always on the CPU is spared."""
    follows_device = type(model).device is not Fitted.device
    return use_device(select_device()) if follows_device and not chosen_device() else nullcontext()
