"""What does CoLoRA's latent space look like, when it has two dimensions?"""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.execution.worker import computing_on
from bench.measuring.evaluation import Evaluation
from bench.measuring.previews import fewer_points
from bench.measuring.records import Record, Results, slug
from bench.planning.plan import Plan
from bench.presentation.figures.canvas import Canvas, value_range
from bench.presentation.figures.style import Chart, add_legend, label_text, line_style, new_figure
from bench.presentation.groups import gather
from bench.running.trials import comparisons_of
from bench.studies.study import Study
from methods import archive
from methods.registry import METHODS
from methods.surrogate import load_model
from problems.device import Device
from problems.errors import InputError
from problems.split import Split
from problems.trajectories import Trajectories

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from methods.colora.atlas import Atlas

PREDICTED, INTEGRATED = "colora-d:latent_dim=2", "colora-eq:latent_dim=2"
TILE_POINTS = 50**2
LABEL_BOX = {"facecolor": "white", "edgecolor": "none", "pad": 1}
CAPTION = (
    "Left: both latent coordinates along each test run. "
    "Middle: the first field, decoded across the latent space. "
    "Right: the share of the equation's right-hand side that no latent velocity can follow."
)

log = logging.getLogger("rombench")


def analyse(plan: Plan, results: Results) -> None:
    assert plan.out
    for comparison in comparisons_of([plan]):
        data = comparison.problem.trajectories()
        for record in _surveyed(results):
            if record.setting.dataset == data.digest and record.row.model:
                atlas = _survey(record.row.model, data, comparison.split)
                archive.save(atlas, _path(Path(plan.out), record))


def _survey(model_file: str, data: Trajectories, split: Split) -> "Atlas":
    from methods.colora.atlas import Atlas
    from methods.colora.galerkin import GalerkinModel

    model = load_model(model_file).model
    assert isinstance(model, GalerkinModel)
    evaluation = Evaluation.of(data, split, None)
    training = data.parameters[list(split.train_runs)]
    tests = [evaluation.query(run) for run in range(len(evaluation.truth.values))]
    _, tile = fewer_points(data.domain, TILE_POINTS)
    with computing_on(Device()):
        return Atlas.of(model, training, tests, tile)


def charts(results: Results, folder: Path) -> Iterator[Chart]:
    for number, record in enumerate(_surveyed(results), 1):
        try:
            atlas = archive.load(_path(folder, record))
        except InputError as error:
            log.warning("no latent space for %s: %s", record.row.problem, error)
            continue
        figure = new_figure(7.8, 3.15)
        figure.suptitle(label_text(f"{record.row.problem}, preset {record.row.preset}"), fontsize=9)
        left, middle, right = figure.subplots(1, 3)
        _over_time(left, atlas)
        _fields(middle, atlas)
        _residual(right, atlas)
        add_legend(figure)
        yield Chart(f"latent-space-{number}-{slug(record.row.problem)}", CAPTION, figure)


def _surveyed(results: Results) -> list[Record]:
    return [
        group.typical
        for group in gather(results.records)
        if group.row.method == "colora-eq" and group.row.latent_dim == 2 and group.usable
    ]


def _path(folder: Path, record: Record) -> Path:
    return folder / "studies" / f"atlas-{record.details.get('stamp')}.npz"


def _test_runs(atlas: "Atlas") -> Iterator[tuple[np.ndarray, dict[str, Any]]]:
    for method, runs, dashes in (
        ("colora-d", atlas.predicted, "-"),
        ("colora-eq", atlas.integrated, (0, (3, 2))),
    ):
        colour, label = line_style(method)["color"], f"test runs, {METHODS.built_in[method].title}"
        style = {"color": colour, "linestyle": dashes, "label": label}
        yield from ((run, style) for run in runs)


def _over_time(panel: "Axes", atlas: "Atlas") -> None:
    for run, style in _test_runs(atlas):
        panel.plot(atlas.times, run, **style)
    means = atlas.predicted.mean(axis=0)
    frame = np.abs(means[:, 0] - means[:, 1]).argmax()  # where the labels are farthest apart
    time = atlas.times[frame]
    for index, value in enumerate(means[frame], 1):
        panel.text(time, value, rf"$\phi_{index}$", ha="center", va="center", bbox=LABEL_BOX)
    panel.set(title="latent trajectories", xlabel="time", box_aspect=1)


def _fields(panel: "Axes", atlas: "Atlas") -> None:
    canvas, count = Canvas.of(atlas.domain), len(atlas.tiles)
    for column, row in np.ndindex(count, count):
        bounds = (column + 0.03) / count, (row + 0.03) / count, 0.94 / count, 0.94 / count
        tile = panel.inset_axes(bounds)
        values = atlas.tiles[column, row]
        canvas.draw(tile, values, *value_range(atlas.tiles), color=line_style("colora-d")["color"])
        tile.set_axis_off()
    _latent_axes(panel, atlas, "decoded fields")


def _residual(panel: "Axes", atlas: "Atlas") -> None:
    options: Any = {"origin": "lower", "aspect": "auto", "extent": atlas.box.T.ravel()}
    image = panel.imshow(atlas.residual.T, "Greys", norm="log", vmax=3, **options)
    bar = panel.figure.colorbar(image, cax=panel.inset_axes((1.04, 0, 0.05, 1)))
    bar.ax.set_ylim(top=1)
    for run in atlas.training:
        panel.plot(*run.T, color="black", linewidth=0.5, label="training runs")
    for run, style in _test_runs(atlas):
        panel.plot(*run.T, **style)
    _latent_axes(panel, atlas, "relative PDE residual")


def _latent_axes(panel: "Axes", atlas: "Atlas", title: str) -> None:
    panel.set(title=title, xlabel=r"$\phi_1$", ylabel=r"$\phi_2$")
    panel.set(xlim=atlas.box[:, 0], ylim=atlas.box[:, 1], box_aspect=1)


STUDY = Study(
    "latent trajectories, decoded fields and the PDE residual in two latent dimensions",
    Plan(["vlasov"], (PREDICTED, INTEGRATED), timed=False),
    ("errors",),
    analyse=analyse,
    charts=charts,
)
