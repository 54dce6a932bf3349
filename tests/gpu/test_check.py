"""How `make gpu-check` resumes, and what it ends with. These need no GPU."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from bench import read_results
from bench.measuring.record_files import write_record
from problems.storage.cache import PROJECT
from tests.bench.execution.test_device import PLUG_IN
from tests.gpu import check
from tests.gpu.check import OUT_OF_TIME, Step, faults_of, run_steps

SMALL = """
from problems.pdes.advection import Advection
from problems.solvers.explicit import ExplicitSolver
from problems.solvers.paper_solvers import AdaptiveSolver

class Small(Advection):
    points, resolution = 16, 48

    def stable_step(self, solver, mu):
        return 0.025

    def ladders(self):
        return [[ExplicitSolver(self, 12)]]

    def paper_solver(self, resolution=None):
        return AdaptiveSolver(self, 16)
"""


def step(log, letter, then="pass"):
    return Step([sys.executable, "-c", f"open({str(log)!r}, 'a').write({letter!r}); {then}"])


def test_a_failed_step_stops_no_other_and_is_the_only_one_repeated(tmp_path):
    log, cure = tmp_path / "log", tmp_path / "cure"
    steps = {"a": step(log, "a", f"open({str(cure)!r})"), "b": step(log, "b")}
    assert run_steps(steps, tmp_path / "done", 60) == 1
    cure.touch()
    assert run_steps(steps, tmp_path / "done", 60) == 0
    assert run_steps(steps, tmp_path / "done", 60) == 0
    assert log.read_text() == "aba"


def test_it_stops_when_its_time_is_up(tmp_path):
    log = tmp_path / "log"
    steps = {"a": Step([sys.executable, "-c", "import time; time.sleep(60)"]), "b": step(log, "b")}
    assert run_steps(steps, tmp_path / "done", 0.2) == OUT_OF_TIME
    assert not log.exists() and not list((tmp_path / "done").iterdir())


def test_a_step_whose_records_have_a_fault_is_repeated(tmp_path):
    log, faults = tmp_path / "log", ["no speedup"]
    steps = {"a": step(log, "a")._replace(faults=lambda: faults)}
    assert run_steps(steps, tmp_path / "done", 60) == 1
    faults.clear()
    assert (run_steps(steps, tmp_path / "done", 60), log.read_text()) == (0, "aa")


@pytest.mark.parametrize(
    ("change", "faults"),
    [
        ({}, []),
        ({"machine": "another"}, ["it has no records"]),
        ({"status": "skipped", "reason": "no torch"}, ["colora-d skipped: no torch"]),
        ({"speedup": None}, ["colora-d has no speedup"]),
        ({"speedup_paper": None}, ["colora-d lacks the paper's speedup"]),
    ],
)
def test_what_records_lack_is_named(tmp_path, monkeypatch, change, faults):
    records = read_results(PROJECT / "results" / "speedup").records
    record = next(each for each in records if (each.row.problem, each.label) == ("rde", "colora-d"))
    monkeypatch.setattr(check, "code_version", lambda: record.commit)
    write_record(tmp_path, record.with_row(model=None, **change))
    assert list(faults_of(tmp_path, "rde", record.row.machine)) == faults


@pytest.mark.slow
def test_a_copy_without_git_ends_with_the_papers_speedup_on_the_stand_in_card(tmp_path):
    for name in ("problems", "methods", "bench"):
        shutil.copytree(PROJECT / name, tmp_path / name)
    (tmp_path / "tests" / "gpu").mkdir(parents=True)
    shutil.copy(check.__file__, tmp_path / "tests" / "gpu")
    (tmp_path / "tests" / "gpu" / "test_card.py").write_text("def test_card(): pass")
    (tmp_path / "jax_plugins").mkdir()
    plug_in = PLUG_IN.format(openers=os.devnull, broken=False)
    (tmp_path / "jax_plugins" / "card.py").write_text(plug_in)
    (tmp_path / "small.py").write_text(SMALL)

    def run(commit):
        command = [sys.executable, "-m", "tests.gpu.check", "--problem=small.py:Small"]
        command += ["--method=pod-rbf:rank=3"]
        settings = {"PYTHONPATH": str(tmp_path), "JAX_PLATFORMS": "", "ROMBENCH_COMMIT": commit}
        options = {"cwd": tmp_path, "env": os.environ | settings, "text": True}
        return subprocess.run(command, capture_output=True, **options)

    refused, done = run(""), run(40 * "a")
    assert refused.returncode == 2 and "ROMBENCH_COMMIT" in refused.stderr
    assert done.returncode == 0 and "fit to publish" in done.stderr, done.stderr
    zipfile.ZipFile(tmp_path / "runs" / "gpu-check" / "records.zip").extractall(tmp_path / "back")
    results = read_results(tmp_path / "back")
    (record,), ladder = results.records, results.ladders[0].ladder
    assert (record.commit, record.setting.device) == (40 * "a", "gpu")
    assert record.row.speedup_paper > 0 and record.row.solver_device in ("cpu", "gpu")
    assert [rung.setting[-3:] for rung in ladder.rungs[:2]] == ["CPU", "GPU"]
    assert "paper's" in (tmp_path / "back" / "table.md").read_text()
