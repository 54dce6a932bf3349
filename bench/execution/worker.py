"""Running one piece of work in a process of its own.

A method then cannot crash the run, hold on to memory or a GPU, or leave threads spinning while
another is timed; and its peak memory is its own.
"""

import contextlib
import errno
import logging
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, TypeVar

import cloudpickle
import psutil

from bench.measuring.timing import Progress
from problems.cache import PROJECT, cache_root
from problems.device import Device, use_device
from problems.errors import InputError
from problems.plugins import load_file, loaded_files

Result = TypeVar("Result")

STORAGE_ERRORS = {
    errno.ENOSPC: "the disk is full",
    errno.EDQUOT: "the disk quota is used up",
    errno.EFBIG: "the file is larger than this system allows",
    errno.EROFS: "the folder is read-only",
}

log = logging.getLogger("rombench")


class Failure(Exception):
    """The work raised, ran out of time or lost its process. The message is the row's reason."""


@dataclass(frozen=True)
class Worker:
    device: Device
    timeout: float | None = None
    isolate: bool = True
    cores: Sequence[int] = ()  # those that its processes keep to; all, if empty
    cancelled: threading.Event = field(
        default_factory=threading.Event, compare=False
    )  # set it to kill them

    def call(self, work: Callable[[Progress], Result], progress: Progress) -> Result:
        """`work(progress)` on the device. To be isolated, `work` and its result must pickle."""
        if not self.isolate:
            with computing_on(self.device), as_failure():
                return work(progress)
        return self.deliver(pack(work, self.device), progress)

    def deliver(
        self,
        parcel: Sequence[bytes],
        progress: Progress,
        note: Callable[[int, str], None] = log.log,
        environment: Mapping[str, str] = {},
        folder: str | None = None,
    ) -> Any:
        """The result of packed work, from a new process. `note` gets its log messages."""
        command = [
            sys.executable,
            "-P",
            "-c",
            f"from {__name__} import serve; serve()",
        ]  # -P: a local methods.py
        threads = {"OMP_NUM_THREADS": str(len(self.cores))} if self.cores else {}
        settings = {**threads, **os.environ, "PYTHONPATH": _python_path(), **environment}
        overdue, pipe = threading.Event(), subprocess.PIPE
        process = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=settings, cwd=folder)
        assert process.stdin and process.stdout
        try:
            if self.cores:
                with contextlib.suppress(AttributeError, psutil.Error):  # macOS has no such setting
                    psutil.Process(process.pid).cpu_affinity(list(self.cores))
            threading.Thread(target=self._watch, args=(process, overdue), daemon=True).start()
            process.stdin.writelines(parcel)
            process.stdin.flush()
            while (reply := pickle.load(process.stdout))[0] in ("progress", "note"):
                (progress if reply[0] == "progress" else note)(*reply[1:])
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            status = process.wait()
            if overdue.is_set():
                raise Failure(f"it took longer than the timeout of {self.timeout:g} s") from None
            hint = ", perhaps out of memory" * (status == -9)
            raise Failure(f"its process died with status {status}{hint}") from None
        finally:
            process.kill()
            with contextlib.suppress(BrokenPipeError), process:  # which closes the pipes, and waits
                pass
        if reply[0] == "error":
            raise reply[1]
        return reply[1]

    def _watch(self, process: subprocess.Popen, overdue: threading.Event) -> None:
        start = time.monotonic()  # which stands still while a laptop sleeps
        while process.returncode is None and not self.cancelled.wait(0.1):
            if self.timeout and time.monotonic() - start > self.timeout:
                overdue.set()
                break
        process.kill()


def pack(work: Callable[[Progress], Any], device: Device) -> list[bytes]:
    """What `serve` reads: where to find classes, then the work, which may hold lambdas."""
    return [cloudpickle.dumps(message) for message in ((sys.path, loaded_files()), (work, device))]


def importable(*used: object) -> bool:
    """Another process cannot import a class from a script, a prompt or inside a function."""
    return not any(
        type(item).__module__ == "__main__" or "<locals>" in type(item).__qualname__
        for item in used
    )


def serve() -> None:
    """The other end of `Worker.call`. Replies own standard output; prints go to standard error."""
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

    log.handlers, log.propagate = [Forward()], False
    log.setLevel(logging.INFO)
    with contextlib.suppress(KeyboardInterrupt, BrokenPipeError):
        try:
            with as_failure():
                path, plug_ins = pickle.load(requests)
                sys.path += [entry for entry in path if entry not in sys.path]
                for file in plug_ins:
                    with contextlib.suppress(InputError):  # one that is gone, and not needed
                        load_file(Path(file))
                work, device = pickle.load(requests)
                threading.Thread(target=_follow_parent, args=(requests,), daemon=True).start()
                with computing_on(device):
                    result = work(lambda *state: reply("progress", *state))
            reply("result", result)
        except (Failure, OSError) as error:
            reply("error", error)


def _follow_parent(requests: IO[bytes]) -> None:
    """End when the pipe closes, as it does however the parent dies.

    An orphan would write to a checkpoint that is unlocked.
    """
    os.read(requests.fileno(), 1)
    os._exit(1)


@contextlib.contextmanager
def computing_on(device: Device) -> Iterator[None]:
    """Use the device, and keep compiled code in the cache folder."""
    with use_device(device):
        import jax

        if not jax.config.values["jax_compilation_cache_dir"]:
            jax.config.update("jax_compilation_cache_dir", str(cache_root() / "compiled"))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
        yield


@contextlib.contextmanager
def as_failure() -> Iterator[None]:
    """Blame the work for whatever it raises, but not for a full disk: that stops the run."""
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError) and error.errno in STORAGE_ERRORS:
            raise
        plain = type(error).__name__ in ("PredictionError", "InputError", "Failure")
        raise Failure(str(error) if plain else f"{type(error).__name__}: {error}") from error


def _python_path() -> str:
    """The caller's own setting, and this project's folder where it is not installed."""
    own = [] if PROJECT.name in ("site-packages", "dist-packages") else [str(PROJECT)]
    return os.pathsep.join([*own, *filter(None, [os.environ.get("PYTHONPATH")])])
