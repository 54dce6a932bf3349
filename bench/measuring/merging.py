"""Records from several machines as one comparison. Their errors merge, and their times never do."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bench.measuring.records import Details, Record, Setting
from bench.measuring.speedups import without_speedups
from problems.registry import PROBLEMS
from problems.storage.cache import make_key
from problems.trajectories import Trajectories

SIGNATURE_TOLERANCE = 1e-3  # relative; far above what rounding on another processor does

Data = tuple[str, str]  # a problem's name, and the hash of its dataset


def signature(data: Trajectories) -> list[float]:
    """Return numbers that change with a problem's definition, but not with the processor.

    They are its sizes, and the norms of the first frames and of the first step, which chaos has had
    no time to change.
    """
    values = data.select(frames=range(min(len(data.times), 2))).in_memory().values.astype(float)
    first, step = values[:, 0], values[:, -1] - values[:, 0]
    norms = [math.sqrt(np.sum(data.domain.weights @ np.square(each))) for each in (first, step)]
    return [*map(float, data.values.shape), float(data.times[-1]), *norms]


def merged(records: Sequence[Record]) -> list[Record]:
    """Return the records with one Setting for all whose dataset and split agree.

    That is the Setting of the machine with the best claim to show its times. Rows of other machines
    lose their times, and their details say where they are from.
    """
    settings = {record.setting.key: record.setting for record in records}
    samples = {record.setting.key: record for record in records}
    splits = {key: _split_key(record) for key, record in samples.items()}
    if len(set(splits.values())) == len(settings):
        return list(records)
    alike = defaultdict(list)
    for record in records:
        alike[splits[record.setting.key]].append(record)
    same = {split: same_datasets(own) for split, own in alike.items()}
    evaluations = {
        key: (splits[key], same[splits[key]][each.problem, each.dataset])
        for key, each in settings.items()
    }
    homes = {evaluations[each.key]: each for each in _by_precedence(records)}
    return [_moved(record, homes[evaluations[record.setting.key]]) for record in records]


def same_datasets(records: Sequence[Record]) -> dict[Data, Data]:
    """Map each dataset to the one that stands for all that are the same as it.

    A user's data is known by its hash. A built-in dataset is known by its name and its signature,
    and one whose records are too old to have a signature counts as the earliest of its name.
    """
    same: dict[Data, Data] = {}
    signatures: dict[Data, list[float] | None] = {}
    for record in sorted(records, key=lambda each: (not each.published, each.created)):
        data = record.setting.problem, record.setting.dataset
        same[data] = data
        if _is_built_in(record):
            signatures[data] = signatures.get(data) or record.details.get("signature")
    known = sorted(signatures, key=lambda data: signatures[data] is None)
    for data in known:
        namesakes = (other for other in known if other[0] == data[0])
        same[data] = same[next(each for each in namesakes if _agree(signatures, data, each))]
    return same


def _split_key(record: Record) -> str:
    """Name a record's split. The bytes of built-in test runs differ between processors."""
    setting, ignored = record.setting, "test_digest" * _is_built_in(record)
    indices = {name: value for name, value in setting.split.items() if name != ignored}
    return make_key(setting.problem, indices, setting.held_out)


def _agree(signatures: dict[Data, list[float] | None], one: Data, other: Data) -> bool:
    first, second = signatures[one], signatures[other]
    if first is None or second is None:
        return True
    return len(first) == len(second) and np.allclose(first, second, SIGNATURE_TOLERANCE, 0)


def _is_built_in(record: Record) -> bool:
    if "signature" in record.details:
        return record.details["signature"] is not None
    # The oldest records do not say what was imported, but only a solver's data has its own error.
    generated = record.row.reference_error is not None and not record.details.get("imported")
    return generated and record.setting.problem in PROBLEMS.built_in


def _by_precedence(records: Sequence[Record]) -> list[Setting]:
    """Sort the Settings, with that last which has the best claim to show its times.

    One's own goes before a published one, then one with query times, then the latest machine.
    Of published ones, that with the most query times goes first.
    """
    members, latest = defaultdict(list), defaultdict[tuple[str, str], float](float)
    for record in records:
        members[record.setting.key].append(record)
        latest[_place(record.setting)] = max(latest[_place(record.setting)], record.created)

    def claim(own: list[Record]) -> tuple:
        setting, published = own[0].setting, own[0].published
        timed = sum(bool(record.row.field_s) for record in own)
        machine = latest[_place(setting)], _place(setting)
        newest = max(record.created for record in own)
        return not published, timed if published else timed > 0, machine, newest, setting.key

    return [own[0].setting for own in sorted(members.values(), key=claim)]


def _moved(record: Record, home: Setting) -> Record:
    if record.setting.key == home.key:
        return record
    details = record.details | Details(stored_as=record.name)
    if _place(record.setting) == _place(home):
        return replace(record, setting=home, details=details)
    row = replace(without_speedups(record).row, fit_s=None, peak_memory=None, machine=home.machine)
    details |= Details(elsewhere=record.setting.machine, fitted_on=None)
    return replace(record, row=row, setting=home, details=details)


def _place(setting: Setting) -> tuple[str, str]:
    return setting.machine, setting.device
