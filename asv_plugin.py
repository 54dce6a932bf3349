"""Lets a bare `asv run` work.

It describes the machine without asking, keeps an environment for each device, and leaves the
results as they were if nothing was selected.
"""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from asv.commands.run import Run
from asv.machine import Machine, MachineCollection
from asv.plugins.virtualenv import Virtualenv
from asv.util import UserError

NOTHING_SELECTED = 1  # asv's status for no commits or no benchmarks; a failed benchmark gives 2


class DeviceEnvironment(Virtualenv):
    """A virtualenv named after ROMBENCH_DEVICE, so that a GPU has its own packages and history."""

    tool_name = "rombench"

    def __init__(self, conf: Any, python: str, requirements: dict, tagged_env_vars: dict) -> None:
        device = os.environ.get("ROMBENCH_DEVICE") or "cpu"
        if device.partition(":")[0] not in ("cpu", "gpu"):
            raise UserError(f"for asv, ROMBENCH_DEVICE must be cpu or gpu, not {device!r}")
        tags = {**tagged_env_vars, ("build", "ROMBENCH_DEVICE"): device}
        extra = "gpu" if device.startswith("gpu") else "operators"
        if extra == "gpu" and os.environ.get("ROMBENCH_CUDA") == "12":
            extra, tags["build", "ROMBENCH_CUDA"] = "cuda12", "12"
        super().__init__(conf, python, requirements, tags)
        # The torch in constraints.txt has no build for CUDA 12 on PyPI.
        pins = os.devnull if extra == "cuda12" else str(Path(self._build_root, "constraints.txt"))
        self._global_env_vars.update(ASV_EXTRAS=extra, ASV_CONSTRAINTS=pins)


def setup() -> None:
    _name_the_machine()
    Run.run = staticmethod(tidily(Run.run))


def tidily(run: Callable[..., int]) -> Callable[..., int]:
    """asv writes down the machine and the benchmarks before it sees that none is selected."""

    def tidy_run(conf: Any, *arguments: Any, **options: Any) -> int:
        folder = Path(conf.results_dir)
        before = {path: path.read_bytes() for path in _descriptions(folder)}
        status = run(conf, *arguments, **options)
        if status == NOTHING_SELECTED:
            for path in _descriptions(folder):
                if path in before:
                    path.write_bytes(before[path])
                else:
                    path.unlink()
                    with suppress(OSError):
                        path.parent.rmdir()  # if it was made for this file
        return status

    return tidy_run


def _descriptions(folder: Path) -> list[Path]:
    return [*folder.glob("*/machine.json"), *folder.glob("benchmarks.json")]


def _name_the_machine() -> None:
    """Name an unknown machine after its hardware, so that equal machines share one history."""
    host = Machine.get_unique_machine_name()
    try:
        MachineCollection.load(host)
    except UserError:
        machine = Machine.get_defaults()
        MachineCollection.save(host, machine | {"machine": _hardware_name(machine)})


def _hardware_name(machine: dict[str, str]) -> str:
    """With the processor's family and model, which tell apart generations that share a name."""
    cpuinfo = Path("/proc/cpuinfo")
    text = cpuinfo.read_text() if cpuinfo.exists() else ""
    numbers = re.findall(r"(?:family|model)\s*: \d+", text)[:2]
    words = [machine["cpu"] or machine["arch"], *numbers, f"{machine['num_cpu']} cores"]
    return re.sub(r"\W+", "-", " ".join(words)).lower()
