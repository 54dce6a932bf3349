"""Text tables, whose arrays appear only once inference has told what the columns mean."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from problems import names
from problems.errors import InputError
from problems.readers.formats.listing import Listing
from problems.readers.formats.text import read_table
from problems.readers.inference.columns import NoCoordinatesError, SplitTable, split_table
from problems.readers.inference.run_table import RunTable, find_run_table, is_design, is_key
from problems.readers.options import ImportOptions
from problems.readers.readings import AmbiguityError, Reading
from problems.readers.source import Source, parsing, recall, recalled

SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
_MAX_DESIGN_BYTES = 2**20


def read(path: Path, options: ImportOptions) -> list[Source]:
    """A source for each run or frame in a table of snapshots."""
    load = partial(_load, path, options)
    try:
        table: SplitTable = recall(load)
    except NoCoordinatesError as error:
        design = [Reading("it lists the runs", {"table": path})] * (not options.table)
        raise AmbiguityError(error.cause, [*design, *error.readings]) from error
    sources = []
    for index, block in enumerate(table.blocks):
        arrays = {
            name: recalled(path, load, index, name, dims=block.dims.get(name, ("point",)))
            for name in block.arrays
        }
        source = Source(
            path,
            arrays,
            scalars={**table.remarks, **block.settings},
            part=", ".join(f"{name}={value:g}" for name, value in block.settings.items()),
            notes=table.notes + block.notes,
            labels=block.labels,
            gaps=table.gaps,
            units=table.units,
            words=block.words,
            counts_iterations=block.counts_iterations,
            is_bare=block.dims == {path.stem: ()},
            parameters=tuple(name for name in block.settings if not names.is_index(name)),
        )
        sources.append(source)
    return sources


def signals_in(case: Path) -> list[Path]:
    """The small tables over time in an OpenFOAM case, and in its folder `constant`."""
    found = []
    for path in sorted([*case.glob("*.*"), *case.glob("constant/*.*")]):
        if path.suffix.lower() in SUFFIXES and path.stat().st_size < _MAX_DESIGN_BYTES:
            with suppress(InputError), parsing(path):
                blocks = _load(path, ImportOptions()).blocks
                found += [path] * all(own.dims.get("time") == ("time",) for own in blocks)
    return found


def read_run_table(options: ImportOptions, files: Sequence[Path] = ()) -> RunTable | None:
    """The table that --table names, if any."""
    if options.table is None:
        return None
    path = Path(options.table)
    with parsing(path):
        return _read_runs(path, options, files)


def find_designs(files: list[Path], options: ImportOptions) -> list[RunTable]:
    """The tables among some files that list the others. Only one whose name stands out can."""
    kinds = [re.sub(r"\d+", "", file.name) for file in files]
    counts, designs = Counter(kinds), []
    for path, kind in zip(files, kinds, strict=True):
        is_text = path.suffix.lower() in SUFFIXES and path.stat().st_size < _MAX_DESIGN_BYTES
        if is_text and counts[kind] == 1 < len(files):
            with suppress(InputError), parsing(path):  # its faults are named when it is read
                table = _read_runs(path, options, files)
                if is_design(table, [file for file in files if file != path]):
                    designs.append(table)
    return designs if len(designs) < len(files) else []


def _read_runs(path: Path, options: ImportOptions, files: Sequence[Path]) -> RunTable:
    labels = frozenset(name.lower() for file in files for name in (*file.parts, file.stem))
    return find_run_table(path, read_table(path, options.decimal, Listing(is_key, labels=labels)))


def _load(path: Path, options: ImportOptions) -> SplitTable:
    return split_table(read_table(path, options.decimal), path.stem, options)
