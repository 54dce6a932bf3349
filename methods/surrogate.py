"""A fitted model that stands alone: saved to one file, and used without the training data."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from methods import archive
from methods.answers import answer, answers, on_device
from methods.contract import Fitted, Query
from methods.estimation.estimate import ErrorEstimate
from methods.estimation.misses import MEASURES, RMS, bounds_of
from methods.queries import OutsideTrainingWarning as OutsideTrainingWarning
from methods.queries import QueryBuilder
from problems.errors import InputError
from problems.outputs import Quantity, parse_quantity, series_of, split_quantity
from problems.ranges import beyond
from problems.signals import Signal
from problems.storage.lazy import slices
from problems.trajectories import Trajectories

BATCH_VALUES, BATCH_RUNS = 2**22, 1000  # the most that `predict_many` computes at a time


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
        quantities: Those that `rombench fit` was given or found in the problem, each written as
            `NAME=EXPRESSION`.
        choice: If `rombench fit` chose the method, lines that say what it tried and why it chose.
    """

    method: str
    model: Fitted
    first_frames: Trajectories
    times: np.ndarray
    estimate: ErrorEstimate | None = None
    quantities: tuple[str, ...] = ()
    choice: tuple[str, ...] = ()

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
        inputs: Signal | None = None,
    ) -> Trajectories:
        """Predict one run. Outside the training ranges it warns, with `OutsideTrainingWarning`.

        Where its `estimated_error` is far above the cross-validated error, it warns with
        `LargeErrorWarning`.

        A model that can use a GPU runs on the device of the enclosing `use_device` block, or else
        on the one that ROMBENCH_DEVICE names, or else on a GPU if there is one.

        Args:
            mu: The parameters: a number, a list in the order of their names, or a mapping by name.
            times: Increasing times, none before the runs' start. By default, the training
                times. Only a model that steps in time takes any past the last, and one of steady
                data has none but 0.
            points: Coordinates (points, axes). By default, the training points.
            initial: For a model that steps in time, the state at the first training time: (points,
                fields) on the training points, or shaped like the grid. By default, the training
                runs' own start, interpolated to `mu`.
            inputs: The signal, if the model has inputs. The default times then go on to its end,
                at the training runs' step.

        Returns:
            The run, whose `values` have the shape (1, times, points, fields). It has an
            `estimated_error` if the model has an estimate, unless `initial` is given. That is NaN
            where no error was measured, as past the last training time, or under a signal that is
            far from those of training.

        Raises:
            InputError: If an argument does not suit the model, or the model is a bound.
            PredictionError: If the model cannot answer, or its answer is not finite.
        """
        query = self.query(mu, times, points, initial, inputs)
        with on_device(self.model):
            values = answer(self._queries.model, query)
        design = query.parameters[None]
        return self._runs(query, design, values[None], self._relative_errors(design, query))

    def predict_many(
        self,
        designs: Iterable[ArrayLike | Mapping[str, float]],
        times: ArrayLike | None = None,
        points: ArrayLike | None = None,
        initial: ArrayLike | None = None,
        inputs: Signal | None = None,
    ) -> Iterator[Trajectories]:
        """Predict many runs, faster than one by one. Each warning comes once, for all of them.

        Args:
            designs: Each run's parameters, as `predict` takes them; such as an array (runs, p),
                or a DataFrame whose columns have their names.
            times: The times, as for `predict`.
            points: The points, as for `predict`.
            initial: The initial state of all runs, as for `predict`.
            inputs: The signal of all runs, as for `predict`.

        Returns:
            The runs in their order, in batches that are computed as they are asked for.

        Raises:
            InputError: If an argument does not suit the model, or the model is a bound.
            PredictionError: When a batch is asked for, if the model cannot answer one of its runs.
        """
        parameters = self._queries.designs(designs)
        first = self._queries.first_query(parameters, times, points, initial, inputs)
        errors = self._relative_errors(parameters, first)
        # A model that steps in time may compute the whole state, whatever the points.
        steps = self._queries.model.uses_initial
        size = len(first.times) * max(first.where.size, steps * len(first.initial))
        most = min(BATCH_VALUES // (size * first.initial.shape[1]), BATCH_RUNS) or 1
        return (
            self._batch(first, parameters[runs], None if errors is None else errors[runs])
            for runs in slices(len(parameters), 1, most)
        )

    def _batch(self, like: Query, designs: np.ndarray, errors: np.ndarray | None) -> Trajectories:
        model, frames = self._queries.model, self.first_frames
        queries = [replace(like, parameters=mu) for mu in designs]
        if model.uses_initial and not like.custom_initial:
            queries = [
                replace(q, initial=self._queries.initial_state(q.parameters, q.inputs))
                for q in queries
            ]
        with on_device(model):
            values = answers(model, queries, frames.parameter_names)
        return self._runs(like, designs, values, errors)

    def _runs(
        self, like: Query, designs: np.ndarray, values: np.ndarray, errors: np.ndarray | None
    ) -> Trajectories:
        frames = self.first_frames
        names = (frames.parameter_names, frames.field_names, frames.parameter_periods)
        runs = (designs, like.times, values, like.where, *names)
        if errors is not None and self.estimate and self.estimate.size:
            squares = (
                np.square(values[..., frames.in_space]).sum(axis=-1).mean(axis=1)
                @ like.where.weights
            )
            with np.errstate(divide="ignore"):  # a signal decides how large its run is
                errors = errors * self.estimate.size * np.sqrt(like.where.weights.sum() / squares)
        inputs = (like.inputs,) * len(designs) if like.inputs else ()
        return Trajectories(
            *runs,
            steady=frames.steady,
            estimated_error=errors,
            units=frames.units,
            inputs=inputs,
            series_names=frames.series_names,
        )

    def estimated_error(
        self, mu: ArrayLike | Mapping[str, float] = (), inputs: Signal | None = None
    ) -> float | None:
        """A relative error that a prediction stays below, nine times in ten or more.

        It is that of a whole run, on the training times and points.

        Args:
            mu: The parameters, as for `predict`.
            inputs: The signal, as for `predict`.

        Returns:
            The estimate, or None unless `rombench fit` or `bench.fit` made the model.
        """
        design = self._queries.vector(mu)[None]
        if self.estimate is None:
            return None
        if inputs or self.first_frames.inputs:
            errors = self.predict(mu, self.times, inputs=inputs).estimated_error
            return None if errors is None else float(errors[0])
        return (
            float(self.estimate.at(design)[0])
            if self._queries.are_measured(design)[0]
            else math.nan
        )

    def errors(
        self,
        designs: Iterable[ArrayLike | Mapping[str, float]],
        times: ArrayLike | None = None,
        quantities: Sequence[str | Quantity] = (),
        at_probes: bool = False,
        inputs: Signal | None = None,
    ) -> dict[str, np.ndarray]:
        """Errors in the user's own units, that predictions stay below nine times in ten or more.

        Args:
            designs: Each run's parameters, as for `predict_many`.
            times: The times, as for `predict`.
            quantities: Each written as `NAME=EXPRESSION`. The errors of those that the model was
                fitted with were measured. Any other gets a bound from the errors of its parts, or
                NaN if it is a product or a function of them.
            at_probes: Whether the predictions are at points of your choice. Each error is then
                that of the field's worst training point.
            inputs: The signal, as for `predict`.

        Returns:
            Under each field's name, the root mean square error (runs,) over the times and the
            domain. Under each quantity's and each series' name, its error (runs, times). They are
            NaN where no error was measured, as past the last training time, or in a model of
            format 2.

        Raises:
            InputError: If an argument does not suit the model.
        """
        parameters, frames = self._queries.designs(designs), self.first_frames
        names, measured = frames.field_names, self.estimate.quantities if self.estimate else {}
        times, signal = self._queries.times_and_signal(times, inputs)
        shape = len(names), len(parameters), len(times), len(MEASURES) + len(measured)
        found = np.full(shape, np.nan)
        for index, field in enumerate(self.estimate.fields if self.estimate else ()):
            found[index] = field.at(parameters, self._frames(times))
        found *= self._growth(signal, times)
        found[:, ~self._queries.are_measured(parameters)] = np.nan
        found[:, :, beyond(times, self.times) > 0] = np.nan
        if at_probes:
            found[:] = found[..., [MEASURES.index("anywhere")]]
        errors = dict(zip(names, np.sqrt(np.mean(found[..., RMS] ** 2, axis=-1)), strict=True))
        bounds = bounds_of(found, names, {} if at_probes else measured)
        for each in (*series_of(frames), *quantities):
            quantity = self.quantity(each) if isinstance(each, str) else each
            errors[quantity.name] = quantity.error(bounds, parameters)
        return errors

    def measure(
        self,
        designs: Iterable[ArrayLike | Mapping[str, float]],
        quantities: Sequence[str],
        times: ArrayLike | None = None,
        inputs: Signal | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Predict some quantities of many runs, with their errors.

        Args:
            designs: Each run's parameters, as for `predict_many`.
            quantities: Each as for `quantity`.
            times: The times, as for `predict`.
            inputs: The signal, as for `predict`.

        Returns:
            The values and their `errors`, each of the shape (runs, times, quantities).

        Raises:
            InputError: If an argument does not suit the model, or the model is a bound.
            PredictionError: If the model cannot answer one of the runs.
        """
        texts = [quantities] if isinstance(quantities, str) else quantities
        if not texts:
            raise InputError("name at least one quantity to measure")
        wanted = [replace(self.quantity(each), name=each) for each in texts]  # no two names clash
        values, errors = list[np.ndarray](), list[np.ndarray]()
        for batch in self.predict_many(designs, times, inputs=inputs):
            runs = zip(batch.values, batch.parameters, strict=True)
            values += [np.column_stack([each(*run) for each in wanted]) for run in runs]
            known = self.errors(batch.parameters, batch.times, wanted, inputs=inputs)
            errors.append(np.stack([known[each.name] for each in wanted], axis=-1))
        return np.array(values), np.concatenate(errors)

    def quantity(self, text: str) -> Quantity:
        """A quantity of this model's predictions on the training points.

        Args:
            text: `NAME=EXPRESSION`, or the name of one that the model was fitted with.

        Raises:
            InputError: If it cannot be read, or names what the model lacks.
        """
        if text not in self._parsed:
            own = {split_quantity(each)[0]: each for each in self.quantities}
            if "=" not in text and text not in own:
                raise InputError(
                    f"the model keeps no quantity called {text!r}, only: {', '.join(own) or 'none'}"
                    "; write another as NAME=EXPRESSION"
                )
            self._parsed[text] = parse_quantity(own.get(text, text), self.first_frames)
        return self._parsed[text]

    @cached_property
    def _parsed(self) -> dict[str, Quantity]:
        return {}

    def _relative_errors(self, designs: np.ndarray, like: Query) -> np.ndarray | None:
        """The estimates at parameters (b, p), with one warning for all that are large."""
        if self.estimate is None or like.custom_initial:
            return None
        is_measured = self._queries.are_measured(designs) & ~beyond(like.times, self.times).any()
        if math.isnan(growth := self._growth(like.inputs, like.times)):
            message = "the signal is far from those of training, so the error is unknown"
            warnings.warn(message, OutsideTrainingWarning, stacklevel=3)
            return np.full(len(designs), np.nan)
        on_frames = np.where(is_measured, growth * self.estimate.at(designs), 0)
        if message := self.estimate.warning(self.first_frames.parameter_names, designs, on_frames):
            warnings.warn(message, LargeErrorWarning, stacklevel=3)  # at `predict`'s caller
        between = growth * self.estimate.between_frames(self._frames(like.times))
        return np.where(is_measured, np.hypot(on_frames, between), np.nan)

    def _growth(self, signal: Signal | None, times: np.ndarray) -> float:
        """What an unusual signal multiplies the errors by; NaN for one that is too unusual."""
        novelty = self.estimate and self.estimate.novelty
        return novelty.growth(signal, times[-1]) if novelty and signal else 1.0

    def _frames(self, times: np.ndarray) -> np.ndarray:
        """Times as positions among the training frames, such as 2.5."""
        return np.interp(times, self.times, np.arange(len(self.times)))

    def times_under(self, inputs: Signal | None) -> np.ndarray:
        """The times that `predict` answers at by default.

        Args:
            inputs: The signal, as for `predict`.
        """
        return self._queries.times_and_signal(None, inputs)[0]

    def query(
        self,
        mu: ArrayLike | Mapping[str, float] = (),
        times: ArrayLike | None = None,
        points: ArrayLike | None = None,
        initial: ArrayLike | None = None,
        inputs: Signal | None = None,
    ) -> Query:
        """The checked Query behind `predict`, for `model.latent` and `model.residual`.

        Args:
            mu: The parameters, as for `predict`.
            times: The times, as for `predict`.
            points: The points, as for `predict`.
            initial: The initial state, as for `predict`.
            inputs: The signal, as for `predict`.

        Returns:
            The query, with each default filled in.

        Raises:
            InputError: If an argument does not suit the model, or the model is a bound.
        """
        parameters = self._queries.vector(mu)
        return self._queries.first_query(parameters[None], times, points, initial, inputs)

    @cached_property
    def _queries(self) -> QueryBuilder:
        return QueryBuilder(self.method, self.model, self.first_frames, self.times)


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
