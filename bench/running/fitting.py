"""Fitting through the cache. A prerequisite is fitted once, and charged to all that use it."""

import dataclasses
import json
import logging
import shutil
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from filelock import FileLock

from bench.execution.failures import as_failure
from bench.execution.worker import Session
from bench.measuring.held import hold, take_model
from bench.measuring.memory import peak_memory
from bench.measuring.provenance import describe_machine, package_versions
from bench.measuring.timing import Progress
from bench.running.journal import Journal, check_archive
from bench.running.memory_check import data_for, is_built_in
from methods.contract import Bound, Context, Method, Model, Projection
from methods.registry import METHODS
from methods.surrogate import Surrogate
from problems.device import Device, current_device
from problems.plugins import address
from problems.storage.cache import atomic_write, cache_root, make_key, source_digest
from problems.storage.dependencies import Origin, Reads, noting_reads, plugins_of, reads_of
from problems.storage.guard import guarding
from problems.system import DiscreteSystem
from problems.trajectories import Trajectories

if TYPE_CHECKING:
    from problems.equation import Equation

log = logging.getLogger("rombench")


@dataclass(frozen=True)
class Fit:
    path: Path  # of the saved Surrogate
    seconds: float
    peak_memory: int | None
    machine: str | None = None  # where those were measured
    losses: list[list[float]] = field(default_factory=list)
    unsaved: str | None = None  # why the model has no file, and is held by the session's process
    reads: Reads = field(default_factory=dict)  # the files that plug-ins read for it


def fit(
    method: Method,
    data: Trajectories,
    equation: "Equation | None",
    seed: int,
    session: Session,
    progress: Progress,
    prefix: str = "",
    refit: str | None = None,
) -> Fit:
    """With a `prefix`, the model has a file of its own, which the caller may `discard`.

    With `refit`, it is taken from the cache only if it was made under that same name.
    """
    with as_failure():
        earlier = method.prerequisite()
        key = fit_key(method, data, equation, seed, session.worker.device)
    before = None
    if earlier:
        hidden = isinstance(equation, DiscreteSystem) and not earlier.uses_system
        shown = None if hidden else equation
        before = fit(earlier, data, shown, seed, session, progress, refit=refit)
    path = fit_path(f"{prefix}{METHODS.name_of(type(method))}-{key}.npz")
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        origin = Origin(path, refit)
        if (reads := origin.reads()) is None:
            path.with_suffix(".json").unlink(missing_ok=True)
            shutil.rmtree(path.with_suffix(".checkpoints"), ignore_errors=True)
            origin.clear()
        result = _cached(path, reads or {})
        if result is None:
            origin.add(before.reads if before else {})
            given = before.path if before else None
            work = partial(_fit_and_save, method, data, equation, seed, given, origin)
            result = session.call(work, progress)
            result = result if session.worker.isolate else replace(result, peak_memory=None)
            # This process made the method, so it may have read more than the worker's.
            reads = reads_of(_plugins(method, equation)) | (before.reads if before else {})
            result = replace(result, reads=reads | result.reads)
            origin.add(result.reads)
            if not result.unsaved:  # whose checkpoints shorten the next fit
                with atomic_write(path.with_suffix(".json")) as temporary:
                    temporary.write_text(json.dumps(dataclasses.astuple(result)[1:-2]))
                shutil.rmtree(path.with_suffix(".checkpoints"), ignore_errors=True)
    with guarding() as guard:
        guard.reads(list(result.reads))
    if before is None:
        return result
    peak = max(filter(None, [result.peak_memory, before.peak_memory]), default=None)
    seconds, losses = result.seconds + before.seconds, result.losses or before.losses
    return replace(result, seconds=seconds, peak_memory=peak, machine=before.machine, losses=losses)


def discard(path: Path) -> None:
    for suffix in (".json", ".npz", ".reads", ".lock"):
        path.with_suffix(suffix).unlink(missing_ok=True)


def fit_path(name: str) -> Path:
    return cache_root() / "models" / name


def code_digest(method: Method) -> str:
    """It changes with the source of the method, or of one that it builds on."""
    earlier = method.prerequisite()
    return make_key(source_digest(type(method)), code_digest(earlier) if earlier else None)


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


def _equation_key(equation: "Equation | DiscreteSystem") -> list[str]:
    """Its name, and the source of the problem or the function that defines it."""
    if isinstance(equation, DiscreteSystem):
        return [address(equation.owner), source_digest(equation.owner)]
    owner: Any = getattr(equation.rhs, "__self__", None)
    return [equation.name, source_digest(equation.rhs if owner is None else type(owner))]


def _plugins(method: Method, equation: "Equation | DiscreteSystem | None") -> list[str]:
    """Those that define the method and the equation."""
    if isinstance(equation, DiscreteSystem):
        return plugins_of(method, equation.owner)
    return plugins_of(method, equation and getattr(equation.rhs, "__self__", equation.rhs))


def _cached(path: Path, reads: Reads) -> Fit | None:
    if not path.with_suffix(".json").exists():
        return None
    try:
        check_archive(path)
        seconds, *rest = json.loads(path.with_suffix(".json").read_text())
        return replace(Fit(path, float(seconds), *rest), reads=reads)
    except (OSError, ValueError, TypeError) as error:
        log.warning("fitting again, since the cache entry %s is damaged (%s)", path, error)
        return None


def _fit_and_save(
    method: Method,
    data: Trajectories,
    equation: "Equation | None",
    seed: int,
    prerequisite: Path | None,
    origin: Origin,
    progress: Progress,
) -> Fit:
    path, noted = origin.entry, Reads()
    data, checkpoints = data_for(method, data), path.with_suffix(".checkpoints")
    journal = Journal(checkpoints)

    def report(done: int, total: int) -> None:
        journal.write()
        if (so_far := reads()) != noted:  # for the sake of the checkpoints
            origin.add(so_far)
            noted.clear()
            noted.update(so_far)
        progress(done, total)

    given = take_model(prerequisite) if prerequisite else None
    with noting_reads(_plugins(method, equation), dataclasses.asdict(method).values()) as reads:
        context = Context(seed, report, checkpoints, given, journal.note_loss)
        model = method.fit(data, equation, context)
        seconds = journal.seconds
    expected = Projection if isinstance(method, Bound) else Model
    if not isinstance(model, expected):
        raise TypeError(f"fit returned a {type(model).__name__}, not a {expected.__name__}")
    surrogate = Surrogate.of(METHODS.name_of(type(method)), model, data)
    unsaved = None
    try:
        if "<locals>" in type(model).__qualname__:
            raise TypeError("its class is defined inside a function")
        surrogate.save(path)
    except Exception as error:  # what a foreign object raises when it is taken for an array varies
        if is_built_in(method) or isinstance(error, OSError | MemoryError):
            raise
        path, unsaved = hold(model), str(error)
    machine = describe_machine(current_device())
    return Fit(path, seconds, peak_memory(), machine, journal.curve(), unsaved, reads())
