"""Where the next runs would lower a model's estimated error most."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from methods.estimation.estimate import ErrorEstimate, ErrorMap, FieldEstimate
from methods.estimation.misses import RMS
from methods.scaling import ParameterScaling
from problems.errors import InputError

CANDIDATES = 2**12
MOST_SUGGESTIONS = 1000
OVERHANG = 0.25  # of the box, by which candidates are drawn beyond it, to be moved onto its faces
ROUNDING = 1e-12  # the least variance that a further run is taken to have
TINY = 1e-100  # keeps a ratio finite
DIGITS = 4  # after those that a parameter's range begins with


def suggestions(
    estimate: ErrorEstimate | None,
    names: Sequence[str],
    count: int,
    ranges: Mapping[str, Sequence[float]],
) -> np.ndarray:
    """Parameters (count, p), the most urgent first. `ranges` replace those of the runs."""
    if not 1 <= count <= MOST_SUGGESTIONS:
        raise InputError(f"ask for 1 to {MOST_SUGGESTIONS:,} runs, not {count:,}")
    if estimate is None:
        raise InputError("this model has no error estimate; `rombench fit` makes one that has")
    return next_runs(estimate, count, candidates_in(estimate, names, ranges))


def candidates_in(
    estimate: ErrorEstimate, names: Sequence[str], ranges: Mapping[str, Sequence[float]]
) -> np.ndarray:
    """The parameters (a, p) among which the next runs are chosen."""
    scaling = estimate.relative.kriging.scaling
    return _candidates(scaling.with_logarithms(), _box(scaling, names, ranges))


class _Outlook:
    """The part of an error at the candidates that more runs would remove."""

    def __init__(self, errors: ErrorMap, candidates: np.ndarray) -> None:
        self.errors, self.candidates = errors, candidates
        self.scales, self.explained = (
            errors.levels(candidates)[1],
            errors.kriging.explained(candidates),
        )
        self.variances = np.maximum(1 - np.square(self.explained).sum(axis=0), 0)
        self.unseen = errors.unseen * errors.blindness(candidates)

    def squares(self) -> np.ndarray:
        seen = self.scales**2 * self.variances**self.errors.exponent
        return seen + np.square(self.unseen).sum(axis=1)

    def simulate(self, index: int) -> None:
        """Count this candidate as a known run."""
        kriging, explained = self.errors.kriging, self.explained
        shared = kriging.correlation(self.candidates[[index]], self.candidates)[0]
        gain = shared - explained[:, index] @ explained
        gain /= np.sqrt(self.variances[index] + max(kriging.noise, ROUNDING))
        self.explained = np.vstack([explained, gain])
        self.variances = np.maximum(self.variances - gain**2, 0)
        shown = self.unseen[[index]]
        self.unseen = self.unseen - self.unseen @ np.linalg.pinv(shown) @ shown


def next_runs(
    estimate: ErrorEstimate,
    count: int,
    candidates: np.ndarray,
    errors: np.ndarray | None = None,
    hopeless: Sequence[int] = (),
) -> np.ndarray:
    """Each is where the estimate would be largest if those before it had been simulated.

    Each field's error counts against that field's variation, so that its unit does not matter.
    Other `errors` (a,), such as a quantity's, are taken to fall by the same share. The `hopeless`
    candidates, where the solver fails, count as simulated.
    """
    centered = [_centered(each) for each in estimate.fields if each.scale]
    outlooks = [_Outlook(each, candidates) for each in centered or [estimate.relative]]

    def squares() -> np.ndarray:
        return np.sum([each.squares() for each in outlooks], axis=0)

    weights = 1.0 if errors is None else errors**2 / np.maximum(squares(), TINY)
    chosen = list[int]()
    for turn in range(min(len(hopeless) + count, len(candidates))):
        urgency = weights * squares()
        urgency[chosen] = -1
        chosen.append(hopeless[turn] if turn < len(hopeless) else int(urgency.argmax()))
        for each in outlooks:
            each.simulate(chosen[-1])
    return candidates[chosen[len(hopeless) :]]


def _centered(field: FieldEstimate) -> ErrorMap:
    """A field's root mean square error, in units of its variation."""
    errors = field.errors
    unseen = np.ravel(errors.unseen)[RMS]
    return replace(errors, scales=errors.scales[:, RMS] / field.scale, unseen=unseen / field.scale)


def _box(
    scaling: ParameterScaling, names: Sequence[str], ranges: Mapping[str, Sequence[float]]
) -> np.ndarray:
    """The least and greatest values (2, p): as in `ranges`, or the runs' own, or a whole period."""
    low, high = scaling.runs.min(axis=0), scaling.runs.max(axis=0)
    circles = scaling.varying[scaling.periodic]
    high[circles] = low[circles] + scaling.periods[circles]
    for name, ends in ranges.items():
        if name not in names:
            raise InputError(
                f"no parameter is called {name!r}; the parameters are {', '.join(names) or 'none'}"
            )
        if not (np.shape(ends) == (2,) and np.isfinite(ends).all() and ends[0] <= ends[1]):
            raise InputError(f"the range of {name} must be two finite numbers, the lower one first")
        if ends[0] < ends[1] and names.index(name) not in scaling.varying:
            raise InputError(f"{name} is the same in all runs, so they say nothing of its effect")
        low[names.index(name)], high[names.index(name)] = ends
    if not (low < high)[scaling.varying].any():
        raise InputError("no parameter varies, so there is nowhere to suggest")
    return np.array([low, high])


def _candidates(scaling: ParameterScaling, box: np.ndarray) -> np.ndarray:
    """Rounded values throughout the box, many of them on its faces and in its corners."""
    from scipy.stats import qmc

    low, high = box
    shares = qmc.Sobol(len(low), seed=0).random(CANDIDATES) * (1 + 2 * OVERHANG) - OVERHANG
    columns = []
    logarithmic = scaling.logarithmic & scaling.positive & (low > 0)
    for share, least, most, by_ratio in zip(shares.T, low, high, logarithmic, strict=True):
        values = least * (most / least) ** share if by_ratio else least + (most - least) * share
        size = min(least, most - least) if by_ratio else most - least
        digits = DIGITS - int(np.floor(np.log10(size or 1)))
        columns.append(np.clip([round(each, digits) for each in values.tolist()], least, most))
    return np.unique(np.column_stack(columns), axis=0)
