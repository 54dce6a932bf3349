"""The rows that `--rows LABEL[=TITLE],...` chooses, in its order and under its titles."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from bench.measuring.records import Details, Record, Results
from bench.planning.labels import Order, label_order, read_label, tidy_label
from bench.presentation.groups import OURS
from problems.errors import InputError

COMMA = re.compile(r",(?![^(]*\))")  # but for one in brackets

Titles = Mapping[Order, str]  # of the chosen labels, in order; empty for a row that keeps its name


def find_rows(rows: str | Iterable[str], records: Iterable[Record]) -> Titles:
    """Read the choice of rows. A label holds commas and equals signs too, so the longest counts.

    A name without options stands for all of that method's rows, unless it is a label itself.
    """
    if not rows:
        return {}
    labels = {tidy_label(record.label): record.row.method for record in records}
    known: dict[Order, list[str]] = {}
    for label in sorted(labels, key=label_order):
        for name in {labels[label], read_label(label)[0]}:
            known.setdefault(label_order(name), []).append(label)
    known |= {label_order(label): [label] for label in labels}
    titles: dict[Order, str] = {}
    for text in [rows] if isinstance(rows, str) else rows:
        for name, title in _items(text, known, labels):
            meant = known[label_order(name)]
            if title and len(set(map(label_order, meant))) > 1:
                raise InputError(f"{name} is several rows; name each: {', '.join(meant)}")
            titles |= dict.fromkeys(map(label_order, meant), title)
    untitled = [label for label in labels if titles.get(label_order(label)) == ""]
    for title, uses in Counter([*filter(None, titles.values()), *untitled]).items():
        if uses > 1:
            raise InputError(f"two rows would be called {title!r}; give each a title of its own")
    return titles


def with_rows(results: Results, titles: Titles) -> Results:
    """Return the records of these rows, which then know their places and titles; or else all."""
    if not titles:
        return results
    places = {label: place for place, label in enumerate(titles)}
    own = {label_order(record.label) for record in results.records if not record.published}
    records = []
    for record in results.records:
        if (label := label_order(record.label)) in titles:
            details = Details(place=places[label])
            if titles[label]:  # a published row keeps its mark beside one's own of that label
                details["title"] = titles[label] + f" {OURS}" * (record.published and label in own)
            records.append(record.with_details(**details))
    return Results(records, results.ladders)


def _items(
    text: str, known: Mapping[Order, object], labels: Iterable[str]
) -> Iterator[tuple[str, str]]:
    pieces = [piece.strip() for piece in COMMA.split(text) if piece.strip()]
    while pieces:
        found = next((each for each in _readings(pieces) if label_order(each[0]) in known), None)
        if found is None:
            raise InputError(f"no row is labelled {pieces[0]!r}; choose from {'; '.join(labels)}")
        name, title, pieces = found
        yield name, title


def _readings(pieces: list[str]) -> Iterator[tuple[str, str, list[str]]]:
    """Yield each way to take a label and a title off the front, with what is left."""
    options = next((n for n, piece in enumerate(pieces[1:]) if "=" not in piece), len(pieces) - 1)
    for count in range(options + 1, 0, -1):
        *first, last = pieces[:count]
        parts = last.split("=")
        for cut in range(len(parts), bool(first), -1):
            label = ",".join([*first, "=".join(parts[:cut])])
            yield label.strip(), "=".join(parts[cut:]).strip(), pieces[count:]
