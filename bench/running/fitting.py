"""Fitting through the cache. A prerequisite is fitted once, and charged to all that use it."""

import dataclasses
import json
import logging
import shutil
import time
import zipfile
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from filelock import FileLock

from bench.execution.worker import Worker
from bench.measuring.memory import peak_memory
from bench.measuring.provenance import describe_machine, package_versions
from bench.measuring.timing import Progress
from methods.contract import Bound, Context, Method, Model, Projection
from methods.registry import METHODS
from methods.surrogate import Surrogate, load_model
from problems.cache import atomic_write, cache_root, make_key, source_digest
from problems.device import Device, current_device
from problems.plugins import address
from problems.trajectories import Trajectories

if TYPE_CHECKING:
    from problems.equation import Equation

CURVE_POINTS = 60

log = logging.getLogger("rombench")


@dataclass(frozen=True)
class Fit:
    path: Path  # of the saved Surrogate
    seconds: float
    peak_memory: int | None
    machine: str | None = None  # where those were measured
    losses: list[list[float]] = field(
        default_factory=list
    )  # pairs of a step and the mean loss up to it


def fit(
    method: Method,
    data: Trajectories,
    equation: "Equation | None",
    seed: int,
    worker: Worker,
    progress: Progress,
) -> Fit:
    earlier = method.prerequisite()
    prerequisite = fit(earlier, data, equation, seed, worker, progress) if earlier else None
    given, key = (
        prerequisite.path if prerequisite else None,
        fit_key(method, data, equation, seed, worker.device),
    )
    path = cache_root() / "models" / f"{METHODS.name_of(type(method))}-{key}.npz"
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        result = _cached(path)
        if result is None:
            result = worker.call(
                partial(_fit_and_save, method, data, equation, seed, given, path), progress
            )
            result = result if worker.isolate else replace(result, peak_memory=None)
            with atomic_write(path.with_suffix(".json")) as temporary:
                temporary.write_text(json.dumps(dataclasses.astuple(result)[1:]))
            shutil.rmtree(path.with_suffix(".checkpoints"), ignore_errors=True)
    if prerequisite is None:
        return result
    peak = max(filter(None, [result.peak_memory, prerequisite.peak_memory]), default=None)
    return Fit(
        path,
        result.seconds + prerequisite.seconds,
        peak,
        prerequisite.machine,
        result.losses or prerequisite.losses,
    )


def fit_key(
    method: Method, data: Trajectories, equation: "Equation | None", seed: int, device: Device
) -> str:
    """It names no machine, so that the nodes of a cluster share their fits."""
    earlier = method.prerequisite()
    return make_key(
        [address(type(method)), dataclasses.asdict(method), source_digest(type(method))],
        _equation_key(equation) if equation else None,
        [data.digest, seed, device.kind, package_versions()],
        fit_key(earlier, data, equation, seed, device) if earlier else None,
    )


def _equation_key(equation: "Equation") -> list[str]:
    """Its name, and the source of the problem or the function that defines it."""
    owner: Any = getattr(equation.rhs, "__self__", None)
    return [equation.name, source_digest(equation.rhs if owner is None else type(owner))]


def _cached(path: Path) -> Fit | None:
    if not path.with_suffix(".json").exists():
        return None
    try:
        _check_archive(path)
        seconds, *rest = json.loads(path.with_suffix(".json").read_text())
        return Fit(path, float(seconds), *rest)
    except (OSError, ValueError, TypeError) as error:
        log.warning("fitting again, since the cache entry %s is damaged (%s)", path, error)
        return None


def _check_archive(path: Path) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            broken = archive.testzip()
    except Exception as error:  # what zipfile raises depends on which byte is wrong
        raise ValueError(error) from error
    if broken:
        raise ValueError("wrong checksum")


def _fit_and_save(
    method: Method,
    data: Trajectories,
    equation: "Equation | None",
    seed: int,
    prerequisite: Path | None,
    path: Path,
    progress: Progress,
) -> Fit:
    checkpoints = path.with_suffix(".checkpoints")
    spent, losses = _resume(checkpoints)
    start, fresh = time.perf_counter() - spent, list[tuple[int, float]]()
    with (checkpoints / "journal").open("a", buffering=1) as journal:

        def report(done: int, total: int) -> None:
            journal.write(f"\n{json.dumps([time.time(), time.perf_counter() - start, fresh])}")
            losses.update(fresh)
            fresh.clear()
            progress(done, total)

        given = load_model(prerequisite).model if prerequisite else None
        context = Context(
            seed,
            report,
            checkpoints,
            given,
            lambda step, loss: fresh.append((int(step), float(loss))),
        )
        model = method.fit(data, equation, context)
    seconds = time.perf_counter() - start
    expected = Projection if isinstance(method, Bound) else Model
    if not isinstance(model, expected):
        raise TypeError(f"fit returned a {type(model).__name__}, not a {expected.__name__}")
    Surrogate.of(METHODS.name_of(type(method)), model, data).save(path)
    return Fit(
        path,
        seconds,
        peak_memory(),
        describe_machine(current_device()),
        _curve(losses | dict(fresh)),
    )


def _resume(checkpoints: Path) -> tuple[float, dict[int, float]]:
    """The seconds and losses so far: a resumed fit is charged for the work up to its checkpoint."""
    checkpoints.mkdir(exist_ok=True)
    journal, seconds, losses = checkpoints / "journal", 0.0, {}
    for file in checkpoints.iterdir():
        try:
            if file.suffix == ".partial":
                file.unlink()
            elif file.suffix in (".npz", ".pt"):
                _check_archive(file)
        except ValueError as error:
            log.warning(
                "training from the start, since the checkpoint %s is damaged (%s)", file, error
            )
            file.unlink()
    if set(checkpoints.iterdir()) <= {journal}:
        journal.unlink(missing_ok=True)
    elif journal.exists():
        log.info("resuming from the checkpoint in %s", checkpoints)
        saved = max(file.stat().st_mtime for file in checkpoints.iterdir() if file != journal)
        for line in journal.read_bytes().splitlines():
            with suppress(ValueError, TypeError):  # a line that was cut short
                clock, spent, pairs = json.loads(line)
                seconds = (
                    spent if clock < saved + 0.05 else seconds
                )  # files are stamped by a coarser clock
                losses.update(pairs)
    return seconds, losses


def _curve(losses: dict[int, float]) -> list[list[float]]:
    pairs = np.array(sorted(pair for pair in losses.items() if np.isfinite(pair[1])))
    blocks = np.array_split(pairs, min(CURVE_POINTS, len(pairs))) if len(pairs) else []
    return [[int(block[-1, 0]), float(f"{block[:, 1].mean():.3g}")] for block in blocks]
