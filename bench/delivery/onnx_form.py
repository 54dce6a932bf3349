"""The one form that every model is exported in, as ONNX graphs: radial functions times modes.

Fitting evaluates these same graphs, so each formula is written only here.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import onnx
from onnx.reference import ReferenceEvaluator

from methods.scaling import ParameterScaling
from problems.storage.lazy import slices

VERSIONS = '<ir_version: 8, opset_import: ["" : 17]>'  # of 2022, so that old runtimes can read it

# From `mu` to `point`, as `ParameterScaling.unit` and `embed` have it.
_EMBED = """
    moved = Sub(mu, origin)
    above = Max(moved, knee)
    logarithm = Log(above)
    ratio = Div(moved, knee)
    excess = Sub(ratio, one)
    tangent = Min(excess, zero)
    curved = Add(logarithm, tangent)
    on_logarithms = Mul(curved, is_logarithmic)
    on_lines = Mul(moved, is_linear)
    stretched = Add(on_logarithms, on_lines)
    shifted = Sub(stretched, low)
    straight = MatMul(shifted, to_lines)
    angle = Gemm(shifted, to_angles, phases)
    sine = Sin(angle)
    circle = Mul(sine, half)
    point = Add(straight, circle)
"""
# From `point` to `squared`, its squared distance from each node; and to `monomials`.
_MEASURE = """
    column = Unsqueeze(point, last_axis)
    offsets = Sub(column, nodes)
    squared = ReduceSumSquare<axes = [1], keepdims = 0>(offsets)
    left = Gemm(point, left_slopes, left_constants)
    right = Gemm(point, right_slopes, right_constants)
    monomials = Mul(left, right)
"""
# From `squared` to `radial`: the kernels of pod-rbf, but for constant factors.
_KERNELS = {
    "linear": "radial = Sqrt(squared)",
    "thin_plate_spline": "r = Max(squared, tiny) s = Log(r) radial = Mul(squared, s)",
    "cubic": "r = Sqrt(squared) radial = Mul(squared, r)",
    "quintic": "r = Sqrt(squared) s = Mul(squared, squared) radial = Mul(s, r)",
    "multiquadric": "r = Mul(squared, sharpness) s = Add(r, one) radial = Sqrt(s)",
    "gaussian": "r = Mul(squared, sharpness) s = Neg(r) radial = Exp(s)",
}
_JOIN = "features = Concat<axis = 1>(radial, monomials)"
_DECODE = """
    precise = MatMul(features, weights)
    amounts = Cast<to = {code}>(precise)
    states = MatMul(amounts, histories)
    frames = Reshape(states, frames_shape)
    centred = MatMul(frames, modes)
    shaped = Reshape(centred, values_shape)
    values = Add(shaped, means)
"""


@dataclass(frozen=True, eq=False)
class Features:
    """A radial function about each of m nodes, then some monomials, of the parameters.

    Attributes:
        scaling: The parameters' axes.
        origin: The parameters (p,) from which those count.
        kernel: The radial function, as pod-rbf names it.
        shape: Its sharpness, where it has one.
        nodes: Parameter values (m, p).
    """

    scaling: ParameterScaling
    origin: np.ndarray | float
    kernel: str
    shape: float
    nodes: np.ndarray

    def __call__(self, parameters: np.ndarray) -> np.ndarray:
        """Their values (b, features) at parameters (b, p)."""
        model = _model("(double[b, p] mu) => (double[b, f] features)", self.text, self.constants)
        graph: Any = ReferenceEvaluator(model)
        parts = slices(len(parameters), self.constants["nodes"].size, 2**18)
        return np.vstack([graph.run(None, {"mu": parameters[part]})[0] for part in parts])

    @property
    def text(self) -> str:
        return "\n".join([_EMBED, _MEASURE, _KERNELS[self.kernel], _JOIN])

    @cached_property
    def constants(self) -> dict[str, np.ndarray]:
        points = self.scaling.embed(self.scaling.unit(self.nodes - self.origin))
        numbers = {"zero": 0.0, "half": 0.5, "one": 1.0, "tiny": 1e-300, "sharpness": self.shape**2}
        return {
            **{name: np.array(number) for name, number in numbers.items()},
            **_embedding(self.scaling),
            **_monomials(points, is_quadratic=self.kernel == "quintic"),
            "origin": np.asarray(self.origin, float),
            "nodes": np.ascontiguousarray(points.T),
            "last_axis": np.array([2], np.int64),
        }


@dataclass(frozen=True, eq=False)
class Form:
    """values = means + (features(parameters) @ weights @ histories) @ modes, frame by frame.

    Attributes:
        features: The f functions of the parameters.
        weights: Their weights (f, q) for each of q histories.
        histories: Each a series of reduced states (q, k, r).
        modes: The fields (r, n, c) that a reduced state combines.
        means: Each field's offset (c,).
    """

    features: Features
    weights: np.ndarray
    histories: np.ndarray
    modes: np.ndarray
    means: np.ndarray

    def to_onnx(self, dtype: np.dtype) -> onnx.ModelProto:
        """The features are always summed in float64, since their weights nearly cancel."""
        (_, times, rank), (_, points, fields) = self.histories.shape, self.modes.shape
        arrays = {
            "histories": self.histories.reshape(len(self.histories), -1),
            "modes": self.modes.reshape(rank, -1),
            "means": self.means,
        }
        constants = {
            **self.features.constants,
            **{name: array.astype(dtype) for name, array in arrays.items()},
            "weights": self.weights,
            "frames_shape": np.array([-1, rank], np.int64),
            "values_shape": np.array([-1, times, points, fields], np.int64),
        }
        kind = "double" if dtype == np.float64 else "float"
        signature = (
            f"({kind}[batch, {self.features.nodes.shape[1]}] parameters) => "
            f"({kind}[batch, {times}, {points}, {fields}] values)"
        )
        widen = f"mu = Cast<to = {onnx.TensorProto.DOUBLE}>(parameters)"
        decode = _DECODE.format(code=onnx.helper.np_dtype_to_tensor_dtype(dtype))
        model = _model(signature, "\n".join([widen, self.features.text, decode]), constants)
        model.producer_name = "rombench"
        return model


def _model(signature: str, body: str, constants: Mapping[str, np.ndarray]) -> onnx.ModelProto:
    model = onnx.parser.parse_model(f"{VERSIONS} surrogate {signature} {{ {body} }}")
    used = {name for node in model.graph.node for name in node.input}
    for name, array in constants.items():
        if name in used:
            model.graph.initializer.append(onnx.numpy_helper.from_array(array, name))
    return model


def _embedding(scaling: ParameterScaling) -> dict[str, np.ndarray]:
    is_logarithmic, varying = scaling.logarithmic & scaling.positive, scaling.varying
    runs = np.log(scaling.runs, out=scaling.runs.copy(), where=is_logarithmic)
    spans = np.where(scaling.periods > 0, scaling.periods, np.ptp(runs, axis=0))
    to_unit = np.eye(len(spans))[:, varying] / spans[varying]
    lines, turns = to_unit[:, ~scaling.periodic], to_unit[:, scaling.periodic]
    return {
        "knee": np.where(is_logarithmic, scaling.runs.min(axis=0) / 2, 1.0),
        "is_logarithmic": is_logarithmic.astype(float),
        "is_linear": (~is_logarithmic).astype(float),
        "low": runs.min(axis=0),
        "to_lines": np.hstack([lines, 0 * turns, 0 * turns]),
        "to_angles": 2 * np.pi * np.hstack([0 * lines, turns, turns]),
        "phases": np.repeat([0, np.pi / 2, 0], [lines.shape[1], turns.shape[1], turns.shape[1]]),
    }


def _monomials(points: np.ndarray, is_quadratic: bool) -> dict[str, np.ndarray]:
    """Products of two of 1, x, y, ...; only those that are independent on these points."""
    factors = np.column_stack([np.ones(len(points)), points])
    count = factors.shape[1]
    pairs = list(combinations_with_replacement(range(count), 2))
    kept: list[tuple[int, ...]] = []
    for pair in pairs if is_quadratic else pairs[:count]:
        if np.linalg.matrix_rank(factors[:, [*kept, pair]].prod(axis=2), rtol=1e-6) > len(kept):
            kept.append(pair)
    left, right = (np.eye(count)[:, side] for side in np.transpose(kept))
    return {
        "left_constants": left[0],
        "left_slopes": left[1:],
        "right_constants": right[0],
        "right_slopes": right[1:],
    }
