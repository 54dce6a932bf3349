"""No command loses a file: not an input, a stranger's, or one that came meanwhile."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest

import bench
from bench.presentation.figures.style import Chart
from problems import InputError, write_dataset
from problems.storage.cache import atomic_write, cache_root
from problems.storage.guard import guarding, has_signature, writes
from tests.bench.delivery.models import fitted
from tests.methods.baseline_data import sample, wave

ROOT = Path(__file__).parents[3]
WAVES = sample(wave, np.linspace(0.5, 1.5, 5))
RUN = ["--debug", "run", "waves.nc", "--method", "interp", "--errors-only"]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_dataset("waves.nc", WAVES)
    fitted().save("model.npz")


def write(path, text):
    with atomic_write(Path(path)) as temporary:
        temporary.write_text(text)


def mine(name):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text("mine\n")
    return Path(name)


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
@pytest.mark.parametrize(
    ("words", "name"),
    [
        ("predict model.npz --mu 0.2 --points", "waves.nc"),
        ("predict model.npz --mu 0.2 --initial", "waves.nc"),
        ("solve advection --mu 1 --initial", "waves.nc"),
        ("predict model.npz --designs", "designs.csv"),
        ("predict model.npz --mu 0.2 --plugin", "plugin.nc"),
        ("export model.npz --points", "points.onnx"),
        ("import a.npz --table", "table.nc"),
        ("import", "source.h5"),
        ("fit --method interp", "data.npz"),
    ],
)
def test_an_input_is_not_replaced_even_by_force(rombench, words, name, link):
    given = output = mine(name)
    if link:
        link(given, output := Path(f"other-{name}"))
    status, _, messages = rombench(*words.split(), given, "-o", output, "--force")
    assert status == 2 and "a file of its own" in messages and output.read_text() == "mine\n"


@pytest.mark.parametrize("read", [Path.read_bytes, lambda path: h5py.File(path).close()])
def test_a_file_that_a_command_opens_is_an_input_though_nothing_lists_it(read):
    @writes([".nc"])
    def forgetful(output, force):
        read(Path("waves.nc"))
        write(output, "lost")

    before = Path("waves.nc").read_bytes()
    with pytest.raises(InputError, match="a file of its own"):
        forgetful("waves.nc", force=True)
    assert Path("waves.nc").read_bytes() == before


def test_an_import_spares_the_sources_in_a_folder_and_renews_its_dataset_there(rombench):
    Path("sims").mkdir()
    for mu in (1, 2):
        with h5py.File(f"sims/run{mu}.h5", "w") as file:
            file.update(u=mu * WAVES.values[0, ..., 0], t=WAVES.times, x=WAVES.domain.points[:, 0])
            file.attrs["mu"] = mu
    for _ in range(2):
        assert rombench("import", "sims", "-o", "sims/all.nc", "--force")[0] == 0
    shutil.copy("sims/all.nc", "sims/more.nc")
    for name in ("sims/run1.h5", "sims/more.nc"):
        before = Path(name).read_bytes()
        status, _, messages = rombench("import", "sims", "-o", name, "--force")
        assert (status, Path(name).read_bytes()) == (2, before) and "is the source" in messages


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize("force", [False, True])
def test_a_file_that_appears_meanwhile_goes_only_by_force(force, has_links, monkeypatch):
    def refuse(*paths):
        raise PermissionError

    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    with guarding(force) as guard:
        guard.claim("free.csv")
        guard.claim("out.csv")
        mine("out.csv")
        write("free.csv", "new")
        if force:
            write("out.csv", "new")
        else:
            with pytest.raises(InputError, match="meanwhile"):
                write("out.csv", "new")
    assert Path("out.csv").read_text() == ("new" if force else "mine\n")
    assert Path("free.csv").read_text() == "new" and not list(Path().glob(".*"))


@pytest.mark.parametrize("name", ["p.csv", "p.pvd", "p_frames/run0000_frame0000.vtu"])
def test_a_prediction_spares_what_appears_meanwhile(name):
    output = "p.csv" if name == "p.csv" else "p.pvd"
    with pytest.raises(InputError, match="--force"):
        bench.predict("model.npz", output, [0.2], progress=lambda *_: mine(name))
    assert Path(name).read_text() == "mine\n"
    assert {str(file) for file in Path().rglob("*.*")} == {"waves.nc", "model.npz", name}


@pytest.mark.parametrize("name", ["p.csv", "p.nc", "p.pvd"])
def test_python_renews_its_own_prediction_until_the_user_edits_it(name):
    for mu in (0.2, 0.3):
        bench.predict("model.npz", name, [mu])
    mine(name)
    with pytest.raises(InputError, match="force=True"):
        bench.predict("model.npz", name, [0.2])
    assert Path(name).read_text() == "mine\n"


@pytest.mark.parametrize(
    "words",
    [
        "predict model.npz --mu 0.2 -o out.xlsx",
        "predict model.npz --mu 0.2 -o out",
        "solve advection --mu 1 -o out.npz",
        "export model.npz -o out.pt",
        "fit waves.nc --method interp -o out.pkl",
        "import waves.nc -o out.csv",
        "report . -o out.pdf",
    ],
)
def test_an_unknown_suffix_is_refused(rombench, words):
    status, _, messages = rombench(*words.split())
    assert status == 2 and "must end in" in messages and not list(Path().glob("out*"))


@pytest.mark.parametrize("words", [RUN, ["study", "latent-dim", "waves.nc"]])
def test_a_users_table_is_refused_before_any_work(rombench, words):
    table = mine("paper/table.md")
    status, _, messages = rombench(*words, "--out", "paper")
    assert status == 2 and "--force" in messages
    assert list(Path("paper").iterdir()) == [table] and table.read_text() == "mine\n"


def test_a_run_renews_its_table_also_in_a_copied_folder_but_not_an_edited_one(rombench):
    for more in (["--tolerance", "0.1", "--view", "all"], [], ["--tolerance", "0.1"]):
        assert rombench(*RUN, *more)[0] == 0 and has_signature(Path("runs/table.md"))
    shutil.copytree("runs", "copy")
    assert rombench(*RUN, "--out", "copy")[0] == 0
    with Path("runs/table.md").open("a") as file:
        file.write("\nWhat I make of this.\n")
    shutil.copytree("runs", "edited")
    for out in ("runs", "edited"):
        assert rombench(*RUN, "--out", out)[0] == 2
    assert rombench(*RUN, "--force")[0] == 0 and "I make" not in Path("runs/table.md").read_text()


def test_a_report_renews_only_its_own_page_and_figures(rombench, monkeypatch):
    from matplotlib.figure import Figure

    from bench.presentation.report import page

    def section(results, folder, place):
        return page.Section("", folder, "", [], [Chart("errors", "", Figure((1, 1)))])

    monkeypatch.setattr("bench.studies.report.comparison_section", section)
    shutil.copytree(ROOT / "tests/data/records-v1", "runs")
    for _ in range(2):
        assert rombench("report", "runs")[0] == 0
    shutil.copytree("runs", "copy")
    assert rombench("report", "copy")[0] == 0
    Path("index-figures").mkdir()
    Figure((1, 1)).savefig("index-figures/errors.pdf")
    assert "errors.pdf exists" in rombench("report", "runs", "-o", "index.html")[2]
    assert len(list(Path().glob("index*/*"))) == 1 and not Path("index.html").exists()
    assert "index.html exists" in rombench("report", "runs", "-o", mine("index.html"))[2]
    assert rombench("report", "runs", "-o", "index.html", "--force")[0] == 0


def test_clearing_the_cache_leaves_all_that_is_not_an_entry(rombench, monkeypatch, tmp_path):
    monkeypatch.setenv("ROMBENCH_CACHE", str(tmp_path))
    key = "0123456789abcdef"
    names = ["datasets/raw.csv", "models/best.pt", "jobs/tmpresults1/out", "compiled/a.out"]
    names += [f"datasets/raw-{key}.nc", f"models/best-{key}.npz", f"models/best-{key}.json"]
    own = {*map(mine, names), Path(shutil.copy("model.npz", "models"))}
    own.add(link := Path(f"datasets/linked-{key}.runs"))
    link.symlink_to(tmp_path / "compiled")
    bench.run(["advection"], ["interp"], timed=False, isolate=False, out=".")
    own.add(Path(bench.table(".").model[0]))
    mine(f"models/dino-{key}.checkpoints/journal")
    mine(f"compiled/jit_f-{key * 4}-cache")
    mine(f"jobs/tmp12345678/{key * 2}")
    assert len(list(Path("models").glob("*.npz"))) == 4
    assert rombench("cache", "--clear")[0] == 0
    folders = [Path(name) for name in ("datasets", "models", "compiled", "jobs")]
    left = {each for folder in folders for each in folder.rglob("*")}
    assert left == {*own, Path("jobs/tmpresults1")}


STOPPED = """
import os, subprocess, sys, time
from pathlib import Path
from bench.cli import app, main
from problems.storage.cache import atomic_write, cache_root

@app.command()
def slow():
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"])
    (cache_root() / "models").mkdir(parents=True, exist_ok=True)
    (cache_root() / "models" / f".{child.pid:08x}{'0' * 24}.partial").touch()
    with atomic_write(Path("out/result.nc")) as temporary:
        temporary.touch()
        print(child.pid, flush=True)
        time.sleep(60)

main(["slow"])
"""


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_no_draft_and_no_child(number):
    command = [
        sys.executable,
        "-c",
        f"import signal; signal.signal({number}, signal.SIG_DFL)\n{STOPPED}",
    ]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
        child = int(process.stdout.readline())
        process.send_signal(number)
        assert process.wait(60) == -number
    assert not psutil.pid_exists(child)
    assert not [*Path("out").iterdir(), *cache_root().glob("models/.*.partial")]


def test_the_default_methods_are_the_same_as_a_list():
    from methods.registry import DEFAULT_METHODS
    from problems import get_problem

    plan = bench.Plan(methods=list(DEFAULT_METHODS))
    assert "persistence" in dict(plan.labelled_methods(get_problem("kuramoto-sivashinsky")))
