"""`rombench import` and `rombench inspect` as functions."""

import shlex
import shutil
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import numpy as np

from problems.dataset import check_equation
from problems.errors import InputError
from problems.readers import names
from problems.readers.files import combine, list_files, read_sources
from problems.readers.inference import space
from problems.readers.inference.runs import Runs, describe_times
from problems.readers.options import ImportOptions
from problems.readers.source import Source, recall
from problems.registry import get_equation
from problems.store import check_names, format_bytes, write_dataset
from problems.trajectories import Trajectories

Paths = Path | str | Iterable[Path | str]
Progress = Callable[[int, int], None]  # called with the runs done and the runs in all


@dataclass(frozen=True)
class Inspection:
    """What some files hold, and either the dataset and command that they lead to or the obstacle."""

    contents: str
    summary: str | None = None
    command: str | None = None
    obstacle: str | None = None


def import_files(
    paths: Paths,
    output: Path | str,
    options: ImportOptions | None = None,
    *,
    force: bool = False,
    progress: Progress | None = None,
) -> str:
    """Write the runs in these files or folders as one dataset, and return a description of it."""
    paths, output, options = _listed(paths), Path(output), options or ImportOptions()
    if output.is_dir():
        raise InputError(
            f"{output} is a folder; name the file to write, such as {output / 'dataset.nc'}"
        )
    if output.resolve() in [Path(path).resolve() for path in (*paths, options.table) if path]:
        raise InputError(f"{output} is one of the input files; write to another name")
    if output.exists() and not force:
        raise InputError(f"{output} exists; write to another name, or replace it with --force")
    try:
        files = list_files(paths, exclude=[options.table, output])
        stream = _Stream(read_sources(files, options), options, progress)
        folder = next(parent for parent in output.absolute().parents if parent.exists())
        if stream.runs.nbytes > (free := shutil.disk_usage(folder).free):
            raise InputError(
                f"{output}: needs {format_bytes(stream.runs.nbytes)}, but {format_bytes(free)} are free"
            )
        write_dataset(output, stream, stream.equation.name if stream.equation else None)
    except OSError as error:
        raise InputError(f"{output}: cannot be written ({error})") from error
    finally:
        recall.cache_clear()
    return stream.summary()


def inspect_files(
    paths: Paths, options: ImportOptions | None = None, *, progress: Progress | None = None
) -> Inspection:
    """Do all that an import does, but write nothing."""
    paths, options = _listed(paths), options or ImportOptions()
    try:
        sources = read_sources(list_files(paths, exclude=[options.table]), options)
        contents = _contents(sources)
        try:
            stream = _Stream(sources, options, progress)
            for run in stream:
                del run
        except InputError as error:
            return Inspection(contents, obstacle=str(error))
    finally:
        recall.cache_clear()
    outputs = (f"dataset-{number}.nc" if number > 1 else "dataset.nc" for number in count(1))
    output = next(name for name in outputs if not Path(name).exists())
    files = [f"./{path}" if str(path).startswith("-") else str(path) for path in paths]
    return Inspection(
        contents,
        stream.summary(),
        shlex.join(["rombench", "import", *files, *options.arguments(), "-o", output]),
    )


class _Stream:
    """The runs on their way out: checked against the equation, counted and summarised."""

    def __init__(
        self, sources: list[Source], options: ImportOptions, progress: Progress | None
    ) -> None:
        self.equation = get_equation(options.equation) if options.equation else None
        self.runs = Runs(combine(sources, options), options)
        self._progress = progress
        self._low, self._high = np.full((2, len(self.runs.field_names)), [[np.inf], [-np.inf]])
        self._space = ""

    def __iter__(self) -> Iterator[Trajectories]:
        done = 0
        for run in self.runs:
            if not done:
                check_names(run, "; --field-names renames fields, and --pattern parameters")
                if self.equation:
                    check_equation(self.equation, run)
                self._space = space.describe(run.domain)
            for index in range(len(run.field_names)):
                self._low[index] = min(self._low[index], run.values[..., index].min())
                self._high[index] = max(self._high[index], run.values[..., index].max())
            yield run
            del run  # so that only one run is in memory at a time
            done += 1  # noqa: SIM113 (enumerate would hold on to the run)
            if self._progress:
                self._progress(done, len(self.runs.parameters))

    def summary(self) -> str:
        runs = self.runs
        rows = [
            ("read", "; ".join(map(str, runs.first.layout.fields))),
            ("runs", f"{len(runs.parameters)} ({format_bytes(runs.nbytes)} of {runs.dtype})"),
            *(
                (
                    "parameter",
                    f"{name} = {names.listing(f'{value:.12g}' for value in np.unique(column))}",
                )
                for name, column in zip(runs.parameter_names, runs.parameters.T, strict=True)
            ),
            ("times", describe_times(runs.times)),
            ("space", self._space),
            *(
                ("field", f"{name} from {low:.6g} to {high:.6g}")
                for name, low, high in zip(runs.field_names, self._low, self._high, strict=True)
            ),
            *([("equation", self.equation.name)] if self.equation else []),
            *(("note", note) for note in runs.notes[:12]),
        ]
        return "\n".join(f"  {label:<10} {text}" for label, text in rows)


def _listed(paths: Paths) -> list[Path | str]:
    return [paths] if isinstance(paths, Path | str) else list(paths)


def _contents(sources: list[Source]) -> str:
    """Each kind of source once, with its arrays and numbers."""
    kinds: dict[tuple, list[Source]] = {}
    for source in sources:
        key = tuple((name, array.shape) for name, array in source.arrays.items())
        kinds.setdefault(key[0][1:] if source.is_bare and len(sources) > 12 else key, []).append(
            source
        )
    lines = []
    for first, *others in list(kinds.values())[:20]:
        lines.append(f"{first}" + (f" and {len(others)} more like it" if others else ""))
        arrays = [
            (name, array)
            for name, array in first.arrays.items()
            if names.clean(name) not in first.scalars
        ]
        for name, array in arrays[:40]:
            dims = f" ({', '.join(dim or '?' for dim in array.dims)})" if any(array.dims) else ""
            lines.append(f"  {name}: {' x '.join(map(str, array.shape))}{dims}, {array.dtype.name}")
        lines += [f"  and {len(arrays) - 40} more arrays"] if len(arrays) > 40 else []
        numbers = [f"{name} = {value:.12g}" for name, value in first.scalars.items()]
        lines += [f"  {names.listing(numbers)}"] if numbers else []
    return "\n".join(
        lines + ([f"and {len(kinds) - 20} more kinds of file"] if len(kinds) > 20 else [])
    )
