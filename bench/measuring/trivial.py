"""The trivial predictors, which are scored behind every comparison."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from bench.measuring.evaluation import Evaluation
from bench.measuring.timing import Progress, no_progress
from methods.contract import Context, Model
from methods.linear.persistence import Persistence
from methods.linear.trivial import MeanRun, NearestRun
from problems.trajectories import Trajectories

TrivialErrors = dict[str, list[float | None]]  # by method, the relative error of each test run

MARGIN = 0.999  # so that no model beats a predictor that it equals but for rounding


def trivial_errors(
    evaluation: Evaluation, training: Trajectories, progress: Progress = no_progress
) -> TrivialErrors:
    """Score `mean-run` and `nearest-run`; or `persistence`, if no new parameters set the runs."""
    truth = evaluation.truth
    same_runs = np.array_equal(truth.parameters, training.parameters)
    methods: dict[str, MeanRun | NearestRun | Persistence] = {"persistence": Persistence()}
    if training.is_parametric and not same_runs:
        methods = {"mean-run": MeanRun(), "nearest-run": NearestRun()}

    def predict(model: Model, run: int) -> np.ndarray:
        return model.predict(evaluation.query(run))

    return {
        name: evaluation.score(partial(predict, method.fit(training, None, Context()))).per_run
        for name, method in methods.items()
    }


def best_trivial(errors: Mapping[str, list[float | None]]) -> tuple[float, str] | None:
    """Return the least mean error and whose it is, or None if there is no relative error."""
    defined = {name: [each for each in runs if each is not None] for name, runs in errors.items()}
    return min(((float(np.mean(own)), name) for name, own in defined.items() if own), default=None)


def beats_trivial(error: float | None, errors: TrivialErrors) -> bool | None:
    """Tell whether a mean relative error is below that of every trivial predictor."""
    best = best_trivial(errors)
    return None if error is None or best is None else error < MARGIN * best[0]
