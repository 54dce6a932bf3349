"""Nothing that a plug-in computed is used again after a file that it read has changed."""

import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import bench
from problems import get_problem, write_dataset
from tests.methods.baseline_data import sample, wave

EXAMPLES = Path(__file__).parents[3] / "examples"
PLUGIN = """
import functools, os, subprocess
from dataclasses import dataclass
from pathlib import Path
import h5py, numpy as np
from methods import Method, Model

def text():
    return float(Path("level.txt").read_text())

def hdf5():
    with h5py.File("level" + ".h5") as file:
        return float(file["level"][()])

def program():
    return float(subprocess.check_output(["cat", "level.txt"]))

def listing():
    return len(os.listdir("levels"))

{setup}

@dataclass(frozen=True)
class Level(Method):
    def fit(self, data, equation, context):
        with open("fits.log", "a") as log:
            log.write("x")
        return Flat({level})

@dataclass(frozen=True)
class Flat(Model):
    level: float
    parameter_count = 1

    def predict(self, query):
        return np.full((len(query.times), query.where.size, 1), self.level * {scale})
"""


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_dataset("waves.nc", sample(wave, np.linspace(0.5, 1.5, 3)))
    yield
    for name in [name for name in sys.modules if name.startswith("_rombench_file_")]:
        if Path(sys.modules[name].__file__).is_relative_to(tmp_path):
            del sys.modules[name]


def plugin(level="1.0", setup="", scale="1"):
    Path("plugin.py").write_text(PLUGIN.format(level=level, setup=setup, scale=scale))


def set_level(level):
    Path("level.txt").write_text(str(level))
    with h5py.File("level.h5", "w") as file:
        file["level"] = level
    Path("levels").mkdir(exist_ok=True)
    Path("levels", str(level)).touch()


def errors(**options):
    options = {"timed": False, "isolate": False, "cross_validate": True, "out": "runs"} | options
    [row] = bench.run(["waves.nc"], ["plugin.py:Level"], **options).itertuples()
    [stored] = bench.table(options["out"]).itertuples()
    assert (row.status, row.rel_error) == ("ok", stored.rel_error)
    return row.rel_error, row.cv_error


def fits():
    return len(Path("fits.log").read_text())


@pytest.mark.parametrize(
    "parts",
    [
        {"level": "text()"},
        {"level": "hdf5()"},
        {"level": "program()"},
        {"level": "listing()"},
        {"level": "LEVEL", "setup": "LEVEL = hdf5()"},
        {"level": "once()", "setup": "once = functools.cache(text)"},
        {"scale": "text()"},
    ],
    ids=str,
)
def test_fits_folds_and_records_follow_the_files_that_were_read(parts):
    plugin(**parts)
    set_level(1)
    first, count = errors(), fits()
    assert (errors(), fits()) == (first, count)
    set_level(2)
    changed = errors()
    plugin(level="2.0")
    assert changed == errors(out="plain") != first


def test_a_worker_tells_what_it_read():
    plugin("text()")
    set_level(1)
    [record] = bench.execute(bench.Plan(["waves.nc"], ["plugin.py:Level"], timed=False)).records
    assert str(Path("level.txt").absolute()) in record.details["reads"]
    assert {Path(file).name for file in record.details["reads"]} <= {"level.txt", "plugin.py"}


def test_a_checkpoint_of_another_file_is_not_resumed():
    resume = """
def resumed(context):
    saved = context.checkpoints / "level"
    if not saved.exists():
        saved.write_text(str(text()))
    context.progress(1, 2)
    if text() == 1:
        raise KeyboardInterrupt
    return float(saved.read_text())
"""
    plugin("resumed(context)", resume)
    set_level(1)
    with pytest.raises(KeyboardInterrupt):
        errors(cross_validate=False)
    set_level(2)
    assert bench.fit("waves.nc", "plugin.py:Level", isolate=False).model.level == 2
    found = errors()
    plugin(level="2.0")
    assert found == errors(out="plain")


def test_refit_makes_each_fit_and_fold_again(rombench, monkeypatch):
    plugin('float(os.environ["LEVEL"])')
    monkeypatch.setenv("LEVEL", "1")
    first, count = errors(), fits()
    monkeypatch.setenv("LEVEL", "2")
    assert errors() == first
    again = errors(refit=True)
    assert again[0] != first[0] and again[1] != first[1] and fits() == 2 * count
    assert (errors(), fits()) == (again, 2 * count)


def test_a_problems_dataset_follows_its_files():
    source = (EXAMPLES / "my_problem.py").read_text()
    more = """
class Scaled(Fisher):
    train_values, test_values = (1.0,), (2.0,)

    def initial(self, *arguments):
        with open("solves.log", "a") as log:
            log.write("x")
        return [super().initial(*arguments)[0] / float(np.loadtxt("level.txt"))]
"""
    Path("problem.py").write_text(source + more)
    starts, solves = [], []
    for level in (1, 1, 2):
        set_level(level)
        starts.append(get_problem("problem.py:Scaled").trajectories().values[:, 0])
        solves.append(len(Path("solves.log").read_text()))
    assert solves[0] == solves[1] < solves[2]
    np.testing.assert_allclose(starts[2], starts[0] / 2, rtol=1e-5, atol=1e-7)
