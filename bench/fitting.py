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
from typing import TYPE_CHECKING, Any

from filelock import FileLock

from bench.provenance import hardware, package_versions
from bench.worker import Progress, Worker, peak_memory
from methods.contract import Bound, Context, Method, Model, Projection
from methods.registry import METHODS
from methods.surrogate import Surrogate, load_model
from problems.cache import atomic_write, cache_root, make_key, source_digest
from problems.plugins import address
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
    prerequisite = fit(earlier, data, equation, seed, worker, progress) if earlier else None
    given = prerequisite.path if prerequisite else None
    key = make_key(
        [address(type(method)), dataclasses.asdict(method), source_digest(type(method))],
        _equation_key(equation) if equation else None,
        [data.digest, seed, hardware(worker.device), package_versions(), given.name if given else None],
    )
    path = cache_root() / "models" / f"{METHODS.name_of(type(method))}-{key}.npz"
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        result = _cached(path)
        if result is None:
            seconds, memory = worker.call(partial(_fit_and_save, method, data, equation, seed, given, path), progress)
            result = Fit(path, seconds, memory if worker.isolate else None)
            with atomic_write(path.with_suffix(".json")) as temporary:
                temporary.write_text(json.dumps([result.seconds, result.peak_memory]))
    if prerequisite is None:
        return result
    peak = max(filter(None, [result.peak_memory, prerequisite.peak_memory]), default=None)
    return Fit(path, result.seconds + prerequisite.seconds, peak)


def _equation_key(equation: "Equation") -> list[str]:
    """Its name, and the source of the problem or the function that defines it."""
    owner: Any = getattr(equation.rhs, "__self__", None)
    return [equation.name, source_digest(equation.rhs if owner is None else type(owner))]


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
    resumed = clock.exists() and len(list(checkpoints.iterdir())) > 1
    start = time.perf_counter() - (float(clock.read_text() or 0) if resumed else 0)

    def report(done: int, total: int) -> None:
        clock.write_text(str(time.perf_counter() - start))
        progress(done, total)

    context = Context(seed, report, checkpoints, load_model(prerequisite).model if prerequisite else None)
    model = method.fit(data, equation, context)
    seconds = time.perf_counter() - start
    expected = Projection if isinstance(method, Bound) else Model
    if not isinstance(model, expected):
        raise TypeError(f"fit returned a {type(model).__name__}, not a {expected.__name__}")
    Surrogate.of(METHODS.name_of(type(method)), model, data).save(path)
    shutil.rmtree(checkpoints)
    return seconds, peak_memory()
