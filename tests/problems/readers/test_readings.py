"""Any sweep is imported exactly, or stops with commands that all work and include the right one."""

import shlex
import tempfile
from contextlib import chdir
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import typer
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from bench.commands.files import import_
from problems import read_dataset
from problems.readers import AmbiguityError, ImportOptions, inspect_files

APP = typer.Typer()
APP.command("import")(import_)
APP.command("other")(lambda: None)
FOLDER = "it's $HOME"  # which a shell needs quoted
# By name, the values of the runs. In this order, no two columns are a function of each other.
FIRST = {"nu": (0.1, 0.2, 0.4), "Re": (100, 200, 500), "k": (1, 2, 3), "T": (290, 300, 350)}
FIRST |= {"U": (0.5, 1, 1.5), "T_wall": (-5, 10, 20), "nozzle": (3, 4, 5)}
SECOND = {"power": (20, 50, 10), "a": (2, 3, 1), "h": (0.5, 0.7, 0.25)}


@dataclass(frozen=True)
class Sweep:
    names: tuple[str, ...]
    place: str  # of the parameters
    spelling: str  # of one in a name
    frames: str  # a pattern for a file for each frame, "steady", or "" for a file for each run
    suffix: str
    shape: tuple[int, ...]  # of a run's times and grid
    order: tuple[int, ...]  # of its axes in an array

    @property
    def parameters(self):
        return np.array([{**FIRST, **SECOND}[name] for name in self.names], float).T

    @property
    def times(self):
        return np.zeros(1) if self.frames == "steady" else 5.0 * np.arange(self.shape[0])

    @property
    def lines(self):
        return {axis: np.linspace(0, 1, n) for axis, n in zip("xy", self.shape[1:], strict=False)}

    @property
    def values(self):
        return np.random.default_rng(0).normal(size=(3, len(self.times), *self.shape[1:]))

    def write(self):
        rows = [dict(zip(self.names, row, strict=True)) for row in self.parameters.tolist()]
        for run, (row, values) in enumerate(zip(rows, self.values, strict=True)):
            name = "_".join(self.spelling.format(*pair) for pair in row.items())
            name = name if self.place in ("names", "both") else f"case{run + 1}"
            numbers = row if self.place in ("files", "both") else {}
            if not self.frames:
                self.save(name, values, {"t": self.times}, numbers)
            for time, frame in zip(self.times, values, strict=True) if self.frames else ():
                own = "" if self.frames == "steady" else self.frames.format(int(time))
                self.save(name + own, frame, {}, numbers)
        if self.place == "table":
            table = pd.DataFrame(rows, pd.Index([1, 2, 3], name="case"))
            table.iloc[::-1].to_csv(Path(FOLDER, "design.csv"))

    def save(self, name, values, times, numbers):
        path = Path(FOLDER, name + self.suffix)
        path.parent.mkdir(parents=True, exist_ok=True)
        lines = times | self.lines
        order = [axis for axis in self.order if axis < values.ndim]
        if self.suffix == ".npz":
            np.savez(path, u=values.transpose(order), **lines, **numbers)
        elif self.suffix == ".h5":
            with h5py.File(path, "w") as file:
                file.update(u=values.transpose(order), **lines)
                file.attrs.update(numbers)
                for dim, axis in zip(file["u"].dims, order, strict=True):
                    dim.label = list(lines)[axis]
        else:
            table = pd.DataFrame(product(*lines.values()), columns=list(lines))
            table.assign(u=values.ravel(), **numbers).to_csv(path, index=False)

    def is_in(self, data):
        if sorted(data.parameter_names) != sorted(self.names) or data.free_starts:
            return False
        columns = data.parameters[:, [data.parameter_names.index(name) for name in self.names]]
        runs = np.argsort(columns[:, 0])
        return (
            np.array_equal(columns[runs], self.parameters)
            and (data.steady, data.field_names) == (self.frames == "steady", ("u",))
            and np.array_equal(data.times, self.times)
            and np.array_equal(data.values[runs].ravel(), self.values.ravel())
        )


SWEEPS = st.builds(
    Sweep,
    names=st.tuples(st.sampled_from(list(FIRST)))
    | st.tuples(st.sampled_from(list(FIRST)), st.sampled_from(list(SECOND))),
    place=st.sampled_from(["names", "files", "both", "table"]),
    spelling=st.sampled_from(["{}{:g}", "{}_{:g}", "{}={:g}", "{}-{:g}"]),
    frames=st.sampled_from(["", "steady", "/t={}", "/out_{}", "/flow{:04}", "_u{}", "/{}"]),
    suffix=st.sampled_from([".npz", ".h5", ".csv"]),
    shape=st.sampled_from([(2, 5), (3, 3), (2, 4, 4), (3, 4, 5)]),
    order=st.permutations(range(3)),
)


def datasets_of(command):
    """What a command writes; or, if it stops, what the commands that it prints write."""
    program, *words = shlex.split(command)
    result = CliRunner().invoke(APP, words)
    if isinstance(stop := result.exception, AmbiguityError):
        printed = [line.strip() for line in str(stop).splitlines() if "rombench import" in line]
        assert printed == [reading.command for reading in stop.readings] != []
        found = [datasets_of(line) for line in printed]
        assert all(len(own) == 1 for own in found)
        return [data for (data,) in found]
    assert (program, result.exception) == ("rombench", None)
    data = read_dataset("data.nc").data
    Path("data.nc").unlink()
    return [data]


@settings(max_examples=40, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
@given(SWEEPS)
def test_a_sweep_is_right_or_a_printed_command_makes_it(sweep):
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        sweep.write()
        found = datasets_of(shlex.join(["rombench", "import", FOLDER, "-o", "data.nc"]))
        assert any(map(sweep.is_in, found))


def test_a_stop_keeps_the_given_options_and_offers_nothing_that_fails():
    values = np.arange(9.0).reshape(3, 3)
    np.savez("a.npz", u=values, t=[0, 1, 2], x=[0, 2, 4])
    found = inspect_files("a.npz", ImportOptions(field_names="h"))
    assert [reading.command for reading in found.readings] == [
        f"rombench import a.npz --field-names h --axes {axes} -o dataset.nc"
        for axes in ("time,x", "x,time")
    ]
    np.savez("a.npz", u=np.nan * values, t=[0, 1, 2], x=[0, 2, 4])
    found = inspect_files("a.npz")
    assert not found.readings
    assert "NaN" in found.obstacle and "rombench import" not in found.obstacle
