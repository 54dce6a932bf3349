"""Fits linear dynamics in two stages: the poles from single steps, the rest from whole runs."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from methods.linear.identification.dynamics import LinearDynamics
from methods.linear.identification.inputs import Drive
from methods.linear.identification.modes import Modes, resting_state
from methods.linear.identification.parameters import ParameterTerms
from methods.linear.identification.runs import FADING, ReducedRuns, interpolated
from methods.linear.polynomials import ridge, with_one
from problems.storage.lazy import slices

REFILLS = 3  # further fits to uneven frames, each of which fills the grid better for the next
DEPENDENT = 1e-7  # a singular value, relative to the first, of terms that repeat others
LEAST_RIDGE = 1e-13  # of the diagonal of normal equations: above their round-off
START_DIRECTIONS, SAME_START = 8, 1e-3
MOST_UNKNOWNS = 3000
BLOCK = 2**20  # entries of the terms that are formed at a time


@dataclass(frozen=True)
class Form:
    """The choices in a fit.

    Attributes:
        rank: The number of POD modes.
        delays: How many consecutive frames the next one depends on.
        degree: The degree of the matrices, as polynomials in the parameters.
        logarithmic: Whether the positive parameters enter by their logarithms.
        within_steps: Whether the regression describes a signal within a step by more than its mean.
        feedthrough: Whether the inputs also act on the coefficients at once.
        penalty: The Tikhonov regulariser over the square root of the number of samples.
    """

    rank: int
    delays: int
    degree: int
    logarithmic: bool
    within_steps: bool
    feedthrough: bool
    penalty: float

    @property
    def hides_state(self) -> bool:
        """Whether a frame alone does not give the state, so that the first one is fitted too."""
        return self.feedthrough or self.delays > 1

    def terms(self, runs: ReducedRuns) -> ParameterTerms:
        return ParameterTerms.of(replace(runs.scaling, logarithmic=self.logarithmic), self.degree)

    def monomials(self, runs: ReducedRuns) -> np.ndarray:
        """The monomials (m, t) of the runs' parameters."""
        return self.terms(runs).at(runs.parameters)

    def is_determined(self, runs: ReducedRuns) -> bool:
        """Whether the runs have enough steps for it, and its fit is cheap."""
        monomials, inputs = self.monomials(runs), runs.inputs.mixing.shape[1]
        count = monomials.shape[1]
        terms = self.rank + inputs * (1 + 2 * self.feedthrough + self.within_steps * len(FADING))
        samples = len(monomials) * (len(runs.grid) - self.delays)
        unknowns = count * self.rank * self.delays * (1 + inputs) * (1 + self.feedthrough)
        return count * (1 + self.delays * terms) <= samples and unknowns <= MOST_UNKNOWNS

    def dynamics(self, runs: ReducedRuns, filled: np.ndarray, used: np.ndarray) -> LinearDynamics:
        """Fit to the runs, whose states on the grid are `filled`, by the steps that are `used`."""
        feedback, _ = regressed_step(runs, self, filled, used, filled[:, self.delays :, :0])
        return with_gains(runs, self, feedback, runs.states[..., : self.rank])


def identified(runs: ReducedRuns, form: Form) -> LinearDynamics:
    """The dynamics of the runs.

    Where most frames lie off an even grid, the grid is filled by interpolation at first, and then
    by the last fit, with only its misses interpolated.
    """
    times, grid, states = runs.times, runs.grid, runs.states[..., : form.rank]
    known = sliding_window_view(np.isin(grid, times), form.delays + 1).all(axis=1)
    is_even = known.sum() >= (len(times) - form.delays) / 2
    used = np.where(is_even, known, True)
    dynamics = form.dynamics(runs, interpolated(times, states, grid), used)
    for _ in range(0 if is_even else REFILLS):
        misses = interpolated(times, states - runs.simulated(dynamics, times), grid)
        dynamics = form.dynamics(runs, runs.simulated(dynamics, grid) + misses, used)
    return dynamics


def regressed_step(
    runs: ReducedRuns, form: Form, states: np.ndarray, used: np.ndarray, extra: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Regress states on the earlier ones, less all that the inputs can explain.

    Args:
        runs: The runs.
        form: The choices.
        states: The states (m, grid, r).
        used: Which steps (grid - delays,) to use.
        extra: Further terms (m, grid - delays, e), whose effects are the same in all runs.

    Returns:
        The `LinearDynamics.feedback`, and the effects (e, r) of the further terms.
    """
    from scipy.linalg import orth

    count, frames, rank = states.shape
    inputs = runs.means[:, :, : None if form.within_steps else 1].reshape(count, frames - 1, -1)
    if form.feedthrough:
        values = np.array([drive.values[:, 1:] for drive in runs.grid_drives])
        inputs = np.concatenate([inputs, values[:, :-1], values[:, 1:]], axis=-1)
    monomials = form.monomials(runs)

    def lagged(series: np.ndarray) -> np.ndarray:
        lags = [series[:, form.delays - lag : frames - lag] for lag in range(1, form.delays + 1)]
        return np.concatenate(lags, axis=-1)[:, used]

    def rows(terms: np.ndarray) -> np.ndarray:
        return (monomials[:, None, :, None] * terms[:, :, None]).reshape(count * used.sum(), -1)

    explained = orth(rows(with_one(lagged(inputs))), DEPENDENT)
    before = np.hstack([rows(lagged(states)), np.concatenate(extra[:, used])])
    after = np.concatenate(states[:, form.delays :][:, used])
    before, after = (each - explained @ (explained.T @ each) for each in (before, after))
    entries = ridge(before, after, form.penalty**2)
    linear, effects = np.split(entries, [len(entries) - extra.shape[-1]])
    linear = linear.reshape(-1, form.delays, rank, rank).swapaxes(2, 3)
    return linear.reshape(len(linear), -1, rank), effects


def with_gains(
    runs: ReducedRuns, form: Form, feedback: np.ndarray, states: np.ndarray
) -> LinearDynamics:
    """Complete a step with the matrices that best give these states (m, k, r), all at once."""
    monomials = form.monomials(runs)
    start_terms = _start_terms(states[:, 0])[:, : None if form.hides_state else 0]
    grams, sides = [], []
    for terms, run, drive in zip(monomials, states, runs.drives, strict=True):
        own = (feedback.T @ terms).T
        modes = Modes.of(own, runs.step, runs.span)
        starts = resting_state(own, run[0]), with_one(run[0]) @ start_terms
        gram, side = _normal_equations(modes, drive, run, *starts, form.feedthrough)
        grams.append(gram)
        sides.append(side)
    entries = _solved(monomials, np.array(grams), np.array(sides), form.penalty)
    entries = entries.reshape(len(feedback), -1, feedback.shape[1]).swapaxes(1, 2)
    inputs = runs.drives[0].values.shape[1]
    forcing, starting, acting = np.split(entries, [inputs, inputs + start_terms.shape[1]], axis=2)
    direct = np.pad(acting[:, : form.rank], ((0, 0), (0, 0), (inputs - acting.shape[2], 0)))
    return LinearDynamics(
        *(form.terms(runs), runs.inputs, runs.step, runs.span),
        *map(np.ascontiguousarray, (feedback, forcing, direct, starting @ start_terms.T)),
    )


def _start_terms(firsts: np.ndarray) -> np.ndarray:
    """The map (1 + r, 1 + d) from 1 and a first state to 1 and the d main ways that they differ."""
    mean = firsts.mean(axis=0)
    _, sizes, directions = np.linalg.svd(firsts - mean, full_matrices=False)
    directions = directions[sizes > SAME_START][:START_DIRECTIONS].T
    return np.column_stack([np.eye(1 + len(mean), 1), np.vstack([-mean @ directions, directions])])


def _normal_equations(
    modes: Modes,
    drive: Drive,
    states: np.ndarray,
    resting: np.ndarray,
    start_terms: np.ndarray,
    feedthrough: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Those of one run (k, r), for the columns of its forcing, starting and direct matrices."""
    (frames, rank), size = states.shape, len(resting)
    free = np.exp(np.outer(modes.rates, drive.elapsed))
    misses = states - ((modes.right[:rank] * (modes.left @ resting)) @ free).real.T
    forced = modes.gains[:, None] * drive.responses(modes.rates)
    courses = np.concatenate([forced, start_terms[:, None, None] * free]).transpose(2, 0, 1)
    courses = np.concatenate([courses.real, -courses.imag], axis=-1)
    shapes = np.einsum("rj,jn->jrn", modes.right[:rank], modes.left).reshape(len(free), -1)
    shapes = np.concatenate([shapes.real, shapes.imag])
    acting = drive.values[:, 1 : None if feedthrough else 1, None] * np.eye(rank, size).ravel()
    width = (courses.shape[1] + acting.shape[1]) * size
    gram, side = np.zeros((width, width)), np.zeros(width)
    for part in slices(frames, rank * width, BLOCK):
        terms = np.concatenate([np.tensordot(courses[part], shapes, 1), acting[part]], axis=1)
        terms = terms.reshape(len(terms), -1, rank, size).swapaxes(1, 2).reshape(-1, width)
        gram += terms.T @ terms
        side += misses[part].ravel() @ terms
    return gram, side


def _solved(
    monomials: np.ndarray, grams: np.ndarray, sides: np.ndarray, penalty: float
) -> np.ndarray:
    """The polynomials (t, w) that best solve the runs' normal equations (m, w, w) and (m, w)."""
    from scipy.linalg import cho_factor, cho_solve

    products = monomials[:, :, None] * monomials[:, None]
    side = (monomials.T @ sides).ravel()
    gram = np.tensordot(products, grams, (0, 0)).swapaxes(1, 2).reshape(len(side), -1)
    diagonal = gram.diagonal()
    gram[np.diag_indices_from(gram)] += max(penalty**2, LEAST_RIDGE) * diagonal + (diagonal == 0)
    factor = cho_factor(gram, overwrite_a=True, check_finite=False)
    return cho_solve(factor, side, check_finite=False).reshape(monomials.shape[1], -1)
