"""Text tables, whose arrays appear only once inference has told what the columns mean."""

from functools import partial
from pathlib import Path

from problems.readers.formats.text import read_table
from problems.readers.inference.columns import SplitTable, split_table
from problems.readers.inference.run_table import RunTable, find_run_table
from problems.readers.options import ImportOptions
from problems.readers.source import Source, parsing, recall, recalled


def read(path: Path, options: ImportOptions) -> list[Source]:
    """A source for each run or frame in a table of snapshots."""
    load = partial(_load, path, options)
    table: SplitTable = recall(load)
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
            notes=table.notes,
            is_bare=block.dims == {path.stem: ()},
            parameters=tuple(name for name in block.settings if name != "time"),
        )
        sources.append(source)
    return sources


def read_run_table(options: ImportOptions) -> RunTable | None:
    """The table that --table names, if any."""
    if options.table is None:
        return None
    path = Path(options.table)
    with parsing(path):
        return find_run_table(path, read_table(path, options.decimal))


def _load(path: Path, options: ImportOptions) -> SplitTable:
    return split_table(read_table(path, options.decimal), path.stem, options)
