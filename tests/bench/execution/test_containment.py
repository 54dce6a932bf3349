"""One row's fault stays in that row."""

from pathlib import Path

import psutil
import pytest

import bench
from bench import Plan, execute, read_results
from bench.execution.worker import Worker
from methods.surrogate import load_model
from problems.device import Device
from tests.bench import sweeps
from tests.bench.sweeps import finish, start, wait_for

UNRULY = """
import os, subprocess, sys, time
from dataclasses import dataclass
from pathlib import Path
from methods.linear.interp import Interpolation

def leave_children():
    started = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(99)"]).pid
    if not (forked := os.fork()):  # this one holds the worker's pipes
        time.sleep(99)
        os._exit(0)
    with Path("children").open("a") as file:
        file.write(f"{started} {forked} ")

@dataclass(frozen=True)
class Unruly(Interpolation):
    fault: str = ""

    def decline(self, data, equation):
        if self.fault == "leave":
            sys.exit(0)
        if self.fault == "ponder":
            leave_children()
            time.sleep(99)

    def prerequisite(self):
        if self.fault == "need":
            sys.exit("no data")

    def fit(self, data, equation, context):
        leave_children()
        if self.fault == "die":
            os._exit(3)
        sys.exit("no licence")
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    sweeps.set_up(tmp_path, monkeypatch)
    Path("unruly.py").write_text(UNRULY)


def living_children():
    living = {
        each.pid for each in psutil.process_iter(["status"]) if each.info["status"] != "zombie"
    }
    return living & set(map(int, Path("children").read_text().split()))


def test_exits_fail_their_own_rows_with_their_words_and_leave_no_process():
    specs = [f"unruly.py:Unruly:fault={fault}" for fault in ("leave", "need", "die", "quit")]
    table = bench.run("waves.nc", specs, timed=False, jobs=2)
    assert dict(zip(table.options.str["fault"], table.reason, strict=True)) == {
        "leave": "it called sys.exit(0)",
        "need": "it called sys.exit('no data')",
        "die": "its process died with status 3",
        "quit": "it called sys.exit('no licence')",
    }
    wait_for(lambda: not living_children())


def test_the_timeout_ends_a_decline_that_hangs(rombench):
    status, output, _ = rombench(
        "run", "waves.nc", "--method=unruly.py:Unruly:fault=ponder", "--timeout=1"
    )
    assert status == 1 and "longer than the timeout of 1 s" in output


@pytest.mark.slow
def test_no_process_of_a_method_outlives_a_run_that_is_killed():
    process = start("run", "waves.nc", "--method=unruly.py:Unruly:fault=ponder")
    wait_for(lambda: Path("children").exists() and len(living_children()) == 2)
    process.kill()
    finish(process)
    wait_for(lambda: not living_children())


@pytest.mark.parametrize("timed", [False, True])
def test_a_truncated_model_in_the_folder_is_written_again(caplog, timed):
    plan = Plan("waves.nc", "interp", isolate=False, timed=timed, out="out")
    model = Path(execute(plan).records[0].row.model)
    model.write_bytes(model.read_bytes()[:100])
    assert not execute(plan).failed and "damaged" in caplog.text
    assert load_model(model).method == "interp"


def test_records_tell_an_edited_method_from_the_one_before():
    options = {"isolate": False, "timed": False, "out": "out"}
    execute(Plan("waves.nc", "slow.py:Slow:steps=1", seeds=3, **options))
    Path("slow.py").write_text(sweeps.PLUG_IN.replace("total / 100", "total"))
    execute(Plan("waves.nc", "slow.py:Slow:steps=1", **options))
    new, *old = sorted(read_results("out").records, key=lambda record: record.row.seed)
    assert new.code != old[0].code == old[1].code
    assert new.details["created"] > old[1].details["created"]


def test_a_run_on_a_gpu_computes_nothing_in_its_own_process(monkeypatch):
    entered, tasks = [], []

    def on_a_cpu(pool, given):
        tasks.extend(task.func.__name__ for task in given)
        yield from enumerate(task(Worker(Device(), isolate=False)) for task in given)

    monkeypatch.setattr("bench.execution.pools.select_device", lambda name: Device("gpu"))
    monkeypatch.setattr("bench.execution.pools.LocalPool.map", on_a_cpu)
    monkeypatch.setattr("bench.running.loading.computing_on", entered.append)
    assert not execute(Plan("inviscid-burgers", "interp", timed=False)).failed
    assert tasks == ["_generate", "score"] and not entered
