"""Starting a worker's process quickly.

Importing NumPy, SciPy and JAX takes longer than many fits. So on Linux one *template* process
imports them, and each worker is a fork of it. The template never computes and never runs a method
or a plug-in, so every worker starts as clean as a new interpreter, which is what other systems get.
"""

import atexit
import gc
import importlib
import os
import socket
import subprocess
import sys
import threading
import traceback
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import IO, Any, NoReturn

import psutil

from bench.execution.worker_main import serve
from problems.device import allowed_cores
from problems.storage.cache import PROJECT, project_files

CAN_FORK = sys.platform == "linux"
LIBRARIES = ("joblib", "h5py", "scipy.interpolate", "scipy.stats", "scipy.cluster.hierarchy")
# The template imports these too, for work that uses JAX. None starts its threads on import.
JAX_LIBRARIES = ("jax", "flax.nnx", "optax", "lineax", "diffrax")
# Python and those libraries read the variables that begin so only once, as they are imported.
READ_ON_IMPORT = ("PYTHON", "LD_", "LC_", "LANG", "JAX_", "XLA_", "FLAX_", "NPY_", "HDF5_")
THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
THREAD_LIMITS = ("OMP_NUM_THREADS", "LOKY_MAX_CPU_COUNT", "PJRT_NPROC")  # for torch, `cores`, XLA
DEFAULT_VARIABLES = {
    # Idle BLAS threads spin for 2^24 cycles, not a tenth of a second that a turn must wait out.
    "OPENBLAS_THREAD_TIMEOUT": "24",
    # A plug-in may start JAX as it loads, and each worker would then take 75% of a card.
    "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
}


@dataclass(frozen=True)
class Launch:
    """The surroundings in which a worker's process starts."""

    environment: dict[str, str]
    folder: Path
    cores: Sequence[int]  # those that it keeps to
    threads: int | None  # the most for BLAS, where its own count is too high


class ForkedProcess:
    """A worker that the template has forked. It has the members of Popen that a Session uses."""

    def __init__(self, line: Connection, stdin: IO[bytes], stdout: IO[bytes]) -> None:
        self.stdin, self.stdout = stdin, stdout
        self.pid: int = line.recv()
        self.returncode: int | None = None
        self._waiting = threading.Thread(target=self._receive_status, args=(line,), daemon=True)
        self._waiting.start()

    def poll(self) -> int | None:
        return self.returncode

    def wait(self) -> int | None:
        self._waiting.join()
        return self.returncode

    def _receive_status(self, line: Connection) -> None:
        with line:
            try:
                self.returncode = line.recv()
            except (EOFError, OSError):  # the process that waited for it was killed
                self.returncode = -9


Process = subprocess.Popen[bytes] | ForkedProcess


def start_worker(
    cores: Sequence[int], threads: int, variables: Mapping[str, str], folder: str | None
) -> Process:
    """Start a process that runs `serve`. It leads a process group, which what it starts joins."""
    limits = dict.fromkeys(THREAD_LIMITS, str(threads)) if threads < len(allowed_cores()) else {}
    is_chosen = any(name in os.environ for name in THREAD_COUNTS)
    launch = Launch(
        environment={**limits, **_environment(), **variables},
        folder=Path(folder or "").absolute(),
        cores=cores,
        threads=threads if limits and not is_chosen else None,
    )
    if CAN_FORK:
        with suppress(OSError, EOFError):  # the template has died, and the next worker renews it
            return _TEMPLATE.fork(launch)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    process = _python(serve, env=launch.environment, cwd=launch.folder, **pipes)
    with suppress(AttributeError, psutil.Error):
        psutil.Process(process.pid).cpu_affinity(list(cores))
    return process


def prepare_workers(with_jax: bool = False) -> None:
    """Have the template import the libraries now, while this process does something else."""
    if CAN_FORK:
        with suppress(OSError):
            _TEMPLATE.request([], with_jax)


class _Template:
    """This process's template. It is renewed once its settings or rombench's sources change."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._made_for: object = None

    def fork(self, launch: Launch) -> ForkedProcess:
        line, far_end = Pipe()
        (requests, stdin), (stdout, replies) = os.pipe(), os.pipe()
        pipes = os.fdopen(stdin, "wb"), os.fdopen(stdout, "rb")
        with ExitStack() as stack:
            for descriptor in (requests, replies):
                stack.callback(os.close, descriptor)
            self.request([requests, replies, 2, stack.enter_context(far_end).fileno()])
        line.send(launch)
        return ForkedProcess(line, *pipes)

    def request(self, descriptors: list[int], with_jax: bool = False) -> None:
        """Name the libraries to import; and ask for a worker, if there are descriptors for one."""
        environment = _environment()
        names = [name for name in environment if name.startswith(READ_ON_IMPORT + THREAD_COUNTS)]
        edits = {file: file.stat().st_mtime_ns for file in project_files()}
        wanted = {name: environment[name] for name in names}, edits
        libraries = LIBRARIES + JAX_LIBRARIES * (with_jax or "jax" in sys.modules)
        with self._lock:
            if not self._process or self._process.poll() is not None or wanted != self._made_for:
                self.close()
                self._channel, far_end = socket.socketpair(type=socket.SOCK_SEQPACKET)
                silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
                with far_end:
                    self._process = _python(serve_forks, env=environment, stdin=far_end, **silent)
                self._made_for = wanted
            socket.send_fds(self._channel, [" ".join(libraries).encode()], descriptors)

    def close(self) -> None:
        """End the template. The workers that it has forked go on."""
        if process := self._process:
            self._process = None
            self._channel.close()
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.1)
            process.kill()
            process.wait()


_TEMPLATE = _Template()
atexit.register(_TEMPLATE.close)


def serve_forks() -> NoReturn:
    """Be the template: import what each request names, and fork, until the channel closes."""
    from threadpoolctl import ThreadpoolController

    channel, imported, given = socket.socket(fileno=0), b"", set(os.environ)
    gc.disable()
    while True:
        libraries, descriptors, *_ = socket.recv_fds(channel, 4096, 4)
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
        if not libraries:
            os._exit(0)
        if libraries != imported:
            for name in libraries.decode().split():
                importlib.import_module(name)
            if _has_started_jax():  # its threads and its hold on a card would not survive a fork
                os._exit(1)
            blas, imported = ThreadpoolController(), libraries
            gc.freeze()  # so that no worker searches these objects for cycles
        if descriptors and not os.fork():
            channel.detach()
            for name in given:  # which leaves those that the libraries have set for themselves
                os.environ.pop(name, None)
            _run_worker(descriptors, blas)
        for descriptor in descriptors:
            os.close(descriptor)


def _has_started_jax() -> bool:
    bridge = sys.modules.get("jax._src.xla_bridge")
    return bool(bridge and bridge.backends_are_initialized())


def _run_worker(descriptors: list[int], blas: Any) -> NoReturn:
    """Fork once more: the child serves, and the parent reports its id and then its exit status."""
    try:
        *streams, line = *descriptors[:3], Connection(descriptors[3])
        launch: Launch = line.recv()
        if pid := os.fork():
            for stream in (0, *streams):
                os.close(stream)
            with suppress(OSError):
                line.send(pid)
            line.send(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
        else:
            os.setsid()
            line.close()
            for number, stream in enumerate(streams):
                os.dup2(stream, number)
                os.close(stream)
            _enter(launch, blas)
            serve()
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(1)


def _enter(launch: Launch, blas: Any) -> None:
    """Give a forked process what a new one would have started with."""
    import numpy as np

    os.environ.update(launch.environment)
    os.chdir(launch.folder)
    os.sched_setaffinity(0, launch.cores)
    for library in blas.lib_controllers:  # which also restarts the threads that a fork has lost
        library.set_num_threads(launch.threads or library.num_threads)
    np.random.seed()
    gc.enable()


def _python(main: Any, **options: Any) -> subprocess.Popen[bytes]:
    """Run a function in a new interpreter. -P keeps a user's methods.py from hiding the package."""
    code = f"from {main.__module__} import {main.__name__} as main; main()"
    return subprocess.Popen([sys.executable, "-P", "-c", code], start_new_session=True, **options)


def _environment() -> dict[str, str]:
    """Return this process's variables, with the project's folder where it is not installed."""
    own = [] if PROJECT.name in ("site-packages", "dist-packages") else [str(PROJECT)]
    path = os.pathsep.join([*own, *filter(None, [os.environ.get("PYTHONPATH")])])
    return {**DEFAULT_VARIABLES, **os.environ, "PYTHONPATH": path}
