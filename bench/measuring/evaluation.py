"""The held-out questions of a split, and how a model or a solver is scored on them."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from bench.measuring.held import take_model
from bench.measuring.memory import peak_memory
from bench.measuring.metrics import Score, invariant_change, invariant_drift, score_in_parts
from bench.measuring.output_errors import ScaledOutput, scaled_outputs
from bench.measuring.previews import preview
from bench.measuring.records import Curves
from bench.measuring.rollouts import RolloutErrors, mean_errors, rollout_errors
from bench.measuring.timing import Progress
from bench.planning.own_metrics import Metric
from methods.answers import answer, checked
from methods.contract import (
    NEEDS_PARAMETERS,
    STEPS_IN_TIME,
    Fitted,
    Model,
    PredictionError,
    Projection,
    Query,
)
from methods.estimation.misses import Ruler
from methods.field_scaling import FieldScales
from problems.domain import Domain
from problems.problem import Output
from problems.split import Split, WindowSplit
from problems.storage.lazy import read_run
from problems.trajectories import Trajectories

if TYPE_CHECKING:
    from problems.equation import Equation

PROBES = 16
BATCH = 16
KNOWN_RUNS = 17

log = logging.getLogger("rombench")


@dataclass(frozen=True)
class Measurement:
    score: Score
    parameters: int
    latent_dim: int | None
    invariant_drift: float | None
    device: str
    precision: str
    memory: int  # the peak of the process
    output_errors: dict[str, float | None]
    metrics: dict[str, float | None]
    rollouts: RolloutErrors
    outputs: dict[str, Curves]  # these four are along the first test run's scored frames
    residual: list[float] | None
    invariants: dict[str, list[float]]
    preview: Trajectories
    remark: str | None = None


@dataclass(frozen=True)
class FoldErrors:
    """The errors of the runs that one fold leaves out, as the cache keeps them."""

    per_run: list[float | None]
    centered_error: float | None
    field_errors: dict[str, float | None]
    output_errors: dict[str, float | None]
    misses: bytes  # those of a Ruler (runs, times, fields, measures), in float64


@dataclass(frozen=True)
class _FirstRun:
    """What is kept of the first prediction, which may itself be too large to keep."""

    preview: Trajectories
    changes: dict[str, np.ndarray]  # of the conserved quantities
    precision: str


@dataclass(frozen=True, eq=False)
class Evaluation:
    truth: Trajectories  # the test runs: the frame that queries start from, then the scored frames
    known: Trajectories  # that first frame of some training runs, sorted by their parameters
    equation: "Equation | None"
    means: np.ndarray  # of each field, in the training data
    paper_steps: int | None = None  # of the paper's solver, to time the latent state at each
    outputs: tuple[ScaledOutput, ...] = ()
    observed: bool = False  # whether queries start from a state that is not the problem's own first
    in_windows: bool = False
    metrics: tuple[Metric, ...] = ()  # the user's own
    varies: np.ndarray | bool = True  # which fields hold more than a constant and round-off
    early_frames: int = 0  # the scored ones up to the last training time, if others follow

    @classmethod
    def of(
        cls,
        data: Trajectories,
        split: Split,
        equation: "Equation | None",
        outputs: Sequence[Output] = (),
    ) -> Self:
        runs = sorted(split.train_runs, key=lambda run: data.parameters[run].tolist())
        picks = np.unique(np.linspace(0, len(runs) - 1, KNOWN_RUNS).round().astype(int))
        known = data.starts(split.start_frame).select([runs[pick] for pick in picks]).in_memory()
        truth = split.testing(data)
        shares = data.domain.weights / data.domain.weights.sum()
        means = [
            np.concatenate(
                [shares @ part for part in read_run(data.values, run, split.train_frames)]
            )
            for run in runs
        ]
        scaled = scaled_outputs(outputs, data, split)
        observed, in_windows = (
            split.start_frame > 0 or truth.free_starts,
            isinstance(split, WindowSplit),
        )
        mean, varies = np.mean(means, axis=(0, 1)), FieldScales.of(data).varies
        early = int(np.sum(truth.times[1:] <= data.times[max(split.train_frames)]))
        early *= early < len(truth.times) - 1 and not in_windows
        given = (truth, known, equation, mean, None, scaled, observed, in_windows)
        return cls(*given, varies=varies, early_frames=early)

    @property
    def scored(self) -> slice:
        """Those of the truth's frames that no query is given: of steady data, its only one."""
        return slice(0 if self.truth.steady else 1, None)

    @property
    def answer_size(self) -> int:
        """The number of values in the answer to one query."""
        return self.truth.values.size // len(self.truth.values)

    @property
    def batch(self) -> np.ndarray:
        """Parameters (16, p) across the training runs' range."""
        low, high = self.known.parameters.min(axis=0), self.known.parameters.max(axis=0)
        return np.linspace(low, high, BATCH + 2)[1:-1]

    @cached_property
    def input_ranges(self) -> np.ndarray:
        """The least and the greatest value (2, q) of each input, in the test and the known runs."""
        seen = np.concatenate([each.values for each in (*self.truth.inputs, *self.known.inputs)])
        return np.array([seen.min(axis=0), seen.max(axis=0)])

    def query(self, run: int = 0) -> Query:
        truth = self.truth
        start, initial = float(truth.times[0]), truth.starts().values[run, 0].copy()
        asked = (truth.times, truth.domain, self.observed, truth.signal(run))
        return Query(truth.parameters[run], start, initial, *asked)

    def probes(self) -> Domain:
        """Always the same object, so that both sides may prepare for it."""
        return self._probes

    @cached_property
    def _probes(self) -> Domain:
        domain = self.truth.domain
        return domain.at(domain.points[np.random.default_rng(0).permutation(domain.size)[:PROBES]])

    def score(self, predict: Callable[[int], np.ndarray]) -> Score:
        """Score `predict(run)`, which gives all frames of a test run. A given frame is left out."""
        fields, count = self.truth.in_space, len(self.truth.values)
        runs = (
            ((truth[..., fields], found[..., fields]) for truth, found in self._parts(run, predict))
            for run in range(count)
        )
        means, varies = (
            np.broadcast_to(each, self.truth.values.shape[-1])[fields]
            for each in (self.means, self.varies)
        )
        with np.errstate(over="ignore"):
            weights = self.truth.domain.weights
            result = score_in_parts(runs, weights, means, varies, self.early_frames)
        if not np.isfinite([result.mse, result.rel_error or 0, result.centered_error or 0]).all():
            raise PredictionError("the prediction is so large that its error overflows")
        return result

    def score_model(self, model: Fitted) -> Score:
        return self.score(lambda run: self._answer(model, run))

    def measure(self, path: Path, progress: Progress) -> Measurement:
        """Score the model at `path`."""
        model, weights = take_model(path), self.truth.domain.weights
        densities = self.equation.invariants if self.equation and not self.truth.steady else {}
        drifts, firsts, rollouts = [], list[_FirstRun](), []
        curves: dict[ScaledOutput, list[Curves]] = {each: [] for each in self.outputs}
        own: dict[str, list[float | str]] = {each.name: [] for each in self.metrics}

        def predict(run: int) -> np.ndarray:
            values, mu = self._answer(model, run), self.truth.parameters[run]
            with _double_precision() if densities else nullcontext():
                drifts.append(invariant_drift(values, weights, densities.values()))
                if run == 0:
                    firsts.append(self._first_run(values, densities))
            for each, runs in curves.items():
                runs.append(each.curves(self._parts(run, lambda _: values), mu))
            rollouts.append(rollout_errors(self.truth, run, values, self.in_windows))
            for metric in self.metrics:
                own[metric.name].append(self._own_metric(metric, run, values))
            return values

        result, [first] = self.score(predict), firsts
        self._check_response(model)
        changes = first.changes if np.isfinite(drifts).all() else {}
        residual = model.residual(self.query()) if isinstance(model, Model) else None
        if residual is not None and not np.isfinite(residual).all():
            residual = None
        return Measurement(
            score=result,
            parameters=int(model.parameter_count),
            latent_dim=model.latent_dim and int(model.latent_dim),
            invariant_drift=max(drifts) if changes else None,
            device=model.device,
            precision=model.precision or first.precision,
            memory=peak_memory(),
            output_errors={each.output.name: each.error(runs) for each, runs in curves.items()},
            metrics={name: _mean_of_runs(name, runs) for name, runs in own.items()},
            rollouts=mean_errors(rollouts),
            outputs={each.output.name: runs[0] for each, runs in curves.items()},
            residual=None if residual is None else residual[self.scored].tolist(),
            invariants={name: change[1:].tolist() for name, change in changes.items()},
            preview=first.preview,
            remark=model.remark,
        )

    def validate(self, path: Path, progress: Progress) -> FoldErrors:
        """Score the model at `path`, for no more than cross-validation and the estimate need."""
        model, ruler = take_model(path), Ruler.of(self.truth, [own.output for own in self.outputs])
        curves: dict[ScaledOutput, list[Curves]] = {each: [] for each in self.outputs}
        misses, frames = [], range(len(self.truth.times))

        def predict(run: int) -> np.ndarray:
            values = rest = self._answer(model, run)
            mu = self.truth.parameters[run]
            for truth in read_run(self.truth.values, run, frames):
                misses.append(ruler.misses(truth, rest[: len(truth)], mu))
                rest = rest[len(truth) :]
            for each, runs in curves.items():
                parts = self._parts(run, lambda _: values)
                runs.append(each.curves(parts, mu))
            return values

        with np.errstate(over="ignore"):
            score = self.score(predict)
        fields = dict(
            zip(self.truth.field_names[self.truth.in_space], score.per_field, strict=True)
        )
        outputs = {each.output.name: each.error(runs) for each, runs in curves.items()}
        packed = np.concatenate(misses).tobytes()
        return FoldErrors(score.per_run, score.centered_error, fields, outputs, packed)

    def _own_metric(self, metric: Metric, run: int, values: np.ndarray) -> float | str:
        """Return a user's metric for one run, or why it has no value. The row stays ok."""
        try:
            found = metric(self.truth, run, self.scored, values)
        except Exception as error:
            return f"{type(error).__name__}: {error}"
        return found if np.isfinite(found) else f"it is {found}"

    def _first_run(self, values: np.ndarray, densities: Mapping[str, Callable]) -> _FirstRun:
        weights = self.truth.domain.weights
        changes = {name: invariant_change(values, weights, f) for name, f in densities.items()}
        run = replace(
            self.truth, parameters=self.truth.parameters[:1], values=values[None], inputs=()
        )
        return _FirstRun(preview(run), changes, values.dtype.name)

    def _parts(
        self, run: int, predict: Callable[[int], np.ndarray]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the truth and the prediction of a run's scored frames, a block at a time."""
        shape = self.truth.values.shape[1:]
        values = checked(predict(run), shape)[self.scored]
        for truth in read_run(self.truth.values, run, range(shape[0])[self.scored]):
            yield truth, values[: len(truth)]
            values = values[len(truth) :]

    def _answer(self, model: Fitted, run: int) -> np.ndarray:
        if isinstance(model, Projection):
            truth = self.truth.values[run]
            return checked(
                model.project(truth if self.truth.is_lazy else truth.copy()), truth.shape
            )
        assert isinstance(model, Model)
        if model.uses_initial and self.truth.steady:
            raise PredictionError(f"the model {STEPS_IN_TIME}")
        if self.truth.free_starts and not model.uses_initial:
            raise PredictionError(f"the model {NEEDS_PARAMETERS}; its method should decline them")
        return answer(model, self.query(run))

    def _check_response(self, model: Fitted) -> None:
        """Refuse a model that gives the same answer when the inputs are turned upside down."""
        if not (self.truth.inputs and isinstance(model, Model)):
            return
        signal, query = self.truth.inputs[0], self.query()
        other = replace(signal, values=self.input_ranges.sum(axis=0) - signal.values)
        changes = np.abs(other.means(query.times) - signal.means(query.times))
        if (changes > 1e-3 * np.abs(self.input_ranges).max(axis=0)).any():
            try:
                found = answer(model, replace(query, inputs=other))
            except PredictionError:  # which is a response too
                return
            if np.array_equal(found, answer(model, query)):
                raise PredictionError("the model gives the same answer under other input signals")


def _double_precision() -> AbstractContextManager:
    import jax

    return jax.enable_x64(True)


def _mean_of_runs(name: str, runs: list[float | str]) -> float | None:
    """Average a metric over the runs. Return None if one lacks it: the rest might flatter."""
    if reason := next((each for each in runs if isinstance(each, str)), None):
        log.warning("metric %s has no value for a test run: %s", name, reason)
        return None
    return float(np.sum(np.array(runs) / len(runs)))
