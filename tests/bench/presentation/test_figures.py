"""Colours, markers, bands, ladders and scales."""

from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_rgb

from bench import read_results
from bench.measuring.ladder import Ladder, Rung
from bench.measuring.records import LadderRecord, Results
from bench.presentation.figures import overview
from bench.presentation.figures.fields import side_by_side
from bench.presentation.figures.solvers import family_name
from bench.presentation.figures.style import SPARE_COLOURS, line_style, line_styles, styled
from bench.presentation.groups import gather
from methods.registry import METHODS, TRIVIAL
from tests.bench.presentation.made_up import SETTING, record
from tests.bench.sweeps import travelling_wave

BURGERS = replace(SETTING, problem="burgers", dataset="another")


def oklab(colour):
    rgb = np.array(to_rgb(colour))
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    cones = [[0.412, 0.536, 0.051], [0.212, 0.681, 0.107], [0.088, 0.282, 0.630]]
    axes = [[0.210, 0.794, -0.004], [1.978, -2.429, 0.451], [0.026, 0.783, -0.809]]
    return axes @ np.cbrt(cones @ linear)


def over_time(errors, setting=SETTING, seed=0):
    details = {"times": [1.0, 2.0], "per_time": errors}
    return replace(record(setting=setting, seed=seed, rel_error=errors[0]), details=details)


def drawn(draw, records, ladders=()):
    with styled():
        (chart,) = draw(Results(records, list(ladders)))
    return chart


def test_every_method_has_a_colour_that_is_unlike_all_others():
    styles = {name: entry.style for name, entry in METHODS.built_in.items()}
    assert len(set(styles.values())) == len(styles)
    [grey] = {styles.pop(name)[0] for name in TRIVIAL}  # whose markers tell them apart
    own = [grey, *(colour for colour, _ in styles.values())]
    colours = [*map(oklab, (*own, *SPARE_COLOURS))]
    # Two greens that readers took for one were 0.07 apart.
    assert min(np.linalg.norm(one - other) for one, other in combinations(colours, 2)) > 0.12


def test_variants_share_a_colour_and_plug_ins_do_not():
    variants = [replace(record("pod"), label=f"pod:rank={rank}") for rank in range(1, 9)]
    styles = line_styles(gather(variants)).values()
    assert len({each["color"] for each in styles}) == 1
    assert len({each["marker"] for each in styles}) == 8
    styles = line_styles(gather(record(f"Mine{number}") for number in range(5))).values()
    assert len({each["color"] for each in styles}) == 5


def test_a_method_keeps_its_colour_in_every_figure():
    with styled():
        charts = list(overview.charts(read_results(Path(__file__).parents[3] / "results/speedup")))
    lines = [line for chart in charts for axes in chart.figure.axes for line in axes.lines]
    colours = [line.get_color() for line in lines if line.get_label() == "CoLoRA-EQ"]
    assert len(colours) > 3 and set(colours) == {line_style("colora-eq")["color"]}


def test_a_band_spans_the_seeds_and_panels_share_their_scale():
    seeds = [over_time(errors, seed=n) for n, errors in enumerate([[1, 4], [2, 6], [3, 5]])]
    chart = drawn(overview.error_over_time, [*seeds, over_time([1e-6, 1e30], BURGERS)])
    lone, several = chart.figure.axes
    (band,) = several.collections
    assert {*map(tuple, band.get_paths()[0].vertices)} == {(1, 1), (1, 3), (2, 4), (2, 6)}
    assert not lone.collections and "band spans the seeds" in chart.caption
    assert lone.get_ylim() == several.get_ylim() == (5e-7, 10)


@pytest.mark.parametrize(
    ("settings", "name"),
    [
        (["rk4 12^2 order 8", "rk4 16^2 order 8"], "rk4 order 8"),
        (["rk4 19 order 4, from the first time"], "rk4 order 4, from the first time"),
        (["characteristics, step 0.08"], "characteristics"),
        (["Krylov 4 x 4 x 1, 2 solves", "Krylov 8 x 8 x 2, 3 solves"], "Krylov"),
        (["coarse", "fine"], "its ladder"),
    ],
)
def test_a_family_is_named_by_what_its_settings_share(settings, name):
    assert family_name(settings) == name


def test_each_family_has_its_own_line_in_the_legend():
    rungs = [Rung(f"rk4 {n} order {8 - 4 * f}", f, 1 / n, n) for f in (0, 1) for n in (8, 16)]
    ladder = LadderRecord(Ladder(Rung("fine", None, 1e-5, 99.0), 1.0, rungs), SETTING, "")
    (legend,) = drawn(overview.error_against_time, [record(field_s=0.1)], [ladder]).figure.legends
    names = ["interpolation", "solver: rk4 order 8", "solver: rk4 order 4", "solver: default"]
    assert [text.get_text() for text in legend.texts] == names
    assert len({line.get_marker() for line in legend.legend_handles}) == 4


def test_pictures_of_errors_share_one_scale_whatever_the_fields_units():
    truth = travelling_wave(fields=("u", "p"), frames=1).select(runs=[0])
    truth = replace(truth, values=truth.values * [1, 1e5])
    ranges = np.ptp(truth.values, axis=(0, 1, 2))
    runs = [replace(truth, values=truth.values + miss * ranges) for miss in (3e-4, 3e-2)]
    with styled():
        predictions = list(zip(gather([record("ffno"), record("fno")]), runs, strict=True))
        panels = side_by_side("", truth, predictions).chart.figure.axes[2::3]
    assert {panel.get_ylim() for panel in panels} == {(1e-6, 1e-1)}
    shown = [panel.lines[0].get_ydata().mean() for panel in panels]
    assert shown == pytest.approx([3e-4, 3e-4, 3e-2, 3e-2], rel=1e-3)


def test_the_shade_covers_what_a_solver_beats_even_if_its_family_is_one_setting():
    rungs = [Rung("traced", 0, 1e-4, 1e-2), Rung("rk4 8", 1, 1e-1, 1e-3), Rung("rk4 9", 1, 1e-6, 1)]
    ladder = LadderRecord(Ladder(Rung("fine", None, 1e-7, 99.0), 1.0, rungs), SETTING, "")
    (panel,) = drawn(overview.error_against_time, [record(field_s=0.1)], [ladder]).figure.axes

    def is_shaded(seconds, error):
        return any(each.get_path().contains_point((seconds, error)) for each in panel.patches)

    assert is_shaded(2e-2, 2e-4) and is_shaded(2, 2e-6)
    assert not is_shaded(5e-4, 0.05) and not is_shaded(2, 5e-7)
