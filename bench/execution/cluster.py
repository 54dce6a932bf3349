"""Tasks on the workers of a Dask cluster that shares the cache folder."""

import logging
import math
import os
import pickle
import socket
import sys
import tempfile
import time
import uuid
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import cloudpickle

from bench.execution.failures import Failure, Hang
from bench.execution.worker import Session, Task, Worker, pack
from bench.measuring.timing import Progress, no_progress
from bench.planning.plan import Plan
from problems.device import Device, select_device
from problems.errors import InputError
from problems.storage.cache import atomic_write, cache_root, digest, project_files

if TYPE_CHECKING:
    from distributed import Client

Item = TypeVar("Item")

CONNECT_SECONDS = 10
RETRIES = 2  # of a task whose process died before its worker did, as when a job is pre-empted

log = logging.getLogger("rombench")


@contextmanager
def connect(plan: Plan) -> Iterator["ClusterPool"]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'a scheduler needs dask.distributed: pip install ".[cluster]" in a clone'
        ) from None
    try:
        client = Client(plan.scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {plan.scheduler} ({error})") from error
    (jobs := cache_root() / "jobs").mkdir(parents=True, exist_ok=True)
    with client, tempfile.TemporaryDirectory(dir=jobs, ignore_cleanup_errors=True) as folder:
        if not client.nthreads():
            log.info("waiting for a worker to join %s", plan.scheduler)
        device = plan.device or os.environ.get("ROMBENCH_DEVICE")
        yield ClusterPool(client, Path(folder), device, plan.timeout)


@dataclass(frozen=True)
class ClusterPool:
    """A Pool on Dask, which gives a lost worker's task to another. That finds the checkpoint."""

    client: "Client"
    folder: Path  # in the cache
    device_name: str | None  # each worker chooses by it
    timeout: float | None
    end: float = math.inf  # of all work, by the calendar's clock, which machines share

    device = None
    jobs = sys.maxsize  # workers may join at any time

    def share(self, item: Item) -> Item:
        path = self.folder / uuid.uuid4().hex
        with atomic_write(path) as temporary, temporary.open("wb") as file:
            cloudpickle.dump(item, file)
        return cast(Item, _Shared(path))

    def until(self, deadline: float) -> "ClusterPool":
        return replace(self, end=time.time() + deadline - time.monotonic())

    def map(self, tasks: Sequence[Task]) -> Generator[tuple[int, Any]]:
        from distributed import KilledWorker, as_completed

        place, futures = (self.folder, str(Path.cwd()), _release()), {}
        for index, task in enumerate(tasks):
            work = partial(_with_worker, task, self.device_name, self.timeout, self.end)
            parcel = pack(work, Device())
            options = {"pure": False, "priority": -index, "retries": RETRIES}
            futures[self.client.submit(_deliver, parcel, *place, **options)] = index
        for future in as_completed(list(futures), loop=self.client.loop):
            try:
                result, notes = future.result()
            except KilledWorker:
                reason = "the cluster lost one worker after another while they ran it"
                result, notes = Failure(reason), []
            except Failure as failure:
                result, notes = failure, []
            for level, message in notes:
                log.log(level, "%s", message)
            if isinstance(result, InputError):
                raise result
            yield futures.pop(future), result


@dataclass(frozen=True)
class _Shared:
    """It unpickles as the content of its file, which thus does not pass through the scheduler."""

    path: Path

    def __reduce__(self) -> tuple[Any, ...]:
        return _read, (self.path,)


def _read(path: Path) -> Any:
    with path.open("rb") as file:
        return pickle.load(file)


def _deliver(
    parcel: list[bytes], folder: Path, directory: str, release: str
) -> tuple[Any, list[tuple[int, str]]]:
    """Run a task in a child, so that the Dask worker never loads JAX, data or users' code.

    Return its result, and the messages of its log.
    """
    cache, name = folder.parents[1], f"the worker on {socket.gethostname()}"
    if os.environ.get("ROMBENCH_CACHE") and cache_root().resolve() != cache.resolve():
        raise InputError(
            f"{name} cannot see the cache folder {cache}: its ROMBENCH_CACHE is {cache_root()}"
        )
    if not folder.is_dir():
        raise InputError(
            f"{name} cannot see the cache folder {cache}; "
            "set ROMBENCH_CACHE to a folder that all share"
        )
    if release != _release():
        raise InputError(
            f"{name} has other rombench code than this command; install the same on both"
        )
    notes: list[tuple[int, str]] = []
    place = {"ROMBENCH_CACHE": str(cache)}, directory if Path(directory).is_dir() else None

    def task(worker: Worker) -> Any:
        with Session(worker, lambda *note: notes.append(note), *place) as session:
            return session.deliver(parcel, no_progress)

    try:
        return Worker(Device()).run(task), notes
    except Hang as hang:  # raised, it would make Dask try yet again
        return hang, notes


def _with_worker(
    task: Task, device: str | None, timeout: float | None, end: float, progress: Progress
) -> Any:
    try:
        worker = Worker(
            select_device(device), timeout, deadline=time.monotonic() + end - time.time()
        )
    except InputError as error:
        return InputError(f"the worker on {socket.gethostname()}: {error}")
    return worker.attempt(task)


def _release() -> str:
    return digest({file: file.read_bytes() for file in project_files()})
