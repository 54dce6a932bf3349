"""Fitting through the cache. A prerequisite is fitted once, and its time charged to all that use it."""

import dataclasses
import json
import logging
import shutil
import time
import zipfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock

from bench.provenance import package_versions
from bench.worker import Progress, Worker, peak_memory
from methods.contract import Bound, Context, Method, Model, Projection
from methods.registry import METHODS
from methods.surrogate import Surrogate, load_model
from problems.cache import atomic_write, cache_root, make_key, source_digest
from problems.trajectories import Trajectories

if TYPE_CHECKING:
    from problems.equation import Equation

log = logging.getLogger("rombench")


@dataclass(frozen=True)
class Fit:
    path: Path  # of the saved Surrogate
    seconds: float
    peak_memory: int | None


def fit(
    method: Method, data: Trajectories, equation: "Equation | None", seed: int, worker: Worker, progress: Progress
) -> Fit:
    earlier = method.prerequisite()
    prerequisite = earlier and fit(earlier, data, equation, seed, worker, progress)
    owner = equation and getattr(equation.rhs, "__self__", equation.rhs)
    key = make_key(
        [type(method).__qualname__, dataclasses.asdict(method), source_digest(type(method))],
        equation and [equation.name, source_digest(owner if callable(owner) else type(owner))],
        [data.digest, seed, worker.device.kind, package_versions(), prerequisite and prerequisite.path.name],
    )
    path = cache_root() / "models" / f"{METHODS.name_of(type(method))}-{key}.npz"
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        result = _cached(path)
        if result is None:
            work = partial(_fit_and_save, method, data, equation, seed, prerequisite and prerequisite.path, path)
            seconds, memory = worker.call(work, progress)
            result = Fit(path, seconds, memory if worker.isolate else None)
            with atomic_write(path.with_suffix(".json")) as temporary:
                temporary.write_text(json.dumps([result.seconds, result.peak_memory]))
    if prerequisite is None:
        return result
    memory = max(filter(None, [result.peak_memory, prerequisite.peak_memory]), default=None)
    return Fit(path, result.seconds + prerequisite.seconds, memory)


def _cached(path: Path) -> Fit | None:
    if not path.with_suffix(".json").exists():
        return None
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip():
                raise ValueError("wrong checksum")
        return Fit(path, *json.loads(path.with_suffix(".json").read_text()))
    except (OSError, ValueError, TypeError, zipfile.BadZipFile) as error:
        log.warning("fitting again, since the cache entry %s is damaged (%s)", path, error)
        return None


def _fit_and_save(
    method: Method,
    data: Trajectories,
    equation: "Equation | None",
    seed: int,
    prerequisite: Path | None,
    path: Path,
    progress: Progress,
) -> tuple[float, int]:
    checkpoints = path.with_suffix(".checkpoints")
    checkpoints.mkdir(exist_ok=True)
    clock = checkpoints / "seconds"  # a resumed fit is charged for the work before it, too
    start = time.perf_counter() - (
        float(clock.read_text() or 0) if len(list(checkpoints.iterdir())) > 1 and clock.exists() else 0
    )

    def report(done: int, total: int) -> None:
        clock.write_text(str(time.perf_counter() - start))
        progress(done, total)

    context = Context(seed, report, checkpoints, prerequisite and load_model(prerequisite).model)
    model = method.fit(data, equation, context)
    seconds = time.perf_counter() - start
    expected = Projection if isinstance(method, Bound) else Model
    if not isinstance(model, expected):
        raise TypeError(f"fit returned a {type(model).__name__}, not a {expected.__name__}")
    Surrogate.of(METHODS.name_of(type(method)), model, data).save(path)
    shutil.rmtree(checkpoints)
    return seconds, peak_memory()
