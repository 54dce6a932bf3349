"""The caveats that go with a figure into every table: seeds, size, noise and break-even."""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence

from bench.presentation.columns import Column
from bench.presentation.groups import FEWEST_SEEDS, Group
from bench.presentation.numbers import count

LONGEST_REMARK = 80  # characters; the summary alone has room for more

Names = Mapping[Group, str]


def caveats(
    names: Names,
    headings: Names,
    columns: Sequence[Column],
    marked: Container[Group] = (),
    longest: float = LONGEST_REMARK,
) -> Iterator[str]:
    """Yield the caveats of these columns.

    Args:
        names: What the table calls each group.
        headings: What it calls the group's problem.
        columns: Those of the table.
        marked: The groups whose cells say that they are noisy.
        longest: The length up to which a method's remark is given in full.
    """
    keys = {column.key for column in columns}
    yield from _seed_notes(names)
    if any(column.is_timed for column in columns):
        yield from noise_notes(names)
        unmarked = [group for group in names if group.noisy and group not in marked]
        for heading, own in _by(headings, unmarked).items():
            listed = ", ".join(names[group] for group in own)
            yield f"{heading}: timings varied widely, or the machine was busy, for {listed}."
    if "speedup_matched" in keys and "break_even" not in keys:
        yield from _break_even_notes(names, headings)
    yield from size_notes(names, headings, longest)


def noise_notes(groups: Iterable[Group]) -> Iterator[str]:
    timed = [group for group in groups if group.values("noisy")]
    if noisy := sum(group.noisy for group in timed):
        yield (
            f"{noisy} of {len(timed)} timings {'are' if noisy > 1 else 'is'} noisy: repeats varied "
            "widely, or the machine was busy. Errors are not affected."
        )


def size_notes(names: Names, headings: Names, longest: float = LONGEST_REMARK) -> Iterator[str]:
    """Say where a method is smaller than in its paper, or departs from it in another way."""
    if len({group.row.preset for group in names}) > 1:  # which a title hides
        presets = {group: group.row.preset for group in names if group.title}
        for preset, titled in _by(presets, presets).items():
            yield f"Preset {preset}: {'; '.join(dict.fromkeys(names[each] for each in titled))}."
    remarked = [
        each for each in names if each.first.remark and each.status == "ok" and not each.age
    ]
    places: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for group in remarked:
        places[names[group]][group.first.remark or ""].append(headings[group])
    lengthy = [name for name, remarks in places.items() if max(map(len, remarks)) > longest]
    for name in (name for name in places if name not in lengthy):
        parts = (f"{', '.join(own)}: {remark}" for remark, own in places[name].items())
        yield f"{name} on {'; on '.join(parts)}."
    if lengthy:
        yield f"May depart from the original size or recipe (see summary): {'; '.join(lengthy)}."


def _seed_notes(names: Names) -> Iterator[str]:
    """Name the rows that have too few seeds, unless all rows have as few."""
    if len({len(group.records) for group in names}) > 1:
        few = (names[group] for group in names if group.lacks_seeds and group.status == "ok")
        if listed := "; ".join(dict.fromkeys(few)):
            yield f"Random fits with under {FEWEST_SEEDS} seeds on some problem: {listed}."


def _break_even_notes(names: Names, headings: Names) -> Iterator[str]:
    paying = [group for group in names if group.competes and group.values("break_even")]
    lists = {
        heading: "; ".join(f"{names[each]} {count(each.median('break_even'))}" for each in own)
        for heading, own in _by(headings, paying).items()
    }
    if lists:
        listed = " ".join(f"{heading}: {text}." for heading, text in lists.items())
        yield f"Break-even, the queries that pay back the data and the fit. {listed}"


def _by(headings: Names, groups: Iterable[Group]) -> dict[str, list[Group]]:
    found = defaultdict(list)
    for group in groups:
        found[headings[group]].append(group)
    return found
