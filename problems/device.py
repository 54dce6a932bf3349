"""The device that solvers and methods compute on."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, TypeVar

from problems.errors import InputError

if TYPE_CHECKING:
    import torch

Item = TypeVar("Item")
Result = TypeVar("Result")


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
                "JAX sees a GPU, but this build of torch does not; install the `gpu` extra"
            )
        torch.backends.cuda.matmul.allow_tf32 = torch.backends.cudnn.allow_tf32 = False
        return torch.device("cuda", self.index)


_current: ContextVar[Device | None] = ContextVar("device", default=None)


def chosen_device() -> Device | None:
    """The device of the `use_device` block that this runs in, if there is one."""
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
        kind = "gpu" if _jax_devices("gpu") else "cpu"
    device, found = Device(kind, int(index or 0)), len(_jax_devices(kind))
    if not found:
        raise InputError(
            f"device {name} was asked for, but JAX finds no GPU; "
            "install the `gpu` extra, or choose cpu"
        )
    if device.index >= found:
        raise InputError(
            f"device {name} was asked for, but JAX finds only {kind}:0 to {kind}:{found - 1}"
        )
    return device


@contextmanager
def use_device(device: Device) -> Iterator[None]:
    """Make `device` the current one, for JAX and for those who ask `current_device`."""
    target = _jax_devices(device.kind)[device.index]
    import jax

    token = _current.set(device)
    try:
        with (
            jax.default_device(target),
            jax.default_matmul_precision("highest" if device.kind == "gpu" else None),
        ):
            yield
    finally:
        _current.reset(token)


def cores() -> int:
    """The processor cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
    """The maker's name for a card."""
    return str(_jax_devices(device.kind)[device.index].device_kind)


def _jax_devices(kind: str) -> list:
    # Or JAX takes 75% of a card, and torch starves.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    import jax

    try:
        return jax.devices(kind)
    except RuntimeError:
        return []
