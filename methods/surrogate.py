"""A fitted model that stands alone: saved to one file, and used without the training data."""

import math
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
from methods.estimation.estimate import ErrorEstimate, describe_run
from methods.estimation.misses import MEASURES, RMS
from methods.linear.sampled import Prepared
from methods.ranges import beyond, outside_training
from methods.scaling import ParameterScaling
from problems.device import chosen_device, select_device, use_device
from problems.domain import Domain
from problems.errors import InputError
from problems.outputs import split_quantity
from problems.storage.lazy import slices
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
                times. Only a model that steps in time takes any past the last, and one of steady
                data has none but 0.
            points: Coordinates (points, axes). By default, the training points.
            initial: For a model that steps in time, the state at the first training time: (points,
                fields) on the training points, or shaped like the grid. By default, the training
                runs' first frames, interpolated to `mu`.

        Returns:
            The run, whose `values` have the shape (1, times, points, fields). It has an
            `estimated_error` if the model has an estimate, unless `initial` is given. That is NaN
            where no error was measured, as past the last training time.

        Raises:
            InputError: If an argument does not suit the model, or the model is a bound.
            PredictionError: If the model cannot answer, or its answer is not finite.
        """
        query = self.query(mu, times, points, initial)
        with _on_device(self.model):
            values = answer(self._model(), query)
        design = query.parameters[None]
        return self._runs(query, design, values[None], self._relative_errors(design, query))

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
        parameters = self._designs(designs)
        first = self._first_query(parameters, times, points, initial)
        errors = self._relative_errors(parameters, first)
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
        return self._runs(like, designs, values, errors)

    def _runs(
        self, like: Query, designs: np.ndarray, values: np.ndarray, errors: np.ndarray | None
    ) -> Trajectories:
        frames = self.first_frames
        names = (frames.parameter_names, frames.field_names, frames.parameter_periods)
        runs = (designs, like.times, values, like.where, *names)
        return Trajectories(*runs, steady=frames.steady, estimated_error=errors, units=frames.units)

    def estimated_error(self, mu: ArrayLike | Mapping[str, float] = ()) -> float | None:
        """A relative error that a prediction stays below, nine times in ten or more.

        It is that of a whole run, on the training times and points.

        Args:
            mu: The parameters, as for `predict`.

        Returns:
            The estimate, or None unless `rombench fit` or `bench.fit` made the model.
        """
        design = self._vector(mu)[None]
        if self.estimate is None:
            return None
        return float(self.estimate.at(design)[0]) if self._are_measured(design)[0] else math.nan

    def errors(
        self,
        designs: Iterable[ArrayLike | Mapping[str, float]],
        times: ArrayLike | None = None,
        quantities: Sequence[str] = (),
        at_probes: bool = False,
    ) -> dict[str, np.ndarray]:
        """Errors in the user's own units, that predictions stay below nine times in ten or more.

        Args:
            designs: Each run's parameters, as for `predict_many`.
            times: The times, as for `predict`.
            quantities: Each written as `NAME=max(FIELD)`, or with `min`, `mean` or `integral`.
            at_probes: Whether the predictions are at points of your choice. Each error is then
                that of the field's worst training point.

        Returns:
            Under each field's name, the root mean square error (runs,) over the times and the
            domain. Under each quantity's name, its error (runs, times). They are NaN where no
            error was measured, as past the last training time, or in a model of format 2.

        Raises:
            InputError: If an argument does not suit the model.
        """
        parameters, names = self._designs(designs), self.first_frames.field_names
        times = self._checked_times(self.times if times is None else times)
        found = np.full((len(names), len(parameters), len(times), len(MEASURES)), np.nan)
        for index, field in enumerate(self.estimate.fields if self.estimate else ()):
            found[index] = field.at(parameters, self._frames(times))
        found[:, ~self._are_measured(parameters)] = found[:, :, beyond(times, self.times) > 0] = (
            np.nan
        )
        if at_probes:
            found[:] = found[..., [MEASURES.index("anywhere")]]
        errors = dict(zip(names, np.sqrt(np.mean(found[..., RMS] ** 2, axis=-1)), strict=True))
        for text in quantities:
            name, reduction, source = split_quantity(text, names)
            errors[name] = found[names.index(source), ..., MEASURES.index(reduction)]
        return errors

    def _relative_errors(self, designs: np.ndarray, like: Query) -> np.ndarray | None:
        """The estimates at parameters (b, p), with one warning for all that are large."""
        if self.estimate is None or like.custom_initial:
            return None
        is_measured = self._are_measured(designs) & ~beyond(like.times, self.times).any()
        on_frames = np.where(is_measured, self.estimate.at(designs), 0)
        if message := self.estimate.warning(self.first_frames.parameter_names, designs, on_frames):
            warnings.warn(message, LargeErrorWarning, stacklevel=3)  # at `predict`'s caller
        between = self.estimate.between_frames(self._frames(like.times))
        return np.where(is_measured, np.hypot(on_frames, between), np.nan)

    def _are_measured(self, designs: np.ndarray) -> np.ndarray:
        """Whether the runs say anything of the error at each of the designs (b, p)."""
        return ~np.any([np.zeros(len(designs)), *self._new_constants(designs).values()], axis=0)

    def _frames(self, times: np.ndarray) -> np.ndarray:
        """Times as positions among the training frames, such as 2.5."""
        return np.interp(times, self.times, np.arange(len(self.times)))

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
        is_named = hasattr(mu, "keys") and any(isinstance(key, str) for key in dict(mu))
        return parameter_vector(dict(mu) if is_named else mu, names)

    def _designs(self, designs: Any) -> np.ndarray:
        """The parameters (b, p) of several runs."""
        if hasattr(designs, "iterrows"):  # a DataFrame, which would list its titles
            designs = (row for _, row in designs.iterrows())
        parameters = np.array([self._vector(mu) for mu in designs])
        if not len(parameters):
            raise InputError("there are no designs to predict")
        return parameters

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
        messages = outside_training(frames, self.times, designs, times, where)
        custom = initial is not None
        if initial is None:
            state = self._interpolated_state(designs[0])
        else:
            state = self._given_state(initial)
        query = Query(designs[0], start, state, np.maximum(times, start), where, custom)
        self._refuse_what_it_ignores(query, designs)
        for message in messages:
            warnings.warn(message, OutsideTrainingWarning, stacklevel=4)  # at `predict`'s caller
        return query

    def _refuse_what_it_ignores(self, query: Query, designs: np.ndarray) -> None:
        """Refuse a new value of a parameter that never varied, unless the answer follows it."""
        frames, usual = self.first_frames, self.first_frames.parameters[0]
        for column, is_new in self._new_constants(designs).items():
            asked, known = np.tile(usual, (2, 1))
            asked[column] = designs[is_new, column][0]
            with _on_device(self.model):
                answers = [
                    answer(self._model(), replace(query, parameters=mu)) for mu in (asked, known)
                ]
            if np.array_equal(answers[0], answers[1]):
                raise InputError(
                    f"{frames.parameter_names[column]} is {known[column]:g} in all training runs, "
                    f"so the model knows nothing of {asked[column]:g}; fit it on runs that vary it"
                )

    def _new_constants(self, designs: np.ndarray) -> dict[int, np.ndarray]:
        """By each parameter that never varied in training, which designs (b,) change it, if any."""
        runs = self.first_frames.parameters
        changed = {each: beyond(designs[:, each], runs[:, each]) > 0 for each in self._constants}
        return {each: is_new for each, is_new in changed.items() if is_new.any()}

    @cached_property
    def _constants(self) -> list[int]:
        scaling = ParameterScaling.of(self.first_frames)
        return sorted(set(range(len(scaling.periods))) - set(scaling.varying.tolist()))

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
        model = self._model()
        if beyond(times, self.times)[-1] and not (model.uses_initial or model.forecasts):
            raise InputError(
                f"time {times[-1]:g} is past the last training time, {self.times[-1]:g}, and "
                f"{self.method} only interpolates in time; a method such as opinf steps on"
            )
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

    A model of a plug-in file runs that file only if the model was saved on this account, and
    neither the file nor the neighbours that it imports have changed since. Otherwise, name it in
    `plugins`.

    Args:
        path: A file from `Surrogate.save`, or from the `models` folder of a run.
        plugins: Plug-in files that you trust, to run for the classes that the model needs.

    Returns:
        The model, ready to predict without its training data.

    Raises:
        InputError: If the file is missing, damaged or from a newer rombench, or if it needs a
            package that is not installed or a plug-in file that may not be run.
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
