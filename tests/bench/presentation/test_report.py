import re
import shutil
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.text import Text

from bench import Plan, execute, read_results, write_report
from bench.measuring.previews import preview
from bench.measuring.record_files import write_record
from bench.measuring.records import Results
from bench.presentation.figures import overview as comparison
from bench.presentation.figures import solutions
from bench.presentation.figures.canvas import Canvas
from bench.presentation.figures.style import styled
from problems import Dataset, Domain, read_dataset
from problems.pdes.shallow_water import ShallowWater
from tests.bench.presentation.made_up import matched, record
from tests.bench.sweeps import PLUG_IN, travelling_wave

HOSTILE = '_<img src=x onerror="window.broken=1"> $\\nonsense{$ & {{7*7}}'
RESULTS = Path(__file__).parents[3] / "results"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A comparison on data with hostile names, and a study below it."""
    folder = tmp_path_factory.mktemp("report")
    (folder / "slow.py").write_text(PLUG_IN)
    data = travelling_wave(
        Domain.box({HOSTILE + "x": (0, 6), "y": (0, 6)}, 8), (HOSTILE,), frames=4
    )
    problem = Dataset(HOSTILE, replace(data, parameter_names=(HOSTILE + "mu",)))
    with pytest.MonkeyPatch.context() as patch:
        # So that the plug-in's change is undone.
        patch.setattr("bench.measuring.timing.PASS_SECONDS", 1.0)
        methods = ["interp", f"{folder}/slow.py:Slow:steps=3"]
        execute(Plan([problem], methods, isolate=False, out=folder))
    for part in ("records", "studies"):
        shutil.copytree(RESULTS / "latent-dim" / part, folder / "latent-dim" / part)
    write_report(folder)
    return folder


@pytest.mark.slow
def test_figures_are_saved_for_a_paper(folder):
    names = {path.stem for path in (folder / "figures").iterdir()}
    assert {"leaderboard", "error-against-time", "error-over-time", "training"} < names
    assert len(names) == 5
    for name in names:
        assert (folder / "figures" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert b"/Type3" not in (folder / "figures" / f"{name}.pdf").read_bytes()


@contextmanager
def browser_page():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=["--disable-background-networking"]
        )
        yield browser.new_page(offline=True)


@pytest.mark.slow
def test_the_page_works_offline_in_a_browser_and_names_stay_text(folder, tmp_path):
    alone, requests, faults = shutil.copy(folder / "report.html", tmp_path), [], []
    with browser_page() as page:
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", faults.append)
        page.on("console", faults.append)
        page.goto(Path(alone).as_uri())
        assert [url for url in requests if not url.startswith("data:")] == [Path(alone).as_uri()]
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        assert page.locator("td").first.inner_text() == HOSTILE
        assert page.evaluate("window.broken") is None
        assert page.locator("h2").all_inner_texts() == [
            "Comparison",
            "Study: latent-dim",
            "What to cite",
        ]

        shown, seen = page.locator(".viewer img:visible"), set()
        for method in (0, 1):
            page.locator("select").select_option(index=method)
            for frame, time in enumerate(["0.3333", "0.6667", "1"]):
                page.locator("input[type=range]").fill(str(frame))
                assert page.locator("output").inner_text() == time
                seen.add(shown.get_attribute("src"))  # which fails unless just one is shown
        assert len(seen) == 6 and not faults


def test_the_folder_itself_comes_first_and_then_those_with_the_most_timed_rows(tmp_path):
    for place, timed in {"": 0, "a": 0, "b": 1, "c": 2}.items():
        for seed in range(2):
            each = record(seed=seed, rel_error=0.02, field_s=0.3 if seed < timed else None)
            write_record(tmp_path / place, each)
    titles = re.findall("<h2.*?>(.*?)</h2>", write_report(tmp_path).read_text())
    assert titles[:-1] == ["Comparison", "Comparison: c", "Comparison: b", "Comparison: a"]


@pytest.mark.slow
def test_no_table_is_cut_off_at_1300_pixels_and_a_phone_scrolls_only_tables(tmp_path):
    sizes = {"parameters": 147_477_677, "fit_s": 833.0, "speedup": 2350.0, "mse": 1e-9}
    label = "colora-d:optimizer=adam,learning_rate=5e-3,point_fraction=0.25,time_fraction=0.5"
    for seed in (1, 2):
        each = record(
            "colora-d", seed=seed, rel_error=seed / 10, **sizes, **matched(3e-3, 2e-3, 4e-3)
        )
        write_record(tmp_path, replace(each, label=label))
    hidden = "[...document.querySelectorAll('.scroll')].map(e => e.scrollWidth - e.clientWidth)"
    with browser_page() as page:
        page.goto(write_report(tmp_path).as_uri())
        page.locator("summary").click()
        page.set_viewport_size({"width": 1300, "height": 800})
        assert set(page.evaluate(hidden)) == {0}
        page.set_viewport_size({"width": 400, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") == 400


def test_a_solution_is_kept_for_a_report_without_the_previews(tmp_path):
    problem = Dataset("waves", travelling_wave(frames=4))
    methods = ["pod:rank=2", "persistence", "interp"]
    execute(Plan([problem], methods, isolate=False, timed=False, out=tmp_path))
    solutions.keep_solutions(tmp_path)
    shutil.rmtree(tmp_path / "fields")
    solutions.keep_solutions(tmp_path)  # as in a fresh clone
    (kept,) = (tmp_path / "solutions").iterdir()
    truth, predicted = read_dataset(kept).data.values[:, 0, :, 0]
    points = problem.trajectories().domain.points[:, 0]
    np.testing.assert_allclose(truth, np.cos(points - 1.5 * 2 / 3), atol=1e-6)
    assert 0 < np.abs(predicted - truth).max() < 0.05
    assert "predicted by interpolation" in write_report(tmp_path).read_text(encoding="utf-8")
    next(tmp_path.glob("records/waves-interp-*")).unlink()
    (own := kept.with_name("mine.nc")).touch()
    solutions.keep_solutions(tmp_path)
    assert not kept.exists() and own.exists()


def test_the_published_records_show_a_solution():
    folders = [path.parent for path in RESULTS.rglob(solutions.FOLDER)]
    with styled():
        assert folders and all(any(solutions.charts(read_results(each), each)) for each in folders)


def test_a_name_is_not_mathematics_in_a_figure(folder):
    with styled():
        (chart,) = comparison.error_over_time(read_results(folder))
        chart.image()
    (title,) = (text for text in chart.figure.findobj(Text) if "nonsense" in text.get_text())
    assert title._preprocess_math(title.get_text())[1] is False


@pytest.mark.parametrize("seconds", [8e-5, 3e-3, 0.1, 0.7])
def test_a_lone_method_gets_a_panel_around_it(seconds):
    with styled():
        (chart,) = comparison.error_against_time(Results([record(field_s=seconds)], []))
    (panel,) = chart.figure.axes
    for (low, high), value in ((panel.get_xlim(), seconds), (panel.get_ylim(), 1e-3)):
        assert 1.01 * low < value < high / 1.01


def shown_coordinates(domain):
    """The Canvas of a preview, and the coordinates of the point that each of its pixels shows."""
    small = preview(travelling_wave(domain, frames=2)).domain
    canvas = Canvas.of(small)
    return canvas, np.where(canvas.points[..., None] < 0, np.nan, small.points[canvas.points])


def test_points_on_a_line_are_drawn_in_order():
    canvas, shown = shown_coordinates(Domain.scattered([[3, 1], [1, 1], [2, 1]], ("x", "y")))
    assert shown[:, 0].tolist() == [1, 2, 3] and canvas.labels == ("x",)


@pytest.mark.parametrize("ys", [np.linspace(0, 1, 300), np.linspace(0, 1, 40) ** 2])
def test_a_plane_has_its_first_axis_across_and_its_second_up(ys):
    canvas, shown = shown_coordinates(Domain.grid({"x": np.linspace(0, 2, 30), "y": ys}))
    assert canvas.labels == ("x", "y") and canvas.aspect == pytest.approx(0.5, rel=0.02)
    np.testing.assert_allclose(shown[:, 0, 1], np.linspace(0, 1, len(shown)), atol=0.03)
    np.testing.assert_allclose(shown[0, :, 0], np.linspace(0, 2, shown.shape[1]), atol=0.04)


def test_a_sphere_is_a_map():
    canvas, shown = shown_coordinates(ShallowWater().domain)
    assert canvas.labels == ("longitude", "latitude")
    np.testing.assert_allclose(shown[128, [256, 384]], [[1, 0, 0], [0, 1, 0]], atol=0.05)
    assert shown[-1, :, 2].min() > 0.99


def test_a_hole_in_scattered_points_stays_blank():
    points = np.random.default_rng(0).uniform(-1, 1, (3000, 2))
    _, shown = shown_coordinates(Domain.scattered(points[np.hypot(*points.T) > 0.4], ("x", "y")))
    assert np.isnan(shown[110:146, 110:146]).all() and not np.isnan(shown[10:60, 10:-10]).any()


def test_a_solid_is_cut_through_its_middle():
    canvas, shown = shown_coordinates(Domain.grid({axis: np.linspace(0, 1, 5) for axis in "xyz"}))
    assert canvas.cut == "z = 0.5" and (shown[..., 2] == 0.5).all()


def test_a_report_goes_where_it_is_asked_and_survives_a_damaged_preview(rombench):
    problem = Dataset("waves", travelling_wave(frames=3))
    execute(Plan([problem], ["interp"], isolate=False, timed=False, out="out"))
    next(Path("out/fields").glob("waves-*.nc")).write_bytes(b"half")
    status, output, messages = rombench("report", "out", "-o", "pages/mine.html")
    assert (status, output) == (0, "Wrote pages/mine.html\n")
    assert "leaving out a picture" in messages
    assert Path("pages/mine-figures/error-over-time.pdf").exists()
    assert not Path("out/figures").exists()


@pytest.mark.parametrize(
    ("arguments", "message"), [(["."], "holds no records"), ([".", "-o", "a.nc"], "end in .html")]
)
def test_bad_input(rombench, arguments, message):
    status, _, messages = rombench("report", *arguments)
    assert status == 2 and message in messages
