"""The other end of a Session: a process that does one piece of work after another."""

import contextlib
import logging
import os
import pickle
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from io import BufferedReader
from pathlib import Path
from typing import Any

import psutil

from bench.execution.compiled import keep_compiled_code
from bench.execution.failures import Failure, as_failure
from bench.execution.watchdog import report_waiting
from problems.device import Device, use_device
from problems.errors import InputError
from problems.plugins import load_file

log = logging.getLogger("rombench")


def serve() -> None:
    """Replies own standard output; whatever is printed goes to standard error."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)

    def reply(*message: Any) -> None:
        sys.stdout.flush()
        replies.write(pickle.dumps(message))
        replies.flush()

    class Forward(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            reply("note", record.levelno, record.getMessage())

    def answer() -> threading.Thread:
        work, device = pickle.load(requests)
        follower = threading.Thread(target=_follow_parent, args=(requests,), daemon=True)
        follower.start()
        with computing_on(device):
            reply("result", work(lambda *state: reply("progress", *state)))
        return follower

    log.handlers, log.propagate = [Forward()], False
    log.setLevel(logging.INFO)
    report_waiting(lambda: reply("waiting"))
    with contextlib.suppress(KeyboardInterrupt, BrokenPipeError):
        try:
            with as_failure():
                _find_classes(*pickle.load(requests))
                while True:
                    answer().join()
        except (Failure, OSError) as error:
            reply("error", error)
    end_group(os.getpid())


def _find_classes(path: list[str], plug_ins: list[str]) -> None:
    sys.path += [entry for entry in path if entry not in sys.path]
    for file in plug_ins:
        with contextlib.suppress(InputError):  # one that is gone, and not needed
            load_file(Path(file))


def _follow_parent(requests: BufferedReader) -> None:
    """Return at the next request; or end, if the pipe closes, as it does however the parent dies.

    An orphan would write to a checkpoint that is unlocked.
    """
    if not requests.peek(1):
        kill_each(family_of(os.getpid())[1:])  # some leave the group, as mpirun's ranks do
        end_group(os.getpid())


def family_of(pid: int) -> list[psutil.Process]:
    """Return a process and its descendants."""
    with contextlib.suppress(psutil.Error):
        leader = psutil.Process(pid)
        return [leader, *leader.children(recursive=True)]
    return []


def kill_each(processes: Iterable[psutil.Process]) -> None:
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()


def end_group(leader: int) -> None:
    """Kill a serving process, with all that it started, where the system has process groups."""
    with contextlib.suppress(OSError):
        if sys.platform == "win32":
            os.kill(leader, signal.SIGTERM)
        else:
            os.killpg(leader, signal.SIGKILL)


@contextlib.contextmanager
def computing_on(device: Device) -> Iterator[None]:
    """Use the device. If JAX is imported, keep its compiled code in the cache folder."""
    with use_device(device):
        if "jax" in sys.modules:
            keep_compiled_code()
        yield
