"""The tracked methods on the tracked problems, under the `quick` preset.

A row is measured when a selected benchmark first needs it, and timed only if that needs a time.
To asv lower is better, so it tracks time as a fraction of the solver's, and not the speedup.
"""

import math
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .tracked import class_name, located, tracked  # relative, to get the working tree's copy

Row = dict[str, Any]
Rows = dict[tuple[str, str, bool], Row]  # by problem, method, and whether it was timed


def _row(store: Path, problem: str, method: str, timed: bool) -> Row:
    """asv starts a process for each value, so a row's values reach each other through a file."""
    rows: Rows = pickle.loads(store.read_bytes()) if store.exists() else {}
    row = rows.get((problem, method, True)) or rows.get((problem, method, timed))
    if row is None:
        from bench import Plan, execute

        plan = Plan([located(problem)], [located(method)], timed=timed)
        row = rows[problem, method, timed] = vars(execute(plan).records[0].row)
        store.write_bytes(pickle.dumps(rows))
    if row["status"] == "failed":
        raise RuntimeError(row["reason"])
    return row


def _number(value: float | None) -> float:
    if value is None:
        return math.nan  # asv's word for "does not apply"
    if not math.isfinite(value):  # one infinity makes `asv publish` use all memory
        raise ValueError(f"the row holds {value}")
    return float(value)


def _benchmark(unit: str, value: Callable[[Row], float | None], timed: bool = False) -> Callable:
    def track(self: "_Suite", store: Path, method: str) -> float:
        return _number(value(_row(store, self.problem, method, timed)))

    # Without a version, editing this file would drop the history.
    vars(track).update(unit=unit, version="1")
    return track


class _Suite:
    problem: str
    params = (tracked("methods"),)
    param_names = ("method",)
    timeout = 1200

    def setup_cache(self) -> Path:
        """asv calls this in a new folder for each commit, and removes the folder afterwards."""
        return Path("rows.pickle").absolute()

    track_rel_error = _benchmark("relative error", lambda row: row["rel_error"])
    track_mse = _benchmark("MSE", lambda row: row["mse"])
    track_parameters = _benchmark("parameters", lambda row: row["parameters"])
    track_field_s = _benchmark("seconds", lambda row: row["field_s"], timed=True)
    track_time_fraction = _benchmark(
        "of the solver's time", lambda row: row["speedup"] and 1 / row["speedup"], timed=True
    )

    def track_solver_s(self, store: Path) -> float:
        """Tracked too, or a faster solver would look like slower methods."""
        return _number(_row(store, self.problem, "interp", timed=True)["solver_s"])

    vars(track_solver_s).update(unit="seconds", version="1", params=[], param_names=[])


# asv finds a benchmark by its class's name, so each problem gets a class: Vlasov, Burgers, RDE.
for _problem in tracked("problems"):
    _name = class_name(_problem)
    if _name in globals():
        raise ValueError(f"the name {_name} is taken; rename {_problem}")
    globals()[_name] = type(_name, (_Suite,), {"problem": _problem})
