"""Follows docs/uses.md, and checks that its results hold the truth, for a poor model too."""

import os

import numpy as np
import pytest

import bench
from problems.readers import import_files
from tests.bench.commands.pages import DOCS, blocks, follow

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

TIMES, NOISE, TRIALS = [0.2, 0.6, 1.0], 0.02, 50


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """The page's variables, with `simulate` and a `poor` model that errs far above the noise."""
    pytest.importorskip("SALib")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("uses"))
        patch.setitem(os.environ, "ROMBENCH_CACHE", str(folder / "cache"))
        _, solver = blocks(DOCS / "your-data.md")[0]
        exec(solver, variables := {})
        import_files("simulations", "plate.nc")
        variables |= follow(DOCS / "uses.md", None)
        method, quantities = "interp:order=linear", variables["quantities"]
        poor = bench.fit("plate.nc", method, quantities=quantities, isolate=False)
    return variables | {"poor": poor}


def temperatures(nu, power, t, x, y):
    """As the page's `simulate`, for arrays."""
    waves = [(a * np.pi, nu * (a**2 + 1) * np.pi**2) for a in (1, 2)]
    shapes = (-np.expm1(-rate * t) / rate * np.sin(a * x) for a, rate in waves)
    return 20 + power * sum(shapes) * np.sin(np.pi * y)


def peaks(designs):
    return temperatures(*np.transpose(designs)[..., None], 1, np.linspace(0, 1, 17), 0.5).max(-1)


class Exact:
    def measure(self, designs, names, times):
        return peaks(designs), np.zeros(len(designs))


class Trusted:
    """A model whose error is ignored."""

    def __init__(self, model):
        self.model = model

    def measure(self, *arguments):
        values, errors = self.model.measure(*arguments)
        return values, 0 * errors


def calibrations(page, model):
    """Whether each trial's interval holds the truth, and its width, against the true miss."""
    random, found = np.random.default_rng(1), []
    for truth in random.uniform([0.035, 18], [0.085, 42], (TRIALS, 2)):
        readings = temperatures(*truth, np.c_[TIMES], np.array([0.25, 0.5]), 0.5)
        best, width = page["calibrate"](model, random.normal(readings, NOISE), TIMES, NOISE)
        found.append([np.abs(best - truth), width])
    misses, widths = np.swapaxes(found, 0, 1)
    return np.sum(misses <= widths, axis=0), np.median(widths, axis=0) / np.median(misses, axis=0)


def test_the_truth_is_that_of_the_pages_solver(page):
    run = page["simulate"](0.05, 30)
    np.testing.assert_allclose(temperatures(0.05, 30, run.t, run.x, run.y), run["T"])
    assert peaks([[0.05, 30]]) == pytest.approx(run["T"].max())


@pytest.mark.parametrize(("model", "widest"), [("model", 8), ("poor", 30)])
def test_a_calibrations_interval_holds_the_truth_and_is_not_idle(page, model, widest):
    held, ratios = calibrations(page, page[model])
    assert (held >= 40).all() and (ratios < widest).all()


def test_the_noise_alone_would_give_too_narrow_an_interval(page):
    assert (calibrations(page, Trusted(page["poor"]))[0] < 40).all()


@pytest.mark.parametrize("model", ["model", "poor"])
def test_the_risk_and_the_indices_lie_within_their_bounds(page, model):
    low, high = page["risk"](page[model], page["scatter"], 45)
    assert low <= np.mean(peaks(page["scatter"]) > 45) <= high < low + 0.4
    low, high = page["total_indices"](page[model]).T
    exact = page["total_indices"](Exact()).mean(axis=1)
    assert (low <= exact).all() and (exact <= high).all() and (high < low + 0.7).all()


@pytest.mark.parametrize("model", ["model", "poor"])
def test_the_optimum_keeps_its_limit_and_its_promise(page, model):
    design, promised = page["warmest"](page[model], 45)
    last = page["simulate"](*design).query("t == 1").sort_values(["x", "y"])["T"]
    warmth = np.average(last, weights=page[model].first_frames.domain.weights)
    assert 42 < last.max() <= 45 and promised <= warmth < promised + 1
