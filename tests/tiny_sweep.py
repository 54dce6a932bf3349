"""A sweep whose solver is a tiny script. It notes each of its runs, and misbehaves on request."""

import json
import os
import sys
from pathlib import Path

import numpy as np

SOLVER = """\
import math, os, subprocess, sys, time

power, rate, cells = {{ power }}, {{rate}}, {{ cells }}
print("solving for", power)
with open(os.environ["SOLVER_CALLS"], "a") as calls:
    print(power, rate, cells, file=calls)
faults = dict(each.split(":") for each in os.environ.get("SOLVER_FAULTS", "").split())
fault = faults.get(str(power))
if fault == "crash":
    sys.exit("the matrix is singular")
if fault == "hang":  # in a child that leaves the process group, as those of mpirun do
    child = subprocess.Popen(["sleep", "60"], start_new_session=True)
    with open(os.environ["SOLVER_CALLS"] + ".pids", "a") as pids:
        print(os.getpid(), child.pid, file=pids)
    child.wait()
if fault != "silent":
    with open("out.csv", "w") as out:
        print("t,x,T", file=out)
        for t in [0, 0.5, 1, 1.5][: 3 if fault == "early" else 4]:
            for x in [i / cells for i in range(cells + 1)]:
                T = 20 + power * (1 - math.exp(-rate * t)) * math.sin(math.pi * x)
                print(t, x, "nan" if fault == "nan" and t else T, sep=",", file=out)
"""
SWEEP = """\
template = "case"
command = COMMAND
results = "out.csv"
quantities = ["peak=max(T)"]
[parameters]
power = { low = 1, high = 9, unit = "W" }
rate = { low = 0.2, high = 2, log = true }
[settings]
cells = 8
"""


class TinySweep:
    def __init__(self, folder, monkeypatch):
        self.path, self.template = Path(folder, "rod.toml"), Path(folder, "case")
        self._calls, self._monkeypatch = Path(folder, "calls"), monkeypatch
        self.template.mkdir()
        (self.template / "solve.py").write_text(SOLVER)
        command = json.dumps([sys.executable, "-IS", "solve.py"])
        self.path.write_text(SWEEP.replace("COMMAND", command))
        self._calls.touch()
        monkeypatch.setenv("SOLVER_CALLS", os.fspath(self._calls))

    def __fspath__(self):
        return str(self.path)

    def edit(self, old, new):
        text = self.path.read_text()
        assert old in text
        self.path.write_text(text.replace(old, new))

    def add(self, lines):
        self.path.write_text(f"{self.path.read_text()}{lines}\n")

    def misbehave(self, faults):
        """At these powers."""
        words = (f"{float(power)}:{fault}" for power, fault in faults.items())
        self._monkeypatch.setenv("SOLVER_FAULTS", " ".join(words))

    @property
    def calls(self):
        return [tuple(map(float, line.split())) for line in self._calls.read_text().splitlines()]

    @property
    def hanging(self):
        pids = self._calls.with_suffix(".pids")
        return list(map(int, pids.read_text().split())) if pids.exists() else []


def exact(data):
    """The values that a dataset of this sweep must have."""
    (power, rate), x = data.parameters.T[..., None, None], data.domain.points[:, 0]
    return (20 + power * (1 - np.exp(-rate * data.times[:, None])) * np.sin(np.pi * x))[..., None]
