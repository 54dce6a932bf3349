"""The table of --table, which gives runs their parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from problems.errors import InputError
from problems.readers import names
from problems.readers.formats.text import TextTable
from problems.readers.inference.pieces import Piece


@dataclass(frozen=True)
class RunTable:
    """A row of parameters for each file or, if no column names files, for each run in order."""

    path: Path
    files: tuple[str, ...] | None
    rows: tuple[Mapping[str, float], ...]

    @property
    def run_count(self) -> int | None:
        """How many runs there must be, if the rows go by position."""
        return len(self.rows) if self.files is None else None

    def row(self, piece: Piece, position: int) -> Mapping[str, float]:
        if self.files is None:
            return self.rows[position]
        path, group = piece.layout.source.path.absolute(), piece.layout.source.group
        for place in (path, path.with_suffix(""), path.parent, path / group):
            found = [index for index, file in enumerate(self.files) if _ends_with(place, file)]
            if len(found) > 1:
                raise InputError(f"{self.path}: several rows are for {piece}; keep one")
            if found:
                return self.rows[found[0]]
        raise InputError(f"{self.path}: no row is for {piece}; add one, or leave that file out")


def find_run_table(path: Path, table: TextTable) -> RunTable:
    """What the columns of the table from this file mean."""
    if table.header is None:
        raise InputError("needs a header that names its columns, such as: file,mu")
    titles = [names.clean(title) for title in table.header]
    key = _key_column(table, titles)
    columns = {
        index: title
        for index, title in enumerate(titles)
        if index not in (key, *table.words) and _is_setting(title)
    }
    rows = tuple(
        {title: row[index] for index, title in columns.items()} for row in table.values.tolist()
    )
    return RunTable(path, None if key is None else _texts(table, key), rows)


def _key_column(table: TextTable, titles: list[str]) -> int | None:
    """The column that names files: by its title, else the first that holds words."""
    for index, title in enumerate(titles):
        if title.lower().startswith(("file", "path", "folder")):
            return index
    return next(iter(table.words), None)


def _is_setting(title: str) -> bool:
    return names.is_time(title) or not names.is_bookkeeping(title)


def _texts(table: TextTable, column: int) -> tuple[str, ...]:
    return tuple(table.words.get(column) or [f"{value:g}" for value in table.values[:, column]])


def _ends_with(path: Path, ending: str) -> bool:
    ending = ending.replace("\\", "/").lower().strip("/").removeprefix("./")
    return path.as_posix().lower().endswith(f"/{ending}")
