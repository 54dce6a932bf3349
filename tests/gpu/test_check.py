"""How `make gpu-check` resumes. These need no GPU."""

import sys

from tests.gpu.check import OUT_OF_TIME, run_steps


def step(log, letter, then="pass"):
    return [sys.executable, "-c", f"open({str(log)!r}, 'a').write({letter!r}); {then}"]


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
    steps = {"a": [sys.executable, "-c", "import time; time.sleep(60)"], "b": step(log, "b")}
    assert run_steps(steps, tmp_path / "done", 0.2) == OUT_OF_TIME
    assert not log.exists() and not list((tmp_path / "done").iterdir())
