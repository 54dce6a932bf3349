import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from numpy.testing import assert_allclose

import bench
from bench.measuring.record_files import read_results
from problems import InputError, get_problem, read_dataset, write_dataset
from problems.external.sweep_file import EXAMPLES
from problems.readers import import_files
from tests.problems.readers.test_real_solvers import needs
from tests.tiny_sweep import TinySweep, exact


@pytest.fixture
def sweep(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return TinySweep(tmp_path, monkeypatch)


def at(*powers):
    return [(power, 1) for power in powers]


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def have_ended(pids):
    alive = (each for each in psutil.process_iter(["status"]) if each.pid in pids)
    return all(each.info["status"] == psutil.STATUS_ZOMBIE for each in alive)


def test_no_run_is_lost_or_repeated(sweep, rombench):
    status, printed, messages = rombench("simulate", "rod.toml", "-n", 3, "-o", "rod.nc")
    assert status == 0 and "Wrote rod.nc" in printed
    assert "run 1 of 3 took" in messages and "s left" in messages
    rombench("cache", "--clear")
    assert rombench("simulate", "rod.toml", "-n", 5, "-o", "rod.nc", "--jobs", 2)[0] == 0
    data = read_dataset("rod.nc").data
    assert sorted(call[:2] for call in sweep.calls) == list(map(tuple, data.parameters))
    assert (data.parameter_names, data.units) == (("power", "rate"), {"power": "W"})
    assert_allclose(data.values, exact(data))

    script = sweep.template / "solve.py"
    script.write_text((original := script.read_text()).replace("20 +", "30 +"))
    assert bench.simulate(sweep, "rod.nc", 2).made == 2
    assert read_dataset("rod.nc").data.values.min() == pytest.approx(30)
    script.write_text(original)
    sweep.add('[import]\nfield-names = "heat"')
    Path(sweep).write_text(Path(sweep).read_text().replace("(T)", "(heat)"))
    assert bench.simulate(sweep, "rod.nc", 5).made == 0
    assert_allclose(read_dataset("rod.nc").data.values, data.values)
    assert get_problem("rod.toml").trajectories().field_names == ("heat",) and len(sweep.calls) == 7


def test_given_designs(sweep, rombench):
    Path("d.csv").write_text("rate;power [kW]\n0,5;0,002\n1;0,003\n1;0,003\n")
    assert rombench("simulate", "rod.toml", "--designs", "d.csv", "-o", "rod.nc")[0] == 0
    assert sweep.calls == [(2, 0.5, 8), (3, 1, 8)]
    done = bench.simulate(sweep, "rod.nc", designs=pd.DataFrame({"rate": [1, 2], "power": [3, 9]}))
    assert (done.runs, done.made) == (2, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0}, "-n is from 1"),
        ({"n": 10**9}, "-n is from 1"),
        ({"n": 2, "designs": at(2)}, "not both"),
        ({"designs": at(2, 20)}, "power = 20, outside 1 to 9"),
        ({"designs": []}, "give 1 to"),
        ({"until": {"top": 1}}, "no quantity is called 'top'"),
        ({"until": {"peak": float("nan")}}, "must be a positive number"),
        ({"until": {"peak": 1}, "n": 3}, "begins with 6 runs"),
        ({"until": {"peak": 1}, "method": "pod-rfb"}, "pod-rfb"),
        ({"output": "case/rod.nc"}, "would change the template"),
        ({"output": "rod.csv"}, "must end in"),
        ({"timeout": -1}, "timeout must be a positive"),
    ],
)
def test_bad_options_are_refused_before_anything_runs(sweep, options, message):
    with pytest.raises(InputError, match=message):
        bench.simulate(sweep, **{"output": "rod.nc"} | options)
    assert not sweep.calls


def test_a_slip_in_a_quantity_is_told_and_costs_no_run(sweep):
    sweep.edit("max(T)", "max(Temp)")
    with pytest.raises(InputError, match=r"rod\.toml: quantity peak: no field is called 'Temp'"):
        bench.simulate(sweep, "rod.nc", 1)
    sweep.edit("Temp", "T")
    assert bench.simulate(sweep, "rod.nc", 1).made == 0


def test_another_dataset_is_not_replaced(sweep):
    Path("u.csv").write_text("t,x,u\n0,0,1\n0,1,2\n1,0,3\n1,1,5\n")
    import_files("u.csv", "imported.nc")
    write_dataset("written.nc", read_dataset("imported.nc").data)
    for name in ("imported.nc", "written.nc"):
        with pytest.raises(InputError, match="--force"):
            bench.simulate(sweep, name, 1)
    assert not sweep.calls and bench.simulate(sweep, "imported.nc", 1, force=True).runs == 1


@pytest.mark.slow
def test_failures_are_reported_kept_and_left_out(sweep, rombench):
    sweep.misbehave({1: "early", 2: "crash", 3: "nan", 4: "silent"})
    pd.DataFrame(at(1, 2, 3, 4, 5, 6), columns=["power", "rate"]).to_csv("d.csv", index=False)
    command = ("simulate", "rod.toml", "--designs", "d.csv", "-o", "rod.nc")
    status, printed, messages = rombench(*command)
    assert status == 1 and "4 of 6 runs failed" in printed
    assert messages.count("| the matrix is singular") == 1
    assert read_dataset("rod.nc").data.parameters[:, 0].tolist() == [5, 6]

    sweep.misbehave({})
    done = bench.simulate(sweep, "rod.nc", designs="d.csv")
    reasons = ["stopped early", "ended with status 1", "T holds NaN", "wrote no out.csv"]
    for failure, reason in zip(done.failures, reasons, strict=True):
        assert reason in failure.reason and (failure.folder / "case" / "solve.py").exists()
        assert f"solving for {failure.values['power']}" in failure.log
    assert done.made == 0

    assert rombench(*command, "--retry")[0] == 0 and len(sweep.calls) == 10
    assert "singular" in (done.failures[1].folder.with_suffix(".1") / "log.txt").read_text()


@pytest.mark.slow
def test_a_run_that_hangs_is_killed_at_the_timeout_and_no_sooner(sweep, monkeypatch):
    monkeypatch.setenv("ROMBENCH_IDLE_SECONDS", "0.1")
    bench.simulate(sweep, "rod.nc", designs=at(1))
    sweep.misbehave({2: "hang"})
    for _ in range(2):
        [failure] = bench.simulate(sweep, "rod.nc", designs=at(1, 2), timeout=2).failures
        assert "longer than the timeout of 2 s" in failure.reason
    assert len(sweep.hanging) == 2
    wait_for(lambda: have_ended(sweep.hanging))


@pytest.mark.slow
def test_two_commands_share_the_runs(sweep):
    with ThreadPoolExecutor(2) as threads:
        both = list(threads.map(lambda name: bench.simulate(sweep, name, 6), ["a.nc", "b.nc"]))
    assert [each.runs for each in both] == [6, 6]
    assert sum(each.made for each in both) == len(sweep.calls) == 6


@pytest.mark.slow
def test_speedups_come_from_the_measured_runs(sweep, rombench):
    bench.simulate(sweep, "rod.nc", 6)
    command = ("run", "rod.toml", "--method", "interp", "--view", "all")
    status, printed, _ = rombench(*command)
    assert status == 0 and "includes its start and its files" in printed
    [row] = (each.row for each in read_results("runs").records)
    assert len(sweep.calls) == 6 and set(row.output_errors) == {"peak"}
    assert row.speedup == pytest.approx(row.solver_s / row.field_s)
    assert row.break_even > row.n_train / 10 and row.speedup_matched is None

    sweep.add("[[ladder]]\ncells = 4\n[[ladder]]\ncells = 2")
    assert rombench(*command)[0] == 0
    assert "includes its start" in rombench("table", "runs")[1]
    [record], [found] = read_results("runs").records, read_results("runs").ladders
    coarse, fine = found.ladder.rungs
    assert (coarse.setting, fine.setting) == ("cells = 2", "cells = 4")
    assert coarse.rel_error == pytest.approx(4 * fine.rel_error, rel=0.2)  # of linear pieces
    seconds, _ = found.ladder.matched(record.row.rel_error, "field_s")
    assert record.row.speedup_matched == pytest.approx(seconds / record.row.field_s)
    assert len(set(sweep.calls)) == len(sweep.calls) == 6 + 2 * 2


@pytest.mark.slow
def test_fit_makes_a_design_but_no_ladder(sweep):
    sweep.add("[[ladder]]\ncells = 4")
    model = bench.fit(sweep.path, "interp", jobs=2)
    assert model.quantities == ("peak=max(T)",) and len(sweep.calls) == 16


@pytest.mark.slow
def test_until_says_how_far_it_got_and_resumes(sweep, rombench):
    command = ("simulate", "rod.toml", "--until", "peak=0.3", "-o", "rod.nc")
    status, printed, _ = rombench(*command, "-n", 8)
    assert status == 1 and "Did not reach peak=0.3 in 8 runs" in printed
    done = bench.simulate(sweep, "rod.nc", until={"peak": 0.3})
    assert done.is_reached and len(set(sweep.calls)) == len(sweep.calls) == done.runs
    assert bench.simulate(sweep, "rod.nc", until={"peak": 0.3}).accuracy == done.accuracy
    assert len(sweep.calls) == done.runs

    designs = np.random.default_rng(0).uniform([1, 0.2], [9, 2], (50, 2))
    [predicted] = bench.fit("rod.toml", "pod-rbf").predict_many(designs)
    assert np.abs(predicted.values.max(axis=2) - exact(predicted).max(axis=2)).max() < 0.3


@pytest.mark.slow
def test_until_leaves_a_corner_where_the_solver_fails(sweep):
    sweep.misbehave({9: "crash"})
    done = bench.simulate(sweep, "rod.nc", 12, until={"peak": 1e-6})
    assert not done.is_reached and len(set(sweep.calls)) == len(sweep.calls) == 12
    assert 1 <= len(done.failures) <= 4


@pytest.mark.slow
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_a_killed_command_leaves_no_child_and_resumes(sweep, ending):
    sweep.misbehave({2: "hang", 3: "hang"})
    Path("d.csv").write_text("power,rate\n1,1\n2,1\n3,1\n")
    words = ["simulate", "rod.toml", "--designs", "d.csv", "-o", "rod.nc", "--jobs", "2"]
    start = "import signal; signal.signal(2, signal.default_int_handler); from bench.cli import *"
    with subprocess.Popen([sys.executable, "-c", f"{start}; main()", *words]) as process:
        wait_for(lambda: len(sweep.hanging) == 4)
        family = [each.pid for each in psutil.Process(process.pid).children(recursive=True)]
        process.send_signal(ending)
    assert set(sweep.hanging) < set(family)
    wait_for(lambda: have_ended(family))
    sweep.misbehave({})
    done = bench.simulate(sweep, "rod.nc", designs="d.csv")
    assert (done.runs, done.made) == (3, 2)


@pytest.mark.slow
def test_on_a_cluster(sweep):
    distributed = pytest.importorskip("distributed")
    sweep.misbehave({2: "crash"})
    options = {"processes": False, "dashboard_address": None, "host": "tcp://127.0.0.1"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        done = bench.simulate(
            sweep, "rod.nc", designs=at(1, 2, 3), scheduler=cluster.scheduler_address
        )
    assert (done.runs, done.made, len(sweep.calls)) == (2, 3, 3)
    assert "singular" in done.failures[0].log


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "quantity"),
    [
        pytest.param("plate", "peak", marks=needs("ccx")),
        pytest.param("cavity", "backflow", marks=needs("blockMesh", "icoFoam")),
    ],
)
def test_the_examples(rombench, name, quantity):
    shutil.copytree(EXAMPLES / name, name)
    shutil.copy(EXAMPLES / f"{name}.toml", ".")
    assert rombench("simulate", f"{name}.toml", "-n", 10, "-o", "data.nc")[0] == 0
    assert rombench("run", f"{name}.toml", "--method", "pod-rbf")[0] == 0
    [record], [found] = read_results("runs").records, read_results("runs").ladders
    assert record.row.output_errors[quantity] < 0.1 and record.row.speedup_matched > 1
    coarse, fine = found.ladder.rungs
    assert coarse.rel_error > 1.5 * fine.rel_error > 0
