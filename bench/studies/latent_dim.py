"""Does a nonlinear decoder get past the Kolmogorov barrier, which stops every linear model?"""

from collections.abc import Iterator
from pathlib import Path

from bench.measuring.records import Results
from bench.planning.plan import Plan
from bench.presentation.figures.style import Chart
from bench.presentation.formats import Table
from bench.presentation.summary import Group, gather
from bench.studies.curves import Curves, curves, draw, tabulate
from bench.studies.study import Study

DIMENSIONS = (1, 2, 3, 5, 7)
OPTIONS = {"colora-d": "latent_dim", "colora-eq": "latent_dim", "pod": "rank"}
SPECS = {f"{name}:{option}={size}": size for size in DIMENSIONS for name, option in OPTIONS.items()}


def _curves(results: Results) -> Curves:
    def place(group: Group) -> tuple[str, int]:
        return group.row.method + group.marks, SPECS[group.first.label]

    own = [each for each in results.records if each.label in SPECS and each.row.split == "default"]
    return curves(gather(own), place)


def tables(results: Results) -> Iterator[Table]:
    yield from tabulate(_curves(results), "Relative error at each latent dimension.")


def charts(results: Results, folder: Path) -> Iterator[Chart]:
    caption = (
        "Error against latent dimension. No linear model on the POD basis can go below the bound."
    )
    yield from draw(_curves(results), "latent-dim", caption, "latent dimension", "linear")


STUDY = Study(
    "error against latent dimension, for CoLoRA and the POD bound",
    Plan(methods=tuple(SPECS), timed=False),
    tables=tables,
    charts=charts,
)
