"""CoLoRA-T, this project's variant: CoLoRA-R evaluated once, at many parameter values."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from methods.batch import BatchModel, Start, stacked
from methods.colora.data_driven import with_options_of
from methods.colora.residual import ColoraR, CorrectedModel
from methods.contract import Context, Method, Model, Physics, Query
from methods.field_scaling import FieldScales
from methods.linear.lattice import FEWEST_NODES, Lattice
from methods.linear.rounding import flushed
from methods.options import Positive
from methods.scaling import ParameterScaling
from problems.domain import Domain
from problems.problem import Answer
from problems.trajectories import Trajectories

CHECKS = 8  # places between the nodes at which a table is compared with CoLoRA-R
ROUND_OFF = 1e-6


@dataclass(frozen=True)
class ColoraT(ColoraR):
    """CoLoRA-R as a table, so that a query reads four neighbours for each parameter.

    The options of `ColoraD` set the network. These set the table.

    Attributes:
        slack: The nodes are refined until the table differs from CoLoRA-R, between them, by less
            than this share of CoLoRA-R's own expected error.
        megabytes: The largest table. Refinement stops there, and larger data is declined.
    """

    slack: Positive = 0.3
    megabytes: Positive = 1000

    def decline(self, data: Trajectories, equation: Physics) -> str | None:
        if reason := super().decline(data, equation):
            return reason
        count = len(ParameterScaling.of(data).varying)
        if not 1 <= count <= 2:
            return f"its table covers one or two varying parameters, and this data has {count}"
        if (least := _megabytes(FEWEST_NODES**count, data)) > self.megabytes:
            return f"its smallest table takes {least:,.3g} MB, above megabytes={self.megabytes:g}"
        return None

    def prerequisite(self) -> Method:
        return with_options_of(self, ColoraR)

    def fit(self, data: Trajectories, equation: Physics, context: Context) -> Model:
        source = context.prerequisite or self.prerequisite().fit(data, equation, context)
        assert isinstance(source, CorrectedModel)

        scales = FieldScales.of(data)
        offset = None if scales.dtype == np.float32 else scales.mean
        origin = 0 * scales.mean if offset is None else offset
        held = replace(scales, mean=scales.mean - origin)  # the scales of the table's values

        known: dict[bytes, np.ndarray] = {}  # a place that was checked may become a node

        def evaluate(lattice: Lattice, positions: Sequence[float]) -> np.ndarray:
            mu = lattice.parameters(positions)
            if (key := mu.tobytes()) not in known:
                query = Query(mu, float(data.times[0]), data.values[0, 0], data.times, data.domain)
                known[key] = flushed((source.predict(query) - origin).astype(np.float32), axis=-2)
            return known[key]

        lattice, tolerance = Lattice.over(data), max(self.slack * source.expected_error, ROUND_OFF)
        while True:
            nodes = np.stack([evaluate(lattice, node) for node in np.ndindex(lattice.shape)])
            values = nodes.reshape(*lattice.shape, *nodes.shape[1:])
            axes = range(len(lattice.axes))
            errors = [_error(lattice, values, axis, evaluate, held) for axis in axes]
            finer = lattice.refined(int(np.argmax(errors)))
            fits = _megabytes(math.prod(finer.shape), data) <= self.megabytes
            if math.hypot(*errors) <= tolerance or not fits:
                return TabulatedModel(source, lattice, values, data.times, data.domain, offset)
            lattice = finer


@dataclass(frozen=True, eq=False)
class TabulatedModel(BatchModel):
    """The table answers inside its range, at training times and points. CoLoRA-R answers the rest.

    Attributes:
        source: The CoLoRA-R model.
        lattice: The table's parameter values.
        values: The table (*nodes, times, points, fields).
        times: Its times.
        domain: Its points.
        offset: What is added to each of its fields (c,), if their float32 could not hold that.
    """

    source: CorrectedModel
    lattice: Lattice
    values: np.ndarray
    times: np.ndarray
    domain: Domain
    offset: np.ndarray | None = None

    @property
    def parameter_count(self) -> int:
        return self.values.size + self.source.parameter_count

    def prepare(self, times: np.ndarray, where: Domain, start: Start) -> Answer:
        frames = _among(times[:, None], self.times[:, None])
        points = _among(where.points, self.domain.points)
        if frames is None or points is None or len(points) > self.domain.size:
            return self.source.prepare(times, where, start)
        lattice, part, offset = self.lattice, self.values, self.offset
        for axis, chosen in ((-2, points), (-3, frames)):
            if not np.array_equal(chosen, np.arange(part.shape[axis])):
                part = part.take(chosen, axis)
        source = cache(lambda: self.source.prepare(times, where, start))

        def read(mu: np.ndarray) -> np.ndarray:
            if (positions := lattice.positions(mu)) is None:
                return source()(mu[None])[0]
            values = lattice.read(part, positions)
            return values if offset is None else values + offset

        return lambda parameters: stacked([read(mu) for mu in parameters])


def _error(
    lattice: Lattice,
    values: np.ndarray,
    axis: int,
    evaluate: Callable[[Lattice, Sequence[float]], np.ndarray],
    scales: FieldScales,
) -> float:
    """The root mean square of the table's centred errors, midway between the nodes of an axis."""
    errors = []
    for positions in lattice.midpoints(axis, CHECKS):
        exact = scales.encode(evaluate(lattice, positions))
        miss = np.linalg.norm(scales.encode(lattice.read(values, positions)) - exact)
        errors.append(miss / (np.linalg.norm(exact) or 1.0))
    return float(np.sqrt(np.mean(np.square(errors))))


def _among(wanted: np.ndarray, known: np.ndarray) -> np.ndarray | None:
    """The index of each wanted row among the known ones, if they all are there."""
    from scipy.spatial import KDTree

    if np.array_equal(wanted, known):
        return np.arange(len(known))
    sizes = np.where(np.ptp(known, axis=0) > 0, np.ptp(known, axis=0), 1.0)
    distances, indices = KDTree(known / sizes).query(wanted / sizes)
    return indices if distances.max() < 1e-7 else None


def _megabytes(nodes: int, data: Trajectories) -> float:
    return 4e-6 * nodes * data.values[0].size
