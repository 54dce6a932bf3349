"""Interpolation over the parameters, as one weight per training run."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from methods.linear.holdout import spread
from methods.scaling import ParameterScaling
from problems.trajectories import Trajectories

Weights = Callable[[np.ndarray], np.ndarray]  # from b points to the nodes' weights (b, nodes)

MOST_FOLDS = 16
ERROR_FLOOR = 1e-7  # below this, differences between candidates are round-off
# The orders along one parameter, each with the kernel that stands in for it along several.
ORDERS = {"linear": "linear", "cubic": "cubic", "polynomial": "quintic"}
KERNELS = ("linear", "thin_plate_spline", "cubic", "quintic", "multiquadric", "gaussian")
SHAPED = ("multiquadric", "gaussian")
SHAPES = (8.0, 4.0, 2.0, 1.0, 0.5)


@dataclass(frozen=True, eq=False)
class Interpolant:
    """Runs with equal parameters are averaged, and parameters that do not vary are ignored."""

    scaling: ParameterScaling
    kind: str  # one of ORDERS, or with `radial` one of KERNELS
    radial: bool = False
    shape: float = 1.0  # of a kernel in SHAPED

    def weights(self, parameters: np.ndarray) -> np.ndarray:
        """The weight (..., m) of each training run at parameters (..., p)."""
        nodes, node_of_run, share = self._nodes
        batch = np.shape(parameters)[:-1]
        if len(nodes) == 1:
            return np.tile(share, (*batch, 1))
        unit = self.scaling.unit(np.asarray(parameters, float)).reshape(-1, nodes.shape[1])
        return (self._node_weights(unit)[:, node_of_run] * share).reshape(*batch, -1)

    def left_out(self) -> Iterator[tuple[int, np.ndarray]]:
        """Runs, each with the weights (m,) that predict it from the others."""
        runs = self.scaling.runs
        for run in spread(len(runs), MOST_FOLDS):
            others = replace(self, scaling=replace(self.scaling, runs=np.delete(runs, run, axis=0)))
            yield int(run), np.insert(others.weights(runs[run]), run, 0.0)

    def is_well_conditioned(self) -> bool:
        """Whether it returns its own data. A kernel too flat for the runs' spacing does not."""
        nodes = self._nodes[0]
        if len(nodes) == 1:
            return True
        try:
            at_nodes = self._node_weights(nodes)
        except np.linalg.LinAlgError:
            return False
        return np.allclose(at_nodes, np.eye(len(nodes)), rtol=0, atol=1e-6)

    @cached_property
    def _nodes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The distinct scaled parameters, each run's index among them, and its share there."""
        unit, periodic = self.scaling.unit(self.scaling.runs), self.scaling.periodic
        keys = np.where(periodic, unit.round(7) % 1, unit).round(12)
        keys = np.column_stack([keys, np.zeros(len(keys))])  # `unique` needs a column
        _, first, node_of_run, counts = np.unique(
            keys, axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        nodes = np.where(periodic, unit - np.floor(unit.round(7)), unit)[first]
        return nodes, node_of_run.ravel(), 1 / counts[node_of_run.ravel()]

    @cached_property
    def _node_weights(self) -> Weights:
        nodes = self._nodes[0]
        if self.radial or nodes.shape[1] > 1:
            kernel = self.kind if self.radial else ORDERS[self.kind]
            radial = _radial(self.scaling.embed(nodes), kernel, self.shape)
            return lambda unit: radial(self.scaling.embed(unit))
        along = {"linear": _linear, "cubic": _cubic, "polynomial": _polynomial}[self.kind]
        curve = along(nodes[:, 0], bool(self.scaling.periodic[0]))
        return lambda unit: curve(unit[:, 0])


def candidates(
    data: Trajectories, orders: Sequence[str] = (), kernels: Sequence[str] = ()
) -> list[Interpolant]:
    """The interpolants of these kinds, on linear and on logarithmic axes, the plainest first."""
    linear = ParameterScaling.of(data)
    scalings = [linear]
    if linear.positive[linear.varying].any():
        scalings.append(replace(linear, logarithmic=True))
    kinds = [(order, False, 1.0) for order in orders]
    for kernel in kernels:
        shapes = SHAPES if kernel in SHAPED else (1.0,)
        kinds += [(kernel, True, shape) for shape in shapes]
    return [Interpolant(scaling, *kind) for kind in kinds for scaling in scalings]


def left_out_error(option: Interpolant, products: np.ndarray) -> float:
    """The typical relative error of a run left out, given the runs' inner products (m, m)."""
    if len(products) < 3 or not option.is_well_conditioned():
        return np.inf
    try:
        folds = list(option.left_out())
    except np.linalg.LinAlgError:
        return np.inf
    runs = [run for run, _ in folds]
    misses = np.array([weights for _, weights in folds]) - np.eye(len(products))[runs]
    squared_errors = ((misses @ products) * misses).sum(axis=1)
    return float(typical_error(squared_errors, products.diagonal()[runs]))


def best_interpolant(options: Sequence[Interpolant], products: np.ndarray) -> Interpolant:
    """The option with the least `left_out_error`."""
    errors = np.nan_to_num([left_out_error(option, products) for option in options], nan=np.inf)
    as_good_as_the_best = errors / 1.001 <= errors.min()
    return options[int(np.argmax(as_good_as_the_best))]  # the first, and so the plainest


def inner_products(states: np.ndarray) -> np.ndarray:
    """Of the runs' coefficients (m, k, r) in an orthonormal basis."""
    runs = states.reshape(len(states), -1)
    return runs @ runs.T


def typical_error(squared_errors: np.ndarray, squared_norms: np.ndarray) -> np.ndarray:
    """The geometric mean of relative errors (..., folds).

    The outermost runs, which are extrapolated, would rule a plain mean.
    """
    ratios = squared_errors / np.where(squared_norms > 0, squared_norms, squared_norms.max() or 1.0)
    return np.exp(np.log(np.maximum(ratios, ERROR_FLOOR**2)).mean(axis=-1) / 2)


def _linear(nodes: np.ndarray, periodic: bool) -> Weights:
    """Between the two neighbours; beyond the ends, along the line through the last two."""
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
    """Lagrange's form; trigonometric for a periodic parameter."""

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


def _radial(nodes: np.ndarray, kernel: str, shape: float) -> Weights:
    """Within the nodes' affine span, where they always determine the interpolant's linear part."""
    from scipy.interpolate import RBFInterpolator

    centre = nodes.mean(axis=0)
    _, sizes, directions = np.linalg.svd(nodes - centre, full_matrices=False)
    directions = directions[sizes > 1e-6 * sizes[0]].T
    nodes = (nodes - centre) @ directions
    if kernel == "quintic":
        columns = np.column_stack([np.ones(len(nodes)), nodes]).T
        quadratics = [left * right for left, right in combinations_with_replacement(columns, 2)]
        if np.linalg.matrix_rank(np.array(quadratics), rtol=1e-6) < len(quadratics):
            kernel = "cubic"
    degree = 2 if kernel == "quintic" else 1
    interpolator = RBFInterpolator(
        nodes, np.eye(len(nodes)), kernel=kernel, epsilon=shape, degree=degree
    )
    return lambda points: interpolator((points - centre) @ directions)
