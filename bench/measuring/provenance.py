"""What a result was measured with."""

import contextlib
import os
import platform
import re
import subprocess
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from problems.device import Device, cores, device_model
from problems.storage.cache import PROJECT

PACKAGES = ("numpy", "scipy", "jax", "flax", "optax", "diffrax", "torch", "neuraloperator")


@cache
def package_versions() -> dict[str, str]:
    versions = {}
    for name in PACKAGES:
        with contextlib.suppress(PackageNotFoundError):
            versions[name] = version(name)
    return versions


def describe_machine(device: Device) -> str:
    """Rows are compared only where these words agree."""
    return f"{hardware(device)}, {cores()} core{'s' * (cores() != 1)}, {platform.system()}"


def hardware(device: Device) -> str:
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError):
        processor = name_processor(Path("/proc/cpuinfo").read_text()) or processor
    return processor if device.kind == "cpu" else f"{device_model(device)} on {processor}"


def name_processor(cpuinfo: str) -> str | None:
    """Name a processor with its family and model: virtual machines give unlike ones one name."""
    entries = dict(re.findall(r"^(.+?)\s*: (.+)$", cpuinfo, re.MULTILINE))
    if {"model name", "cpu family", "model"} <= entries.keys():
        return "{model name} (family {cpu family} model {model})".format_map(entries)
    return entries.get("model name")


@cache
def code_version() -> str:
    """A checkout's commit, marked if edited; else ROMBENCH_COMMIT, or the installed version."""
    return _commit() or os.environ.get("ROMBENCH_COMMIT") or _installed_version() or "unknown"


def describe_version() -> str:
    release, commit = _installed_version() or "(not installed)", _commit()
    return f"{release}, commit {commit}" if commit else release


def _installed_version() -> str | None:
    with contextlib.suppress(PackageNotFoundError):
        return version("rombench")
    return None


def _commit() -> str | None:
    def git(*words: str) -> str:
        done = subprocess.run(["git", *words], cwd=PROJECT, capture_output=True, check=True)
        return done.stdout.decode().strip()

    if (PROJECT / ".git").exists():
        with contextlib.suppress(OSError, subprocess.CalledProcessError):
            edited = git("status", "--porcelain", "problems", "methods", "bench")
            return git("rev-parse", "HEAD") + "+changes" * bool(edited)
    return None


def stated_by(**plug_ins: type) -> dict[str, str]:
    """Return the `proper_name` and `citation` that plug-ins' own classes set, not their bases."""
    return {
        f"{kind}.{attribute}": text
        for kind, plug_in in plug_ins.items()
        for attribute in ("proper_name", "citation")
        if isinstance(text := vars(plug_in).get(attribute), str)
    }
