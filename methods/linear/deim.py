"""Hyper-reduction by oversampled Q-DEIM: a nonlinear term, from its values at a few places."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from methods.linear.basis import decompose
from problems.domain import Domain
from problems.system import DiscreteSystem

FORCE_MODES_PER_MODE, FORCE_SNAPSHOTS, POINT_ROUNDS = 3, 1000, 2


def deim_points(modes: np.ndarray) -> np.ndarray:
    """The pivots of a QR of modes (r, n, c), then of the rest: more points steady the fit."""
    free = np.ones(modes.shape[1], bool)
    for _ in range(POINT_ROUNDS):
        if free.any():
            columns = modes[:, free].reshape(len(modes), -1).astype(np.float32)
            _, pivots = linalg.qr(columns, mode="r", pivoting=True)
            points = pivots[: len(modes)] // modes.shape[2]
            free[np.flatnonzero(free)[points]] = False
    return np.flatnonzero(~free)


def sample_rows(forces: np.ndarray, projector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a few rows (d,), and the matrix (r, d) that does from those what `projector` does.

    Args:
        forces: Examples (k, n, c) of a system's rest.
        projector: From all rows of the rest to the reduced rates (r, n c).
    """
    sizes = np.tile(np.abs(forces).max(axis=(0, 1)), forces.shape[1])
    forces = forces.reshape(len(forces), -1)
    live = np.flatnonzero(forces.any(axis=0))
    if not live.size:
        return np.arange(projector.shape[1]), projector  # the runs show nothing to sample
    line = Domain.scattered(live, ("row",))
    scaled = (forces[:, live] / sizes[live])[..., None]
    modes = decompose(scaled, line, FORCE_MODES_PER_MODE * len(projector))[0].modes.values
    chosen = deim_points(modes)
    modes, rows = modes[..., 0], live[chosen]
    overlaps = projector[:, live] @ (modes * sizes[live]).T
    return rows, overlaps @ linalg.pinv(modes[:, chosen].T) / sizes[rows]


def rest_of_states(
    system: DiscreteSystem, rows: np.ndarray | None, modes: np.ndarray, offset: np.ndarray
) -> Callable[..., np.ndarray]:
    """Return a system's rest at some rows, or at all, as a function of the reduced state.

    Args:
        system: A system with a rest.
        rows: Those from `sample_rows`, or None.
        modes: The modes (r, s).
        offset: What their combinations are added to (s,).
    """
    assert system.rest
    columns, rest = (
        system.rest_at(rows) if system.rest_at and rows is not None else (slice(None), system.rest)
    )
    modes, offset = np.array(modes[:, columns], float), np.array(offset[columns], float)
    return lambda state, *given: rest(offset + state @ modes, *given)
