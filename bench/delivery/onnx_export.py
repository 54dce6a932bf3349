"""Any model as an ONNX file: one form, fitted to the model's own predictions until it follows."""

import json
import warnings
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bench.delivery.samples import Box, check_size
from bench.measuring.timing import Progress
from methods.contract import PredictionError
from methods.estimation.estimate import describe_run
from methods.field_scaling import FieldScales
from methods.linear.holdout import spread
from methods.linear.samples import Samples, Yardstick
from methods.linear.twins import distinct_parameters
from methods.scaling import ParameterScaling
from methods.surrogate import LargeErrorWarning, OutsideTrainingWarning, Surrogate
from problems.errors import InputError

if TYPE_CHECKING:
    from onnx import ModelProto

TOLERANCE, SAMPLES = 1e-3, 2000
FEWEST_SAMPLES, MOST_SAMPLES = 200, 8000
FIRST_TRIALS, CHECKS, HARDEST = 32, 64, 8  # parameter values
MEASURED_RUNS, MEASURED_VALUES = 16, 2**25  # the most that the fields' scales are taken from
# As shares of the tolerance: what is good enough to stop at, and what each truncation may cost.
AIM, TRUNCATION = 1 / 4, 1 / 20


@dataclass(frozen=True)
class Export:
    """How closely an ONNX file follows its model.

    Attributes:
        distance: The largest difference found between the two. For each field of a run, that is
            the root mean square of the difference over the field's variation, or over its size in
            that run if this is smaller. Two steps of the model's own numbers at the field's mean,
            such as 0.016 at 101,325 in float32, are its rounding and do not count.
        checked: The number of parameter values at which the file was run to find that: the
            corners of the training ranges, random values, and those that fitting found hardest.
        samples: The number of the model's predictions that the file was fitted to.
        ranges: The lowest and the highest value of each parameter, in the order of the file's
            input. Beyond them it does not follow the model.
    """

    distance: float
    checked: int
    samples: int
    ranges: dict[str, tuple[float, float]]


def onnx_file(
    surrogate: Surrogate,
    times: ArrayLike | None,
    points: ArrayLike | None,
    tolerance: float,
    samples: int,
    double: bool,
    progress: Progress,
) -> tuple[bytes, Export]:
    """Return the content of the file, and how closely it follows the model."""
    if surrogate.first_frames.inputs:
        raise InputError(
            "an ONNX file maps parameters to solutions, and this model is driven by "
            f"{', '.join(surrogate.first_frames.input_names)}; export it as .fmu or .mat"
        )
    if not find_spec("onnx"):
        raise InputError(
            'exporting needs onnx; install it with `pip install ".[export]"` in a clone'
        )
    if not 1e-7 <= tolerance < 1:
        raise InputError(f"the tolerance is {tolerance:g}; choose one from 1e-7 to below 1")
    if not FEWEST_SAMPLES <= samples <= MOST_SAMPLES:
        raise InputError(f"samples is {samples}; choose from {FEWEST_SAMPLES} to {MOST_SAMPLES:,}")
    dtype = np.dtype(np.float64 if double else np.float32)
    return _Exporter(surrogate, times, points, dtype).run(tolerance, samples, progress)


class _Exporter:
    """A model at fixed times and points."""

    def __init__(
        self,
        surrogate: Surrogate,
        times: ArrayLike | None,
        points: ArrayLike | None,
        dtype: np.dtype,
    ) -> None:
        self.surrogate, self.times, self.points, self.dtype = surrogate, times, points, dtype
        self.names = surrogate.first_frames.parameter_names
        scaling = ParameterScaling.of(surrogate.first_frames)
        self.runs = scaling.runs[distinct_parameters(scaling)]
        if surrogate.first_frames.free_starts:
            raise InputError(
                "an export maps parameters to solutions, and this model's training runs differ "
                "in their initial states; use `rombench predict --initial`"
            )
        if not len(scaling.varying):
            raise InputError(
                "an export maps parameters to solutions, and no parameter varied in this model's "
                "training runs; `rombench predict` writes its solution"
            )
        self.query = surrogate.query(self.runs[0], times, points)  # which warns once, for all
        self.box = Box(scaling)
        measured = self._predictions(self.runs[spread(len(self.runs), MEASURED_RUNS)])
        self.yardstick = Yardstick.of(measured, self._varying_fields())

    def run(self, tolerance: float, most: int, progress: Progress) -> tuple[bytes, Export]:
        """Each round tries the fit on new values, which then join its nodes. So they double."""
        from bench.delivery.following import follow

        self._check_precision(tolerance)
        # The training values come first: about those alone, an interpolant is followed exactly.
        box, frames = self.box, self.surrogate.first_frames
        nodes = box.unseen(self.runs[spread(len(self.runs), most // 4)])
        trials = np.vstack([box.unseen(box.corners()), box.spread(FIRST_TRIALS)])
        samples = Samples(self.yardstick, TRUNCATION * tolerance)
        while True:
            known = np.vstack([nodes, trials])
            for run in self._predictions(known[len(samples.sizes) :]):
                samples.add(run)
                check_size(samples.modes.size * self.dtype.itemsize)
                progress(len(samples.sizes), most)
            form, misses = follow(frames, nodes, trials, samples, self.dtype.itemsize)
            further = min(len(known), most - len(known))
            is_last = further < len(known) // 2
            if misses.max() <= AIM * tolerance or is_last:
                model = form.to_onnx(self.dtype)
                hardest = trials[np.argsort(misses)[-HARDEST:]]
                checks = np.unique(np.vstack([box.corners(), box.random(CHECKS), hardest]), axis=0)
                distances = self._distances(model, checks)
                report = Export(float(distances.max()), len(checks), len(nodes), self._ranges())
                if report.distance <= tolerance:
                    return self._content(model, report), report
                if is_last:
                    is_rounding = misses.max() <= AIM * tolerance and self.dtype != np.float64
                    place = checks[distances.argmax()]
                    raise InputError(self._refusal(report, place, tolerance, is_rounding))
            nodes, trials = known, box.spread(further)

    def _varying_fields(self) -> np.ndarray:
        """Which are more than round-off. A few probes cannot tell, so all points are asked."""
        frames, times = self.surrogate.first_frames, self.surrogate.query(self.runs[0]).times
        size = len(times) * frames.domain.size * len(frames.field_names)
        count = min(max(MEASURED_VALUES // size, 2), MEASURED_RUNS)
        parameters = self.runs[spread(len(self.runs), count)]
        values = np.array(list(self._predictions(parameters, everywhere=True)))
        runs = replace(frames, parameters=parameters, times=times, values=values)
        return FieldScales.of(runs).varies

    def _check_precision(self, tolerance: float) -> None:
        """Refuse a file whose numbers are too coarse for a field, and coarser than the model's."""
        yardstick = self.yardstick
        steps = np.spacing(np.abs(yardstick.means).astype(self.dtype))
        is_lost = (steps > yardstick.steps) & (steps / np.sqrt(12) > tolerance * yardstick.scales)
        for field in np.flatnonzero(is_lost & yardstick.varies):
            raise InputError(
                f"{self.dtype} cannot hold {self.surrogate.first_frames.field_names[field]} within "
                f"{tolerance:g} of its variation: it varies by {yardstick.scales[field]:.2g} about "
                f"{yardstick.means[field]:g}, where {self.dtype} has steps of {steps[field]:.2g}; "
                "export with --double"
            )

    def _predictions(
        self, parameters: np.ndarray, everywhere: bool = False
    ) -> Iterator[np.ndarray]:
        """At the file's times and points, or else at all training ones."""
        asked = () if everywhere else (self.times, self.points)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", OutsideTrainingWarning)
            warnings.simplefilter("ignore", LargeErrorWarning)
            batches = self.surrogate.predict_many(parameters, *asked)
        try:
            for batch in batches:
                yield from batch.values
        except PredictionError as error:
            raise InputError(
                f"cannot export a model that fails within its training ranges: {error}"
            ) from error

    def _distances(self, model: "ModelProto", parameters: np.ndarray) -> np.ndarray:
        """Of the finished graph, in the file's own precision."""
        from onnx.reference import ReferenceEvaluator

        graph: Any = ReferenceEvaluator(model)
        distances = []
        for mu, run in zip(parameters, self._predictions(parameters), strict=True):
            [values] = graph.run(None, {"parameters": mu[None].astype(self.dtype)})
            distances.append(self.yardstick.distance(run, values[0]))
        return np.array(distances)

    def _ranges(self) -> dict[str, tuple[float, float]]:
        ends = zip(self.box.low.tolist(), self.box.high.tolist(), strict=True)
        return dict(zip(self.names, ends, strict=True))

    def _content(self, model: "ModelProto", report: Export) -> bytes:
        frames, estimate = self.surrogate.first_frames, self.surrogate.estimate
        metadata = {
            "method": self.surrogate.method,
            "parameters": self.names,
            "fields": frames.field_names,
            "axes": frames.domain.axes,
            "times": self.query.times.tolist(),
            "points": self.query.where.points.tolist(),
            "cv_error": estimate.cv_error if estimate else None,
            **asdict(report),
        }
        for key, value in metadata.items():
            model.metadata_props.add(key=key, value=json.dumps(value))
        return model.SerializeToString()

    def _refusal(self, report: Export, mu: np.ndarray, tolerance: float, is_rounding: bool) -> str:
        cause = (
            "The fit itself is close enough, so try --double: float32 may be too coarse"
            if is_rounding
            else "The model may jump there, or vary too quickly; raise --samples or --tolerance, "
            "or export a smoother model such as pod-rbf"
        )
        return (
            f"cannot follow this {self.surrogate.method} model within {tolerance:g}: fitted to "
            f"{report.samples:,} of its predictions, the export is still {report.distance:.1e} "
            f"away at {describe_run(self.names, mu)}. {cause}"
        )
