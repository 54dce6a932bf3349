"""Lets a bare `asv run` work: no questions about the machine, and an environment per device."""

import os
import re
from pathlib import Path
from typing import Any

from asv.machine import Machine, MachineCollection
from asv.plugins.virtualenv import Virtualenv
from asv.util import UserError


class DeviceEnvironment(Virtualenv):
    """A virtualenv named after ROMBENCH_DEVICE, so that a GPU has its own packages and history."""

    tool_name = "rombench"

    def __init__(self, conf: Any, python: str, requirements: dict, tagged_env_vars: dict) -> None:
        device = os.environ.get("ROMBENCH_DEVICE") or "cpu"
        if device.partition(":")[0] not in ("cpu", "gpu"):
            raise UserError(f"for asv, ROMBENCH_DEVICE must be cpu or gpu, not {device!r}")
        super().__init__(
            conf, python, requirements, {**tagged_env_vars, ("build", "ROMBENCH_DEVICE"): device}
        )
        self._global_env_vars["ASV_EXTRAS"] = "gpu" if device.startswith("gpu") else "operators"


def setup() -> None:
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
