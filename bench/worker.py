"""Running one piece of work in a process of its own.

A method then cannot crash the run, hold on to memory or a GPU, or leave threads spinning while another is timed; and
its peak memory is its own.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle
import psutil

from problems.cache import cache_root
from problems.device import Device, use_device
from problems.errors import InputError
from problems.plugins import load_file, loaded_files

Result = TypeVar("Result")
Progress = Callable[[int, int], None]


class Failure(Exception):
    """The work raised, ran out of time or lost its process. The message is the reason for the row."""


@dataclass(frozen=True)
class Worker:
    device: Device
    timeout: float | None = None
    isolate: bool = True

    def call(self, work: Callable[[Progress], Result], progress: Progress) -> Result:
        """`work(progress)` on the device. To be isolated, `work` and its result must pickle."""
        if not self.isolate:
            with computing_on(self.device), as_failure():
                return work(progress)
        command = [sys.executable, "-P", "-c", "from bench.worker import serve; serve()"]  # -P: a local methods.py
        environment = {**os.environ, "PYTHONPATH": _python_path()}
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment) as process:
            assert process.stdin and process.stdout
            timer = threading.Timer(self.timeout or threading.TIMEOUT_MAX, process.kill)
            timer.start()
            try:
                with process.stdin:
                    for message in ((sys.path, loaded_files()), (work, self.device)):
                        cloudpickle.dump(message, process.stdin)  # an equation may hold lambdas
                while (reply := pickle.load(process.stdout))[0] == "progress":
                    progress(*reply[1])
            except (EOFError, BrokenPipeError, pickle.UnpicklingError):
                status = process.wait()
                if timer.finished.wait(0.1):
                    raise Failure(f"it took longer than the timeout of {self.timeout:g} s") from None
                raise Failure(
                    f"its process died with status {status}{', perhaps out of memory' * (status == -9)}"
                ) from None
            finally:
                timer.cancel()
                process.kill()
        if reply[0] == "failure":
            raise Failure(reply[1])
        return reply[1]


def serve() -> None:
    """The other end of `Worker.call`. Replies keep standard output to themselves; whatever is printed goes to error."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)

    def reply(*message: Any) -> None:
        sys.stdout.flush()
        replies.write(pickle.dumps(message))
        replies.flush()

    with contextlib.suppress(KeyboardInterrupt, BrokenPipeError):
        try:
            with as_failure():
                path, plug_ins = pickle.load(sys.stdin.buffer)
                sys.path += [entry for entry in path if entry not in sys.path]
                for file in plug_ins:
                    with contextlib.suppress(InputError):  # one that is gone, and not needed
                        load_file(Path(file))
                work, device = pickle.load(sys.stdin.buffer)
                with computing_on(device):
                    result = work(lambda *state: reply("progress", state))
            reply("result", result)
        except Failure as failure:
            reply("failure", str(failure))


@contextlib.contextmanager
def computing_on(device: Device) -> Iterator[None]:
    """Use the device, and keep compiled code in the cache folder."""
    with use_device(device):
        import jax

        if not jax.config.values["jax_compilation_cache_dir"]:
            jax.config.update("jax_compilation_cache_dir", str(cache_root() / "compiled"))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
        yield


def peak_memory() -> int:
    """The most bytes that this process has had resident."""
    with contextlib.suppress(OSError, IndexError):  # Linux; its getrusage would count the parent too
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    memory = psutil.Process().memory_info()
    return getattr(memory, "peak_wset", memory.rss)


@contextlib.contextmanager
def as_failure() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        plain = type(error).__name__ in ("PredictionError", "InputError")
        raise Failure(str(error) if plain else f"{type(error).__name__}: {error}") from error


def _python_path() -> str:
    """The caller's own setting, and this project's folder where it is not installed."""
    root = str(Path(__file__).parent.parent)
    own = [] if Path(root).name in ("site-packages", "dist-packages") else [root]
    return os.pathsep.join([*own, *filter(None, [os.environ.get("PYTHONPATH")])])
