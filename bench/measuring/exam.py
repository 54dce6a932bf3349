"""The held-out questions of a split, and how a model or a solver is scored on them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from bench.measuring.memory import peak_memory
from bench.measuring.metrics import Score, invariant_change, invariant_drift, score
from bench.measuring.output_errors import ScaledOutput, scaled_outputs
from bench.measuring.previews import preview
from bench.measuring.records import Curves
from bench.measuring.timing import Progress
from methods.contract import STEPS_IN_TIME, Fitted, Model, PredictionError, Projection, Query
from methods.surrogate import answer, checked, load_model
from problems.domain import Domain
from problems.outputs import Output
from problems.split import Split
from problems.trajectories import Trajectories

if TYPE_CHECKING:
    from problems.equation import Equation

PROBES = 16
BATCH = 16
KNOWN_RUNS = 17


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
    outputs: dict[str, Curves]  # these four are along the first test run's scored frames
    residual: list[float] | None
    invariants: dict[str, list[float]]
    preview: Trajectories


@dataclass(frozen=True, eq=False)
class Exam:
    truth: Trajectories  # the test runs: the frame that queries start from, then the scored frames
    known: Trajectories  # that first frame of some training runs, sorted by their parameters
    equation: "Equation | None"
    means: np.ndarray  # of each field, in the training data
    paper_steps: int | None = None  # of the paper's solver, to time the latent state at each
    outputs: tuple[ScaledOutput, ...] = ()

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
        known = data.starts(split.start_frame).select([runs[pick] for pick in picks])
        given = () if data.steady else (split.start_frame,)
        truth = data.select(split.test_runs, (*given, *split.test_frames))
        shares = data.domain.weights / data.domain.weights.sum()
        means = [(shares @ data.values[run])[[*split.train_frames]].mean(axis=0) for run in runs]
        scaled = scaled_outputs(outputs, data, split)
        return cls(truth, known, equation, np.mean(means, axis=0), outputs=scaled)

    @property
    def scored(self) -> slice:
        """Those of the truth's frames that no query is given: of steady data, its only one."""
        return slice(0 if self.truth.steady else 1, None)

    @property
    def batch(self) -> np.ndarray:
        """Parameters (16, p) across the training runs' range."""
        low, high = self.known.parameters.min(axis=0), self.known.parameters.max(axis=0)
        return np.linspace(low, high, BATCH + 2)[1:-1]

    def query(self, run: int = 0) -> Query:
        truth = self.truth
        start, initial = float(truth.times[0]), truth.starts().values[run, 0].copy()
        return Query(truth.parameters[run], start, initial, truth.times, truth.domain)

    def probes(self) -> Domain:
        """Always the same object, so that both sides may prepare for it."""
        return self._probes

    @cached_property
    def _probes(self) -> Domain:
        domain = self.truth.domain
        return domain.at(domain.points[np.random.default_rng(0).permutation(domain.size)[:PROBES]])

    def score(self, predict: Callable[[int], np.ndarray]) -> Score:
        """`predict(run)` gives all frames of a test run. One that was given is left out."""
        pairs = (
            (truth[self.scored], checked(predict(run), truth.shape)[self.scored])
            for run, truth in enumerate(self.truth.values)
        )
        with np.errstate(over="ignore"):
            result = score(pairs, self.truth.domain.weights, self.means)
        if not np.isfinite([result.mse, result.rel_error or 0, result.centered_error or 0]).all():
            raise PredictionError("the prediction is so large that its error overflows")
        return result

    def measure(self, path: Path, progress: Progress) -> Measurement:
        """Score the saved model at `path`."""
        import jax

        model, weights = load_model(path).model, self.truth.domain.weights
        densities = self.equation.invariants if self.equation and not self.truth.steady else {}
        first, drifts = self._answer(model, 0), []
        curves: dict[ScaledOutput, list[Curves]] = {each: [] for each in self.outputs}

        def predict(run: int) -> np.ndarray:
            values = self._answer(model, run) if run else first
            with jax.enable_x64(True):
                drifts.append(invariant_drift(values, weights, densities.values()))
            for each, runs in curves.items():
                truth, mu = self.truth.values[run, self.scored], self.truth.parameters[run]
                runs.append(each.curves(truth, values[self.scored], mu))
            return values

        result = self.score(predict)
        conserved = densities if np.isfinite(drifts).all() else {}
        with jax.enable_x64(True):
            changes = {name: invariant_change(first, weights, f) for name, f in conserved.items()}
        residual = model.residual(self.query()) if isinstance(model, Model) else None
        if residual is not None and not np.isfinite(residual).all():
            residual = None
        run = replace(self.truth, parameters=self.truth.parameters[:1], values=first[None])
        return Measurement(
            score=result,
            parameters=int(model.parameter_count),
            latent_dim=model.latent_dim and int(model.latent_dim),
            invariant_drift=max(drifts) if conserved else None,
            device=model.device,
            precision=model.precision or first.dtype.name,
            memory=peak_memory(),
            output_errors={each.output.name: each.error(runs) for each, runs in curves.items()},
            outputs={each.output.name: runs[0] for each, runs in curves.items()},
            residual=None if residual is None else residual[self.scored].tolist(),
            invariants={name: change[1:].tolist() for name, change in changes.items()},
            preview=preview(run),
        )

    def _answer(self, model: Fitted, run: int) -> np.ndarray:
        if isinstance(model, Projection):
            truth = self.truth.values[run]
            return checked(model.project(truth.copy()), truth.shape)
        assert isinstance(model, Model)
        if model.uses_initial and self.truth.steady:
            raise PredictionError(f"the model {STEPS_IN_TIME}")
        return answer(model, self.query(run))
