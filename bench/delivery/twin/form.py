"""A linear model at given parameters, cut down to its named inputs and outputs."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from methods.answers import on_device
from methods.contract import Model, Query
from methods.estimation.estimate import describe_run
from methods.origin import signals_start
from methods.ranges import input_values
from methods.state_space import StateSpace
from methods.surrogate import Surrogate
from problems.errors import InputError
from problems.expressions.forms import Form
from problems.outputs import Quantity, beside_series, series_of
from problems.signals import Signal
from problems.trajectories import Trajectories
from problems.units import seconds_in

MOST_FIELDS = 100  # values of a frame that become outputs unasked
MOST_PROBES = 16_000  # values at the points that are asked for


@dataclass(frozen=True, eq=False)
class Twin:
    """What an FMU or a file of matrices holds. Its times are in seconds, if their unit is known.

    Attributes:
        system: The dynamics. Its own outputs are not used.
        starting: How the first state (r, q) follows the first u - u0. It is zero unless the
            solver wrote no frame at its start: see `methods.origin`.
        inputs: The lowest and the highest training value of each input, by name.
        outputs: Each output by name, as a function of the state followed by u - u0.
        units: The units that are known, by name.
        times: The time of the first state, and the training times.
        earliest: When the training runs began, which may be a step before the first state.
        description: A line on where it comes from.
    """

    system: StateSpace
    starting: np.ndarray
    inputs: Mapping[str, tuple[float, float]]
    outputs: Mapping[str, Form]
    units: Mapping[str, str]
    times: np.ndarray
    earliest: float
    description: str


class Source:
    """A model with the parameters and the outputs of one export."""

    def __init__(
        self,
        surrogate: Surrogate,
        mu: ArrayLike | Mapping[str, float],
        quantities: Sequence[str],
        points: ArrayLike | None,
        initial: ArrayLike | None,
    ) -> None:
        frames = surrogate.first_frames
        if not frames.inputs:
            raise InputError(
                "an FMU or a .mat file is driven by input signals, and this model has none; "
                "export it as .onnx, or import its runs with --inputs"
            )
        self.surrogate, self.frames = surrogate, frames
        self.points, self.initial = points, initial
        # This warns once, for all that follows.
        self.query = surrogate.query(mu, surrogate.times[:2], points, initial, frames.inputs[0])
        self.times = np.union1d(self.query.start_time, surrogate.times)
        texts = [surrogate.quantity(each).text for each in quantities or surrogate.quantities]
        self.quantities = [
            *map(surrogate.quantity, beside_series(texts, frames)),
            *series_of(frames),
        ]
        has_probes = points is not None or not self.quantities
        self.probes = (
            _probes(frames, self.query.where.size, points is not None) if has_probes else {}
        )
        _check_names([*frames.input_names, *(each.name for each in self.quantities), *self.probes])
        known = input_values(frames.inputs, *self.times[[0, -1]])
        ends = zip(known.min(0).tolist(), known.max(0).tolist(), strict=True)
        self.ranges = dict(zip(frames.input_names, ends, strict=True))
        self._first_inputs = frames.inputs[0].at(self.times[0], before=True)[0]
        self.seconds = seconds_in(frames.units.get("time", "")) or 1.0

    def twin(self) -> Twin:
        system, outputs = self._system(self.query), {}
        if self.quantities:
            is_whole = self.points is None
            whole = (
                system if is_whole else self._system(replace(self.query, where=self.frames.domain))
            )
            outputs = {each.name: self._form(each, whole) for each in self.quantities}
        for name, row in self.probes.items():
            outputs[name] = Form(system.y0[[row]], np.hstack([system.C[[row]], system.D[[row]]]))
        units = {name: self.frames.units.get(name, "") for name in self.ranges}
        units |= {each.name: each.unit for each in self.quantities}
        fields = self.frames.field_names
        for name, row in self.probes.items():
            units[name] = self.frames.units.get(fields[row % len(fields)], "")
        place = describe_run(self.frames.parameter_names, self.query.parameters)
        starting, began = self._starting(system), signals_start(self.frames, self.surrogate.times)
        x0 = system.x0 + starting @ (system.u0 - self._first_inputs)
        twin = Twin(
            replace(system, A=system.A / self.seconds, B=system.B / self.seconds, x0=x0),
            starting,
            self.ranges,
            outputs,
            {name: unit for name, unit in units.items() if unit},
            self.times * self.seconds,
            self.seconds * (self.times[0] if self.query.custom_initial else began),
            f"A linear model by {self.surrogate.method}" + (place and f", at {place}"),
        )
        return _without_idle_inputs(twin)

    def response(self, signal: Signal) -> tuple[np.ndarray, np.ndarray]:
        """Return the model's outputs (k, s) at a signal's times, and their rounding errors (s,)."""
        mu, columns = self.query.parameters, []

        def frames_at(points: ArrayLike | None) -> list[np.ndarray]:
            with warnings.catch_warnings(action="ignore"):
                run = self.surrogate.predict(mu, signal.times, points, self.initial, signal)
            return [run.values[0].astype(float), _disturbed(run.values[0])]

        if self.quantities:
            both = frames_at(None)
            columns += [[each(frames, mu)[:, None] for frames in both] for each in self.quantities]
        if self.probes:
            rows, both = list(self.probes.values()), frames_at(self.points)
            columns += [[frames.reshape(len(frames), -1)[:, rows] for frames in both]]
        exact, disturbed = np.concatenate(columns, axis=-1)
        return exact, np.abs(disturbed - exact).max(axis=0)

    def _starting(self, system: StateSpace) -> np.ndarray:
        """Return how the first state follows the first inputs, by moving each in turn."""
        starting, query, times = np.zeros(system.B.shape), self.query, self.times[[0, -1]]
        for column, (low, high) in enumerate(self.ranges.values()):
            levels = self._first_inputs + (high - low) * np.eye(len(self.ranges))[column]
            signal = Signal(tuple(self.ranges), times, np.array([levels, levels]), "step")
            with warnings.catch_warnings(action="ignore"):
                moved = self.surrogate.query(query.parameters, times, None, self.initial, signal)
            if not np.array_equal(moved.initial, query.initial):
                x0 = self._system(replace(query, initial=moved.initial)).x0
                starting[:, column] = (x0 - system.x0) / (high - low)
        return starting

    def _system(self, query: Query) -> StateSpace:
        model = self.surrogate.model
        with on_device(model):
            system = model.state_space(query) if isinstance(model, Model) else None
        if system is None:
            raise InputError(
                f"this {self.surrogate.method} model is not linear in its inputs, and only a "
                "linear one can be exported; fit one, as with dmdc, or use `rombench predict`"
            )
        return system

    def _form(self, quantity: Quantity, system: StateSpace) -> Form:
        shape = self.frames.values.shape[2:]
        directions = np.hstack([system.C, system.D]).T.reshape(-1, *shape)
        form = quantity.form(system.y0.reshape(shape), directions, self.query.parameters)
        if form is None:
            raise InputError(
                f"quantity {quantity.name} is neither linear in the fields, nor a max or a min of "
                "something that is; export its linear parts with --quantity, and combine them "
                "where they are used"
            )
        return form


def _disturbed(frames: np.ndarray) -> np.ndarray:
    """Add errors of the size that rounding may cause: of one sign at first, and then at random."""
    sizes = max(4 * np.finfo(frames.dtype).eps, 1e-12) * np.abs(frames).max(axis=(0, 1))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], frames.shape)
    signs[0] = 1
    return frames + sizes * signs


def _probes(frames: Trajectories, points: int, are_asked: bool) -> dict[str, int]:
    """Name each field at each point as `predict` does, with its place in a flattened frame."""
    fields = frames.field_names[frames.in_space]
    if points * len(fields) > (MOST_PROBES if are_asked else MOST_FIELDS):
        raise InputError(
            f"{points * len(fields):,} values of the fields are too many outputs; name some with "
            f"--quantity, such as 'average=mean({fields[0]})', or give a few --points"
        )
    is_numbered = are_asked or points > 1
    return {
        f"{field}@{point + 1}" if is_numbered else field: point * len(frames.field_names) + index
        for index, field in enumerate(fields)
        for point in range(points)
    }


def _check_names(names: Sequence[str]) -> None:
    taken = {"time"}
    for name in names:
        if name in taken or not name.isprintable():
            raise InputError(
                f"each input and output needs a printable name of its own, other than time; "
                f"rename {name!r}"
            )
        taken.add(name)


def _without_idle_inputs(twin: Twin) -> Twin:
    """Leave out the inputs that never varied in training, where the model knows no effect."""
    system, states = twin.system, len(twin.system.x0)
    effects = np.vstack([system.B, system.D]).any(axis=0)
    is_kept = effects | np.array([low < high for low, high in twin.inputs.values()])
    inputs = dict(twin.inputs)
    for name in np.array(list(inputs))[~is_kept].tolist():
        warnings.warn(
            f"{name} is {inputs.pop(name)[0]:g} in all training runs, so the export holds for "
            "that value alone, and has no such input",
            stacklevel=2,
        )
    if not inputs:
        raise InputError("no input varied in this model's training runs; fit it on runs that do")
    columns = np.r_[np.ones(states, bool), is_kept]
    return replace(
        twin,
        system=replace(
            system, B=system.B[:, is_kept], D=system.D[:, is_kept], u0=system.u0[is_kept]
        ),
        starting=twin.starting[:, is_kept],
        inputs=inputs,
        outputs={
            name: replace(form, slopes=form.slopes[:, columns])
            for name, form in twin.outputs.items()
        },
    )
