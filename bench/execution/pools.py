"""Where tasks run: in turn, or side by side on this machine's cores. `cluster` adds Dask."""

import queue
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar

from bench.execution.worker import Worker

Item = TypeVar("Item")
Task = Callable[[Worker], Any]


class Pool(Protocol):
    def share(self, item: Item) -> Item:
        """A stand-in for something large that many tasks take as an argument."""

    def map(self, tasks: Sequence[Task]) -> Generator[tuple[int, Any]]:
        """Each task's index and result, as it finishes."""


@dataclass(frozen=True)
class LocalPool:
    """A Worker computes in other processes, so a thread for each job keeps the cores busy."""

    worker: Worker
    jobs: int = 1

    def share(self, item: Item) -> Item:
        return item

    def map(self, tasks: Sequence[Task]) -> Generator[tuple[int, Any]]:
        jobs = min(self.jobs, len(tasks))
        if jobs <= 1:
            yield from enumerate(map(self.worker.run, tasks))
            return
        idle, cancelled = queue.SimpleQueue[Worker](), threading.Event()
        for job in range(jobs):
            idle.put(replace(self.worker, job=job, jobs=jobs, cancelled=cancelled))

        def run(task: Task) -> Any:
            worker = idle.get()
            try:
                return worker.run(task)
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
