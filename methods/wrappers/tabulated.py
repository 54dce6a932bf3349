"""`tabulated:of=NAME`: a method's corrected model, evaluated once at many parameter values."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from methods.answers import answers
from methods.batch import BatchModel, Recent, Start, stacked
from methods.contract import Context, Method, Model, Physics, Query
from methods.field_scaling import FieldScales
from methods.linear.interp import InterpolatedRuns
from methods.linear.interpolant import Interpolant
from methods.linear.latent_table import LatentTable
from methods.linear.lattice import FEWEST_NODES, Lattice
from methods.linear.sampled import Sampled, combine
from methods.linear.samples import Samples, Yardstick
from methods.options import Positive
from methods.origin import origin_of
from methods.scaling import ParameterScaling
from methods.wrappers.corrected import Corrected, CorrectedModel
from methods.wrappers.wrapper import WrappedModel, Wrapper
from problems.domain import Domain
from problems.memory import fits_easily
from problems.problem import Answer
from problems.trajectories import Trajectories

Reader = Callable[[Sequence[float]], np.ndarray]  # from positions in a lattice to values (k, n, c)

CHECKS = 8  # places between the nodes at which a table is compared with its source
FINEST = 3e-6  # of the fields' variation; below it, modes would be spent on float32's noise
TRUNCATION = 1 / 3  # the share of the tolerance that compressing may cost
MOST_NODES = 32  # for each training run and varying parameter


@dataclass(frozen=True)
class Tabulated(Wrapper):
    """A corrected model as a table, so that a query reads four neighbours for each parameter.

    Attributes:
        slack: The nodes are refined until the table differs from the model, between them, by less
            than this share of the model's own expected error.
        megabytes: The largest table. Refinement stops there, and larger data is declined.
    """

    slack: Positive = 0.3
    megabytes: Positive = 1000

    @classmethod
    def around(cls, inner: type[Method], name: str) -> type[Method]:
        is_corrected = issubclass(inner, Corrected)
        return super().around(inner if is_corrected else Corrected.around(inner, name), name)

    def decline(self, data: Trajectories, equation: Physics) -> str | None:
        if reason := super().decline(data, equation):
            return reason
        count = len(ParameterScaling.of(data).varying)
        if not 1 <= count <= 2:
            return f"its table covers one or two varying parameters, and this data has {count}"
        least = 4e-6 * FEWEST_NODES**count * math.prod(data.values.shape[1:])
        if least > self.megabytes:
            return f"its smallest table takes {least:,.3g} MB, above megabytes={self.megabytes:g}"
        return None

    def fit(self, data: Trajectories, equation: Physics, context: Context) -> Model:
        source = self.wrapped_model(data, equation, context)
        assert isinstance(source, CorrectedModel)
        scales = FieldScales.of(data, bounded=False)
        tolerance, lattice = max(self.slack * source.expected_error, FINEST), Lattice.over(data)
        samples = Samples(Yardstick.of(data.values, scales.varies), TRUNCATION * tolerance)
        most = MOST_NODES * len(data.values) * len(lattice.axes)
        predictions = _Predictions(source, data, samples, lambda done: context.progress(done, most))
        axis, before = 0, math.inf  # the axis that was refined last, and its error until then
        while True:
            errors = [predictions.error(lattice, each) for each in range(len(lattice.axes))]
            error = math.hypot(*errors)
            # No table follows the noise of adaptive time steps. A coarse one may stall without it.
            is_dense = math.prod(lattice.shape) > most / 8
            is_noise = is_dense and before / 2 < errors[axis] and error < 2 * source.expected_error
            axis, before = int(np.argmax(errors)), max(errors)
            finer = lattice.refined(axis)
            count = math.prod(finer.shape)
            size = samples.modes.size + count * len(data.times) * len(samples.modes)
            if error <= tolerance or is_noise or count > most or 4e-6 * size > self.megabytes:
                break
            lattice = finer
        offset = None if scales.dtype == np.float32 else scales.mean
        states, modes = samples.compacted(offset)
        return TabulatedModel(
            replace(source, correction=_compressed(source.correction, scales, tolerance)),
            lattice,
            states[predictions.nodes(lattice)],
            data.times,
            data.domain,
            offset,
            modes,
            self.megabytes,
            error if error > tolerance else None,
        )


@dataclass(frozen=True, eq=False)
class TabulatedModel(WrappedModel):
    """The table answers inside its range, at training times and points, and its source elsewhere.

    Attributes:
        lattice: The table's parameter values.
        values: The table: the amounts (*nodes, times, r) of the modes; without modes, the fields.
        times: Its times.
        domain: Its points.
        offset: What is added to each of its fields (c,), if their float32 could not hold that.
        modes: The fields (r, n, c) that it is made of.
        megabytes: Up to this size it is multiplied out in memory, where it is quicker to read.
        shortfall: How far it is from its source, if it could not be refined enough.
    """

    lattice: Lattice
    values: np.ndarray
    times: np.ndarray
    domain: Domain
    offset: np.ndarray | None = None
    modes: np.ndarray | None = None
    megabytes: float = 0.0
    shortfall: float | None = None

    @property
    def parameter_count(self) -> int:
        modes = 0 if self.modes is None else self.modes.size
        return self.values.size + modes + self.source.parameter_count

    @property
    def remark(self) -> str | None:
        if self.shortfall is None:
            return None
        return f"its table stops at {self.shortfall:.1e} from the model, in centered error"

    def predict(self, query: Query) -> np.ndarray:
        read, positions = self._reader(query), self.lattice.positions(query.parameters)
        if read is None or positions is None:
            return self.source.predict(query)
        return read(positions) if self.offset is None else read(positions) + self.offset

    def predict_batch(self, queries: Sequence[Query]) -> np.ndarray:
        if self._reader(queries[0]) is None:
            return self.source.predict_batch(queries)
        return stacked([self.predict(query) for query in queries])

    def _reader(self, query: Query) -> Reader | None:
        if self.steps_from(query):
            return None
        key, times, where = (query.times.tobytes(), query.where), query.times, query.where
        return self._readers.get(key, lambda: [self._prepare(times, where)])[0]

    def _prepare(self, times: np.ndarray, where: Domain) -> Reader | None:
        frames = _among(times[:, None], self.times[:, None])
        points = _among(where.points, self.domain.points)
        if frames is None or points is None or len(points) > self.domain.size:
            return None
        lattice = self.lattice
        table = _taken(self.values, frames, len(lattice.axes))
        if self.modes is None:
            return partial(lattice.read, _taken(table, points, -2))
        modes = _taken(self.modes, points, -2)
        size = table[..., 0].nbytes * modes[0].size
        is_quicker = len(modes) > 4 ** len(lattice.axes)
        if is_quicker and size <= 1e6 * self.megabytes and fits_easily(size):
            return partial(lattice.read, combine(table, modes))
        return lambda positions: combine(lattice.read(table, positions), modes)

    @cached_property
    def _readers(self) -> Recent[list[Reader | None]]:  # in a list, so that None is remembered too
        return Recent()


@dataclass(frozen=True, eq=False)
class ReducedRuns(BatchModel):
    """Interpolated runs, as the amounts of some modes."""

    table: LatentTable
    modes: Sampled

    @property
    def parameter_count(self) -> int:
        return self.table.controls.size + self.modes.values.size

    def prepare(self, times: np.ndarray, where: Domain, start: Start) -> Answer:
        states = self.table.prepare(times)
        return lambda parameters: self.modes.combine(states(parameters), where)


class _Predictions:
    """A model's predictions as samples. A place that was checked may become a node."""

    def __init__(
        self, model: Model, data: Trajectories, samples: Samples, report: Callable[[int], None]
    ) -> None:
        self.model, self.data, self.samples, self.report = model, data, samples, report
        self.origin = origin_of(model, data.starts(), data.times)
        self.known: dict[bytes, int] = {}

    def nodes(self, lattice: Lattice) -> np.ndarray:
        """The index of each node's sample."""
        nodes = [self._index(lattice.parameters(node)) for node in np.ndindex(lattice.shape)]
        return np.reshape(nodes, lattice.shape)

    def error(self, lattice: Lattice, axis: int) -> float:
        """The root mean square of a table's centred errors, midway between the nodes of an axis."""
        nodes, places = self.nodes(lattice), list(lattice.midpoints(axis, CHECKS))
        checks = [self._index(lattice.parameters(place)) for place in places]
        states = self.samples.states("lower megabytes, or raise slack")
        table = states[nodes]
        errors = [
            np.linalg.norm(lattice.read(table, place) - states[check])
            / max(float(np.linalg.norm(states[check])), self.samples.sizes[check])
            for place, check in zip(places, checks, strict=True)
        ]
        return float(np.sqrt(np.mean(np.square(errors))))

    def _index(self, mu: np.ndarray) -> int:
        if (key := mu.tobytes()) not in self.known:
            data, origin = self.data, self.origin
            query = Query(mu, origin.time, origin.state(mu, None), data.times, data.domain)
            self.samples.add(answers(self.model, [query], data.parameter_names)[0])
            self.known[key] = len(self.known)
            self.report(len(self.known))
        return self.known[key]


def _compressed(correction: Model | None, scales: FieldScales, tolerance: float) -> Model | None:
    """Return a correction in as few modes as the table's tolerance allows."""
    if not isinstance(correction, InterpolatedRuns):
        return correction
    assert isinstance(correction.interpolant, Interpolant)
    runs = correction.runs
    yardstick = Yardstick.of(runs.values, scales.varies)
    size = np.sqrt(np.mean((yardstick.scales * scales.factor)[scales.varies] ** 2))
    samples = Samples(yardstick, min(tolerance / size, 0.5))
    for run in runs.values:
        samples.add(run)
    states, modes = samples.compacted(None if correction.offset is None else -correction.offset)
    table = LatentTable.fit(correction.times, states, correction.interpolant)
    return ReducedRuns(table, Sampled(modes, runs.domain))


def _taken(values: np.ndarray, chosen: np.ndarray, axis: int) -> np.ndarray:
    is_all = np.array_equal(chosen, np.arange(values.shape[axis]))
    return values if is_all else values.take(chosen, axis)


def _among(wanted: np.ndarray, known: np.ndarray) -> np.ndarray | None:
    """The index of each wanted row among the known ones, if they all are there."""
    from scipy.spatial import KDTree

    if np.array_equal(wanted, known):
        return np.arange(len(known))
    sizes = np.where(np.ptp(known, axis=0) > 0, np.ptp(known, axis=0), 1.0)
    distances, indices = KDTree(known / sizes).query(wanted / sizes)
    return indices if distances.max() < 1e-7 else None
