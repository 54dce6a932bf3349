"""`rombench import` and `rombench inspect` as functions."""

import hashlib
import shlex
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

from problems.dataset import check_equation, runs_to_check
from problems.errors import InputError
from problems.memory import format_bytes
from problems.readers.files import list_files, read_sources, unread_files
from problems.readers.formats.mesh import NoDataError
from problems.readers.inference.companions import combine
from problems.readers.inference.regions import with_regions
from problems.readers.inference.run_table import RunTable
from problems.readers.inference.runs import Runs, find_runs
from problems.readers.inference.screening import screen
from problems.readers.inference.series import with_series
from problems.readers.inference.signals import with_inputs
from problems.readers.inference.starts import with_starts
from problems.readers.inference.values import read_runs
from problems.readers.options import ImportOptions
from problems.readers.readings import AmbiguityError, Reading, readings_of, try_readings
from problems.readers.source import Source, forget, left_out
from problems.readers.summary import Digest, describe_dataset, describe_sources
from problems.readers.tables import find_designs, read_run_table
from problems.registry import get_equation
from problems.storage.cache_entries import is_dataset
from problems.storage.guard import NETCDF, guarding, writes
from problems.store import check_names, write_dataset
from problems.trajectories import Trajectories

Paths = Path | str | Iterable[Path | str]
Progress = Callable[[int, int], None]  # called with the runs done and the runs in all

_HOW_TO_RENAME = "; --field-names renames fields, and --pattern parameters"


@dataclass(frozen=True)
class Inspection:
    """What some files hold, and either the dataset that they make or the obstacle to it.

    Attributes:
        contents: Each kind of file once, with the shapes of its arrays and its single numbers.
        summary: The dataset that an import would write, as `import_files` describes it. None if
            there is an obstacle.
        command: The `rombench import` command that writes this dataset, under a name that no file
            has yet. None if there is an obstacle.
        obstacle: The message with which an import would stop, or None if it would succeed.
        readings: If the files are ambiguous, each way to read them, with its command.
    """

    contents: str
    summary: str | None = None
    command: str | None = None
    obstacle: str | None = None
    readings: tuple[Reading, ...] = ()


@dataclass(frozen=True)
class _Request:
    paths: list[Path | str]
    output: Path
    force: bool
    writes: bool

    def command(self, options: ImportOptions) -> str:
        files = [f"./{path}" if str(path).startswith("-") else str(path) for path in self.paths]
        output = ["-o", str(self.output), *["--force"] * self.force]
        return shlex.join(["rombench", "import", *files, *options.arguments(), *output])


@dataclass(frozen=True)
class _Input:
    sources: list[Source]
    design: RunTable | None
    notes: tuple[str, ...]


@writes(NETCDF, renews=False)
def import_files(
    paths: Paths,
    output: Path | str,
    options: ImportOptions | None = None,
    *,
    force: bool = False,
    progress: Progress | None = None,
) -> str:
    """Write the runs in some files as one dataset, holding one run in memory at a time.

    Args:
        paths: A file or folder, or several. A folder stands for every file of a known format in
            and below it.
        output: The NetCDF file to write. It appears only if the whole import succeeds.
        options: What the files do not say themselves, such as the periodic axes.
        force: Whether to replace `output` if it exists. A file to import is never replaced.
        progress: Called after each run, with the number of runs done and the number in all.

    Returns:
        A description of the dataset: its runs, parameters, times, points and fields, and notes on
        what was left out.

    Raises:
        AmbiguityError: If the files can be read in several ways. It holds each reading.
        InputError: If the files are damaged or at odds with each other, or if `output` cannot be
            written. The message names the cause.
    """
    paths, output, options = _listed(paths), Path(output), options or ImportOptions()
    try:
        return _import(_Request(paths, output, force, True), options, progress)
    except OSError as error:
        raise InputError(f"{output}: cannot be written ({error})") from error
    finally:
        forget()


def inspect_files(
    paths: Paths, options: ImportOptions | None = None, *, progress: Progress | None = None
) -> Inspection:
    """Do all that an import does, but write nothing.

    Args:
        paths: A file or folder, or several, as for `import_files`.
        options: What the files do not say themselves, such as the periodic axes.
        progress: Called after each run, with the number of runs done and the number in all.

    Returns:
        What the files hold, and either the dataset that they make or the obstacle to it.

    Raises:
        InputError: If a file is missing, or its arrays cannot even be listed. Any later complaint
            is returned as the obstacle.
    """
    paths, options = _listed(paths), options or ImportOptions()
    request = _Request(paths, _free_name(), force=False, writes=False)
    found, contents = None, ""
    try:
        found = _read(request, options)
        contents = describe_sources(found.sources)
    except InputError as error:
        if not readings_of(error):
            raise
    try:
        summary = _import(request, options, progress, found)
    except InputError as error:
        return Inspection(contents, obstacle=str(error), readings=readings_of(error))
    finally:
        forget()
    return Inspection(contents, summary, request.command(options))


def _import(
    request: _Request,
    options: ImportOptions,
    progress: Progress | None,
    found: _Input | None = None,
) -> str:
    """Import the files if they have one reading. Else stop, with every command that works."""

    def attempt(given: Mapping[str, Any]) -> str:
        own, digest = ImportOptions(**given), hashlib.sha256()
        for run, _ in _checked(_find_runs(_read(request, own), own), own):
            digest.update(run.digest.encode())
            del run
        return digest.hexdigest()

    try:
        found = found or _read(request, options)
        return _convert(request, found, options, progress)
    except InputError as error:
        if not (offered := readings_of(error) or _without_datasets(found, options)):
            raise
        cause = str(error)
    working, faults = try_readings(options.given(), offered, attempt)
    settings = [ImportOptions(**reading.options) for reading in working]
    if len(offered) > len(working) == 1 and not faults:  # all give the same dataset
        return _convert(request, _read(request, settings[0]), settings[0], progress)
    if not working:
        raise InputError("\n".join([cause, *faults[:1]]))
    pairs = zip(working, settings, strict=True)
    readings = [Reading(own.meaning, each.given(), request.command(each)) for own, each in pairs]
    raise AmbiguityError(cause, readings)


def _without_datasets(found: _Input | None, options: ImportOptions) -> tuple[Reading, ...]:
    """The reading that leaves out the outputs of earlier imports, if some lie among the files."""
    paths = {source.path for source in found.sources} if found else set()
    datasets = sorted(str(path) for path in paths if path.suffix == ".nc" and is_dataset(path))
    reading = Reading("earlier imports do not count", {"exclude": [*options.exclude, *datasets]})
    return (reading,) if 0 < len(datasets) < len(paths) else ()


def _read(request: _Request, options: ImportOptions) -> _Input:
    """What the files hold. A design table among them counts as --table does."""
    paths, output = request.paths, request.output if request.writes else None
    unwanted = [options.table, *(list_files(options.exclude) if options.exclude else [])]
    files = list_files(paths, exclude=unwanted)
    if output and _is_earlier_import(output, files):
        files = list_files(paths, exclude=[*unwanted, output])
    _keep_apart(output, [*files, *unwanted])
    designs = find_designs(files, options)
    tables = [design.path for design in designs]
    if len(designs) > 1 and not options.table:
        readings = [Reading(f"it is {table}", {"table": table}) for table in tables]
        raise AmbiguityError(f"any of {', '.join(map(str, tables))} may list the runs", readings)
    sources = read_sources([file for file in files if file not in tables], options)
    if not sources:
        raise InputError(f"{files[0]}: {NoDataError()}")
    pointed_to = {file for source in sources for file in source.uses}
    _keep_apart(output, [*pointed_to])
    notes = unread_files(paths, [*files, *pointed_to, *unwanted, output])
    notes += left_out(map(str, options.exclude), "--exclude names it")
    if options.table:
        notes += left_out(map(str, tables), "--table names another table")
    return _Input(sources, next(iter(designs), None), notes)


def _is_earlier_import(output: Path, files: list[Path]) -> bool:
    """Whether the output lies among the files as the only dataset. One of many is a source."""
    if not is_dataset(output):
        return False
    return not any(is_dataset(file) for file in files if not file.samefile(output))


def _keep_apart(output: Path | None, sources: list[Path | str | None]) -> None:
    """Refuse an output that is a source, before the work and whoever opens that."""
    if output:
        with guarding(inputs={"source": sources}) as guard:
            guard.check(output)


def _convert(
    request: _Request, found: _Input, options: ImportOptions, progress: Progress | None
) -> str:
    output = request.output if request.writes else None
    return convert_runs(_find_runs(found, options), options, output, progress)


def convert_runs(
    runs: Runs,
    options: ImportOptions,
    output: Path | None,
    progress: Progress | None = None,
    generation_seconds: float | None = None,
) -> str:
    """Read and check each run, write them if there is an output, and describe them."""
    equation = get_equation(options.equation).name if options.equation else None
    digests = list[Digest]()

    def counted() -> Iterator[Trajectories]:
        for run, notes in _checked(runs, options):
            digests.append(Digest.of(run, notes))
            yield run
            del run  # so that only one run is in memory at a time
            if progress:
                progress(len(digests), len(runs.each))

    if output:
        _check_disk(output, runs)
        write_dataset(output, counted(), equation, generation_seconds, runs.parts)
    else:
        for run in counted():
            del run
    return describe_dataset(runs, digests, equation)


def _find_runs(found: _Input, options: ImportOptions) -> Runs:
    table = read_run_table(options, [source.path for source in found.sources]) or found.design
    options = replace(options, inputs=options.inputs or found.sources[0].inputs)
    runs = completed(find_runs(combine(found.sources, options), options, table), options)
    return replace(runs, notes=(*found.notes, *runs.notes))


def completed(runs: Runs, options: ImportOptions) -> Runs:
    """Screen the runs' fields, and give them their regions, series and inputs."""
    runs = with_series(with_regions(screen(runs, options)), options)
    return with_starts(with_inputs(runs, options))


def _checked(runs: Runs, options: ImportOptions) -> Iterator[tuple[Trajectories, tuple[str, ...]]]:
    """Each run with its notes, once its names and its equation are checked."""
    equation = get_equation(options.equation) if options.equation else None
    done = 0
    for run, notes in read_runs(runs, options):
        check_names(run, _HOW_TO_RENAME)
        if equation and done in runs_to_check(len(runs.each)):
            check_equation(equation, run, [0])
        done += 1  # noqa: SIM113  # since `enumerate` would hold on to the run
        yield run, notes
        del run


def _listed(paths: Paths) -> list[Path | str]:
    return [paths] if isinstance(paths, Path | str) else list(paths)


def _check_disk(output: Path, runs: Runs) -> None:
    folder = next(parent for parent in output.absolute().parents if parent.exists())
    free = shutil.disk_usage(folder).free
    if runs.nbytes > free:
        raise InputError(
            f"{output}: needs {format_bytes(runs.nbytes)}, but {format_bytes(free)} are free"
        )


def _free_name() -> Path:
    """A name for a dataset that no file has yet."""
    names = (f"dataset-{number}.nc" if number > 1 else "dataset.nc" for number in count(1))
    return next(path for path in map(Path, names) if not path.exists())
