"""The device that solvers and methods compute on.

JAX opens every card at its first use, and holds them until the process ends. So choosing a device
leaves JAX alone, and only `use_device` with a GPU opens one.
"""

import importlib.util
import json
import logging
import os
import re
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from typing import TYPE_CHECKING, TypeVar

from problems.errors import InputError

if TYPE_CHECKING:
    import torch

Item = TypeVar("Item")
Result = TypeVar("Result")

CARD_BYTES = 2**31  # the most training data that is kept on a GPU
INSTALL_HINT = "install the `gpu` extra (`cuda12` for an older driver)"
_LIST_DEVICES = """
import json, sys, jax
print(json.dumps([device.device_kind for device in jax.devices(sys.argv[1])]))
"""

log = logging.getLogger("rombench")


@dataclass(frozen=True)
class Device:
    kind: str = "cpu"  # or "gpu"
    index: int = 0

    def __str__(self) -> str:
        return f"{self.kind}:{self.index}" if self.index else self.kind

    def for_torch(self) -> "torch.device":
        """The same device in torch, without TF32: it rounds as coarsely as the errors measured."""
        import torch

        if self.kind == "cpu":
            return torch.device("cpu")
        if not torch.cuda.is_available():
            raise RuntimeError(
                f"JAX sees a GPU, but torch {torch.__version__} does not; "
                f"uninstall torch, and {INSTALL_HINT}"
            )
        torch.backends.cuda.matmul.allow_tf32 = torch.backends.cudnn.allow_tf32 = False
        return torch.device("cuda", self.index)


_current: ContextVar[Device | None] = ContextVar("device", default=None)


def chosen_device() -> Device | None:
    """Return the device of the `use_device` block that this runs in, if there is one."""
    return _current.get()


def current_device() -> Device:
    """The device that a method or a solver should compute on.

    JAX uses it without being told. For torch, call its `for_torch()`.
    """
    return chosen_device() or Device()


def select_device(name: str | None = None) -> Device:
    """The device for `auto`, `cpu`, `gpu` or `gpu:1`; by default ROMBENCH_DEVICE or `auto`."""
    name = name or os.environ.get("ROMBENCH_DEVICE") or "auto"
    kind, _, index = name.lower().partition(":")
    if kind not in ("auto", "cpu", "gpu") or (index and not index.isdecimal()):
        raise InputError(
            f"unknown device {name!r}; choose auto, cpu or gpu, with an index if you like (gpu:1)"
        )
    if kind == "auto":
        kind = "gpu" if _has_gpu() else "cpu"
    device = Device(kind, int(index or 0))
    if device == Device():
        return device
    survey = _survey(kind)
    found = len(survey.models)
    if not found:
        cause = f" ({survey.fault})" if survey.fault else ""
        raise InputError(
            f"device {name} was asked for, but JAX finds no GPU{cause}; "
            f"{INSTALL_HINT}, or choose cpu"
        )
    if device.index >= found:
        raise InputError(
            f"device {name} was asked for, but JAX finds only {kind}:0 to {kind}:{found - 1}"
        )
    return device


@contextmanager
def use_device(device: Device) -> Iterator[None]:
    """Make `device` the current one, for JAX and for those who ask `current_device`."""
    with ExitStack() as stack:
        # Importing JAX takes seconds. Without a card's driver it would choose the CPU by itself.
        if device != Device() or "jax" in sys.modules or _has_jax_plugin():
            import jax

            stack.enter_context(jax.default_device(_open(device.kind)[device.index]))
            precision = "highest" if device.kind == "gpu" else None
            stack.enter_context(jax.default_matmul_precision(precision))
        stack.callback(_current.reset, _current.set(device))
        yield


@cache
def cores() -> int:
    """Count the cores that this process may keep busy, by its affinity and a container's quota."""
    import joblib

    return joblib.cpu_count()


def allowed_cores() -> list[int]:
    """Return the numbers of the cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


def on_every_core(task: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map JAX work over threads, each with the caller's device and precision."""
    import jax

    device, double = current_device(), jax.enable_x64.value

    def run(item: Item) -> Result:
        with use_device(device), jax.enable_x64(double):
            return task(item)

    return list(_pool().map(run, items))


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cores())


def device_model(device: Device) -> str:
    """Return the maker's name for a card."""
    return "cpu" if device.kind == "cpu" else _survey(device.kind).models[device.index]


@dataclass(frozen=True)
class _DevicesFound:
    models: list[str]  # one for each device of a kind
    fault: str | None = None  # why JAX found none, although it has a plug-in


_opened: dict[str, list] = {}  # JAX's devices of each kind that this process has used
_opening = threading.Lock()


@cache
def _has_gpu() -> bool:
    survey = _survey("gpu")
    if survey.fault:
        log.warning("computing on the CPU, since JAX finds no GPU: %s", survey.fault)
    return bool(survey.models)


def _survey(kind: str) -> _DevicesFound:
    if kind in _opened:
        return _DevicesFound([device.device_kind for device in _opened[kind]])
    if kind == "gpu" and not _has_jax_plugin():
        return _DevicesFound([])
    return _ask_a_child(kind)


@cache
def _has_jax_plugin() -> bool:
    """Tell whether there is a card's driver in any of the three places where JAX looks."""
    return bool(
        importlib.util.find_spec("jax_plugins")
        or entry_points(group="jax_plugins")
        or os.environ.get("PJRT_NAMES_AND_LIBRARY_PATHS")
    )


@cache
def _ask_a_child(kind: str) -> _DevicesFound:
    settings = {**os.environ, "XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    if kind == "cpu":
        settings["JAX_PLATFORMS"] = "cpu"
    command = [sys.executable, "-P", "-c", _LIST_DEVICES, kind]
    child = subprocess.run(
        command, env=settings, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    if child.returncode == 0:
        return _DevicesFound(json.loads(child.stdout.splitlines()[-1]))
    # The first error is the plug-in's own. JAX's later ones only say that there is no GPU.
    errors = [line for line in child.stderr.splitlines() if re.match(r"[\w.]+Error: ", line)]
    return _DevicesFound([], errors[0] if errors else f"JAX ended with status {child.returncode}")


def _open(kind: str) -> list:
    with _opening:
        if kind not in _opened:
            _opened[kind] = _open_cpu() if kind == "cpu" else _open_cards()
        return _opened[kind]


def _open_cpu() -> list:
    """Return JAX's CPUs. If JAX has not started, it starts without cards: one may be broken."""
    import jax

    platforms = jax.config.values["jax_platforms"]
    plugin_log = logging.getLogger("jax._src.xla_bridge")
    jax.config.update("jax_platforms", "cpu")
    plugin_log.disabled = True  # it would print a traceback for each plug-in that cannot load
    try:
        return jax.devices("cpu")
    finally:
        jax.config.update("jax_platforms", platforms)
        plugin_log.disabled = False


def _open_cards() -> list:
    # Or JAX takes 75% of a card, and torch starves.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    import jax.extend

    if "cpu" in _opened and list(jax.extend.backend.backends()) == ["cpu"]:
        del _opened["cpu"]
        jax.extend.backend.clear_backends()  # `_open_cpu` started JAX without the cards
    return jax.devices("gpu")
