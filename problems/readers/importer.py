"""`rombench import` and `rombench inspect` as functions."""

import shlex
import shutil
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from problems.dataset import check_equation, runs_to_check
from problems.errors import InputError
from problems.memory import format_bytes
from problems.readers.files import list_files, read_sources, unread_files
from problems.readers.formats.mesh import NoDataError
from problems.readers.inference.companions import combine
from problems.readers.inference.run_table import RunTable
from problems.readers.inference.runs import Runs, find_runs
from problems.readers.inference.screening import screen
from problems.readers.inference.starts import GUESS, Starts, may_differ_in_start
from problems.readers.inference.values import read_runs
from problems.readers.options import ImportOptions
from problems.readers.source import Source, forget, left_out
from problems.readers.summary import Digest, describe_dataset, describe_sources
from problems.readers.tables import find_designs, read_run_table
from problems.registry import get_equation
from problems.storage.cache_entries import is_dataset
from problems.storage.guard import NETCDF, guarding, writes
from problems.store import check_names, write_dataset
from problems.trajectories import Trajectories

if TYPE_CHECKING:
    from problems.equation import Equation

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
    """

    contents: str
    summary: str | None = None
    command: str | None = None
    obstacle: str | None = None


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
        what was assumed or left out.

    Raises:
        InputError: If the files are damaged, ambiguous or at odds with each other, or if `output`
            cannot be written. The message names the cause, and any option that settles it.
    """
    paths, output, options = _listed(paths), Path(output), options or ImportOptions()
    try:
        return _convert(_read(paths, options, output), options, output, progress)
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
    try:
        found = _read(paths, options, None)
        contents = describe_sources(found.sources)
        try:
            summary = _convert(found, options, None, progress)
        except InputError as error:
            return Inspection(contents, obstacle=str(error))
    finally:
        forget()
    return Inspection(contents, summary, _command(paths, options))


def _read(paths: list[Path | str], options: ImportOptions, output: Path | None) -> _Input:
    """What the files hold. A design table among them counts as --table does."""
    files = list_files(paths, exclude=[options.table])
    if output and _is_earlier_import(output, files):
        files = list_files(paths, exclude=[options.table, output])
    _keep_apart(output, [*files, options.table])
    designs = find_designs(files, options)
    tables = [design.path for design in designs]
    if len(designs) > 1 and not options.table:
        raise InputError(f"{' and '.join(map(str, tables))} list runs; choose one with --table")
    sources = read_sources([file for file in files if file not in tables], options)
    if not sources:
        raise InputError(f"{files[0]}: {NoDataError()}")
    pointed_to = {file for source in sources for file in source.uses}
    _keep_apart(output, [*pointed_to])
    notes = unread_files(paths, [*files, *pointed_to, options.table, output])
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
    found: _Input, options: ImportOptions, output: Path | None, progress: Progress | None
) -> str:
    """Find the runs, read and check each, write them if there is an output, and describe them."""
    equation = get_equation(options.equation) if options.equation else None
    runs = _find_runs(found, options)
    try:
        return _write(runs, options, equation, output, progress, Starts())
    except InputError as error:
        is_unexplained = len(runs.each) == 1 and not (runs.signals or runs.steady or options.steady)
        if not (is_unexplained and may_differ_in_start(runs.each[0].pieces)):
            raise
        starts = Starts(conflict=str(error))
    # What was taken for one run at odds with itself may be a sweep over initial states.
    runs = _find_runs(found, replace(options, initial_states=True))
    runs = replace(runs, notes=(GUESS, *runs.notes))
    return _write(runs, options, equation, output, progress, starts)


def _find_runs(found: _Input, options: ImportOptions) -> Runs:
    table = read_run_table(options, [source.path for source in found.sources]) or found.design
    runs = screen(find_runs(combine(found.sources, options), options, table), options)
    return replace(runs, notes=(*found.notes, *runs.notes))


def _write(
    runs: Runs,
    options: ImportOptions,
    equation: "Equation | None",
    output: Path | None,
    progress: Progress | None,
    starts: Starts,
) -> str:
    equation_name = equation.name if equation else None
    digests: list[Digest] = []

    def checked_runs() -> Iterator[Trajectories]:
        for run, notes in read_runs(runs, options):
            if runs.free_starts:
                starts.add(run, str(runs.each[len(digests)].pieces[0]))
            if not digests:
                check_names(run, _HOW_TO_RENAME)
            if equation and len(digests) in runs_to_check(len(runs.each)):
                check_equation(equation, run, [0])
            digests.append(Digest.of(run, notes))
            yield run
            del run  # so that only one run is in memory at a time
            if progress:
                progress(len(digests), len(runs.each))
        starts.confirm()

    if output is None:
        for data in checked_runs():
            del data
    else:
        _check_disk(output, runs)
        write_dataset(output, checked_runs(), equation_name)
    return describe_dataset(runs, digests, equation_name)


def _listed(paths: Paths) -> list[Path | str]:
    return [paths] if isinstance(paths, Path | str) else list(paths)


def _check_disk(output: Path, runs: Runs) -> None:
    folder = next(parent for parent in output.absolute().parents if parent.exists())
    free = shutil.disk_usage(folder).free
    if runs.nbytes > free:
        raise InputError(
            f"{output}: needs {format_bytes(runs.nbytes)}, but {format_bytes(free)} are free"
        )


def _command(paths: list[Path | str], options: ImportOptions) -> str:
    """The command that imports these files, under a name that no file has yet."""
    outputs = (f"dataset-{number}.nc" if number > 1 else "dataset.nc" for number in count(1))
    output = next(name for name in outputs if not Path(name).exists())
    files = [f"./{path}" if str(path).startswith("-") else str(path) for path in paths]
    return shlex.join(["rombench", "import", *files, *options.arguments(), "-o", output])
