"""A worker that hangs is restarted once, and one that works or waits its turn is left alone."""

import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
from filelock import FileLock

import bench
from bench.execution import watchdog
from bench.execution.cluster import _deliver, _release
from bench.execution.failures import Hang
from bench.execution.watchdog import LOOKS, Watchdog, idle_limit
from bench.execution.worker import Session, Worker, pack
from problems import InputError
from problems.device import Device
from problems.storage.cache import cache_root
from tests.bench import sweeps

LIMIT = 0.6
STUCK = """
import os, threading
from dataclasses import dataclass
from pathlib import Path
import bench.measuring.timing
from methods import archive
from methods.linear.interp import Interpolation

bench.measuring.timing.PASS_SECONDS = 0.001

def is_first(name):
    first = not Path(name).exists()
    Path(name).touch()
    return first

if Path("hang-on-import").exists() and os.getsid(0) == os.getpid():
    threading.Event().wait()

@dataclass(frozen=True)
class Stuck(Interpolation):
    def fit(self, data, equation, context):
        if not (file := context.checkpoints / "state.npz").exists():
            archive.save(1, file)
            threading.Event().wait()
        Path("fitted").touch()
        return super().fit(data, equation, context)

if Path("fitted").exists() and os.getsid(0) == os.getpid() and is_first("timed"):
    threading.Event().wait()
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    sweeps.set_up(tmp_path, monkeypatch)
    monkeypatch.setenv("ROMBENCH_IDLE_SECONDS", str(LIMIT))


@pytest.fixture
def sleeper():
    """The process id of a program that is idle, and leads its group."""
    with subprocess.Popen(["sleep", "99"], start_new_session=True) as process:
        yield process.pid
        process.kill()


def looks_until_hang(dog, monkeypatch, apart):
    """On a clock that jumps by `apart` between looks; None if it finds no hang."""
    for look in range(1, 3 * LOOKS):
        monkeypatch.setattr(watchdog.time, "monotonic", lambda now=1e9 + look * apart: now)
        if dog.finds_hang():
            return look
    return None


def test_a_suspension_counts_as_one_look(sleeper, monkeypatch):
    assert looks_until_hang(Watchdog(sleeper, Device(), 60), monkeypatch, apart=1e4) >= LOOKS


@pytest.mark.parametrize(("shares", "hangs"), [("0\n0", True), ("0\n97", False)])
def test_a_busy_card_counts_as_work(sleeper, monkeypatch, shares, hangs):
    Path("nvidia-smi").write_text(f"#!/bin/sh\necho '{shares}'\n")
    Path("nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", str(Path.cwd()), prepend=os.pathsep)
    assert bool(looks_until_hang(Watchdog(sleeper, Device("gpu"), 60), monkeypatch, 3)) == hangs


@pytest.mark.parametrize("text", ["0", "-1", "nan", "soon"])
def test_a_bad_limit_is_bad_input(monkeypatch, text):
    monkeypatch.setenv("ROMBENCH_IDLE_SECONDS", text)
    with pytest.raises(InputError, match="ROMBENCH_IDLE_SECONDS"):
        idle_limit()


@pytest.mark.slow
def test_a_hang_in_a_fit_and_one_in_its_timing_cost_a_restart_each(caplog):
    Path("stuck.py").write_text(STUCK)
    (row,) = bench.run("waves.nc", "stuck.py:Stuck").itertuples()
    assert row.status == "ok" and row.field_s
    assert "restarting a worker" in caplog.text and "restarting the timing of" in caplog.text


@pytest.mark.slow
def test_a_second_hang_fails_the_row_also_on_import_and_side_by_side(caplog):
    Path("stuck.py").write_text(STUCK)
    Path("hang-on-import").touch()
    table = bench.run("waves.nc", "stuck.py:Stuck", timed=False, seeds=2, jobs=2)
    assert table.status.tolist() == ["failed"] * 2 and caplog.text.count("restarting") == 2
    assert f"no processor and made no progress for {LIMIT} s" in table.reason[0]


@pytest.mark.slow
def test_work_and_waiting_for_work_are_no_hang():
    seconds, lock = 4 * LIMIT, cache_root() / "fit.lock"
    spin = f"import time\nend = time.time() + {seconds}\nwhile time.time() < end: pass"

    def report_slowly(progress):
        for step in range(12):
            time.sleep(seconds / 12)
            progress(step, 12)

    def wait_for_lock(progress):
        with FileLock(lock).acquire(poll_interval=0.2):
            pass

    def wait_for_a_patient_worker(progress):
        with Session(Worker(Device(), idle_limit=99)) as inner:
            inner.call(lambda _: time.sleep(seconds))

    with Session(Worker(Device())) as session:  # which would raise Restart
        session.call(lambda _: subprocess.run([sys.executable, "-c", spin], check=True))
        session.call(report_slowly)
        session.call(wait_for_a_patient_worker)
        time.sleep(seconds)  # between calls
        (held := FileLock(lock, thread_local=False)).acquire()
        threading.Timer(seconds, held.release).start()
        session.call(wait_for_lock)
        assert not held.is_locked


@pytest.mark.slow
def test_a_task_that_hangs_on_a_cluster_is_not_tried_a_third_time():
    def tick(progress):
        with Path("tries").open("a") as file:
            file.write("x")
        while True:
            time.sleep(0.1)

    (job := cache_root() / "jobs" / "job").mkdir(parents=True)
    result, notes = _deliver(pack(tick, Device()), job, ".", _release())
    assert isinstance(result, Hang) and len(notes) == 1 and Path("tries").read_text() == "xx"
