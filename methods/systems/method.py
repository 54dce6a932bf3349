"""Balanced truncation and IRKA, for linear systems with inputs."""

from abc import abstractmethod
from dataclasses import dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING, Annotated

import numpy as np
from msgspec import Meta
from scipy import linalg

from methods.batch import Start
from methods.contract import Context, Method, Model, Physics, PredictionError, require
from methods.linear.basis import metric
from methods.linear.driven import DrivenModel, OutputModel
from methods.linear.holdout import rank_ladder, smallest_adequate
from methods.linear.twins import without_twins
from methods.options import Count, Search
from methods.scaling import ParameterScaling
from methods.systems.scaled import ScaledSystem
from problems.system import DiscreteSystem
from problems.trajectories import Trajectories

if TYPE_CHECKING:
    from methods.systems.balancing import Balanced

RANKS = (4, 8, 12, 16, 24, 32, 48, 64)
INDEPENDENT = 1e-9  # of the first singular value of a joint basis


@dataclass(frozen=True)
class SystemReduction(Method):
    """Reduces the map from a system's inputs to its outputs, or to its fields if it names none.

    A system whose terms depend on the parameters is reduced at a few training values. It is then
    projected, by Galerkin, on the directions that matter most in all of those reductions together.

    Attributes:
        rank: The number of states. If None, the first to meet `tolerance`, or else the best.
        tolerance: The relative error of the training runs that is good enough.
        samples: At how many parameter values to reduce; by default 3, and 2 more for each further
            parameter.
    """

    takes = frozenset({"inputs", "system"})
    needs = frozenset({"inputs", "two_frames"})

    rank: Annotated[Count | None, Search(2, 64, log=True)] = None
    tolerance: Annotated[float, Meta(gt=0, lt=1)] = 1e-4
    samples: Count | None = None

    @abstractmethod
    def reduce(self, system: "Balanced", rank: int) -> tuple["Balanced", float | None]:
        """Return the projection of a system, and a bound on its H-infinity error if it has one."""

    def decline(self, data: Trajectories, equation: Physics) -> str | None:
        if reason := super().decline(data, equation):
            return reason
        if not isinstance(equation, DiscreteSystem):
            return "needs the matrices of a discrete system, and this data has none"
        if equation.rest:
            return "reduces linear systems, and this one has a nonlinear rest"
        if not find_spec("pymor"):
            return 'needs pyMOR: run pip install ".[systems]" in a clone of rombench'
        return None

    def fit(self, data: Trajectories, equation: Physics, context: Context) -> Model:
        reason = self.decline(data, equation)
        require(reason is None, f"{type(self).__name__} {reason}")
        assert isinstance(equation, DiscreteSystem)
        from methods.systems.balancing import Balanced

        data = without_twins(data)
        scaled, systems = ScaledSystem(data, equation), list[Balanced]()
        values = _spread_values(data, self.samples if equation.is_parametric else 1)
        for mu in values:
            context.progress(len(systems), len(values) + 1)
            matrices = scaled.at(mu)
            if fault := matrices.fault():
                raise PredictionError(f"the system {fault}")
            systems.append(Balanced.of(matrices))
        if self.rank:
            return self._model(scaled, systems, self.rank)
        models, errors = {}, {}
        for rank in rank_ladder(RANKS, sum(each.rank for each in systems)):
            context.progress(len(values), len(values) + 1)
            try:
                models[rank] = self._model(scaled, systems, rank)
                errors[rank] = _error(models[rank], data, scaled.scales)
            except PredictionError:
                continue
            if errors[rank] <= self.tolerance:
                return models[rank]
        if not errors:
            raise PredictionError("the reduced system is not stable at any rank tried")
        return models[smallest_adequate(errors)]

    def _model(
        self, scaled: ScaledSystem, systems: list["Balanced"], rank: int
    ) -> DrivenModel | OutputModel:
        reduced = [self.reduce(each, rank) for each in systems]
        if scaled.system.is_parametric:
            modes = _joint_basis([each for each, _ in reduced], scaled.mass.diagonal(), rank)
            model = scaled.model(modes, modes, None)
        else:
            [(only, bound)] = reduced
            model = scaled.model(only.V, only.W, bound)
        if not all(map(model.reduced.is_stable, np.unique(scaled.data.parameters, axis=0))):
            raise PredictionError(f"the system of rank {rank} is not stable; try another rank")
        return model


@dataclass(frozen=True)
class BalancedTruncation(SystemReduction):
    """Keeps the states with the largest Hankel singular values.

    Twice the sum of the others bounds the error, unless the terms depend on the parameters.
    """

    def reduce(self, system: "Balanced", rank: int) -> tuple["Balanced", float]:
        truncated = system.truncated(rank)
        return truncated, truncated.error_bound


@dataclass(frozen=True)
class IRKA(SystemReduction):
    """The iterative rational Krylov algorithm, which seeks the least H2 error. It has no bound.

    It iterates on the system's balanced form, and starts from the balanced truncation.

    Attributes:
        settled: The relative change of the interpolation points at which it stops.
        iterations: The most that it makes.
    """

    settled: Annotated[float, Meta(gt=0, lt=1)] = 1e-4
    iterations: Count = 30

    def reduce(self, system: "Balanced", rank: int) -> tuple["Balanced", None]:
        return system.iterated(rank, self.settled, self.iterations), None


def _spread_values(data: Trajectories, count: int | None) -> np.ndarray:
    """Return distinct training parameters, each as far as can be from those before it."""
    scaling = ParameterScaling.of(data).with_logarithms()
    values = np.unique(data.parameters, axis=0)
    places, chosen = scaling.embed(scaling.unit(values)).round(3), [0]
    distances = np.linalg.norm(places - places[0], axis=1)
    while distances.any() and len(chosen) < (count or 2 * len(scaling.varying) + 1):
        chosen.append(int(distances.round(6).argmax()))
        distances = np.minimum(distances, np.linalg.norm(places - places[chosen[-1]], axis=1))
    return values[chosen]


def _joint_basis(systems: list["Balanced"], masses: np.ndarray, rank: int) -> np.ndarray:
    """Return the leading directions (n, r) of the factors of all their Gramians, each of norm 1."""
    roots = np.sqrt(np.abs(masses) if masses.all() else np.ones(len(masses)))[:, None]
    factors = [
        roots * side * np.sqrt(each.hankel_values[: each.rank])
        for each in systems
        for side in (each.V, each.W)
    ]
    joined = np.hstack([factor / linalg.norm(factor) for factor in factors])
    directions, values, _ = linalg.svd(joined, full_matrices=False)
    return directions[:, values > INDEPENDENT * values[0]][:, :rank] / roots


def _error(model: DrivenModel | OutputModel, data: Trajectories, scales: np.ndarray) -> float:
    """Return the root mean square error of the training runs, in each field's own deviations."""
    answer = model.prepare(data.times, data.domain, Start(float(data.times[0])))
    weights, total = metric(data.domain, scales), 0.0
    for mu, run, signal in zip(data.parameters, data.values, data.inputs, strict=True):
        first = [run[:1]] if model.uses_initial else []
        miss = answer(mu[None], *first, inputs=[signal])[0] - run
        total += np.einsum("knc,knc,nc->", miss, miss, weights) / miss[:, 0].size
    return float(np.sqrt(total / len(data.values)))
