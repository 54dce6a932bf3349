"""The held-out questions of a split, and how a model or a solver is scored and timed on them."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from bench.measuring.memory import peak_memory
from bench.measuring.metrics import Score, invariant_change, invariant_drift, score
from bench.measuring.previews import preview
from bench.measuring.timing import Progress, Timing, time_call, time_calls
from methods.contract import Model, PredictionError, Projection, Query
from methods.surrogate import answer, checked, load_model
from problems.domain import Domain
from problems.split import Split
from problems.trajectories import Trajectories

if TYPE_CHECKING:
    from problems.equation import Equation

PROBES = 16
BATCH = 16
MAX_BATCHED = 2**23  # values in one answer, beyond which a batch is not worth its memory


@dataclass(frozen=True)
class Measurement:
    score: Score
    parameters: int
    latent_dim: int | None
    invariant_drift: float | None
    device: str
    precision: str
    query_memory: int
    timings: dict[str, Timing] = field(
        default_factory=dict
    )  # field, probes, batch, and where they apply latent, steps
    residual: list[float] | None = None
    invariants: dict[str, list[float]] = field(
        default_factory=dict
    )  # their changes over the first run's scored frames
    preview: Trajectories | None = None


@dataclass(frozen=True, eq=False)
class Exam:
    truth: Trajectories  # the test runs: the frame that queries start from, then the scored frames
    batch: np.ndarray  # (16, p) parameters across the training runs' range, for throughput
    equation: "Equation | None"
    paper_steps: int | None = (
        None  # of the paper's solver, if the latent trajectory is to be timed at each of them
    )

    @classmethod
    def of(cls, data: Trajectories, split: Split, equation: "Equation | None") -> Self:
        known = data.parameters[list(split.train_runs)]
        batch = np.linspace(known.min(axis=0), known.max(axis=0), BATCH + 2)[1:-1]
        return cls(
            data.select(split.test_runs, (split.start_frame, *split.test_frames)), batch, equation
        )

    def query(self, run: int = 0) -> Query:
        truth = self.truth
        return Query(
            truth.parameters[run],
            float(truth.times[0]),
            truth.values[run, 0].copy(),
            truth.times,
            truth.domain,
        )

    def probes(self) -> Domain:
        domain = self.truth.domain
        return domain.at(domain.points[np.random.default_rng(0).permutation(domain.size)[:PROBES]])

    def score(self, predict: Callable[[int], np.ndarray]) -> Score:
        """`predict(run)` gives all frames of a test run. The first was given, and is left out."""
        pairs = (
            (truth[1:], checked(predict(run), truth.shape)[1:])
            for run, truth in enumerate(self.truth.values)
        )
        with np.errstate(over="ignore"):
            result = score(pairs, self.truth.domain.weights)
        if not np.isfinite([result.mse, result.rel_error or 0]).all():
            raise PredictionError("the prediction is so large that its error overflows")
        return result

    def measure(self, path: Path, progress: Progress, timed: bool = True) -> Measurement:
        """Score and time the saved model at `path`."""
        import jax

        model, weights = load_model(path).model, self.truth.domain.weights
        timings = time_calls(self._queries(model)) if timed and isinstance(model, Model) else {}
        densities = self.equation.invariants if self.equation else {}
        drifts, precisions, previews, changes = [], set(), [], dict[str, np.ndarray]()

        def predict(run: int) -> np.ndarray:
            if isinstance(model, Projection):
                values = checked(
                    model.project(self.truth.values[run].copy()), self.truth.values[run].shape
                )
            else:
                assert isinstance(model, Model)
                values = answer(model, self.query(run))
            precisions.add(values.dtype.name)
            with jax.enable_x64(True):
                drifts.append(invariant_drift(values, weights, densities.values()))
                if run == 0:
                    changes.update(
                        {
                            name: invariant_change(values, weights, each)
                            for name, each in densities.items()
                        }
                    )
                    previews.append(
                        preview(
                            replace(
                                self.truth,
                                parameters=self.truth.parameters[:1],
                                values=values[None],
                            )
                        )
                    )
            return values

        result, memory, residual = self.score(predict), peak_memory(), None
        if isinstance(model, Model) and timed:
            residual = model.residual(self.query())
            if self.truth.values[0].size <= MAX_BATCHED and timings["field"].calls > 1:
                queries = [replace(self.query(), parameters=mu) for mu in self.batch]
                with contextlib.suppress(
                    PredictionError
                ):  # these values are not the exam's, and may lie off the data
                    timings["batch"] = time_call(
                        lambda: model.predict_batch(queries), passes=1, warm=True
                    )
        conserved = bool(densities) and np.isfinite(drifts).all()
        return Measurement(
            result,
            int(model.parameter_count),
            model.latent_dim and int(model.latent_dim),
            max(drifts) if conserved else None,
            model.device,
            max(precisions),
            memory,
            timings,
            residual.tolist() if residual is not None and np.isfinite(residual).all() else None,
            {name: change[1:].tolist() for name, change in changes.items() if conserved},
            previews[0],
        )

    def _queries(self, model: Model) -> Iterator[tuple[str, Callable[[], object]]]:
        query = self.query()
        probes = replace(query, where=self.probes())
        yield (
            "field",
            lambda: model.predict(query),
        )  # first, so that it pays for all the compilation it needs
        yield "probes", lambda: model.predict(probes)
        if model.latent(query) is not None:
            yield "latent", lambda: model.latent(query)
            if self.paper_steps:
                dense = replace(
                    query, times=np.linspace(query.times[0], query.times[-1], self.paper_steps + 1)
                )
                yield "steps", lambda: model.latent(dense)
