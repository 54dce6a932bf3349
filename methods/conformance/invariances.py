"""Whether a method's error stays the same when only the bookkeeping of its data changes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from methods.conformance.bookkeeping import CHANGES, OFFSETS, Change
from methods.conformance.case import Case
from methods.contract import Method

FACTOR = 2  # by which a field's error may change
ROUNDING = 1e-5  # of a field's standard deviation: what float32 leaves of a chain of operations
SEEDS = 3


def check_invariances(method: Method, case: Case, values: np.ndarray) -> Iterator[str]:
    """The changes that move the error of a method whose response to the case is `values`.

    One fit tries them all together. If that fails, they are tried one by one to name the cause.
    Offsets can hide a fault with small values, so a cheap method gets a fit without them too.
    """
    plain = _Errors(method, case, {0: _relative_errors(case, values)})
    changes = [change for change in CHANGES if _applies(change, method, case)]
    together = _effect(changes, plain)
    if not (together or method.is_costly):
        changes = [change for change in changes if change is not OFFSETS]
        together = _effect(changes, plain)
    if not together:
        return
    alone = {change: _effect([change], plain) for change in changes}
    for change, effect in alone.items():
        if effect:
            yield f"with {change.name}, {effect}; {change.advice}"
    if not any(alone.values()):
        yield f"with all of these together, {together}: {', '.join(each.name for each in changes)}"


@dataclass(frozen=True)
class _Errors:
    """A method's errors on a case, by seed. Each is fitted for when it is first needed."""

    method: Method
    case: Case
    known: dict[int, np.ndarray] = field(default_factory=dict)

    def of_seeds(self, count: int) -> np.ndarray:
        """Each field's error (seeds, c) with the first seeds."""
        for seed in range(len(self.known), count):
            values = self.case.respond(self.case.fit(self.method, seed))
            self.known[seed] = _relative_errors(self.case, values)
        return np.array([self.known[seed] for seed in range(count)])


def _applies(change: Change, method: Method, case: Case) -> bool:
    """Whether the change alters the case, and the method still takes it."""
    changed = change.apply(case)
    return changed is not case and changed.refusal(method) is None


def _effect(changes: Sequence[Change], plain: _Errors) -> str | None:
    """What the changes do to the error, if that is more than rounding and the seeds explain."""
    case, names = plain.case, plain.case.data.field_names
    for change in changes:
        case = change.apply(case)
    changed = _Errors(plain.method, case)
    for seeds in range(1, SEEDS + 1):
        before = plain.of_seeds(seeds)
        try:
            after = changed.of_seeds(seeds)[:, : len(names)]
        except Exception as error:
            return f"it fails ({type(error).__name__}: {error})"
        if not (moved := _exceeds(after, before) | _exceeds(before, after)).any():
            return None
    worst = int(np.argmax(moved))
    old, new = np.median([before, after], axis=1)[:, worst] * plain.case.deviations[worst]
    return f"its error in {names[worst]} goes from {old:.2g} to {new:.2g}"


def _exceeds(errors: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For each field, whether the errors (seeds, c) all lie well above all the others."""
    return errors.min(axis=0) > FACTOR * others.max(axis=0) + ROUNDING


def _relative_errors(case: Case, values: np.ndarray) -> np.ndarray:
    """Each field's root mean square error over its standard deviation, which has no unit."""
    misses = np.subtract(values, case.truth, dtype=float)
    return np.sqrt(np.square(misses).mean(axis=(0, 1))) / case.deviations
