"""Records without the query times of format 1, which were not taken in turns with the solver."""

from collections.abc import Iterable

from bench.measuring.ladder import Ladder, Rung
from bench.measuring.records import LadderRecord, Record
from bench.measuring.speedups import without_speedups

PAIRED_SINCE = 2  # the first format of records whose times may be quoted


def quotable_record(record: Record) -> Record:
    """Return the record as it may be shown."""
    if record.format >= PAIRED_SINCE or record.row.field_s is None:
        return record
    return without_speedups(record).with_details(unpaired=True)


def quotable_ladders(records: Iterable[LadderRecord]) -> dict[str, Ladder]:
    """Return each Setting's ladder of the newest format, by its key, as it may be shown."""
    return {
        each.setting.key: each.ladder if each.format >= PAIRED_SINCE else _untimed(each.ladder)
        for each in sorted(records, key=lambda each: each.format)
    }


def _untimed(ladder: Ladder) -> Ladder:
    *rungs, default = (Rung(each.setting, each.family, each.rel_error) for each in ladder.settings)
    return Ladder(default, None, rungs, target=ladder.target)
