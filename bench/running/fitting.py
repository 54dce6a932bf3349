"""Fitting through the cache. A prerequisite is fitted once, and charged to all that use it."""

import dataclasses
import json
import logging
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from filelock import FileLock

from bench.execution.failures import Declined, as_failure
from bench.execution.worker import Session
from bench.measuring.held import hold, take_model
from bench.measuring.memory import peak_memory
from bench.measuring.provenance import describe_machine, package_versions
from bench.measuring.timing import Progress
from bench.planning.specs import with_options
from bench.running.journal import Journal, check_archive
from bench.running.memory_check import data_for, is_built_in, reason_to_decline
from methods.contract import Bound, Context, Method, Model, Physics, Projection
from methods.meter import Meter
from methods.registry import METHODS, WRAPPERS
from methods.surrogate import Surrogate
from methods.wrappers.wrapper import innermost
from problems.device import Device, current_device
from problems.plugins import address
from problems.problem import Output
from problems.split import Split
from problems.storage.cache import atomic_write, cache_root, make_key, source_digest, write_file
from problems.storage.dependencies import Origin, Reads, noting_reads, plugins_of, reads_of
from problems.storage.guard import guarding
from problems.system import DiscreteSystem
from problems.trajectories import Trajectories

log = logging.getLogger("rombench")


@dataclass(frozen=True, eq=False)
class FitRequest:
    """All that a fit depends on."""

    method: Method
    data: Trajectories
    equation: Physics
    seed: int
    refit: str | None = None  # if given, only a fit that was made under this name is reused
    metered: bool = False  # whether a network's `seconds` are processor seconds
    outputs: Sequence[Output] = ()
    outputs_key: str = ""

    @property
    def used_outputs(self) -> Sequence[Output]:
        """The outputs that the method may see: none, unless they are part of the key."""
        return self.outputs if self.method.uses_outputs else ()

    def prerequisite(self) -> Self | None:
        """Return the request for the fit that this one builds on, if there is one."""
        if not (earlier := self.method.prerequisite()):
            return None
        hidden = isinstance(self.equation, DiscreteSystem) and not earlier.uses_system
        return replace(self, method=earlier, equation=None if hidden else self.equation)

    def key(self, device: Device) -> str:
        """Return the cache key. It names no machine, so that a cluster's nodes share their fits."""
        cls, earlier, author = type(self.method), self.prerequisite(), self._author_of_equation()
        return make_key(
            [address(cls), dataclasses.asdict(self.method), source_digest(cls)],
            author and [getattr(self.equation, "name", None) or address(author)],
            author and source_digest(author),
            [self.data.digest, self.seed, device.kind, package_versions()],
            earlier and earlier.key(device),
            *["metered"] * self.metered,
            self.outputs_key if self.used_outputs else None,
        )

    def plugins(self) -> list[str]:
        """Return the plug-ins that define the method and the equation."""
        return plugins_of(innermost(self.method), self._author_of_equation())

    def _author_of_equation(self) -> Any:
        """Return the problem's class, or the function, whose source defines the equation."""
        if self.equation is None or isinstance(self.equation, DiscreteSystem):
            return self.equation and self.equation.owner
        owner = getattr(self.equation.rhs, "__self__", None)
        return self.equation.rhs if owner is None else type(owner)


@dataclass(frozen=True)
class Fit:
    """A fitted model's file, and what the fit cost."""

    path: Path  # of the saved Surrogate
    seconds: float
    peak_memory: int | None
    machine: str | None = None  # where those were measured
    losses: list[list[float]] = field(default_factory=list)
    seeded: bool = True  # whether it asked for its seed
    steps: dict[str, int] = field(default_factory=dict)  # that its `seconds` allowed, if metered
    processor_s: float = 0.0  # `seconds` on the clock of budgets
    unsaved: str | None = None  # why the model has no file, and is held by the session's process
    reads: Reads = field(default_factory=dict)  # the files that plug-ins read for it


class _WatchedContext(Context):
    """Notes whether a fit asks for its seed. If it does not, one seed is evidence enough."""

    seeded = False

    def __getattribute__(self, name: str) -> Any:
        if name == "seed":
            vars(self)["seeded"] = True
        return super().__getattribute__(name)


def consult(request: FitRequest, split: Split, session: Session) -> str | None:
    """Ask the method whether it takes the data, and return its remark.

    Raises:
        Declined: If it does not, or if memory is too short to fit it or to score it on the split.
    """
    data = request.data
    frame_bytes = data.values.nbytes // (len(data.parameters) * len(data.times))
    answer_bytes = (len(split.test_frames) + 1) * frame_bytes
    reason, remark = session.call(partial(_ask_method, request, answer_bytes))
    if reason:
        raise Declined(reason)
    return remark or None


def fit(request: FitRequest, session: Session, progress: Progress, prefix: str = "") -> Fit:
    """Take a fit from the cache, or make it in the session, after its prerequisite.

    With a `prefix`, the model has a file of its own, which the caller may `discard`.
    """
    with as_failure():
        earlier, path = request.prerequisite(), _path_of(request, session, prefix)
    before = fit(earlier, session, progress) if earlier else None
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        origin = Origin(path, request.refit)
        result = _cached_fit(origin) or _new_fit(request, before, origin, session, progress)
    with guarding() as guard:
        guard.reads(list(result.reads))
    if before is None:
        return result
    peak = max(filter(None, [result.peak_memory, before.peak_memory]), default=None)
    seconds, losses = result.seconds + before.seconds, result.losses or before.losses
    processor_s = result.processor_s + before.processor_s
    result = replace(result, seeded=result.seeded or before.seeded, processor_s=processor_s)
    return replace(result, seconds=seconds, peak_memory=peak, machine=before.machine, losses=losses)


def fit_for_seconds(
    request: FitRequest, seconds: float, session: Session, progress: Progress
) -> tuple[Fit, dict[str, Any]]:
    """Train a network for so much processor time. Return the fit, and the options that repeat it.

    The cache then holds it under those options too, as if they had been given. A command that
    resumes knows only the seconds, so their entry stays.
    """
    timed = replace(request, method=with_options(request.method, {"seconds": seconds}))
    depth = 0  # of the prerequisite that does the training
    while (earlier := timed.prerequisite()) and getattr(earlier.method, "seconds", None):
        timed, depth = earlier, depth + 1
    fitted = fit(replace(timed, metered=True), session, progress)
    options: dict[str, Any] = fitted.steps or {"seconds": seconds}
    trained = request = replace(request, method=with_options(request.method, options))
    for _ in range(depth):
        trained = trained.prerequisite() or trained
    if not fitted.unsaved:
        path = _path_of(trained, session)
        with FileLock(path.with_suffix(".lock")):
            for suffix in (".npz", ".reads", ".json"):
                if (source := fitted.path.with_suffix(suffix)).exists():
                    with atomic_write(path.with_suffix(suffix)) as draft:
                        shutil.copyfile(source, draft)
        fitted = fit(request, session, progress)
    return fitted, options


def _path_of(request: FitRequest, session: Session, prefix: str = "") -> Path:
    key = request.key(session.worker.device)
    return fit_path(f"{prefix}{METHODS.name_of(type(request.method))}-{key}.npz")


def discard(path: Path) -> None:
    """Delete a fit from the cache."""
    for suffix in (".json", ".npz", ".reads", ".lock"):
        path.with_suffix(suffix).unlink(missing_ok=True)


def fit_path(name: str) -> Path:
    return cache_root() / "models" / name


def code_digest(method: Method) -> str:
    """Return a hash of the method's source, and of the sources of those that it builds on."""
    earlier = method.prerequisite()
    return make_key(source_digest(type(method)), code_digest(earlier) if earlier else None)


def _name_of(method: Method) -> str:
    """Return a method's name; for a wrapper, with that of the method within."""
    name, inner = METHODS.name_of(type(method)), getattr(method, "of", None)
    return f"{name}:of={inner}" if inner and name in WRAPPERS else name


def _ask_method(request: FitRequest, answer_bytes: int, progress: Progress) -> tuple[str, str]:
    reason = reason_to_decline(request.method, request.data, request.equation, answer_bytes)
    return str(reason or ""), str(request.method.remark() or "")


def _cached_fit(origin: Origin) -> Fit | None:
    """Return the cache's fit if it is whole and current. Remove one that is stale."""
    path, costs = origin.entry, origin.entry.with_suffix(".json")
    if (reads := origin.reads()) is None:
        costs.unlink(missing_ok=True)
        shutil.rmtree(path.with_suffix(".checkpoints"), ignore_errors=True)
        origin.clear()
    elif costs.exists():
        try:
            check_archive(path)
            seconds, *rest = json.loads(costs.read_text())
            return replace(Fit(path, float(seconds), *rest), reads=reads)
        except (OSError, ValueError, TypeError) as error:
            log.warning("fitting again, since the cache entry %s is damaged (%s)", path, error)
    return None


def _new_fit(
    request: FitRequest, before: Fit | None, origin: Origin, session: Session, progress: Progress
) -> Fit:
    """Fit in the session's process, and complete the cache entry with its costs and its reads."""
    inherited = before.reads if before else {}
    origin.add(inherited)
    new = session.call(partial(_fit_and_save, request, before, origin), progress)
    # This process made the method, so it may have read more than the worker's.
    reads = reads_of(request.plugins()) | inherited | new.reads
    origin.add(reads)
    peak = new.peak_memory if session.worker.isolate else None
    if not new.unsaved:  # or its checkpoints stay, to shorten the next fit
        costs = [new.seconds, peak, new.machine, new.losses, new.seeded, new.steps, new.processor_s]
        write_file(origin.entry.with_suffix(".json"), json.dumps(costs))
        shutil.rmtree(origin.entry.with_suffix(".checkpoints"), ignore_errors=True)
    return replace(new, peak_memory=peak, reads=reads)


def _fit_and_save(
    request: FitRequest, before: Fit | None, origin: Origin, progress: Progress
) -> Fit:
    method, path, noted = request.method, origin.entry, Reads()
    meter = Meter() if request.metered else None
    data, checkpoints = data_for(method, request.data), path.with_suffix(".checkpoints")
    journal = Journal(checkpoints)

    def report(done: int, total: int) -> None:
        nonlocal noted
        journal.write()
        if (so_far := reads()) != noted:  # so that a changed file outdates the checkpoints too
            origin.add(noted := so_far)
        progress(done, total)

    given = take_model(before.path) if before else None
    with noting_reads(request.plugins(), dataclasses.asdict(method).values()) as reads:
        context = _WatchedContext(
            request.seed, report, checkpoints, given, journal.note_loss, meter, request.used_outputs
        )
        model = method.fit(data, request.equation, context)
        seconds, processor_s = journal.seconds, journal.processor_s
    expected = Projection if isinstance(method, Bound) else Model
    if not isinstance(model, expected):
        raise TypeError(f"fit returned a {type(model).__name__}, not a {expected.__name__}")
    surrogate, unsaved = Surrogate.of(_name_of(method), model, data), None
    try:
        if "<locals>" in type(model).__qualname__:
            raise TypeError("its class is defined inside a function")
        surrogate.save(path)
    except Exception as error:  # what a foreign object raises when it is taken for an array varies
        if is_built_in(method) or isinstance(error, OSError | MemoryError):
            raise
        path, unsaved = hold(model), str(error)
    machine = describe_machine(current_device())
    costs = seconds, peak_memory(), machine
    return Fit(
        path,
        *costs,
        journal.curve(),
        context.seeded,
        meter.steps if meter else {},
        processor_s,
        unsaved,
        reads(),
    )
