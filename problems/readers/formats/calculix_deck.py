"""CalculiX's input deck: its cards, and the amplitudes among them."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from problems import names
from problems.readers.source import Series, parsing

_INCLUDE = re.compile(r'(?im)^ *\* *INCLUDE *, *INPUT *= *"?([^"\n]*?)"? *$')


@dataclass(frozen=True)
class Card:
    """A keyword and its options, in capitals and without spaces, and the lines below it."""

    keyword: str
    options: dict[str, str]
    body: str


def read_cards(path: Path) -> Iterator[Card]:
    """Yield the cards of a deck and of the files that it includes. A missing file has none."""
    text = re.sub(r"(?m)^ *\*\*.*", "", _text(path, path.parent, ()))
    for card in re.split(r"(?m)^ *\*", text)[1:]:
        line, _, body = card.partition("\n")
        keyword, *options = re.sub(r"\s", "", line).upper().split(",")
        yield Card(keyword, dict(own.partition("=")[::2] for own in options if own), body)


def read_amplitudes(path: Path, end: float) -> tuple[tuple[Series, ...], dict[str, str]]:
    """Return the amplitudes over the job's time, and a digest of each other one, by its name."""
    signals, words = [], dict[str, str]()
    with parsing(path):
        cards = [own for own in read_cards(path) if own.keyword in ("AMPLITUDE", "STEP")]
        steps = sum(own.keyword == "STEP" for own in cards)
        for card in (own for own in cards if own.keyword == "AMPLITUDE"):
            name = names.clean(card.options.get("NAME", "AMPLITUDE"))
            is_on_clock = steps == 1 or card.options.get("TIME") == "TOTALTIME"
            if is_on_clock and card.options.keys() <= {"NAME", "TIME"}:
                numbers = card.body.upper().replace("D", "E").replace(",", " ").split()
                rows = np.array(numbers, float).reshape(-1, 2)
                signals.append(Series.of_corners(name, path, rows, end))
            else:
                text = words.get(f"amplitude_{name}", "") + repr(card)
                words[f"amplitude_{name}"] = hashlib.sha256(text.encode()).hexdigest()[:8]
    return tuple(signals), words


def _text(path: Path, folder: Path, above: tuple[Path, ...]) -> str:
    if not path.is_file() or path.resolve() in above:
        return ""
    within = (*above, path.resolve())
    return _INCLUDE.sub(
        lambda own: _text(folder / own[1], folder, within), path.read_text("latin-1")
    )
