import errno
import json
import os
import random
import shutil
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import bench
from bench import Plan, execute
from bench.execution.failures import Failure
from methods.contract import Model
from methods.linear.interp import Interpolation
from problems import InputError, get_problem
from problems.storage import cache
from tests.bench import sweeps
from tests.bench.sweeps import errors, finish, rows, start, steps, wait_for

SWEEP = ("run", "waves.nc", "--method=interp", "--method=slow.py:Slow:steps=20")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    sweeps.set_up(tmp_path, monkeypatch)


def in_process(*methods, **options):
    return execute(Plan("waves.nc", methods, isolate=False, timed=False, **options)).records


@pytest.mark.slow
def test_after_three_deaths_the_same_command_ends_with_the_same_errors(monkeypatch):
    moments, kept = random.Random(0), {}
    for stop, reached in ((signal.SIGKILL, 0), (signal.SIGINT, 4), (signal.SIGKILL, 10)):
        process = start(*SWEEP)
        wait_for(lambda reached=reached: rows("runs") and len(steps()) >= reached)
        time.sleep(moments.uniform(0, 0.3))
        process.send_signal(stop)
        status, _, messages = finish(
            process
        )  # which waits for orphans too, since they hold the pipes
        assert status == (130 if stop == signal.SIGINT else -9) and "Traceback" not in messages
        assert len(steps()) < 20  # no orphan went on
        assert kept.items() <= rows("runs").items()
        kept = rows("runs")
    assert finish(start(*SWEEP))[0] == 0
    assert [step for _, step, *_ in steps()] == sorted(
        {step for _, step, *_ in steps()}
    )  # none was taken twice
    slow = rows("runs")["slow.py:Slow:steps=20", 0]
    assert slow["row"]["fit_s"] >= 2 and len(slow["details"]["losses"]) == 20
    monkeypatch.setenv("ROMBENCH_CACHE", "another")
    assert errors("runs") == {
        (r.label, 0): r.row.rel_error for r in in_process("interp", "slow.py:Slow:steps=20")
    }


@pytest.mark.slow
def test_sigterm_blames_no_row_of_a_run_with_two_jobs():
    process = start("run", "waves.nc", "--method=slow.py:Slow:steps=600", "--seeds=2", "--jobs=2")
    wait_for(lambda: len({seed for seed, *_ in steps()}) == 2)
    process.terminate()
    status, _, messages = finish(process)
    assert status == -signal.SIGTERM and not rows("runs")
    assert "failed" not in messages and "Traceback" not in messages


@pytest.mark.parametrize("hang", ["time.sleep(99)", "while True: pass"])
def test_a_plug_in_that_hangs_on_import_is_bad_input(rombench, monkeypatch, hang):
    Path("stuck.py").write_text(f"import time\ntry:\n    {hang}\nexcept Exception: pass")
    monkeypatch.setattr("problems.import_limit.LEAST_TIMEOUT", 0)
    status, _, messages = rombench("run", "waves.nc", "--method=stuck.py:Mine", "--timeout=0.3")
    assert status == 2 and "stuck.py, line 3: it was still being imported after 0.3 s" in messages
    monkeypatch.setenv("ROMBENCH_IMPORT_SECONDS", "0.2")
    assert "after 0.2 s" in rombench("check", "stuck.py:Mine")[2]


def test_a_ctrl_c_that_arrives_in_a_finaliser_still_stops_the_run():
    doomed = "type('Doomed', (), {'__del__': lambda self: signal.raise_signal(2)})()"
    before = (
        "import time, bench.commands.compare as c\n"
        f"c.execute = lambda *_: [{doomed} is None, time.sleep(30)]"
    )
    assert finish(start(*SWEEP, before=before))[::2] == (130, "")


def test_an_interrupted_rerun_keeps_the_speedups_of_the_first(monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    plan = Plan("inviscid-burgers", "interp", isolate=False, out="out")
    execute(plan)
    before = rows("out")
    monkeypatch.setattr("bench.measuring.timed_solver.TimedSolver.ladder", interrupt)
    with pytest.raises(KeyboardInterrupt):
        execute(plan)
    assert rows("out") == before and before["interp", 0]["row"]["speedup"] > 0


def test_a_good_record_outlives_another_preset_a_run_without_timings_and_a_failure(monkeypatch):
    def fail(*arguments):
        raise Failure("it took too long")

    (good,) = execute(Plan("waves.nc", "interp", isolate=False, out="out")).records
    Path(good.row.model).unlink()
    for preset in ("quick", "standard"):
        in_process("interp", out="out", preset=preset)
    shutil.rmtree("cache/models")
    monkeypatch.setattr("bench.running.scoring.fit", fail)
    assert execute(Plan("waves.nc", "interp", isolate=False, out="out")).failed
    table = bench.table("out").set_index("preset")
    assert table.status.tolist() == ["ok", "ok"] and table.field_s["quick"] == good.row.field_s


@pytest.mark.slow
def test_two_runs_share_a_cache_and_a_folder_and_fit_once():
    both = ("--debug", "run", "waves.nc", "--errors-only", "--method=slow.py:Slow")
    processes = [start(*both, f"--method={own}") for own in ("interp", "pod:rank=1")]
    assert [finish(process)[0] for process in processes] == [0, 0]
    assert sorted(bench.table("runs").method) == ["Slow", "interp", "pod"] and len(steps()) == 10
    assert all(Path(model).exists() for model in bench.table("runs").model)


def test_a_damaged_checkpoint_is_dropped_with_a_warning(caplog):
    (clean,) = in_process("slow.py:Slow:steps=2")
    model = Path(clean.row.model)
    model.with_suffix(".json").unlink()
    model.with_suffix(".checkpoints").mkdir()
    (model.with_suffix(".checkpoints") / "state.npz").write_bytes(b"PK half")
    assert in_process("slow.py:Slow:steps=2")[0].row.rel_error == clean.row.rel_error
    assert "state.npz is damaged" in caplog.text and len(steps()) == 4


def test_a_damaged_cached_dataset_is_rebuilt_with_a_warning(caplog):
    digest = get_problem("inviscid-burgers").trajectories().digest
    (path,) = cache.cache_root().glob("datasets/*.nc")
    path.write_bytes(path.read_bytes()[:5000])
    assert (
        get_problem("inviscid-burgers").trajectories().digest == digest
        and "damaged cache entry" in caplog.text
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:100], "damaged"),
        (lambda text: "[]", "damaged"),
        (lambda text: json.dumps(json.loads(text) | {"details": None}), "damaged"),
        (lambda text: json.dumps(json.loads(text) | {"format": 99}), "record format 99 is newer"),
        (
            lambda text: text.replace('"rel_error": ', '"rel_error": "low", "_": ').replace(
                '"_"', '"mse"'
            ),
            "damaged",
        ),
    ],
)
def test_a_record_that_cannot_be_read_is_named_and_the_rest_tabulate(rombench, change, message):
    broken, _ = in_process("interp", "pod:rank=1", out="out")
    path = Path("out/records", f"{broken.name}.json")
    path.write_text(change(path.read_text()))
    status, output, messages = rombench("table", "out")
    assert status == 0 and "pod:rank=1" in output and "interp" not in output
    assert path.name in messages and message in messages


def test_a_disk_that_takes_no_more_stops_the_run_with_a_clear_message_and_loses_nothing():
    # Writes then fail as they do on a full disk, which a test has no right to mount.
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))"
    in_process("pod:rank=1", out="runs")
    before = rows("runs")
    status, _, messages = finish(start("run", "waves.nc", "--method=interp", before=limit))
    assert status == 2 and "error: cannot write" in messages and "Traceback" not in messages
    assert rows("runs") == before and not list(Path().rglob("*.partial"))


def test_a_full_disk_is_not_blamed_on_the_method(monkeypatch):
    def full(*arguments, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(np.lib.format, "write_array", full)
    with pytest.raises(OSError, match=r"No space left on device: .*interp.*npz"):
        in_process("interp", out="out")
    assert not rows("out")


@pytest.mark.parametrize("place", ["out", "cache"])
def test_a_read_only_folder_is_refused_before_any_work(rombench, monkeypatch, place):
    create = os.open

    def refuse(path, flags, *arguments, **options):  # permissions alone would not stop root
        if str(Path(path).absolute()).startswith(str(Path(place).absolute())) and flags & os.O_RDWR:
            raise OSError(errno.EROFS, "Read-only file system", path)
        return create(path, flags, *arguments, **options)

    monkeypatch.setattr(os, "open", refuse)
    status, _, messages = rombench("run", "waves.nc", "--method=slow.py:Slow", "--out=out")
    assert (
        status == 2 and place in messages and "the folder is read-only" in messages and not steps()
    )


@dataclass(frozen=True)
class Wrong(Model):
    fault: str
    parameter_count = 0

    def predict(self, query):
        shape = (len(query.times), query.where.size, 1)
        return np.full(shape, np.nan) if self.fault == "nan" else np.zeros(shape[1:])


@dataclass(frozen=True)
class Faulty(Interpolation):
    fault: str = ""

    def fit(self, data, equation, context):
        return Wrong(self.fault)


def test_a_model_that_returns_nan_or_a_wrong_shape_fails_its_own_row():
    nan, shape, good = (
        record.row for record in in_process(Faulty(fault="nan"), Faulty(fault="shape"), "interp")
    )
    assert (nan.status, shape.status, good.status) == ("failed", "failed", "ok")
    assert "NaN" in nan.reason and "shape (16, 1)" in shape.reason


def test_a_rank_above_the_snapshots_is_refused_before_anything_is_fitted(rombench):
    _, output, messages = rombench(
        "--debug", "run", "waves.nc", "--method=interp", "--method=pod:rank=1000000"
    )
    assert (
        messages.index("rank 1000000 is above") < messages.index("interp: relative error")
        and "skipped" in output
    )


@pytest.mark.parametrize(
    "options", [{"jobs": 0}, {"jobs": 10**6}, {"seeds": 10**9}, {"jobs": 2, "scheduler": "x"}]
)
def test_a_request_far_past_the_machine_is_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        Plan(**options)
