"""Telling a process that hangs from one that works, or waits for another that does."""

import logging
import math
import os
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import suppress

import psutil

from problems.device import Device
from problems.import_limit import seconds_from
from problems.storage.cache import cache_root

IDLE_SECONDS = 180.0
IDLE_SHARE = 0.02  # of one core: idle threads and polling loops take less
LOOKS = 30  # at a silent process, within its idle limit

# A record here says that this process waits for a worker of its own, which has its own watchdog.
supervising = logging.getLogger("rombench.supervising")
supervising.propagate = False


def idle_limit() -> float:
    """Return the seconds for which a worker may use no processor and make no progress."""
    return seconds_from("ROMBENCH_IDLE_SECONDS", IDLE_SECONDS)


def report_waiting(report: Callable[[], None]) -> None:
    """Call `report` again and again while this process waits for a cache lock or for a worker."""

    class Waiting(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.name == supervising.name or str(cache_root()) in record.getMessage():
                report()

    for logger in (supervising, logging.getLogger("filelock")):  # which logs each try
        logger.handlers, logger.propagate = [Waiting()], False
        logger.setLevel(logging.DEBUG)


class Watchdog:
    """Follows the use of the processor by a process, and by all that it started.

    It counts its looks and not the time between them, so a suspension counts as one look.
    """

    def __init__(self, leader: int, device: Device, limit: float) -> None:
        self._leader, self._device, self._limit = leader, device, limit
        self._seconds: dict[int, float] = {}  # of the processor, by process, at the last look
        self.reset()

    def reset(self) -> None:
        """Start again, after a sign of life."""
        self._looks, self._used, self._looked = 0, 0.0, time.monotonic()

    def finds_hang(self) -> bool:
        """Look at the processes if that is due, and say whether they were idle for the limit."""
        if time.monotonic() - self._looked < self._limit / LOOKS:
            return False
        self._looks, self._looked = self._looks + 1, time.monotonic()
        self._used += self._use_since_last_look()
        if self._used > IDLE_SHARE * self._limit:
            self.reset()
        if self._looks >= LOOKS and self._device.kind == "gpu" and _a_card_is_busy():
            self.reset()
        return self._looks >= LOOKS

    def _use_since_last_look(self) -> float:
        """Return the processor seconds used, or infinity if a process waits for the disk."""
        before, self._seconds, reading = self._seconds, {}, False
        for process in _family(self._leader):
            with suppress(psutil.Error):
                self._seconds[process.pid] = sum(process.cpu_times()[:4])  # with ended children
                reading |= process.status() == psutil.STATUS_DISK_SLEEP
        gains = (max(now - before.get(pid, 0), 0) for pid, now in self._seconds.items())
        return math.inf if reading else sum(gains)


def _family(leader: int) -> Iterator[psutil.Process]:
    """Yield a process, its descendants, and the orphans in its group."""
    with suppress(psutil.Error):
        yield (process := psutil.Process(leader))
        yield from process.children(recursive=True)
    for pid in psutil.pids():
        with suppress(psutil.Error, OSError, AttributeError):  # Windows has no groups
            if os.getpgid(pid) == leader:
                yield psutil.Process(pid)


def _a_card_is_busy() -> bool:
    """Tell whether any card is busy. A container hides which process uses which."""
    command = ["nvidia-smi", "--query-gpu=utilization.gpu", "--format=csv,noheader,nounits"]
    try:
        shares = subprocess.run(command, capture_output=True, text=True, timeout=60).stdout.split()
    except (OSError, subprocess.TimeoutExpired):
        return False
    return any(share.isdecimal() and int(share) > 0 for share in shares)
