"""`simulate --until`: rounds of runs where a quantity's estimated error is worst.

Each round is also a test: the model that chose its runs has not seen them.
"""

import logging
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bench.execution.failures import Failure
from bench.planning.plan import Plan
from bench.running.race import best_model
from bench.running.trials import Report, warnings_only
from methods.estimation.suggestion import candidates_in, next_runs
from methods.surrogate import Surrogate
from problems.dataset import Dataset
from problems.errors import InputError
from problems.external.box import Point, distinct
from problems.external.results import Results
from problems.external.store import Run, Store
from problems.outputs import parse_quantity, split_quantity
from problems.trajectories import Trajectories

FEWEST_FRESH = 2  # sound runs, to confirm an estimate
GROWTH = 0.1  # of the runs so far: a round's size, if that is more
UNKNOWN = 1e6  # tolerances: what an error counts as where it has no estimate

log = logging.getLogger("rombench")


@dataclass(frozen=True)
class Accuracy:
    """How well a quantity is known, in its own unit and at its worst time.

    Attributes:
        tolerance: What was asked for.
        estimate: The largest estimated error over the ranges, of the model of all runs.
        miss: The largest error at the last round's runs, of the model that had not seen them.
            None if fewer than two of them were sound.
    """

    tolerance: float
    estimate: float
    miss: float | None

    @property
    def is_reached(self) -> bool:
        """Whether both are within the tolerance."""
        return self.miss is not None and all(
            each <= self.tolerance for each in (self.estimate, self.miss)
        )

    def __str__(self) -> str:
        tested = "is untested" if self.miss is None else f"was {self.miss:.3g} at fresh runs"
        return f"is estimated at {self.estimate:.3g} at most, and {tested}"


@dataclass(frozen=True)
class Refiner:
    store: Store
    results: Results
    plan: Plan  # of the fits
    tolerances: Mapping[str, float]
    make: Callable[[Sequence[Run]], object]
    report: Report

    def refine(self, start: list[Point], most: int) -> tuple[list[Run], dict[str, Accuracy]]:
        """Add rounds to the store's runs and `start`, up to `most` runs. Resume the latest one."""
        store, fresh = self.store, self.store.latest_round() or []
        points = distinct([*(run.point for run in store.finished()), *start, *fresh])
        self.make(runs := store.runs_at(points))
        earlier = [run for run in runs if run.point not in fresh]
        previous = None
        if fresh and len(self.results.sound(earlier)) >= first_runs(len(points[0])):
            previous = self._fit(self.results.read(earlier))
        while True:
            data = self.results.read(runs)
            model = self._fit(data)
            assert model.estimate
            candidates = candidates_in(model.estimate, data.parameter_names, store.sweep.box.ends)
            errors = self._estimates(model, candidates)
            misses = self._misses(previous, data, fresh)
            found = {
                name: Accuracy(tolerance, float(errors[name].max()), misses.get(name))
                for name, tolerance in self.tolerances.items()
            }
            for name, accuracy in found.items():
                log.info("after %d runs, the error of %s %s", len(runs), name, accuracy)
            is_hopeless = 2 * len(data.parameters) < len(runs)  # since most runs fail
            if all(each.is_reached for each in found.values()) or len(runs) >= most or is_hopeless:
                return runs, found
            count = max(FEWEST_FRESH, self.plan.jobs, round(GROWTH * len(runs)))
            previous = model
            fresh = self._choose(model, candidates, errors, runs, min(count, most - len(runs)))
            if not fresh:
                return runs, found
            store.save_round(fresh)
            runs = [*runs, *store.runs_at(fresh)]
            self.make(runs[-len(fresh) :])

    @property
    def _quantities(self) -> dict[str, str]:
        texts = {split_quantity(text)[0]: text for text in self.store.sweep.quantities}
        return {name: texts[name] for name in self.tolerances}

    def _fit(self, data: Trajectories) -> Surrogate:
        problem = Dataset(self.store.sweep.path.stem, data)
        plan = replace(self.plan, problems=[problem], quantities=[*self._quantities.values()])
        try:
            with warnings_only():
                model = best_model(plan, 0, self.report)
        except Failure as failure:
            raise InputError(f"{failure}; the runs are kept for another --method") from failure
        if model.estimate is None or not data.is_parametric:
            raise InputError(
                f"--until has no estimate to go by, from {len(data.parameters)} sound runs; "
                "make more with -n, or choose another --method"
            )
        return model

    def _estimates(self, model: Surrogate, candidates: np.ndarray) -> dict[str, np.ndarray]:
        with warnings.catch_warnings(action="ignore"):  # the runs do not fill the ranges yet
            errors = model.errors(candidates, quantities=[*self._quantities.values()])
        return {name: errors[name].max(axis=1) for name in self.tolerances}

    def _misses(
        self, model: Surrogate | None, data: Trajectories, fresh: list[Point]
    ) -> dict[str, float]:
        rows = [row for row, point in enumerate(distinct(data.parameters)) if point in fresh]
        if model is None or len(rows) < FEWEST_FRESH:
            return {}
        misses = dict.fromkeys(self.tolerances, 0.0)
        for row in rows:
            with warnings.catch_warnings(action="ignore"):
                predicted = model.predict(mu := data.parameters[row])
            # A further run may change the dataset's times, or the shape that its mesh moves from.
            for name, text in self._quantities.items():
                found = model.quantity(text)(predicted.values[0], mu)
                truth = parse_quantity(text, data)(data.values[row], mu)
                miss = np.abs(np.interp(data.times, predicted.times, found) - truth).max()
                misses[name] = float(np.maximum(misses[name], miss))
        return misses

    def _choose(
        self,
        model: Surrogate,
        candidates: np.ndarray,
        errors: Mapping[str, np.ndarray],
        runs: list[Run],
        count: int,
    ) -> list[Point]:
        assert model.estimate
        shares = np.max([errors[name] / each for name, each in self.tolerances.items()], axis=0)
        tried = {run.point for run in runs}
        is_new = np.array([distinct([row])[0] not in tried for row in candidates])
        failed = [run.point for run in runs if run.folder in self.results.failures]
        places = np.vstack([*failed, candidates[is_new]])
        shares = np.r_[np.zeros(len(failed)), np.fmin(shares[is_new], UNKNOWN)]
        return distinct(next_runs(model.estimate, count, places, shares, range(len(failed))))


def first_runs(parameters: int) -> int:
    """How many runs of the plain design come before the first round."""
    return 2 * parameters + 2
