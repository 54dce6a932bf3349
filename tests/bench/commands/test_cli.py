import json
import logging
import re
from pathlib import Path

import numpy as np
import pytest
import xarray

from bench.commands.console import show_messages
from methods.registry import METHODS
from problems import write_dataset
from tests.bench.sweeps import travelling_wave


def exact(x, t, speed):
    return np.exp(2 * (np.cos(np.asarray(x) - 2 - speed * np.asarray(t)[:, None]) - 1))


def test_from_run_to_prediction(rombench):
    methods = ["--method", "pod", "--method", "interp:order=cubic"]
    status, output, _ = rombench(
        "--debug", "run", "advection", *methods, "--tolerance", "0.1", "--out", "out"
    )
    assert status == 0 and output == Path("out/table.md").read_text()
    assert "pod (bound)" in output and "Verdict for advection at tolerance 0.1: use" in output
    bound, model = json.loads(rombench("table", "out", "--format", "json")[1])
    assert (bound["is_bound"], bound["field_s"], bound["speedup"]) == (True, None, None)
    assert bound["parameters"] == (7 + 1) * 64  # the modes and the mean
    assert model["rel_error"] < 1e-4 and model["speedup"] == model["solver_s"] / model["field_s"]

    Path("points.csv").write_text("x\n0.5\n4\n")
    places = ["--times", "0.25,0.5", "--points", "points.csv"]
    query = ["predict", model["model"], *places, "-o", "new.nc"]
    assert rombench(*query, "--mu", "speed=0.93") == (0, "Wrote new.nc\n", "")
    np.testing.assert_allclose(
        xarray.load_dataset("new.nc").u[0], exact([0.5, 4], [0.25, 0.5], 0.93), atol=1e-4
    )
    assert "exists" in rombench(*query, "--mu", "2")[2]


def test_solve(rombench):
    options = ["--mu", "1.2", "--resolution", "100", "-o", "run.nc"]
    status, _, _ = rombench("solve", "advection", *options)
    assert status == 0
    run = xarray.load_dataset("run.nc")
    np.testing.assert_allclose(run.u[0], exact(run.x, run.time, 1.2), atol=1e-4)


def test_no_control_character_reaches_the_terminal(rombench, capsys):
    name = "red\x1b[31m\x9b2J"
    show_messages()
    logging.getLogger("rombench").warning("about %s", name)
    warning = capsys.readouterr().err
    error = rombench("table", name)[2]
    result = rombench("solve", "advection", "--mu", "1", "-o", f"{name}.nc")[1]
    for text in (warning, error, result):
        assert "red" in text and text.removesuffix("\n").isprintable()


def test_version(rombench):
    status, output, _ = rombench("--version")
    assert status == 0 and re.match(r"rombench (\d+\.\d+|\(not installed)", output)


def test_a_finished_problem_is_shown_while_the_next_is_still_to_be_fitted(rombench):
    write_dataset("waves.nc", travelling_wave())
    _, output, messages = rombench("--debug", "run", "waves.nc", "advection", "--method=pod:rank=1")
    assert messages.index("| waves") < messages.index("advection: 9 training runs")
    assert output.count("| waves") == output.count("| advection") == output.count("| problem") == 1


def test_list_names_every_method(rombench):
    assert set(METHODS.built_in) < set(rombench("list")[1].split())


def test_cache_shows_and_clears(rombench, monkeypatch, tmp_path):
    monkeypatch.setenv("ROMBENCH_CACHE", str(tmp_path))
    for name in ("models/dino-0123456789abcdef.checkpoints/training.npz", "models/mine.txt"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(bytes(300_000))
    assert re.search(r"models +0.3 MB", rombench("cache")[1])
    rombench("cache", "--clear")
    assert [path.name for path in tmp_path.rglob("*.*")] == ["mine.txt"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run burger", "unknown problem 'burger'; choose from vlasov"),
        ("run rde --method colora", "unknown method 'colora'; choose from colora-d"),
        ("run rde --method pod:size=3", "pod has no option 'size'; its options are: rank"),
        ("run rde --method pod:rank=many", "takes a whole number, not 'many'"),
        ("run rde --method pod:rank=0", "rank"),
        ("run rde --method interp:order=quartic", "linear or cubic"),
        ("run rde --method missing.py:Mine", "missing.py: no such file"),
        ("run rde --method broken.py:Mine", "broken.py, line 2: NameError"),
        ("run rde --method leaves.py:Mine", "leaves.py, line 1: SystemExit: no licence"),
        ("run rde --preset fast", "unknown preset"),
        ("run rde --seeds 0", "at least 1"),
        ("run rde --view everything", "unknown view"),
        ("run rde --fast", "No such option"),
        ("run rde --device tpu", "unknown device"),
        ("run rde --device gpu:99", "gpu:99 was asked for, but JAX finds"),
        ("run advection --test 0.75", "no run has speed = 0.75"),
        ("run advection --test fast", "not a number"),
        ("run missing.nc", "missing.nc"),
        ("run damaged.nc", "damaged.nc"),
        ("table .", "holds no records"),
        ("study everything", "unknown study"),
        ("solve rde -o out.nc", "expected a finite number for: mu"),
        ("predict damaged.nc -o out.nc", "not a rombench model"),
    ],
)
def test_bad_input_gets_a_message_and_status_2(rombench, command, message):
    Path("damaged.nc").write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(100))
    Path("broken.py").write_text("\nundefined\n")
    Path("leaves.py").write_text("raise SystemExit('no licence')")
    status, output, errors = rombench(*command.split())
    assert (status, output) == (2, "") and message in errors and "Traceback" not in errors
    assert not Path("out.nc").exists()
