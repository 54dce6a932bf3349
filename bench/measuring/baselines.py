"""The published records, which ship with the package, and how they join a user's own."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bench.measuring.merging import merged
from bench.measuring.record_files import read_records, read_results
from bench.measuring.records import Details, Record, Results, Setting
from bench.planning.labels import label_order
from problems.errors import InputError
from problems.storage.cache import PROJECT

# A wheel has the first, which setup.py copies from the second. A checkout has only the second.
PLACES = (PROJECT / "bench" / "published_records", PROJECT / "results")
LIST = "baselines.txt"  # the folders that count, one a line

log = logging.getLogger("rombench")


def read_folders(
    folders: Sequence[Path | str], with_published: bool = False, brief: bool = False
) -> Results:
    """The records of some folders as one set.

    Args:
        folders: Those that runs or studies wrote.
        with_published: Add the published rows whose dataset and split agree with those of some row
            in the folders; or all of them, if there are no folders.
        brief: Keep only those `details` that tables need, which is twice as quick.

    Raises:
        InputError: If a folder holds no record that can be read, or there is nothing to read.
    """
    if not folders and not with_published:
        raise InputError("name a folder that `rombench run --out` wrote, or give --with-published")
    own = _together([read_results(folder, brief) for folder in folders])
    if not with_published:
        return own
    return beside_published(own, brief) if folders else _read_published(brief)


def beside_published(own: Results, brief: bool = False) -> Results:
    """Add the published rows whose dataset and split agree with those of some row."""
    return _together([own, _comparable(_read_published(brief), own)])


def _together(parts: Sequence[Results]) -> Results:
    records = [record for part in parts for record in part.records]
    return Results(records, [ladder for part in parts for ladder in part.ladders])


def _read_published(brief: bool) -> Results:
    """Read the published records, keeping for each row only those of its newest code."""
    root = next((place for place in PLACES if (place / LIST).is_file()), None)
    if root is None:
        raise InputError("this installation of rombench lacks the published records")
    names = (root / LIST).read_text().split()
    folders = [path.parent for name in names for path in sorted((root / name).rglob("records"))]
    found = _together([read_records(folder, brief=brief) for folder in folders])
    rows = [
        (shown.setting.key, label_order(shown.label), shown.row.preset)
        for shown in merged(found.records)
    ]
    pairs = list(zip(rows, found.records, strict=True))
    by_age = sorted(pairs, key=lambda pair: pair[1].created)
    newest = {row: record.code for row, record in by_age}
    return Results(
        [_as_published(record) for row, record in pairs if record.code == newest[row]],
        [replace(each, setting=_set_apart(each.setting)) for each in found.ladders],
    )


def _as_published(record: Record) -> Record:
    setting, details = _set_apart(record.setting), record.details | Details(published=True)
    row = replace(record.row, machine=setting.machine, model=None)
    return replace(record, row=row, setting=setting, details=details)


def _set_apart(setting: Setting) -> Setting:
    """Mark a published machine, so that it never passes for the user's of the same name."""
    return replace(setting, machine=f"{setting.machine} (published)")


def _comparable(published: Results, own: Results) -> Results:
    shown = merged([*own.records, *published.records])
    mine, theirs = shown[: len(own.records)], shown[len(own.records) :]
    wanted = {each.setting.key: each.setting for each in mine}
    pairs = zip(published.records, theirs, strict=True)
    records = [record for record, moved in pairs if moved.setting.key in wanted]
    matched = {each.setting.key for each in theirs}
    for setting in (each for key, each in wanted.items() if key not in matched):
        log.warning(
            "%s: no published row has this dataset and split (%s)",
            setting.problem,
            setting.held_out,
        )
    kept = {record.setting.key for record in records}
    return Results(records, [each for each in published.ladders if each.setting.key in kept])
