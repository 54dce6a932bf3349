"""The default comparison under the `quick` preset.

To asv lower is better, so it tracks time as a fraction of the solver's, and not the speedup.
"""

import math
from collections.abc import Callable
from typing import Any

from bench import Plan, execute
from methods.registry import DEFAULT_METHODS

Rows = dict[str, dict[str, Any]]


def _tracked(unit: str, value: Callable[[dict[str, Any]], float | None]) -> Callable[..., float]:
    def track(self: object, rows: Rows, method: str) -> float:
        row = rows[method]
        if row["status"] == "failed":
            raise RuntimeError(row["reason"])
        result = value(row)
        if result is None:
            return math.nan  # asv's word for "does not apply"
        if not math.isfinite(result):  # one infinity makes `asv publish` use all memory
            raise ValueError(f"{method} gave {result}")
        return float(result)

    # Without a version, editing this file would drop the history.
    vars(track).update(unit=unit, version="1")
    return track


def _compare(problem: str) -> Rows:
    return {record.row.method: vars(record.row) for record in execute(Plan([problem])).records}


class _Comparison:
    params = (list(DEFAULT_METHODS),)
    param_names = ("method",)
    timeout = 1200

    track_rel_error = _tracked("relative error", lambda row: row["rel_error"])
    track_mse = _tracked("MSE", lambda row: row["mse"])
    track_parameters = _tracked("parameters", lambda row: row["parameters"])
    track_field_s = _tracked("seconds", lambda row: row["field_s"])
    track_time_fraction = _tracked(
        "of the solver's time", lambda row: row["speedup"] and 1 / row["speedup"]
    )

    def track_solver_s(self, rows: Rows) -> float:
        """Tracked too, or a faster solver would look like slower methods."""
        return next(row["solver_s"] for row in rows.values() if row["solver_s"])

    vars(track_solver_s).update(unit="seconds", version="1", params=[], param_names=[])


# asv runs each `setup_cache` once, and tells them apart by the line that they stand on.
class Vlasov(_Comparison):
    def setup_cache(self) -> Rows:
        return _compare("vlasov")


class Burgers(_Comparison):
    def setup_cache(self) -> Rows:
        return _compare("burgers")


class RDE(_Comparison):
    def setup_cache(self) -> Rows:
        return _compare("rde")
