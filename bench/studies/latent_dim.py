"""Does a nonlinear decoder get past the Kolmogorov barrier, which stops every linear model?"""

import math
from collections.abc import Collection, Iterator
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from bench.measuring.records import Record, Results
from bench.planning.labels import make_label, read_label, value_order
from bench.planning.plan import Plan, listed
from bench.planning.specs import expand, method_class
from bench.presentation.figures.style import Chart
from bench.presentation.formats import Table
from bench.presentation.groups import Group, gather
from bench.studies.curves import ErrorCurves, curve_charts, curve_tables, error_curves
from bench.studies.study import Study
from methods.contract import Method
from methods.registry import METHODS
from problems.errors import InputError

DIMENSIONS = (1, 2, 3, 5, 7)
OPTIONS = ("latent_dim", "rank")  # the names that methods have for their dimension
SIZED = ("colora-d:latent_dim", "colora-eq:latent_dim", "pod:rank")
SPECS = tuple(f"{each}={size}" for size in DIMENSIONS for each in SIZED)


def vary(plan: Plan) -> list[Plan]:
    return [replace(plan, methods=[each for item in listed(plan.methods) for each in _sized(item)])]


def _sized(item: str | Method) -> list[Any]:
    """Return the method in each dimension, unless its spec gives the dimensions itself."""
    if item == "all":
        return [each for name in METHODS.entries() if _option(name) for each in _sized(name)]
    if (option := _option(item)) is None:
        name = item if isinstance(item, str) else type(item).__name__
        raise InputError(
            f"{name} has no option {' or '.join(OPTIONS)} for this study to vary; "
            "`rombench run --method NAME:key=1,2,3` sweeps any other"
        )
    if isinstance(item, Method):
        return [replace(item, **{option: size}) for size in DIMENSIONS]
    name, options = read_label(item)
    # One spec for each, since the study picks no winner, which a sweep would pay further fits for.
    return expand(make_label(name, {option: ",".join(map(str, DIMENSIONS))} | options))


def _option(item: str | Method) -> str | None:
    cls = method_class(item) if isinstance(item, str) else type(item)
    return _first_option({field.name for field in fields(cls)})


def _first_option(names: Collection[str]) -> str | None:
    return next((option for option in OPTIONS if option in names), None)


def _curves(results: Results) -> ErrorCurves:
    def locate(group: Group) -> tuple[str, int]:
        name, options = read_label(group.first.label)
        others = {key: value for key, value in options.items() if key not in OPTIONS}
        return make_label(name, others) + group.marks, _dimension(group.first) or 0

    own = [each for each in results.records if _dimension(each) and each.row.split == "default"]
    return error_curves(gather(own), locate)


def _dimension(record: Record) -> int | None:
    """Return the latent dimension that was asked for, in the label or by default."""
    options = read_label(record.label)[1] | record.row.options
    size, _ = value_order(str(options.get(_first_option(options) or "")))
    return int(size) if math.isfinite(size) else None


def tables(results: Results) -> Iterator[Table]:
    yield from curve_tables(_curves(results), "Relative error at each latent dimension.")


def charts(results: Results, folder: Path) -> Iterator[Chart]:
    caption = (
        "Error against latent dimension. No linear model on the POD basis can go below the bound."
    )
    yield from curve_charts(_curves(results), "latent-dim", caption, "latent dimension")


STUDY = Study(
    "error against latent dimension, for CoLoRA and the POD bound",
    Plan(methods=SPECS, timed=False),
    vary=vary,
    tables=tables,
    charts=charts,
)
