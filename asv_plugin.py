"""Lets a bare `asv run` work: it describes the machine without asking, and keeps an environment for each device."""

import os
import re
from pathlib import Path
from typing import Any

from asv.machine import Machine, MachineCollection
from asv.plugins.virtualenv import Virtualenv
from asv.util import UserError


class DeviceEnvironment(Virtualenv):
    """A virtualenv whose name holds ROMBENCH_DEVICE, so that a GPU has its own packages and its own history."""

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
    """Name an unknown machine after its hardware, so that results from equal machines form one history."""
    host = Machine.get_unique_machine_name()
    try:
        MachineCollection.load(host)
    except UserError:
        machine = Machine.get_defaults()
        cpuinfo = Path(
            "/proc/cpuinfo"
        )  # its family and model tell apart generations that share a name
        numbers = (
            re.findall(r"(?:family|model)\s*: \d+", cpuinfo.read_text())[:2]
            if cpuinfo.exists()
            else []
        )
        hardware = " ".join(
            [machine["cpu"] or machine["arch"], *numbers, f"{machine['num_cpu']} cores"]
        )
        MachineCollection.save(host, machine | {"machine": re.sub(r"\W+", "-", hardware).lower()})
