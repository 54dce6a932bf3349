"""Who leads a race, from each method's errors on the first of the same folds."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

Errors = Sequence[float]
Key = TypeVar("Key")

EXACT = 1e-7  # of the fields' variation: smaller errors are equal
CUSHION = 0.1  # of the leader's usual error: folds that are far easier than that decide nothing
# The evidence of n folds is the n-th power of the ratio of two methods' errors.
TO_LEAD, TO_DROP = 1.5, 10.0
FEWEST_TO_TIE, GAIN = 3, 1.1


def level(errors: Errors) -> float:
    """Return a mean that neither an exact fold rules, as in a geometric one, nor an outer one."""
    return float(np.mean(np.sqrt(errors)) ** 2)


def ratio(errors: Errors, leader: Errors) -> float:
    """Return a method's error over the leader's, on the folds that both have."""
    shared, cushion = min(len(errors), len(leader)), _cushion(leader)
    return (level(errors[:shared]) + cushion) / (level(leader[:shared]) + cushion)


def leader_of(errors: Mapping[Key, Errors]) -> Key | None:
    """Return the method of the least error. A later one must be clearly better than an earlier."""
    leader = None
    for key, own in errors.items():
        if own and (leader is None or _evidence(own, errors[leader]) < 1 / TO_LEAD):
            leader = key
    return leader


def is_far_behind(errors: Errors, leader: Errors) -> bool:
    return bool(errors) and _evidence(errors, leader) > TO_DROP


def never_gains(errors: Errors, leader: Errors) -> bool:
    """Tell whether a method has shared several folds with the leader, and gained on none."""
    gains = [GAIN * (own + EXACT) < other for own, other in zip(errors, leader, strict=False)]
    return len(gains) >= FEWEST_TO_TIE and not any(gains)


def optimism(errors: Mapping[Key, Errors], winner: Key) -> float:
    """Return by what factor the winner's errors flatter it, since it was chosen for them.

    The choice itself is cross-validated: each fold goes to the method that leads without it.
    """
    fair = []
    for fold in range(len(errors[winner])):
        present = {key: own for key, own in errors.items() if fold < len(own)}
        chosen = leader_of({key: [*own[:fold], *own[fold + 1 :]] for key, own in present.items()})
        fair.append(present[next(iter(present)) if chosen is None else chosen][fold])
    return max(ratio(fair, errors[winner]), 1.0)


def _evidence(errors: Errors, leader: Errors) -> float:
    return float(np.clip(ratio(errors, leader), 1e-9, 1e9) ** min(len(errors), len(leader)))


def _cushion(leader: Errors) -> float:
    return EXACT + CUSHION * level(leader)
