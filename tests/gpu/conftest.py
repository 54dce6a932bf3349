"""A stand-in card in this process: it is the CPU, but all code takes the paths of a GPU."""

import re
from dataclasses import dataclass, field

import jax
import numpy as np
import pytest
from jax._src import pjit
from jax._src.interpreters import pxla

from problems import device


@pytest.fixture
def card(monkeypatch):
    monkeypatch.setitem(device._opened, "gpu", jax.devices("cpu"))
    for_torch = device.Device.for_torch
    monkeypatch.setattr(device.Device, "for_torch", lambda self: for_torch(device.Device()))
    return device.Device("gpu")


@dataclass
class Traffic:
    """What has passed between the host and XLA."""

    programs: list = field(default_factory=list)  # one for each call
    sent: int = 0  # bytes of NumPy arrays
    fetches: int = 0

    def reset(self):
        self.programs, self.sent, self.fetches = [], 0, 0

    @property
    def open_loops(self):
        """Count the loops whose length XLA does not know, in all programs that ran."""
        texts = [each.hlo_modules()[0].to_string() for each in set(self.programs)]
        loops = [line for text in texts for line in re.findall(r" while\(.*", text)]
        return sum("known_trip_count" not in line for line in loops)


@pytest.fixture
def traffic(monkeypatch):
    seen, execute = Traffic(), pxla.ExecuteReplicated.__call__
    put, asarray = jax.device_put, np.asarray

    def send(tree):
        seen.sent += sum(a.nbytes for a in jax.tree.leaves(tree) if isinstance(a, np.ndarray))
        return tree

    def call(self, *arguments):
        seen.programs.append(self.xla_executable)
        return execute(self, *send(arguments))

    def fetch(value, *arguments, **options):
        seen.fetches += isinstance(value, jax.Array)
        return asarray(value, *arguments, **options)

    monkeypatch.setattr(pjit, "_get_fastpath_data", lambda *_, **__: None)  # which passes Python by
    monkeypatch.setattr(pxla.ExecuteReplicated, "__call__", call)
    monkeypatch.setattr(jax, "device_put", lambda tree, *rest: put(send(tree), *rest))
    monkeypatch.setattr(np, "asarray", fetch)
    pjit._cpp_pjit_cache_fun_only.clear()
    pjit._cpp_pjit_cache_explicit_attributes.clear()
    return seen
