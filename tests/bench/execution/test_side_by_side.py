import json
import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, nullcontext
from pathlib import Path

import psutil
import pytest

import bench
from bench import Plan, execute
from bench.execution.cluster import _deliver
from bench.execution.worker import Failure, Worker, share_of_cores
from bench.running.timing_stage import timing_turn
from problems import InputError
from problems.device import Device
from tests.bench import sweeps
from tests.bench.sweeps import errors, finish, rows, start, steps, wait_for

SWEEP = ("run", "waves.nc", "--seeds=2", "--method=slow.py:Slow")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    sweeps.set_up(tmp_path, monkeypatch)


@pytest.fixture
def dask():
    """Starts a `dask` command on loopback, elsewhere, and without ROMBENCH_CACHE unless given."""
    pytest.importorskip("distributed")
    with ExitStack() as stack:

        def dask(*arguments, **settings):
            command = [
                sys.executable,
                "-m",
                "dask",
                *arguments,
                "--host=127.0.0.1",
                "--no-dashboard",
            ]
            environment = {
                name: value for name, value in os.environ.items() if name != "ROMBENCH_CACHE"
            } | settings
            Path("elsewhere").mkdir(exist_ok=True)
            process = subprocess.Popen(
                command, env=environment, cwd="elsewhere", stderr=subprocess.DEVNULL
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        file = Path("scheduler.json").absolute()
        dask("scheduler", "--port=0", "--dashboard-address=127.0.0.1:0", f"--scheduler-file={file}")
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        options = ("--nthreads=1", "--no-nanny", "--dashboard-address=127.0.0.1:0")
        yield address, lambda **settings: dask("worker", address, *options, **settings)


def serial_errors(monkeypatch, methods, seeds):
    monkeypatch.setenv("ROMBENCH_CACHE", "another")
    records = execute(Plan("waves.nc", methods, seeds=seeds, isolate=False, timed=False)).records
    return {(record.label, record.row.seed): record.row.rel_error for record in records}


@pytest.mark.slow
def test_jobs_fit_once_and_give_the_errors_of_a_serial_run(monkeypatch):
    methods = ("slow.py:After", "slow.py:Slow", "slow.py:Slow:steps=15")
    status, output, messages = finish(
        start("run", "waves.nc", *(f"--method={m}" for m in methods), "--jobs=2")
    )
    assert status == 0, messages
    assert len(steps()) == 10 + 15 and len({pid for *_, pid, _ in steps()}) == 2
    assert all(record["row"]["field_s"] for record in rows("runs").values())
    assert len(list(Path("runs/records").iterdir())) == 3
    assert ("fit times are from" in output) == (len(os.sched_getaffinity(0)) > 1)
    found = errors("runs")
    assert found == serial_errors(monkeypatch, methods, 1) and len(set(found.values())) == 2


def test_timings_wait_for_their_turn_on_the_machine_and_fits_do_not(monkeypatch):
    monkeypatch.setattr("bench.measuring.timing.PASS_SECONDS", 0.001)
    Path("cache").mkdir()
    with ThreadPoolExecutor() as threads:
        with timing_turn():
            run = threads.submit(execute, Plan("waves.nc", "interp", isolate=False))
            wait_for(lambda: list(Path("cache").glob("models/*.json")))
            assert not wait([run], timeout=2).done
        assert run.result().records[0].row.field_s


class Elsewhere:
    """A pool that scores and times on different kinds of machine, or loses one phase's tasks."""

    jobs, device = 2, None

    def __init__(self, monkeypatch, loses=None):
        self.patch, self.loses, self.phases = monkeypatch, loses, iter(["scoring", "timing"])
        monkeypatch.setattr("bench.running.runner.open_pool", lambda *_: nullcontext(self))

    def share(self, item):
        return item

    def map(self, tasks):
        phase = next(self.phases) if tasks else "data"
        self.patch.setattr(
            "bench.running.trials.describe_machine", lambda device: f"the {phase} node"
        )
        for index, task in enumerate(tasks):
            yield (
                index,
                Failure("lost") if phase == self.loses else task(Worker(Device(), isolate=False)),
            )


def test_a_row_that_is_timed_on_another_kind_of_node_has_one_record(monkeypatch):
    Elsewhere(monkeypatch)
    execute(Plan("waves.nc", "interp", jobs=2, out="out"))
    (row,) = bench.table("out").itertuples()
    assert (
        row.machine == "the timing node"
        and row.field_s
        and len(list(Path("out/models").iterdir())) == 1
    )


@pytest.mark.parametrize(("phase", "stored"), [("scoring", "failed"), ("timing", "ok")])
def test_a_task_that_is_lost_for_good_fails_the_run_and_keeps_what_there_is(
    monkeypatch, phase, stored
):
    Elsewhere(monkeypatch, loses=phase)
    assert execute(Plan("waves.nc", "interp", jobs=2, out="out")).failed
    assert bench.table("out").status.tolist() == [stored]


def test_jobs_get_equal_and_separate_shares_of_the_cores(monkeypatch):
    monkeypatch.setattr("bench.execution.worker.allowed_cores", lambda: [0, 1, 4, 5, 6])
    assert [share_of_cores(job, 2) for job in range(2)] == [[0, 1], [4, 5]]
    assert [share_of_cores(job, 7) for job in range(7)] == [[0], [1], [4], [5], [6], [0], [1]]


@pytest.mark.slow
def test_a_cluster_gives_the_errors_of_a_serial_run_though_a_worker_is_killed(dask, monkeypatch):
    address, start_worker = dask
    workers = [start_worker(), start_worker()]
    process = start(*SWEEP, "--scheduler", address)
    wait_for(lambda: len(steps()) >= 3)
    seed, _, _, task = steps()[0]
    ancestors = [each.pid for each in psutil.Process(task).parents()]
    (victim,) = (worker for worker in workers if worker.pid in ancestors)
    victim.kill()
    status, _, messages = finish(process)
    assert status == 0 and "resuming from the checkpoint" in messages, messages
    assert len({pid for owner, _, pid, _ in steps() if owner == seed}) == 2
    assert len(steps()) == len({step[:2] for step in steps()})
    assert all(record["row"]["field_s"] for record in rows("runs").values())
    assert not list(Path("cache/jobs").iterdir())
    assert errors("runs") == serial_errors(monkeypatch, ["slow.py:Slow"], 2)


@pytest.mark.slow
def test_a_cluster_searches_and_fits_as_this_machine_does(dask, monkeypatch):
    address, start_worker = dask
    start_worker()
    options = {"methods": "interp", "budget": 100, "timed": False}
    [there] = execute(Plan("waves.nc", **options, scheduler=address)).records
    monkeypatch.setenv("ROMBENCH_CACHE", "another")
    [here] = execute(Plan("waves.nc", **options, isolate=False)).records
    assert there.row.trials == here.row.trials == 4 and there.row.search_s > 0
    assert there.row.rel_error == pytest.approx(here.row.rel_error)


@pytest.mark.slow
def test_a_worker_that_cannot_see_the_cache_says_so(dask, rombench):
    address, start_worker = dask
    start_worker(ROMBENCH_CACHE="its-own")
    status, _, messages = rombench(*SWEEP, "--scheduler", address)
    assert status == 2 and f"cannot see the cache folder {Path('cache').absolute()}" in messages


def test_a_worker_without_the_shared_folder_says_so(tmp_path, monkeypatch):
    monkeypatch.delenv("ROMBENCH_CACHE")
    with pytest.raises(InputError, match="cannot see the cache folder"):
        _deliver([], tmp_path / "unmounted" / "jobs" / "job", ".", "")


def test_an_address_where_nothing_answers_is_bad_input(rombench, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("bench.execution.cluster.CONNECT_SECONDS", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        status, _, messages = rombench(
            *SWEEP, "--scheduler", f"127.0.0.1:{unused.getsockname()[1]}"
        )
    assert status == 2 and "no Dask scheduler answers" in messages
