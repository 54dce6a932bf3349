"""From a source to its pieces: each run's share of it, with the numbers that the source gives."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TypeVar

import numpy as np

from problems import names
from problems.errors import InputError
from problems.readers.inference.layout import Layout
from problems.readers.options import ImportOptions, is_parameter, pick_sample
from problems.readers.source import Array, Series, as_typed
from problems.split import PARTS

MAX_RUNS = 10**6

Item = TypeVar("Item")


@dataclass(frozen=True, eq=False)
class Piece:
    """Some or all frames of one run, in one source."""

    layout: Layout
    sample: Mapping[str, int]  # where it lies along the source's axes of runs
    numbers: Mapping[str, float]  # everything that might be a parameter
    declared: frozenset[str]  # those of them that the file or the user says are
    times: np.ndarray | None
    parameters: tuple[float, ...] = ()
    label: int = 0  # which tells apart the runs that have the same parameters
    part: str = ""  # of an official split
    signals: tuple[Series, ...] = ()

    @property
    def key(self) -> tuple[float, ...]:
        """What its run shares: the parameters to twelve digits, and the label."""
        return (*(float(f"{value:.12g}") for value in self.parameters), self.label)

    @property
    def words(self) -> dict[str, str]:
        """Its source's, and its own entries in the lists that have a text for each run."""
        source, counts = self.layout.source, self.layout.samples
        return dict(source.words) | {
            name: texts[index]
            for name, texts in source.labels.items()
            for role, index in self.sample.items()
            if len(texts) == counts[role]
            and not any(name in f.array.dims for f in self.layout.fields)
        }

    @property
    def known_times(self) -> np.ndarray:
        """The times, for the steps after they have been found."""
        assert self.times is not None
        return self.times

    def __str__(self) -> str:
        counts = self.layout.samples
        where = [f"{role} {index}" for role, index in self.sample.items() if counts[role] > 1]
        return ", ".join([str(self.layout.source), *where])


def split_runs(layout: Layout, options: ImportOptions) -> list[Piece]:
    """A piece for each run in a source."""
    count = math.prod(layout.samples.values())
    if count > MAX_RUNS:
        raise InputError(f"holds {count} runs; the limit is {MAX_RUNS}")
    along = {role: _vectors_along(layout, role, options) for role in layout.samples}
    samples = _samples(layout, options)
    times = _own_times(layout, options)
    source, rows = layout.source, layout.coordinates.own_times
    if rows is not None and list(layout.samples.values()) != [len(rows)]:
        raise InputError(f"there are {len(rows)} rows of times for {count} runs; see --time")
    shared = {**source.settings, **source.scalars, **_parameter_entries(layout, options)}

    pieces = []
    for sample in samples:
        own = {
            name: float(values[index])
            for role, index in sample.items()
            for name, values in along[role].items()
        }
        asked = [name for name in own if is_parameter(name, options)]
        usual = [
            name for name in own if not (names.is_bookkeeping(name) or names.is_numerics(name))
        ]
        declared = frozenset([*asked, *usual, *source.parameters])
        times = times if rows is None else rows[max(sample.values())]
        pieces.append(Piece(layout, sample, shared | own, declared, times, signals=source.signals))
    return pieces


def grouped(pieces: Iterable[Item], keys: Iterable[Hashable]) -> list[list[Item]]:
    """The pieces that share a key, in the order in which the keys first come."""
    groups: dict[Hashable, list[Item]] = {}
    for piece, key in zip(pieces, keys, strict=True):
        groups.setdefault(key, []).append(piece)
    return list(groups.values())


def all_times(pieces: Sequence[Piece]) -> np.ndarray:
    return np.unique(np.concatenate([piece.known_times for piece in pieces]))


def is_per_run(pieces: Sequence[Piece], values: Sequence[float]) -> bool:
    """Whether the pieces with each value lie side by side in time, rather than in a sequence."""
    spans = list(map(all_times, grouped(pieces, values)))
    starts, ends = [span[0] for span in spans], [span[-1] for span in spans]
    return bool(max(starts) < min(ends)) or len({*starts, *ends}) == 1


def find_rivals(pieces: Sequence[Piece]) -> tuple[Piece, Piece] | None:
    """Two pieces whose files, or folders of frames, cover the same span at different times."""
    files = [(piece.layout.source.path, piece.layout.source.group) for piece in pieces]
    counts, pairs = Counter(files), zip(files, pieces, strict=True)
    series = [file[0].parent if counts[file] == p.layout.frames == 1 else file for file, p in pairs]
    spans = [(own[0], all_times(own)) for own in grouped(pieces, series)]
    spans.sort(key=lambda span: span[1][0])
    for (one, early), (other, late) in pairwise(spans):
        shared = min(early[-1], late[-1]) - late[0]
        inside = [own[(own >= late[0]) & (own <= late[0] + shared)] for own in (early, late)]
        if shared > 0.6 * max(np.ptp(early), np.ptp(late)) and not _is_nested(*inside):
            return one, other
    return None


def are_runs(pieces: Sequence[Piece], keys: Iterable[Hashable]) -> bool:
    """Whether no pieces with the same key start together, or cover the same span."""
    for run in grouped(pieces, keys):
        starts = {(piece.layout.source.time_units, piece.known_times.min()) for piece in run}
        if len(starts) < len(run) or find_rivals(run):
            return False
    return True


def labelled(pieces: Sequence[Piece], spare: Iterable[Sequence[float]], least: int) -> list[Piece]:
    """Label each run, by the first thing that tells at least so many apart.

    That is the parameters, some spare number with a value for each piece, the folder or the file.
    """
    sources = [piece.layout.source for piece in pieces]
    folders = [source.path.absolute().parent for source in sources]
    files = [(source.path.absolute(), source.group) for source in sources]
    numbers = [own for own in spare if is_per_run(pieces, own)]
    known = [(piece.key, piece.part and PARTS.index(piece.part)) for piece in pieces]
    samples = [tuple(piece.sample.values()) for piece in pieces]
    choices: list[Sequence] = [[], *([each] for each in numbers), [folders], numbers, [files]]
    for columns in choices:
        keys = list(zip(known, *columns, samples, strict=True))
        if len(set(keys)) >= least and are_runs(pieces, keys):
            break
    labels = {key: label for label, key in enumerate(sorted(set(keys)))}
    return [replace(piece, label=labels[key]) for piece, key in zip(pieces, keys, strict=True)]


def _is_nested(one: np.ndarray, other: np.ndarray) -> bool:
    few, many = sorted((one.astype(np.float32), other.astype(np.float32)), key=len)
    return bool(np.isin(few, many).all())


def _samples(layout: Layout, options: ImportOptions) -> list[dict[str, int]]:
    """Where each run, or the one that --sample picks, lies along the axes of runs."""
    places = np.ndindex(*layout.samples.values())
    samples = [dict(zip(layout.samples, place, strict=True)) for place in places]
    # Of numbered groups, --sample has picked one already.
    return samples if layout.source.group else pick_sample(samples, options)


def _own_times(layout: Layout, options: ImportOptions) -> np.ndarray | None:
    if layout.coordinates.time is not None:
        return as_typed(layout.coordinates.time.read()).ravel()
    scalars = layout.source.scalars
    given = names.matching(options.time, scalars) if options.time else []
    free = [name for name in scalars if not names.matching(name, options.parameters)]
    usual = [] if options.time else sorted(filter(names.is_time, free), key=names.time_rank)
    known = given or usual or [name for name in ("time",) if name in scalars]
    return np.array([scalars[known[0]]]) if known and layout.frames == 1 else None


def _parameter_entries(layout: Layout, options: ImportOptions) -> dict[str, float]:
    """The entries of a single run's vector of parameters, as mu_0, mu_1 and so on."""
    if layout.samples:
        return {}
    entries = {}
    for name, array in layout.source.arrays.items():
        is_short_vector = array.is_vector and 1 < array.size <= 16
        if is_short_vector and not any(array.dims) and is_parameter(name, options):
            for index, value in enumerate(as_typed(array.read()).ravel().tolist()):
                entries[f"{names.clean(name)}_{index}"] = value
    return entries


def _vectors_along(layout: Layout, role: str, options: ImportOptions) -> dict[str, np.ndarray]:
    """The variables that have a value for each entry of an axis of runs."""
    count, labels = layout.samples[role], _labels_of(layout, role)
    taken = {*layout.coordinates.used, *(field.name for field in layout.fields)}
    found = {}
    for name, array in layout.source.arrays.items():
        is_known = is_parameter(name, options)
        if name in taken:
            continue
        if array.is_vector and array.size == count:
            is_labelled = name == role or not labels.isdisjoint(array.dims)
            has_no_other_axis = not any(array.dims) and len(layout.samples) == 1
            if is_labelled or has_no_other_axis:
                found[names.clean(name)] = as_typed(array.read()).ravel()
        elif is_known:
            for index, vector in enumerate(_matrix_vectors(array, count, labels)):
                found[f"{names.clean(name)}_{index}"] = vector
    return found


def _labels_of(layout: Layout, role: str) -> set[str]:
    """What the file may call the axis with this role."""
    labels = {role}
    for own in layout.fields:
        for label, factors in zip(own.array.dims, own.axes, strict=False):
            if label is not None and factors[0][0] == role:
                labels.add(label)
    return labels


def _matrix_vectors(array: Array, count: int, labels: set[str]) -> list[np.ndarray]:
    """A vector for each parameter, if the array is a matrix with a row or a column for each run."""
    if len(array.shape) != 2 or count not in array.shape or array.size > 64 * count:
        return []
    matrix = as_typed(array.read())
    has_row_per_run = array.shape[0] == count and labels.isdisjoint(array.dims[1:])
    return list(matrix.T if has_row_per_run else matrix)
