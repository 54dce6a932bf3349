"""The data model: solutions for several parameter values, on shared times and points."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from problems.domain import Domain
from problems.errors import InputError
from problems.signals import Signal
from problems.storage.lazy import LazyValues, blocks


@dataclass(frozen=True, eq=False)
class Trajectories:
    """m runs of k frames of c fields at n points.

    Attributes:
        parameters: Each run's parameter values (m, p). There may be none (p = 0).
        times: The increasing times of the frames (k,).
        values: The fields (m, k, n, c), in float32 or float64. They are a NumPy array unless
            `is_lazy`.
        domain: The n points.
        parameter_names: The name of each parameter.
        field_names: The name of each field.
        parameter_periods: The period of each parameter that has one, such as an angle.
        reference_error: The values' own estimated relative error, where known.
        steady: Whether each run is a solution that does not depend on time. It is then one frame,
            and `times` is `[0]`.
        free_starts: Whether the runs differ in initial states that do not follow from their
            parameters, so that a prediction needs the state. It is set by itself for several runs
            without parameters or inputs.
        estimated_error: Of predictions, each run's estimated relative error (m,), if the model has
            an estimate.
        units: The unit of each parameter, axis, field and input that has a known one, by its name.
        inputs: The signal that drives each run, if the runs have inputs.
        series_names: The last few of `field_names`, if those are one number for each frame, such
            as a force. They have that value at all points, so that methods predict them as any
            field, and they are scored as outputs.
    """

    parameters: np.ndarray
    times: np.ndarray
    values: np.ndarray
    domain: Domain
    parameter_names: tuple[str, ...]
    field_names: tuple[str, ...]
    parameter_periods: dict[str, float] = field(default_factory=dict)
    reference_error: float | None = None
    steady: bool = False
    free_starts: bool = False
    estimated_error: np.ndarray | None = None
    units: dict[str, str] = field(default_factory=dict)
    inputs: tuple[Signal, ...] = ()
    series_names: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        expected = (len(self.parameters), len(self.times), self.domain.size, len(self.field_names))
        if self.values.shape != expected or not self.values.size:
            raise InputError(
                f"values have shape {self.values.shape}; "
                f"expected (runs, times, points, fields) = {expected}"
            )
        if self.parameters.shape[1:] != (len(self.parameter_names),):
            raise InputError(
                f"parameters have shape {self.parameters.shape}; "
                f"expected a column for each of {self.parameter_names}"
            )
        if not (np.isfinite(self.times).all() and (np.diff(self.times) > 0).all()):
            raise InputError("times must be finite and increase")
        if self.steady and list(self.times) != [0]:
            raise InputError("steady data has one frame a run, and its times must be [0]")
        if not np.isfinite(self.parameters).all():
            raise InputError("the parameters hold NaN or infinite values")
        if self.steady and self.free_starts:
            raise InputError("steady data has no initial states for its runs to differ in")
        series = tuple(self.series_names)
        if series and tuple(self.field_names[1:][-len(series) :]) != series:
            raise InputError("the series must be the last of the fields, and not all of them")
        self._check_inputs()
        if len(self.parameters) > 1 and not (self.parameter_names or self.steady or self.inputs):
            object.__setattr__(self, "free_starts", True)

    def _check_inputs(self) -> None:
        object.__setattr__(self, "inputs", tuple(self.inputs))
        if not self.inputs:
            return
        if self.steady:
            raise InputError("steady data has no time for its inputs to change in")
        if len(self.inputs) != len(self.parameters):
            raise InputError(f"got {len(self.inputs)} signals for {len(self.parameters)} runs")
        if any(signal.names != self.input_names for signal in self.inputs):
            raise InputError(f"every run needs the inputs {', '.join(self.input_names)}, in order")

    @property
    def input_names(self) -> tuple[str, ...]:
        """The name of each input."""
        return self.inputs[0].names if self.inputs else ()

    @property
    def in_space(self) -> slice:
        """Those of the fields that are no series."""
        return slice(-len(self.series_names) or None)

    def without_series(self) -> Self:
        """The same runs, with only the fields `in_space`."""
        if not self.series_names:
            return self
        values, names = self.values[..., self.in_space], self.field_names[self.in_space]
        return replace(self, values=values, field_names=names, series_names=())

    @property
    def is_parametric(self) -> bool:
        """Whether its parameters alone determine a run: there are no inputs and no free starts."""
        return not (self.free_starts or self.inputs)

    def signal(self, run: int) -> Signal | None:
        """The signal that drives a run, or None if there are no inputs.

        Args:
            run: The index of the run.
        """
        return self.inputs[run] if self.inputs else None

    @property
    def is_lazy(self) -> bool:
        """Whether the values are still in their file.

        They then have a shape and a dtype, and an index such as `values[run]` reads an array.
        """
        return isinstance(self.values, LazyValues)

    def in_memory(self) -> Self:
        """The same runs, with their values read into a NumPy array.

        Raises:
            InputError: If they do not fit in memory, or their file is damaged.
        """
        return replace(self, values=np.asarray(self.values)) if self.is_lazy else self

    def select(
        self, runs: Sequence[int] | None = None, frames: Sequence[int] | None = None
    ) -> Self:
        """A copy of some runs and frames, which shares no memory with the rest. Lazy stays lazy.

        Args:
            runs: The indices of the runs to keep; all by default.
            frames: The indices of the frames to keep; all by default.
        """
        rows = np.arange(len(self.parameters)) if runs is None else np.asarray(runs, int)
        columns = np.arange(len(self.times)) if frames is None else np.asarray(frames, int)
        values: Any = self.values
        values = values.select(rows, columns) if self.is_lazy else values[np.ix_(rows, columns)]
        return replace(
            self,
            parameters=self.parameters[rows],
            times=self.times[columns],
            values=values,
            estimated_error=None if self.estimated_error is None else self.estimated_error[rows],
            inputs=self.inputs and tuple(self.inputs[run] for run in rows),
        )

    def starts(self, frame: int = 0) -> Self:
        """The one frame of each run that a query may start from.

        For steady data, whose frame is the answer, these are zeros that take no memory.

        Args:
            frame: The index of that frame.
        """
        if self.steady:
            zero = np.zeros((), self.values.dtype)
            return replace(self, values=np.broadcast_to(zero, self.values.shape))
        return self.select(frames=[frame])

    @cached_property
    def digest(self) -> str:
        """A hash of everything that a method can see."""
        domain = self.domain
        labels = (
            self.parameter_names,
            self.field_names,
            self.parameter_periods,
            domain.axes,
            domain.periods,
        )
        digest = hashlib.sha256(repr((labels, domain.shape, self.values.shape)).encode())
        runs = chain.from_iterable(blocks(self.values))
        for array in chain((self.parameters, self.times, domain.points, domain.weights), runs):
            digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
        if self.steady:
            digest.update(b"steady")
        if self.free_starts:
            digest.update(b"free starts")
        if self.units:
            digest.update(repr(sorted(self.units.items())).encode())
        for signal in self.inputs:
            digest.update(repr((signal.names, signal.hold, len(signal.times))).encode())
            digest.update(signal.times.tobytes() + signal.values.tobytes())
        if self.series_names:
            digest.update(repr(self.series_names).encode())
        for name, region in domain.regions.items():
            digest.update(repr((name, region.kind, len(region.points))).encode())
            digest.update(np.r_[region.points, region.weights].tobytes())
        if cells := domain.cells:
            kinds = [(kind, numbers.shape) for kind, numbers in cells.blocks]
            digest.update(repr((kinds, bool(cells.centred))).encode())
            digest.update(cells.nodes.astype(float).tobytes())
            for _, numbers in cells.blocks:
                digest.update(numbers.astype(np.int64).tobytes())
        return digest.hexdigest()[:16]


def parameter_vector(value: ArrayLike | Mapping[str, float], names: Sequence[str]) -> np.ndarray:
    """Parameters (p,) from a number, a list in the order of `names`, or a mapping by name."""
    expected = ", ".join(names)
    given = len(value) if isinstance(value, Mapping) else np.size(value)
    if given and not names:
        raise InputError("got parameter values, but there are no parameters")
    if isinstance(value, Mapping):
        if set(value) != set(names):
            raise InputError(
                f"got the parameters {', '.join(value) or 'none'}, but expected: {expected}"
            )
        value = [value[name] for name in names]
    vector = np.atleast_1d(np.asarray(value, float))
    if vector.shape != (len(names),) or not np.isfinite(vector).all():
        got = f"the parameter values {vector.tolist()}" if given else "no parameter values (--mu)"
        raise InputError(f"got {got}, but expected a finite number for: {expected}")
    return vector
