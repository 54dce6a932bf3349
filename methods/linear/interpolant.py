"""Interpolation over the parameters, as one weight per training run."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from methods.clusters import clusters
from methods.linear import radial
from methods.linear.holdout import spread
from methods.linear.sampled import combine
from methods.linear.twins import by_parameters, distinct_runs
from methods.scaling import ParameterScaling
from problems.problem import Answer
from problems.trajectories import Trajectories

Weights = Callable[[np.ndarray], np.ndarray]  # from b points to the nodes' weights (b, nodes)

FEWEST_CLUSTERS, MOST_FOLDS = 3, 16
ERROR_FLOOR = 1e-7  # below this, differences between candidates are round-off
# The orders along one parameter, each with the kernel that stands in for it along several.
ORDERS = {"linear": "linear", "cubic": "cubic", "polynomial": "quintic"}
KERNELS = tuple(radial.KERNELS)
SHAPED = ("multiquadric", "gaussian")
SHAPES = tuple(8 / 2 ** (step / 2) for step in range(9))  # from 8 to 0.5
BENDS = (2, 5)  # the ratios of the two ends of a range, as seen from the origin of a logarithm
WIDE = 7  # the ratio of the two ends, above which the logarithm of the values themselves is tried


@dataclass(frozen=True, eq=False)
class Nodes:
    """The places that an interpolant passes through, whatever its kind.

    Attributes:
        scaling: The runs' parameters, and their axes.
        unit: The distinct scaled parameters (nodes, varying).
        of_run: Each run's index (m,) among them.
        shares: Each run's share (m,) of its node's weight.
    """

    scaling: ParameterScaling
    unit: np.ndarray
    of_run: np.ndarray
    shares: np.ndarray

    @classmethod
    def of(cls, scaling: ParameterScaling, used: np.ndarray) -> Self:
        """Place nodes at the runs that are `used` (m,), whose ranges then count as 1."""
        scaling = replace(scaling, runs=scaling.runs[used])
        unit, periodic = scaling.unit(scaling.runs), scaling.periodic
        keys = np.where(periodic, unit.round(7) % 1, unit).round(12)
        keys = np.column_stack([keys, np.zeros(len(keys))])  # `unique` needs a column
        _, first, node_of_used, counts = np.unique(
            keys, axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        of_run = np.zeros(len(used), int)
        of_run[used] = node_of_used.ravel()
        unit = np.where(periodic, unit - np.floor(unit.round(7)), unit)[first]
        return cls(scaling, unit, of_run, used / counts[of_run])

    def run_weights(self, weights: np.ndarray) -> np.ndarray:
        """Return the runs' weights (b, m), given the nodes' weights (b, nodes)."""
        total = weights.sum(axis=1, keepdims=True)  # or an offset would magnify their round-off
        return (weights / total)[:, self.of_run] * self.shares


@dataclass(frozen=True, eq=False)
class Interpolant:
    """Runs with equal parameters are averaged, and parameters that do not vary are ignored.

    Attributes:
        scaling: The runs' parameters less the `origin`, and their axes.
        kind: One of ORDERS, or with `radial` one of KERNELS.
        radial: Whether it is a kernel, even along one parameter.
        shape: The sharpness of a kernel in SHAPED.
        clusters: Each run's cluster (m,), which a test leaves out as a whole. It is -1 for a run
            that gets no weight, since it nearly repeats another. If None, each run stands alone.
        origin: The parameters (p,) from which the axes count, which matters to a logarithm.
    """

    scaling: ParameterScaling
    kind: str
    radial: bool = False
    shape: float = 1.0
    clusters: np.ndarray | None = None
    origin: np.ndarray | float = 0.0

    @classmethod
    def of(cls, data: Trajectories, order: str, products: np.ndarray | None = None) -> Self:
        """Interpolate the distinct runs on linear axes. `products` are the runs' inner products."""
        scaling, kept = ParameterScaling.of(data), distinct_runs(data, products)
        place = np.unique(scaling.runs, axis=0, return_inverse=True)[1].ravel()
        of_place = np.full(len(place), -1)
        of_place[place[kept]] = clusters(replace(scaling, runs=scaling.runs[kept]))
        return cls(scaling, order, clusters=of_place[place])

    @property
    def cluster_count(self) -> int:
        return int(self._clusters.max()) + 1

    def weights(self, parameters: np.ndarray) -> np.ndarray:
        """The weight (..., m) of each training run at parameters (..., p)."""
        moved = np.asarray(parameters, float) - self.origin
        nodes, batch = self._nodes, moved.shape[:-1]
        unit = nodes.scaling.unit(moved).reshape(math.prod(batch), nodes.unit.shape[1])
        return nodes.run_weights(self._node_weights(unit)).reshape(*batch, -1)

    def through(self, runs: np.ndarray) -> Answer:
        """Return the function of parameters (..., p) that interpolates a value (m, ...) a run."""
        return lambda parameters: combine(self.weights(parameters), runs)

    def spread_runs(self, most: int) -> list[int]:
        """Return at most so many runs, spread over the parameters whatever their order."""
        used = np.flatnonzero(self._clusters >= 0)
        order = by_parameters(replace(self.scaling, runs=self.scaling.runs[used] + self.origin))
        return used[order][spread(len(used), most)].tolist()

    def left_out(self, options: Sequence[Self]) -> tuple[list[int], np.ndarray]:
        """Return some runs, and the weights that predict each from the other clusters.

        Args:
            options: Interpolants with the same runs and axes as this one.

        Returns:
            The runs, and the weights (options, runs, m), which are NaN where there are none.
        """
        labels, runs, found = self._clusters, self.spread_runs(MOST_FOLDS), []
        for run in runs:
            nodes = Nodes.of(self.scaling, (labels >= 0) & (labels != labels[run]))
            unit, embed = nodes.scaling.unit(self.scaling.runs[[run]]), nodes.scaling.embed
            kernels = {i: kind for i, each in enumerate(options) if (kind := each._kernel(nodes))}
            weights = np.empty((len(options), len(nodes.unit)))
            for index in set(range(len(options))) - set(kernels):
                weights[index] = options[index]._fitted(nodes)(unit)
            if kernels:
                centres = radial.RadialNodes(embed(nodes.unit))
                weights[list(kernels)] = centres.weights_at(embed(unit), list(kernels.values()))
            found.append(nodes.run_weights(weights))
        return runs, np.stack(found, axis=1)

    def is_well_conditioned(self) -> bool:
        """Whether it returns its own data. A kernel too flat for the runs' spacing does not."""
        try:
            at_nodes = self._node_weights(self._nodes.unit)
        except np.linalg.LinAlgError:
            return False
        return np.allclose(at_nodes, np.eye(len(at_nodes)), rtol=0, atol=1e-6)

    def _kernel(self, nodes: Nodes) -> tuple[str, float] | None:
        """Return its kernel and shape on these nodes, or None if it needs no kernel."""
        if len(nodes.unit) > 1 and (self.radial or nodes.unit.shape[1] > 1):
            return self.kind if self.radial else ORDERS[self.kind], self.shape
        return None

    def _fitted(self, nodes: Nodes) -> Weights:
        if len(nodes.unit) == 1:
            return lambda unit: np.ones((len(unit), 1))
        if kernel := self._kernel(nodes):
            embed = nodes.scaling.embed
            weights = radial.RadialNodes(embed(nodes.unit)).interpolator(*kernel)
            return lambda unit: weights(embed(unit))
        along = {"linear": _linear, "cubic": _cubic, "polynomial": _polynomial}[self.kind]
        curve = along(nodes.unit[:, 0], bool(nodes.scaling.periodic[0]))
        return lambda unit: curve(unit[:, 0])

    @cached_property
    def _clusters(self) -> np.ndarray:
        return np.arange(len(self.scaling.runs)) if self.clusters is None else self.clusters

    @cached_property
    def _nodes(self) -> Nodes:
        return Nodes.of(self.scaling, self._clusters >= 0)

    @cached_property
    def _node_weights(self) -> Weights:
        return self._fitted(self._nodes)


def candidates(
    plain: Interpolant, orders: Sequence[str] = (), kernels: Sequence[str] = ()
) -> list[Interpolant]:
    """The interpolants of these kinds through the same runs, on each axis, the plainest first."""
    kinds = [(order, False, 1.0) for order in orders]
    # Along one parameter the best shape is a sharp optimum, and few runs make each try cheap.
    shapes = SHAPES if len(plain.scaling.varying) == 1 else SHAPES[::2]
    for kernel in kernels:
        kinds += [(kernel, True, shape) for shape in (shapes if kernel in SHAPED else (1.0,))]
    axes = _axes(plain.scaling)
    return [
        Interpolant(scaling, *kind, plain.clusters, origin)
        for kind in kinds
        for scaling, origin in axes
    ]


def _axes(linear: ParameterScaling) -> list[tuple[ParameterScaling, np.ndarray]]:
    """Scalings with their origins: the linear one, and logarithms that bend it more and more.

    A logarithm counts from a point below the range, so that Celsius and Kelvin give the same.
    It counts from zero only where the values are wider apart than any such bend allows for.
    """
    low, high = linear.runs.min(axis=0), linear.runs.max(axis=0)
    bounded = np.isin(np.arange(len(low)), linear.varying[~linear.periodic])
    axes = [(linear, 0 * low)]
    for ratio in BENDS if bounded.any() else ():
        origin = np.where(bounded, low - (high - low) / (ratio - 1), 0)
        axes.append((replace(linear, runs=linear.runs - origin, logarithmic=bounded), origin))
    if (wide := linear.positive & (high > WIDE * low)).any():
        axes.append((replace(linear, logarithmic=wide), 0 * low))
    return axes


def left_out_error(option: Interpolant, products: np.ndarray) -> float:
    """Return the typical relative error of a run left out, given the runs' products (m, m)."""
    if option.cluster_count < FEWEST_CLUSTERS or not option.is_well_conditioned():
        return np.inf
    return float(_left_out_errors([option], products)[0])


def _left_out_errors(options: Sequence[Interpolant], products: np.ndarray) -> np.ndarray:
    """Return that error for interpolants that share their axes, whatever their conditioning."""
    with np.errstate(all="ignore"):
        runs, misses = options[0].left_out(options)
        misses[:, np.arange(len(runs)), runs] -= 1
        errors = typical_error(
            ((misses @ products) * misses).sum(axis=2), products.diagonal()[runs]
        )
    return np.where(np.isnan(errors), np.inf, errors)


def chosen_interpolant(
    data: Trajectories,
    products: np.ndarray,
    orders: Sequence[str] = (),
    kernels: Sequence[str] = (),
) -> Interpolant:
    """Return the interpolant of these kinds that best predicts runs with these inner products."""
    options = candidates(Interpolant.of(data, "linear", products), orders, kernels)
    if options[0].cluster_count < FEWEST_CLUSTERS:
        return options[0]
    errors: dict[Interpolant, float] = {}
    for scaling in {option.scaling for option in options}:
        group = [option for option in options if option.scaling is scaling]
        errors.update(zip(group, _left_out_errors(group, products), strict=True))
    ranked = sorted(options, key=errors.__getitem__)
    best = next(filter(Interpolant.is_well_conditioned, ranked), None)
    if best is None or errors[best] == np.inf:
        return options[0]
    as_good = (option for option in options if errors[option] / 1.001 <= errors[best])
    return next(filter(Interpolant.is_well_conditioned, as_good))  # the first is the plainest


def inner_products(states: np.ndarray) -> np.ndarray:
    """Return the runs' inner products (m, m), from their coefficients in an orthonormal basis."""
    runs = states.reshape(len(states), -1)
    return runs @ runs.T


def typical_error(squared_errors: np.ndarray, squared_norms: np.ndarray) -> np.ndarray:
    """The geometric mean of relative errors (..., folds).

    The outermost runs, which are extrapolated, would rule a plain mean.
    """
    usual = squared_norms.mean() or 1.0
    floored = np.maximum(squared_errors, ERROR_FLOOR**2 * usual)
    ratios = floored / np.where(squared_norms > 0, squared_norms, usual)
    return np.exp(np.log(ratios).mean(axis=-1) / 2)


def _linear(nodes: np.ndarray, periodic: bool) -> Weights:
    """Interpolate between two neighbours, and beyond the ends along the last two's line."""
    identity = np.eye(len(nodes))
    if periodic:
        nodes, identity = _closed(nodes)
    slopes = np.diff(identity, axis=0) / np.diff(nodes)[:, None]

    def weights(x: np.ndarray) -> np.ndarray:
        if periodic:
            x = nodes[0] + (x - nodes[0]) % 1
        left = nodes[1:-1].searchsorted(x, side="right")
        return identity[left] + (x - nodes[left])[:, None] * slopes[left]

    return weights


def _cubic(nodes: np.ndarray, periodic: bool) -> Weights:
    from scipy.interpolate import CubicSpline

    if periodic:
        return CubicSpline(*_closed(nodes), bc_type="periodic")
    return CubicSpline(nodes, np.eye(len(nodes)), bc_type="not-a-knot")


def _closed(nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Periodic nodes and the weights at them, with the first again one period later."""
    identity = np.eye(len(nodes))
    return np.append(nodes, nodes[0] + 1), np.vstack([identity, identity[0]])


def _polynomial(nodes: np.ndarray, periodic: bool) -> Weights:
    """Interpolate by Lagrange's polynomial, which is trigonometric for a periodic parameter."""

    def gap(difference: np.ndarray) -> np.ndarray:
        return np.sin(np.pi * difference) if periodic else difference

    own = np.eye(len(nodes), dtype=bool)
    gaps = np.where(own, 1.0, gap(nodes[:, None] - nodes))

    def weights(x: np.ndarray) -> np.ndarray:
        offsets = x[:, None] - nodes
        product = np.where(own, 1.0, gap(offsets)[:, None] / gaps).prod(axis=-1)
        if periodic and len(nodes) % 2 == 0:
            return product * np.cos(np.pi * offsets)
        return product

    return weights
