"""Which runs and frames a method trains on, and which it is scored on."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from problems.errors import InputError
from problems.trajectories import Trajectories, parameter_vector

Value = ArrayLike | Mapping[str, float]

SPLITS = ("default", "extrapolate", "forecast", "windows")
PARTS = ("train", "valid", "test")  # of an official split
PART_VARIABLE = "rombench_part"  # which holds each run's in a dataset file
WINDOW = 20  # frames, as in DINo (Yin et al., ICLR 2023)
SHORTEST_WINDOW = 4  # whose first half still shows a step in time
# Relative; wide enough for float32 files and for values printed with six digits.
MATCH_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Split:
    """Indices into Trajectories.

    Attributes:
        name: The kind of split, such as `"forecast"`.
        train_runs: The runs that a method sees.
        train_frames: The frames of them that it sees.
        test_runs: The runs that it is scored on.
        test_frames: The frames of them that are scored.
        start_frame: The frame that queries start from, which is never scored. Steady data starts
            from none, and its one frame is scored.
    """

    name: str
    train_runs: tuple[int, ...]
    train_frames: tuple[int, ...]
    test_runs: tuple[int, ...]
    test_frames: tuple[int, ...]
    start_frame: int = 0

    def training(self, data: Trajectories) -> Trajectories:
        """A copy of what a method may see.

        Args:
            data: The runs that were split.
        """
        return data.select(self.train_runs, self.train_frames)

    def testing(self, data: Trajectories) -> Trajectories:
        """A copy of the test runs: the frame that queries start from, then the scored frames.

        Args:
            data: The runs that were split.
        """
        given = () if data.steady else (self.start_frame,)
        return data.select(self.test_runs, (*given, *self.test_frames))

    def indices(self) -> dict[str, Any]:
        """What a record keeps of it."""
        return {own.name: getattr(self, own.name) for own in fields(self) if own.compare}

    def describe(self, data: Trajectories) -> str:
        """One line on what is held out.

        Args:
            data: The runs that were split.
        """
        if self.test_runs == self.train_runs:
            times = data.times[list(self.test_frames)]
            which = "the last frames" if self.start_frame else "frames between the training ones"
            return (
                f"held out: {which}, {len(times)} of {len(data.times)}, "
                f"from t = {times[0]:g} to {times[-1]:g}"
            )
        names = ", ".join(data.parameter_names)
        values = _listed(data.parameters[list(self.test_runs)])
        which = f"{names} = {values}"
        if not data.is_parametric:
            which = f"{_numbered(self.test_runs)}, counted from 0"
        return f"{len(self.train_runs)} training runs; held out: {which}"


@dataclass(frozen=True)
class OfficialSplit(Split):
    """The split that came with a dataset. Its test runs may go on after the others end.

    Attributes:
        valid_runs: The runs for tuning, which are neither trained nor tested on.
        longer: The test runs with all their frames, if they have more than the dataset.
    """

    valid_runs: tuple[int, ...] = field(default=(), compare=False)
    longer: Trajectories | None = field(default=None, compare=False, repr=False)

    @classmethod
    def of(cls, data: Trajectories, parts: Sequence[str], frames: Sequence[int]) -> Self:
        """From each run's part and number of frames. Without test runs, the valid ones are."""
        train, valid, test = (
            tuple(np.flatnonzero(np.array(parts) == own).tolist()) for own in PARTS
        )
        valid, test = (valid, test) if test else ((), valid)
        seen, scored = range(min(frames)), range(min(frames[run] for run in test))
        longer = data.select(test, scored) if len(scored) > len(seen) else None
        later = tuple(scored if data.steady else scored[1:])
        return cls("default", train, tuple(seen), test, later, valid_runs=valid, longer=longer)

    def in_memory(self) -> Self:
        """The same, with the longer runs read from their file."""
        return replace(self, longer=self.longer and self.longer.in_memory())

    def testing(self, data: Trajectories) -> Trajectories:
        return self.longer.select() if self.longer else super().testing(data)

    def indices(self) -> dict[str, Any]:
        """The dataset's own digest does not cover the later frames."""
        return super().indices() | ({"test_digest": self.longer.digest} if self.longer else {})

    def describe(self, data: Trajectories) -> str:
        end = f", up to t = {self.longer.times[-1]:g}" if self.longer else ""
        return f"{super().describe(data)}{end}, as the dataset's own split has it"


@dataclass(frozen=True)
class WindowSplit(Split):
    """Runs cut into windows, each of which counts as a run that begins at the data's first time.

    A method trains on the first half of each training window, and forecasts each test window from
    its first frame. A window keeps the parameters of its run.

    Attributes:
        window: The frames in each, an even number.
    """

    window: int = WINDOW

    def training(self, data: Trajectories) -> Trajectories:
        return self._cut(data, self.train_runs, self.train_frames, self.window // 2)

    def testing(self, data: Trajectories) -> Trajectories:
        return self._cut(data, self.test_runs, self.test_frames, self.window)

    def describe(self, data: Trajectories) -> str:
        trained = len(self.train_runs) * len(self._firsts(self.train_frames))
        tested = len(self.test_runs) * len(self._firsts(self.test_frames))
        runs = super().describe(data) if self.test_runs != self.train_runs else "one run"
        half = self.window // 2
        return f"{runs}; windows of {half} + {half} frames, {trained} to train and {tested} to test"

    def _firsts(self, frames: Sequence[int]) -> np.ndarray:
        return np.unique(np.array(frames) // self.window) * self.window

    def _cut(
        self, data: Trajectories, runs: Sequence[int], frames: Sequence[int], length: int
    ) -> Trajectories:
        firsts = self._firsts(frames)
        chosen = data.select(runs, _frames_from(firsts, range(length))).in_memory()
        delays = data.times[0] - data.times[firsts]
        return replace(
            chosen,
            parameters=chosen.parameters.repeat(len(firsts), axis=0),
            times=data.times[:length],
            values=chosen.values.reshape(-1, length, *chosen.values.shape[2:]),
            free_starts=True,
            estimated_error=None,
            inputs=tuple(each.shifted(delay) for each in chosen.inputs for delay in delays),
        )


def make_split(data: Trajectories, name: str = "default", test: Sequence[Value] = ()) -> Split:
    """Choose what to train on and what to hold out.

    Args:
        data: The runs to split.
        name: `"default"` holds out about a fifth of the runs, inside the range of the others, or
            every fifth frame of a single run. `"extrapolate"` holds out the outermost runs, and
            `"forecast"` the last fifth of the frames. `"windows"` cuts the runs of the default
            split into windows of 20 frames, and `"windows:40"` into windows of 40. A single run
            with inputs is split as for a forecast by default.
        test: The parameter values of the runs to hold out, in place of the default choice.

    Raises:
        InputError: If a test value matches no run, or the data is too small for the split.
    """
    check_split(name, test)
    frames = len(data.times)
    if frames < 2 and not data.steady:
        raise InputError(
            "the data has one frame only; a comparison needs at least two times, "
            "or steady runs, as from `rombench import --steady`"
        )
    if data.steady and (name == "forecast" or is_windows(name) or len(data.parameters) == 1):
        raise InputError(
            "steady data has no later frames to hold out; "
            "it needs several runs, and a split that holds out some of them"
        )
    if is_windows(name):
        return in_windows(make_split(data, test=test), data, name)
    if len(test):
        runs = [find_run(data, value) for value in test]
        if not data.is_parametric:  # several may share a parameter value
            alike = (data.parameters[:, None] == data.parameters[runs]).all(axis=-1)
            runs = np.flatnonzero(alike.any(axis=1)).tolist()
        return _hold_out_runs(data, name, runs)
    if name == "extrapolate":
        return _hold_out_runs(data, name, _outer_runs(data))
    if name == "forecast" or len(data.inputs) == 1:
        return _hold_out_frames(data, "forecast", range(frames - max(frames // 5, 1), frames))
    if len(data.parameters) == 1:
        inner = range(1, frames - 1)  # the last frame stays in training, so that this interpolates
        return _hold_out_frames(data, name, inner[3::5] or inner[-1:])
    return _hold_out_runs(data, name, _inner_runs(data))


def check_split(name: str, test: Sequence[Value]) -> None:
    if is_windows(name):
        _window_of(name)
    elif name not in SPLITS:
        raise InputError(f"unknown split {name!r}; the splits are {', '.join(SPLITS)}")
    elif len(test) and name != "default":
        raise InputError(
            f"test values choose the runs of the default split; leave them out with split {name}"
        )


def is_windows(name: str) -> bool:
    return name.partition(":")[0] == "windows"


def in_windows(split: Split, data: Trajectories, name: str) -> WindowSplit:
    """The runs of `split`, cut as `name` says. Of a single run, the last windows are held out."""
    is_single, frames = split.train_runs == split.test_runs, len(data.times)
    longest = frames // (1 + is_single) // 2 * 2
    window = _window_of(name) or max(min(WINDOW, longest), SHORTEST_WINDOW)
    if window > longest:
        raise InputError(
            f"split {name} needs {window * (1 + is_single)} frames a run, and the data has {frames}"
        )
    trained = tested = np.arange(frames // window) * window
    gaps = np.diff(data.times[trained[:, None] + np.arange(window)])
    if not np.allclose(gaps, gaps[0], rtol=1e-3, atol=0):
        raise InputError(
            f"split {name} needs the same time steps in every window, and the data's are uneven"
        )
    if is_single:
        trained, tested = np.split(trained, [-max(len(trained) // 5, 1)])
    seen, scored = _frames_from(trained, range(window // 2)), _frames_from(tested, range(1, window))
    return WindowSplit(name, split.train_runs, seen, split.test_runs, scored, window=window)


def _window_of(name: str) -> int | None:
    """The length that a name such as `windows:40` gives."""
    _, colon, length = name.partition(":")
    if not colon:
        return None
    if not re.fullmatch(r"[0-9]{0,8}[02468]", length) or int(length) < SHORTEST_WINDOW:
        raise InputError(
            f"split {name!r}: a window has an even number of frames, at least {SHORTEST_WINDOW}, "
            "as in windows:40"
        )
    return int(length)


def _frames_from(firsts: np.ndarray, offsets: range) -> tuple[int, ...]:
    return tuple(np.add.outer(firsts, offsets).ravel().tolist())


def find_run(data: Trajectories, value: Value) -> int:
    """The run whose parameters match `value` up to rounding."""
    names = data.parameter_names
    wanted = parameter_vector(value, names)
    distance = np.abs(data.parameters - wanted)
    tolerance = MATCH_TOLERANCE * np.abs(data.parameters) + 1e-12 * np.ptp(data.parameters, axis=0)
    matches = np.flatnonzero((distance <= tolerance).all(axis=1))
    if not matches.size:
        raise InputError(
            f"no run has {', '.join(names)} = {_listed([wanted])}; "
            f"the runs are {_listed(data.parameters)}"
        )
    return int(matches[distance[matches].sum(axis=1).argmin()])


def _hold_out_runs(data: Trajectories, name: str, held_out: Iterable[int]) -> Split:
    test = tuple(sorted({int(run) for run in held_out}))
    train = tuple(run for run in range(len(data.parameters)) if run not in test)
    if not train or not test:
        raise InputError(
            f"split {name} leaves no run to train on: the data has {len(data.parameters)}"
        )
    frames = tuple(range(len(data.times)))
    return Split(name, train, frames, test, frames if data.steady else frames[1:])


def _hold_out_frames(data: Trajectories, name: str, test: range) -> Split:
    if not test:
        raise InputError("a single run needs at least three frames, so that one can be held out")
    runs = tuple(range(len(data.parameters)))
    train = tuple(frame for frame in range(len(data.times)) if frame not in test)
    return Split(name, runs, train, runs, tuple(test), train[-1] if name == "forecast" else 0)


def _bounded_parameters(data: Trajectories) -> np.ndarray:
    """The columns that have an inside and an outside: those that vary and are not periodic."""
    bounded = [name not in data.parameter_periods for name in data.parameter_names]
    return data.parameters[:, np.array(bounded, bool) & (np.ptp(data.parameters, axis=0) > 0)]


def _outer_runs(data: Trajectories) -> list[int]:
    """The runs at either end of the parameter that takes the most values."""
    column = max(
        _bounded_parameters(data).T, key=lambda values: len(set(values)), default=np.zeros(0)
    )
    if len(set(column)) < 3:
        raise InputError("split extrapolate needs a parameter that takes at least three values")
    return np.flatnonzero((column == column.min()) | (column == column.max())).tolist()


def _inner_runs(data: Trajectories) -> list[int]:
    """About a fifth of the runs, evenly spread, and as far as can be inside the others' range."""
    values = _bounded_parameters(data)
    order = np.lexsort(data.parameters.T[::-1]) if data.parameter_names else np.arange(len(values))
    on_edge = (values == values.min(axis=0)) | (values == values.max(axis=0))
    edges = on_edge.sum(axis=1)[order]
    inner = order[edges == edges.min()]
    count = min(max(round(len(order) / 5), 1), len(inner))
    middles = (np.arange(count) + 0.5) * len(inner) / count
    return inner[middles.astype(int)].tolist()


def _numbered(runs: Sequence[int]) -> str:
    if len(runs) > 2 and runs[-1] - runs[0] == len(runs) - 1:
        return f"runs {runs[0]} to {runs[-1]}"
    return f"run{'s' * (len(runs) > 1)} {_listed(np.array(runs)[:, None])}"


def _listed(rows: Iterable[np.ndarray], limit: int = 20) -> str:
    texts = [",".join(f"{value:g}" for value in row) for row in rows]
    return "; ".join(texts[:limit] + ["..."] * (len(texts) > limit))
