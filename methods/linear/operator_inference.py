"""Operator inference in discrete time (Peherstorfer and Willcox, 2016)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Annotated

import numpy as np

from methods.batch import Start
from methods.contract import Context, Physics, PredictionError
from methods.linear.basis import BasisMethod, BasisModel, pod_of
from methods.linear.holdout import hold_out, rank_ladder, spread
from methods.linear.identification.model import IdentifiedModel
from methods.linear.latent_table import time_spline
from methods.linear.polynomials import monomials, pair_products, pairs, ridge, with_one
from methods.linear.rounding import flushed, is_adequate, precision_if_other
from methods.linear.sampled import combine
from methods.linear.twins import without_twins
from methods.options import Positive, Search
from methods.scaling import ParameterScaling
from problems.problem import Answer
from problems.storage.lazy import slices
from problems.trajectories import Trajectories

RANKS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
PENALTIES = tuple(10.0 ** (-power / 2) for power in range(2, 17))
# The share of the squared error that a ten times smaller penalty must gain: it magnifies noise.
CAUTION = 0.1
DEGREES = (0, 1, 2)
# The penalty on the quadratic operator is that on the others, divided by one of these.
QUADRATIC_WEIGHTS = (0.0, 0.1, 1.0)
MOST_TERMS = 1300  # of a model tried in the search
# A rollout has diverged once it is this many times the largest training state.
GROWTH_IN_TRAINING, GROWTH_IN_USE = 10.0, 1e3
CHECKED_RUNS = 16
REFIT_SLACK = 4  # times the held-out squared error, which a model may have on its own runs
MOST_ROLLED = 2**20  # values in the rollouts of the penalties that are tried together


@dataclass(frozen=True)
class ModelTerms:
    """The terms of a model.

    Each monomial of the parameters up to `degree` has a constant and a linear term. There is one
    quadratic term, unless its weight is zero.
    """

    rank: int
    degree: int
    quadratic_weight: float


@dataclass(frozen=True, eq=False)
class InferredModel(BasisModel):
    """a(t + step) = a + c(mu) + A(mu) a + H (a_i a_j), with a spline between the steps.

    While penalties are compared, the two operators have a first axis for those.
    """

    uses_initial = True

    scaling: ParameterScaling
    degree: int
    step: float
    size: float  # of the largest training state; the operators act on a / size
    affine: np.ndarray  # (monomials, 1 + r, r): c above the transpose of A
    quadratic: np.ndarray  # (r (r + 1) / 2, r): the transpose of H; no rows in a linear model

    @property
    def parameter_count(self) -> int:
        return self.basis.modes.values.size + self.affine.size + self.quadratic.size

    @property
    def precision(self) -> str | None:
        return precision_if_other(self.affine, self.basis.modes.values)

    def prepare_latent(self, times: np.ndarray, start: Start) -> Answer:
        def answer(parameters: np.ndarray, initial: np.ndarray) -> np.ndarray:
            starts = self.basis.encode_states(initial)
            states, is_stable = self.trajectory(
                parameters, starts, times - start.time, GROWTH_IN_USE
            )
            if not is_stable:
                raise PredictionError(
                    f"the inferred model diverged before t = {times[-1]:g}; try a higher penalty"
                )
            return states

        return answer

    def trajectory(
        self, parameters: np.ndarray, start: np.ndarray, elapsed: np.ndarray, growth: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the states (..., b, k, r) after starts (b, r), and whether all b stay bounded."""
        position = elapsed / self.step
        on_steps = np.abs(position - position.round()).max() < 1e-3
        steps = round(position[-1]) if on_steps else int(position[-1]) + 3  # a spline needs more
        with np.errstate(over="ignore", invalid="ignore"):
            states = self._roll_out(parameters, start / self.size, steps)
            norms = np.linalg.norm(states, axis=-1)
            is_stable = (norms <= growth * np.maximum(norms[0], 1.0)).all(axis=(0, -1))
        if not is_stable.all():
            states = np.where(is_stable[..., None, None], states, 0)
        if on_steps:
            wanted = states[position.round().astype(int)]
        else:
            from scipy.interpolate import make_interp_spline

            wanted = make_interp_spline(np.arange(1 + steps), states)(position)
        return self.size * np.moveaxis(wanted, 0, -2), is_stable

    def _roll_out(self, parameters: np.ndarray, start: np.ndarray, steps: int) -> np.ndarray:
        """Return the scaled states (1 + steps, ..., b, r), in the precision of the operators."""
        rank, quadratic = self.latent_dim, self.quadratic
        rows, columns = pairs(rank if quadratic.size else 0)
        operators = combine(_monomials(self.scaling, parameters, self.degree), self._steppers)
        operators = operators.swapaxes(0, -3)
        # A state is the row (1, a), so that one product takes it through the whole affine step.
        lifted = np.ones((1 + steps, *operators.shape[:-2], 1, 1 + rank), operators.dtype)
        results, states = lifted[..., 1:], lifted[..., 0, 1:]
        states[0] = start
        for before, state, after in zip(lifted, states, results[1:], strict=False):
            np.matmul(before, operators, out=after)
            if rows.size:
                products = state.take(rows, axis=-1) * state.take(columns, axis=-1)
                after[..., 0, :] += products @ quadratic
        return states

    @cached_property
    def _steppers(self) -> np.ndarray:
        """`affine`, with the identity added for the monomial 1: it gives states, not changes."""
        steppers = self.affine.swapaxes(0, -3).copy()
        steppers[0, ..., 1:, :] += np.eye(self.latent_dim)
        return steppers


@dataclass(frozen=True)
class OperatorInference(BasisMethod):
    """A step in time on the POD basis, inferred from snapshots alone.

    The terms, and each option that is None, are chosen by rollouts on held-out training data.
    Runs with inputs get the model of `dmdc` without delays, plus products of the leading
    coefficients and the inputs where these help.

    Attributes:
        rank: The number of modes.
        penalty: The Tikhonov regulariser over the square root of the number of samples, for states
            scaled to a norm of at most 1.
        logarithmic: Whether the operators are polynomials in the logarithms of the positive
            parameters, rather than in their values.
    """

    takes = frozenset({"free_starts", "inputs"})
    needs = frozenset({"two_frames"})

    penalty: Annotated[Positive | None, Search(1e-8, 0.1, log=True)] = None
    logarithmic: Annotated[bool, Search()] = False

    def fit(self, data: Trajectories, equation: Physics, context: Context) -> BasisModel:
        if data.inputs:
            fixed = {"delays": 1, "penalty": self.penalty, "logarithmic": self.logarithmic}
            return IdentifiedModel.fit(data, context, self.rank, nonlinear=True, **fixed)
        data = without_twins(data)
        ranking = self._ranked_forms(data, context)
        regression = _Regression(data, self.rank or RANKS[-1], self.logarithmic)
        runs = spread(len(data.parameters), CHECKED_RUNS)
        parameters, states = data.parameters[runs], regression.states[runs]
        elapsed, best, least = data.times - data.times[0], None, np.inf
        # Fitted to all runs, a form may be on the brink of diverging, which its own runs then show.
        for (form, penalty), held_out in ranking.items():
            if least <= REFIT_SLACK * held_out:
                break
            model = regression.model(form, penalty)
            if (error := _rollout_error(model, parameters, states, elapsed)) < least:
                best, least = model, max(error, held_out)
        if best is None:
            raise PredictionError(
                "no inferred model was stable on the training runs; "
                "try a higher penalty or a lower rank"
            )
        best = replace(best, basis=best.basis.starting_like(data))
        return _rounded(best, parameters, states[..., : best.latent_dim], elapsed)

    def _ranked_forms(
        self, data: Trajectories, context: Context
    ) -> dict[tuple[ModelTerms, float], float]:
        """Return a held-out snapshot's squared error by stable form and penalty, least first."""
        known, check = hold_out(data, steps_in_time=True, with_ends=True)
        regression = _Regression(known, self.rank or RANKS[-1], self.logarithmic)
        truth = regression.basis.encode(check.values).astype(float)
        outside = regression.basis.squared_error(truth, check.values)
        elapsed = check.times - check.times[0]
        penalties = np.array([self.penalty] if self.penalty else PENALTIES)
        ranks = [self.rank] if self.rank else rank_ladder(RANKS, regression.basis.rank)
        forms = regression.forms(ranks)
        errors: dict[tuple[ModelTerms, float], float] = {}
        for done, form in enumerate(forms):
            context.progress(done, len(forms))
            wanted, starts = truth[..., : form.rank], truth[:, 0, : form.rank]
            truncated = outside + (truth[..., form.rank :] ** 2).sum()
            models, found = regression.model(form, penalties), dict[float, float]()
            for part in slices(len(penalties), wanted.size, MOST_ROLLED):
                some = replace(models, affine=models.affine[part], quadratic=models.quadratic[part])
                guess, stable = some.trajectory(
                    check.parameters, starts, elapsed, GROWTH_IN_TRAINING
                )
                misses = truncated + ((guess - wanted) ** 2).sum(axis=(1, 2, 3))
                found.update(zip(penalties[part][stable].tolist(), misses[stable], strict=True))
            errors |= {(form, penalty): error for penalty, error in _cautious(found).items()}
        snapshots = truth[..., 0].size
        return {each: errors[each] / snapshots for each in sorted(errors, key=errors.__getitem__)}


class _Regression:
    """Pairs of POD states one step apart, and the models that they give."""

    def __init__(self, data: Trajectories, rank: int, logarithmic: bool) -> None:
        self.basis, self.states = pod_of(data, rank)
        self.scaling = replace(ParameterScaling.of(data), logarithmic=logarithmic)
        self.size = float(np.linalg.norm(self.states, axis=-1).max()) or 1.0
        gaps = np.diff(data.times)
        regular = np.abs(gaps / np.quantile(gaps, 0.5, method="lower") - 1) < 1e-3
        self.step = float(gaps[regular].mean())
        if regular.mean() >= 0.5:
            before, after = self.states[:, :-1][:, regular], self.states[:, 1:][:, regular]
        else:
            inside = data.times + self.step <= data.times[-1] + 1e-3 * self.step
            spline = time_spline(data.times, self.states)
            before, after = self.states[:, inside], spline(data.times[inside] + self.step)
        self.before, self.change = before / self.size, (after - before) / self.size

    def forms(self, ranks: Sequence[int]) -> list[ModelTerms]:
        """Return the forms that the runs determine and that are cheap, and always the plainest."""
        runs = self.scaling.runs
        counts = {degree: _monomials(self.scaling, runs, degree).shape[-1] for degree in DEGREES}
        degrees = [degree for degree in DEGREES if degree == 0 or 1 < counts[degree] <= len(runs)]
        forms = []
        for rank, degree, weight in product(ranks, degrees, QUADRATIC_WEIGHTS):
            terms = counts[degree] * (1 + rank) + (rank**2 / 2 if weight else 0)
            plainest = degree == 0 and weight == 0
            if plainest or terms <= MOST_TERMS:
                forms.append(ModelTerms(rank, degree, weight))
        return forms

    def model(self, form: ModelTerms, penalty: float | np.ndarray) -> InferredModel:
        """Solve the ridge regression, for one penalty or for a row of them."""
        basis = self.basis.leading(form.rank)
        rank, before = basis.rank, self.before[..., : basis.rank]
        of_runs = _monomials(self.scaling, self.scaling.runs, form.degree)
        affine = of_runs[:, None, :, None] * with_one(before)[:, :, None]
        blocks = [affine.reshape(*before.shape[:2], -1)]
        if form.quadratic_weight:
            blocks.append(form.quadratic_weight * pair_products(before))
        terms, changes = np.concatenate(np.concatenate(blocks, axis=-1)), self.change[..., :rank]
        entries = ridge(terms, np.concatenate(changes), np.square(penalty))
        linear, quadratic = np.split(entries, [blocks[0].shape[-1]], axis=-2)
        linear = linear.reshape(*np.shape(penalty), -1, 1 + rank, rank)
        matrices = linear, form.quadratic_weight * quadratic
        return InferredModel(basis, self.scaling, form.degree, self.step, self.size, *matrices)


def _rollout_error(
    model: InferredModel, parameters: np.ndarray, states: np.ndarray, elapsed: np.ndarray
) -> float:
    """Return a snapshot's squared error along some runs (m, k, r); infinite if one diverges."""
    wanted, truncated = np.split(states.astype(float), [model.latent_dim], axis=-1)
    longer = np.append(elapsed, 1.25 * elapsed[-1])  # a margin for forecasts
    guess, is_stable = model.trajectory(parameters, wanted[:, 0], longer, GROWTH_IN_TRAINING)
    squares = np.square(guess[:, :-1] - wanted).sum() + np.square(truncated).sum()
    return float(squares / wanted[..., 0].size) if is_stable else np.inf


def _cautious(errors: dict[float, float]) -> dict[float, float]:
    """The errors by penalty, tilted towards the larger penalties. The least keeps its value."""
    tilted = {each: error * (1 + CAUTION) ** -np.log10(each) for each, error in errors.items()}
    least, lowest = min(errors.values(), default=0), min(tilted.values(), default=0) or 1.0
    return {each: error / lowest * least for each, error in tilted.items()}


def _rounded(
    model: InferredModel, parameters: np.ndarray, states: np.ndarray, elapsed: np.ndarray
) -> InferredModel:
    """The model in the data's precision, if that is adequate for these training runs (m, k, r)."""
    dtype = model.basis.modes.values.dtype
    affine, quadratic = (flushed(each.astype(dtype)) for each in (model.affine, model.quadratic))
    short = replace(model, affine=affine, quadratic=quadratic)
    (rounded, is_stable), (exact, was_stable) = (
        each.trajectory(parameters, states[:, 0], elapsed, GROWTH_IN_USE) for each in (short, model)
    )
    return short if is_stable and was_stable and is_adequate(rounded, exact, states) else model


def _monomials(scaling: ParameterScaling, parameters: np.ndarray, degree: int) -> np.ndarray:
    """The products of up to `degree` of the scaled and centred parameters (..., p)."""
    return monomials(scaling.embed(scaling.unit(parameters) - 0.5), degree)
