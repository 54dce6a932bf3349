"""Errors in a problem's outputs, which are computed from truth and prediction alike."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from bench.measuring.records import Curves
from methods.contract import PredictionError
from problems.errors import InputError
from problems.problem import Output
from problems.split import Split
from problems.storage.lazy import read_run
from problems.trajectories import Trajectories

ROUNDING = 1e-12  # of an output's size; a range below this share of it is none


@dataclass(frozen=True, eq=False)
class ScaledOutput:
    """An output with its range in the training data, which its errors are relative to."""

    output: Output
    range: float

    def curves(self, parts: Iterable[tuple[np.ndarray, np.ndarray]], mu: np.ndarray) -> Curves:
        """Compute the output from blocks of a run's true and predicted frames (f, n, c)."""
        with np.errstate(all="ignore"):
            pieces = [[self.output(frames, mu) for frames in pair] for pair in parts]
        wanted, found = np.concatenate(pieces, axis=1)
        for values, whose in ((wanted, "the test data"), (found, "the prediction")):
            if not np.isfinite(values).all():
                raise PredictionError(f"output {self.output.name} of {whose} is not finite")
        return Curves(truth=wanted.tolist(), predicted=found.tolist())

    def error(self, runs: Iterable[Curves]) -> float | None:
        """Return the mean over runs of each one's largest error; None for a constant output."""
        largest = [np.abs(np.subtract(run["predicted"], run["truth"])).max() for run in runs]
        return float(np.mean(largest)) / self.range if self.range else None


def scaled_outputs(
    outputs: Sequence[Output], data: Trajectories, split: Split
) -> tuple[ScaledOutput, ...]:
    """Give each output its range over the training data, which is read a run at a time."""
    if not outputs:
        return ()
    runs = []
    for run in split.train_runs:
        for frames in read_run(data.values, run, split.train_frames):
            runs.append([output(frames, data.parameters[run]) for output in outputs])
    return tuple(map(_scaled, outputs, np.concatenate(runs, axis=1)))


def _scaled(output: Output, values: np.ndarray) -> ScaledOutput:
    if not np.isfinite(values).all():
        raise InputError(f"output {output.name} is NaN or infinite on the training data")
    spread = float(np.ptp(values))
    return ScaledOutput(output, spread if spread > ROUNDING * np.abs(values).max() else 0.0)
