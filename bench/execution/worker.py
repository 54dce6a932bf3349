"""Running work in a process of its own.

A method then cannot crash or block the run, or hold on to memory or a GPU; and its peak memory is
its own.
"""

import contextlib
import logging
import math
import pickle
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Generic, Self, TypeVar

import cloudpickle
import psutil

from bench.execution.failures import Failure, Hang, OutOfTime, Restart, TimedOut, as_failure
from bench.execution.processes import Process, start_worker
from bench.execution.watchdog import Watchdog, idle_limit, supervising
from bench.execution.worker_main import computing_on, end_group, family_of, kill_each
from bench.measuring.timing import Progress, no_progress
from methods.meter import processor_seconds
from problems.device import Device, allowed_cores, cores
from problems.plugins import loaded_files

Result = TypeVar("Result")
Held = TypeVar("Held")
Task = Callable[["Worker"], Any]

log = logging.getLogger("rombench")


@dataclass(frozen=True)
class Worker:
    """Where and how work runs."""

    device: Device
    timeout: float | None = None  # for each call
    isolate: bool = True
    job: int = 0  # which share of the cores its processes keep to
    jobs: int = 1  # among how many the cores are shared
    # Set it to kill its processes.
    cancelled: threading.Event = field(default_factory=threading.Event, compare=False)
    idle_limit: float = field(default_factory=idle_limit)  # seconds, after which a process hangs
    restarted: frozenset[str] = frozenset()  # the names of the task's Sessions that have hung
    deadline: float = math.inf  # for all calls, on the monotonic clock

    def run(self, task: Callable[["Worker"], Result]) -> Result:
        """Return `task(worker)`, and run it again when one of its Sessions hangs for a first time.

        The task finds its finished fits and its checkpoints in the cache.
        """
        try:
            return task(self)
        except Restart as restart:
            restarted = self.restarted.union(restart.args)
        return replace(self, restarted=restarted).run(task)

    def attempt(self, task: Callable[["Worker"], Result]) -> Result | Failure:
        """Run a task, and return a Failure in place of raising it."""
        try:
            return self.run(task)
        except Failure as failure:
            return failure

    def call(self, work: Callable[[Progress], Result], progress: Progress) -> Result:
        """Return `work(progress)`, from a Session of its own."""

        def task(worker: Worker) -> Result:
            with Session(worker) as session:
                return session.call(work, progress)

        return self.run(task)

    def suited_to(self, *used: object) -> Self:
        """Return this worker; or one that stays in this process, if no other could import these."""
        if importable(*used):
            return self
        if self.timeout:
            log.warning("the timeout does not apply to a class from a script; move it to a module")
        return replace(self, isolate=False)


@dataclass
class Session:
    """A process that serves calls until it is closed, or one fails. The first call starts it.

    Use it in a task that `Worker.run` runs, as pools do, which restarts it if it hangs.
    """

    worker: Worker
    note: Callable[[int, str], None] = log.log  # gets its log messages
    environment: Mapping[str, str] = field(default_factory=dict)
    folder: str | None = None
    name: str = "a worker"  # it tells the Sessions of one task apart
    caller_memory: int = 0  # the most bytes that were resident in this process as it sent work
    _process: Process | None = None
    _deadline: float = math.inf
    _is_called: bool = False  # whether a reply is awaited
    _is_alive: bool = False  # whether the process has given a sign of life since it was watched
    _hung: bool = False
    _spent: dict[int, float] = field(default_factory=dict)  # processor seconds, by process
    _spending_limit: float = math.inf

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def call(self, work: Callable[[Progress], Result], progress: Progress = no_progress) -> Result:
        """Return `work(progress)`, run on the device. To be isolated, both must pickle."""
        self._check_deadline()
        if not self.worker.isolate:
            with computing_on(self.worker.device), as_failure():
                return work(progress)
        return self.deliver(pack(work, self.worker.device), progress)

    def processor_seconds(self) -> float:
        """Read the clock of budgets for this Session's processes and for the calling thread."""
        if not self.worker.isolate and self.worker.device.kind == "cpu":
            return processor_seconds()
        return self._spending() + time.thread_time() * (self.worker.device.kind == "cpu")

    @contextlib.contextmanager
    def allowing(self, seconds: float) -> Iterator[None]:
        """Raise TimedOut in a call once the block has taken so much processor time, if isolated."""
        self._spending_limit = self._spending() + seconds
        try:
            yield
        finally:
            self._spending_limit = math.inf

    def _spending(self) -> float:
        if self.worker.device.kind == "gpu":
            return time.perf_counter()
        if process := self._process:
            with contextlib.suppress(psutil.Error):  # one that has ended keeps its last reading
                self._spent[process.pid] = sum(psutil.Process(process.pid).cpu_times()[:4])
        return sum(list(self._spent.values()))

    def deliver(self, parcel: Sequence[bytes], progress: Progress) -> Any:
        """Send packed work to the process, and return its result."""
        try:
            return self._exchange(parcel, progress)
        except BaseException:
            self.close()  # at once, while the caller still holds its locks
            raise

    def _exchange(self, parcel: Sequence[bytes], progress: Progress) -> Any:
        timeout = self.worker.timeout
        messages = parcel[1:] if self._process else parcel
        process = self._process or self._start()
        # This clock stands still while a laptop sleeps.
        self._deadline = min(time.monotonic() + (timeout or math.inf), self.worker.deadline)
        self._is_called, self._is_alive, self._hung = True, True, False
        assert process.stdin and process.stdout
        try:
            process.stdin.writelines(messages)
            process.stdin.flush()
            self.caller_memory = max(self.caller_memory, psutil.Process().memory_info().rss)
            while (reply := pickle.load(process.stdout))[0] not in ("result", "error"):
                self._is_alive |= reply[0] in ("progress", "waiting")
                if reply[0] != "waiting":
                    (progress if reply[0] == "progress" else self.note)(*reply[1:])
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            status = process.wait()
            if self.worker.cancelled.is_set():  # the run is ending, and no row is to blame
                raise CancelledError from None
            if self._hung:
                raise self._after_hang() from None
            self._check_deadline()
            if time.monotonic() > self._deadline:
                raise TimedOut(f"it took longer than the timeout of {timeout:g} s") from None
            if self._spending() > self._spending_limit:
                raise TimedOut("it took more processor time than it was allowed") from None
            hint = ", perhaps out of memory" * (status == -9)
            raise Failure(f"its process died with status {status}{hint}") from None
        self._deadline, self._is_called = math.inf, False
        if reply[0] == "error":
            raise reply[1]
        return reply[1]

    def _check_deadline(self) -> None:
        if time.monotonic() >= self.worker.deadline:
            raise OutOfTime("the budget ran out") from None

    def _after_hang(self) -> Hang | Restart:
        idle = f"used no processor and made no progress for {self.worker.idle_limit:g} s"
        if self.name in self.worker.restarted:
            return Hang(f"it hung, and did again after a restart: it {idle}")
        self.note(logging.WARNING, f"restarting {self.name}, which {idle}")
        return Restart(self.name)

    def close(self) -> None:
        if process := self._process:
            self._spending()
            self._process = None
            _kill(process)
            for pipe in filter(None, (process.stdin, process.stdout)):
                with contextlib.suppress(BrokenPipeError):
                    pipe.close()
            process.wait()
        self._deadline, self._is_called = math.inf, False

    def _start(self) -> Process:
        jobs = self.worker.jobs
        share, threads = share_of_cores(self.worker.job, jobs), max(cores() // jobs, 1)
        process = self._process = start_worker(share, threads, self.environment, self.folder)
        threading.Thread(target=self._watch, args=(process,), daemon=True).start()
        return process

    def _watch(self, process: Process) -> None:
        """Kill the process when it is late, hangs or is cancelled.

        Also when it has died by itself: its children would keep the pipes open.
        """
        watchdog = Watchdog(process.pid, self.worker.device, self.worker.idle_limit)
        while process.poll() is None and time.monotonic() <= self._deadline:
            if self.worker.cancelled.wait(0.1):
                break
            if self._is_called and self._spending() > self._spending_limit:
                break
            if self._is_called:
                supervising.debug("waiting for process %d", process.pid)
            if self._is_alive or not self._is_called:
                self._is_alive = False
                watchdog.reset()
            elif watchdog.finds_hang():
                self._hung = True
                break
        if self._process is process:
            _kill(process)


class Resident(Generic[Held]):
    """An object that stays in a Session's process, to be worked on there again and again."""

    def __init__(self, worker: Worker, name: str = Session.name) -> None:
        self.worker = worker
        self._session, self._key = Session(worker, name=name), uuid.uuid4().hex

    def make(self, make: Callable[[], Held]) -> None:
        self._session.call(partial(_make, self._key, make))

    def call(
        self, work: Callable[[Held, Progress], Result], progress: Progress = no_progress
    ) -> Result:
        return self._session.call(partial(_use, self._key, work), progress)

    def close(self) -> None:
        self._session.close()
        _RESIDENTS.pop(self._key, None)


_RESIDENTS: dict[str, Any] = {}


def _make(key: str, make: Callable[[], object], progress: Progress) -> None:
    _RESIDENTS[key] = make()


def _use(key: str, work: Callable[[Any, Progress], Result], progress: Progress) -> Result:
    return work(_RESIDENTS[key], progress)


def share_of_cores(job: int, jobs: int) -> list[int]:
    """Return a job's cores, as many as each other's. Libraries that contend for one run slowly."""
    allowed = allowed_cores()
    each = max(len(allowed) // jobs, 1)
    return allowed[job * each % len(allowed) :][:each]


def pack(work: Callable[[Progress], Any], device: Device) -> list[bytes]:
    """Pickle what `serve` reads: where to find classes, then the work, which may hold lambdas."""
    return [cloudpickle.dumps(message) for message in ((sys.path, loaded_files()), (work, device))]


def importable(*used: object) -> bool:
    """Tell whether no object's class is from a script, a prompt or the inside of a function."""
    classes = (cls for each in used for cls in type(each).__mro__)
    return not any(c.__module__ == "__main__" or "<locals>" in c.__qualname__ for c in classes)


def _kill(process: Process) -> None:
    """Kill a process, its group with any orphans, and its descendants, which may have left that."""
    family = family_of(process.pid) if process.returncode is None else []
    end_group(process.pid)
    kill_each(family)  # whose first may not lead its group yet
