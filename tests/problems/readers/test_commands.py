import shlex
from pathlib import Path

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from bench.commands.files import import_, inspect
from problems import InputError, read_dataset

U = np.arange(9.0).reshape(3, 3)


@pytest.fixture
def rombench():
    app = typer.Typer()
    app.command("import")(import_)
    app.command("inspect")(inspect)
    return lambda *words: CliRunner().invoke(app, words)


def test_the_command_that_inspect_prints_works(rombench):
    name = "it's [bold] $HOME.npz"
    np.savez(name, **{"[red]u": U, "t": [0, 1, 2], "x": [0, 2, 4]})
    Path("dataset.nc").write_text("precious")
    result = rombench(
        "inspect", name, "--axes", "x,time", "--periodic", "x", "--parameters", "mu=2"
    )
    assert f"{name}\n  [red]u: 3 x 3, float64" in result.stdout
    program, *words = shlex.split(result.stdout.splitlines()[-1])
    assert (program, rombench(*words).exit_code) == ("rombench", 0)
    data = read_dataset(words[-1]).data
    assert (data.values[0, ..., 0].tolist(), data.domain.periodic) == (U.T.tolist(), {"x": 6})


@pytest.mark.parametrize(
    ("values", "words", "cause"), [(U, [], "--axes x,time"), (U * np.nan, ["--axes", "t,x"], "NaN")]
)
def test_inspect_lists_the_contents_but_no_command_that_would_fail(rombench, values, words, cause):
    np.savez("a.npz", u=values, t=[0, 1, 2], x=[0, 2, 4])
    result = rombench("inspect", "a.npz", *words)
    assert "u: 3 x 3" in result.stdout
    assert "rombench import" not in result.stdout
    assert isinstance(result.exception, InputError)
    assert cause in str(result.exception)
