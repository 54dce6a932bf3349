"""How much memory a process has used."""

import contextlib
import sys
from pathlib import Path

import psutil


def peak_memory() -> int:
    """Return the most bytes that this process has had resident."""
    with contextlib.suppress(OSError, IndexError):  # Linux, whose getrusage counts the parent too
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    memory = psutil.Process().memory_info()
    return getattr(memory, "peak_wset", memory.rss)
