"""Outputs: the named numbers, such as a drag or a peak, that a simulation is run for."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from problems.domain import Domain
from problems.errors import InputError
from problems.motion import MovingMesh, has_displacement
from problems.trajectories import Trajectories

# Each takes one field's values (k, n) and the quadrature weights (n,).
REDUCTIONS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "max": lambda values, weights: values.max(axis=1),
    "min": lambda values, weights: values.min(axis=1),
    "mean": lambda values, weights: values @ weights / weights.sum(),
    "integral": lambda values, weights: values @ weights,
}
WEIGHTED = ("mean", "integral")
_FORM = re.compile(r"(?P<name>[^=]+)=\s*(?P<reduction>\w+)\s*\((?P<field>.+)\)\s*")


@dataclass(frozen=True, eq=False)
class Output:
    """A named number computed from a frame and its parameters.

    The harness computes it from truth and prediction alike, so a method needs no code for it.

    Attributes:
        name: What tables and records call it.
        compute: Called as `compute(frames, parameters)`, with frames (k, n, c) on the dataset's
            points and their run's parameters (p,). It returns a number for each frame (k,).
    """

    name: str
    compute: Callable[[np.ndarray, np.ndarray], np.ndarray]

    def __call__(self, frames: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """Its values (k,) along one run.

        Args:
            frames: The fields (k, n, c), on the dataset's points.
            parameters: The run's parameter values (p,).

        Raises:
            InputError: If `compute` does not give one number for each frame.
        """
        values = np.asarray(self.compute(frames, parameters), float)
        if values.shape != (len(frames),):
            raise InputError(
                f"output {self.name} has shape {values.shape}; "
                f"expected one number for each of {len(frames)} frames"
            )
        return values


def field_output(name: str, reduction: str, field: int, weights: np.ndarray) -> Output:
    """The maximum, minimum, mean or integral of one field.

    Args:
        name: What to call it.
        reduction: `max`, `min`, `mean` or `integral`.
        field: The index of the field.
        weights: The quadrature weights of the points (n,).
    """
    return Output(name, partial(_reduce, reduction, field, weights))


def parse_quantity(text: str, data: Trajectories, probes: Domain | None = None) -> Output:
    """The output that `--quantity` describes.

    On a moving mesh, a mean or an integral is taken over each frame's own shape.

    Args:
        text: `NAME=max(FIELD)`, or the same with `min`, `mean` or `integral`.
        data: Any frames with the fields and the points that it will be computed on.
        probes: Other points, if the frames will be on those.

    Raises:
        InputError: If the text has another form, names no field of the data, or needs weights
            that cannot be known.
    """
    name, reduction, field = split_quantity(text, data.field_names)
    if probes is not None and reduction == "integral":
        raise InputError(f"quantity {name}: an integral needs the whole domain; drop --points")
    index = data.field_names.index(field)
    if probes is not None or reduction not in WEIGHTED or not has_displacement(data):
        return field_output(name, reduction, index, (probes or data.domain).weights)
    try:
        return Output(name, partial(_reduce_on_shapes, reduction, index, MovingMesh.of(data)))
    except InputError as error:
        raise InputError(
            f"quantity {name}: the weights of each shape are unknown, since {error}; "
            "ask for a min or a max"
        ) from error


def split_quantity(text: str, fields: Sequence[str] = ()) -> tuple[str, str, str]:
    """The name, the reduction and the field of `NAME=REDUCTION(FIELD)`, which is among `fields`."""
    match = _FORM.fullmatch(text)
    if not (match and match["name"].strip() and match["reduction"] in REDUCTIONS):
        raise InputError(
            f"write a quantity as NAME={'|'.join(REDUCTIONS)}(FIELD), "
            f"such as peak=max(u), not {text!r}"
        )
    name, field = match["name"].strip(), match["field"].strip()
    if fields and field not in fields:
        raise InputError(
            f"quantity {name}: no field is called {field!r}; the fields are {', '.join(fields)}"
        )
    return name, match["reduction"], field


def _reduce(
    reduction: str, field: int, weights: np.ndarray, frames: np.ndarray, parameters: np.ndarray
) -> np.ndarray:
    return REDUCTIONS[reduction](frames[..., field], weights)


def _reduce_on_shapes(
    reduction: str, field: int, mesh: MovingMesh, frames: np.ndarray, parameters: np.ndarray
) -> np.ndarray:
    reduce = REDUCTIONS[reduction]
    return np.concatenate([reduce(frame[None, :, field], mesh.weights(frame)) for frame in frames])
