"""A tiny sweep for the tests of faults and clusters, run by the command, as users run it."""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from problems import Domain, Trajectories, write_dataset

PLUG_IN = '''
import os, time
from dataclasses import dataclass, replace
from pathlib import Path
import numpy as np
import bench.measuring.timing
from methods import archive
from methods.linear.interp import Interpolation

bench.measuring.timing.PASS_SECONDS = 0.001

def note(*words):
    with Path(__file__).with_name("events").open("a") as file:
        file.write(" ".join(map(str, words)) + "\\n")

@dataclass(frozen=True)
class Slow(Interpolation):
    """Its error depends on the seed and on every step."""
    steps: int = 10

    def fit(self, data, equation, context):
        file = context.checkpoints / "state.npz"
        first, total = archive.load(file) if file.exists() else (0, 0.0)
        for step in range(first, self.steps):
            time.sleep(0.1)
            total += np.random.default_rng([context.seed, step]).random()
            context.loss(step + 1, 1 / total)
            context.progress(step + 1, self.steps)
            archive.save((step + 1, total), file)
            note("step", context.seed, step, os.getpid(), os.getppid())
        return super().fit(replace(data, values=data.values + total / 100), equation, context)

@dataclass(frozen=True)
class After(Slow):
    def prerequisite(self):
        return Slow(steps=self.steps)

    def fit(self, data, equation, context):
        return context.prerequisite
'''


def travelling_wave(domain=None, fields=("u",), frames=6):
    domain = domain or Domain.box({"x": (0, 2 * np.pi)}, 16)
    speeds, times = np.linspace(1, 2, 5)[:, None], np.linspace(0, 1, frames)
    phase = domain.points.sum(axis=1) - (speeds * times)[..., None]
    values = np.stack([np.cos(phase + shift) + shift for shift in range(len(fields))], axis=-1)
    return Trajectories(speeds, times, values, domain, ("speed",), fields)


def set_up(folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setenv("ROMBENCH_CACHE", str(folder / "cache"))
    Path("slow.py").write_text(PLUG_IN)
    write_dataset("waves.nc", travelling_wave())


def start(*arguments, before=""):
    """Ctrl-C works in it, though a shell's background jobs ignore it."""
    handler = "import signal; signal.signal(2, signal.default_int_handler)"
    code = f"{before}\n{handler}\nimport bench.cli; bench.cli.main()"
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def finish(process):
    output, errors = process.communicate(timeout=240)
    return process.returncode, output, errors


def steps():
    """The seed, step, process and parent of each step taken so far."""
    lines = Path("events").read_text().splitlines() if Path("events").exists() else []
    return [tuple(map(int, line.split()[1:])) for line in lines]


def rows(folder):
    records = (json.loads(path.read_text()) for path in Path(folder).glob("records/*.json"))
    return {
        (record["label"], record["row"]["seed"]): record for record in records if "row" in record
    }


def errors(folder):
    return {key: record["row"]["rel_error"] for key, record in rows(folder).items()}


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
