"""What does CoLoRA's latent space look like, when it has two dimensions?"""

import logging
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.execution.worker import computing_on
from bench.measuring.exam import Exam
from bench.measuring.previews import fewer_points
from bench.measuring.records import Record, Results, slug
from bench.planning.plan import Plan
from bench.presentation.figures.canvas import Canvas, value_range
from bench.presentation.figures.style import Chart, add_legend, look, new_figure, plain
from bench.presentation.summary import gather
from bench.running.runner import comparisons_of
from bench.studies.study import Study
from methods import archive
from methods.surrogate import load_model
from problems.device import Device
from problems.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from methods.colora.atlas import Atlas

PREDICTED, INTEGRATED = "colora-d:latent_dim=2", "colora-eq:latent_dim=2"
TILE_POINTS = 50**2
LABEL_BOX = {"facecolor": "white", "edgecolor": "none", "pad": 1}

log = logging.getLogger("rombench")


def analyse(plan: Plan, results: Results) -> None:
    from methods.colora.atlas import Atlas
    from methods.colora.galerkin import GalerkinModel

    for comparison in comparisons_of([plan]):
        data = comparison.problem.trajectories()
        for record in _surveyed(results):
            if record.setting.dataset == data.digest and record.row.model:
                model, exam = (
                    load_model(record.row.model).model,
                    Exam.of(data, comparison.split, None),
                )
                assert isinstance(model, GalerkinModel) and plan.out
                training, tests = (
                    data.parameters[[*comparison.split.train_runs]],
                    range(len(exam.truth.values)),
                )
                with computing_on(Device()):
                    atlas = Atlas.of(
                        model,
                        training,
                        [*map(exam.query, tests)],
                        fewer_points(data.domain, TILE_POINTS)[1],
                    )
                archive.save(atlas, _path(Path(plan.out), record))


def charts(results: Results, folder: Path) -> Iterator[Chart]:
    for number, record in enumerate(_surveyed(results), 1):
        try:
            atlas = archive.load(_path(folder, record))
        except InputError as error:
            log.warning("no latent space for %s: %s", record.row.problem, error)
            continue
        figure = new_figure(7.8, 3.15)
        figure.suptitle(plain(f"{record.row.problem}, preset {record.row.preset}"), fontsize=9)
        for panel, draw in zip(
            figure.subplots(1, 3), (_over_time, _fields, _residual), strict=True
        ):
            draw(panel, atlas)
        add_legend(figure)
        caption = (
            "Left: both latent coordinates along each test run. Middle: the first field, decoded across the latent "
            "space. Right: the share of the equation's right-hand side that no latent velocity can follow."
        )
        yield Chart(f"latent-space-{number}-{slug(record.row.problem)}", caption, figure)


def _surveyed(results: Results) -> list[Record]:
    return [
        group.typical
        for group in gather(results.records)
        if group.label == INTEGRATED and group.status == "ok"
    ]


def _path(folder: Path, record: Record) -> Path:
    return folder / "studies" / f"atlas-{record.details.get('stamp')}.npz"


def _test_runs(atlas: "Atlas") -> Iterator[tuple[np.ndarray, dict[str, Any]]]:
    for method, runs, dashes in (
        ("colora-d", atlas.predicted, "-"),
        ("colora-eq", atlas.integrated, (0, (3, 2))),
    ):
        style = {
            "color": look(method)["color"],
            "linestyle": dashes,
            "label": f"test runs, {method}",
        }
        yield from ((run, style) for run in runs)


def _over_time(panel: "Axes", atlas: "Atlas") -> None:
    for run, style in _test_runs(atlas):
        panel.plot(atlas.times, run, **style)
    means = atlas.predicted.mean(axis=0)
    frame = np.abs(means[:, 0] - means[:, 1]).argmax()
    for index, value in enumerate(means[frame], 1):
        panel.text(
            atlas.times[frame], value, rf"$\phi_{index}$", ha="center", va="center", bbox=LABEL_BOX
        )
    panel.set(title="latent trajectories", xlabel="time", box_aspect=1)


def _fields(panel: "Axes", atlas: "Atlas") -> None:
    canvas, count = Canvas.of(atlas.domain), len(atlas.tiles)
    for column, row in np.ndindex(count, count):
        tile = panel.inset_axes(
            ((column + 0.03) / count, (row + 0.03) / count, 0.94 / count, 0.94 / count)
        )
        values = atlas.tiles[column, row]
        canvas.draw(tile, values, *value_range(atlas.tiles), color=look("colora-d")["color"])
        tile.set_axis_off()
    _latent_axes(panel, atlas, "decoded fields")


def _residual(panel: "Axes", atlas: "Atlas") -> None:
    options: Any = {
        "origin": "lower",
        "aspect": "auto",
        "extent": atlas.box.T.ravel(),
        "norm": "log",
    }
    image = panel.imshow(atlas.residual.T, "Greys", vmax=3, **options)
    panel.figure.colorbar(image, cax=panel.inset_axes((1.04, 0, 0.05, 1))).ax.set_ylim(top=1)
    plot = partial(panel.plot, color="black", linewidth=0.5, label="training runs")
    for run in atlas.training:
        plot(*run.T)
    for run, style in _test_runs(atlas):
        panel.plot(*run.T, **style)
    _latent_axes(panel, atlas, "relative PDE residual")


def _latent_axes(panel: "Axes", atlas: "Atlas", title: str) -> None:
    panel.set(
        title=title,
        xlabel=r"$\phi_1$",
        ylabel=r"$\phi_2$",
        xlim=atlas.box[:, 0],
        ylim=atlas.box[:, 1],
        box_aspect=1,
    )


STUDY = Study(
    "latent trajectories, decoded fields and the PDE residual in two latent dimensions",
    Plan(["vlasov"], (PREDICTED, INTEGRATED), timed=False),
    ("errors",),
    analyse=analyse,
    charts=charts,
)
