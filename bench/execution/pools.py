"""Where tasks run: in turn, or side by side on this machine's cores. `cluster` adds Dask."""

import queue
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar

from bench.execution.cluster import connect
from bench.execution.processes import prepare_workers
from bench.execution.worker import Task, Worker
from bench.planning.plan import Plan, listed
from problems.device import Device, select_device
from problems.registry import PROBLEMS
from problems.storage.cache import cache_root, check_writable

Item = TypeVar("Item")


class Pool(Protocol):
    """Runs tasks, each with a Worker."""

    @property
    def jobs(self) -> int:
        """The most tasks that run at a time."""

    @property
    def device(self) -> Device | None:
        """Where they compute on this machine; None if they run elsewhere, and so must pickle."""

    def share(self, item: Item) -> Item:
        """Return a stand-in for something large that many tasks take as an argument."""

    def until(self, deadline: float) -> "Pool":
        """Return this pool, whose work fails with OutOfTime at that time of the monotonic clock."""

    def map(self, tasks: Sequence[Task]) -> Generator[tuple[int, Any]]:
        """Yield each task's index as it ends, with its result or with the Failure that it met."""


def prepare_pool(plan: Plan) -> None:
    """Have the libraries for local workers imported, while this process checks the plan."""
    if plan.isolate and plan.scheduler is None:
        prepare_workers(with_jax=any(each in PROBLEMS.built_in for each in listed(plan.problems)))


def open_pool(plan: Plan) -> AbstractContextManager[Pool]:
    """Check the device and the cache folder, and return the pool that a plan asks for."""
    check_writable(cache_root())
    if plan.scheduler is not None:
        return connect(plan)
    worker = Worker(select_device(plan.device), plan.timeout, plan.isolate)
    return nullcontext(LocalPool(worker, plan.jobs))


@dataclass(frozen=True)
class LocalPool:
    """A thread for each job. That keeps the cores busy, since Workers use other processes."""

    worker: Worker
    jobs: int = 1

    @property
    def device(self) -> Device:
        return self.worker.device

    def share(self, item: Item) -> Item:
        return item

    def until(self, deadline: float) -> "LocalPool":
        return replace(self, worker=replace(self.worker, deadline=deadline))

    def map(self, tasks: Sequence[Task]) -> Generator[tuple[int, Any]]:
        jobs = min(self.jobs, len(tasks))
        if jobs <= 1:
            yield from enumerate(map(self.worker.attempt, tasks))
            return
        idle, cancelled = queue.SimpleQueue[Worker](), threading.Event()
        for job in range(jobs):
            idle.put(replace(self.worker, job=job, jobs=jobs, cancelled=cancelled))

        def run(task: Task) -> Any:
            worker = idle.get()
            try:
                return worker.attempt(task)
            finally:
                idle.put(worker)

        threads = ThreadPoolExecutor(jobs)
        try:
            futures = {threads.submit(run, task): index for index, task in enumerate(tasks)}
            for future in as_completed(list(futures)):
                yield futures.pop(future), future.result()
        finally:
            cancelled.set()
            threads.shutdown(cancel_futures=True)
