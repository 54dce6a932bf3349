"""The sets of nodes, elements and faces in a CalculiX job's .inp, which its .frd does not hold."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from problems.errors import InputError
from problems.memory import check_memory
from problems.readers.formats.calculix_deck import Card, read_cards
from problems.readers.regions import CellSet, NamedSet, NodeSet, SideSet

# By a solid's number of nodes, the place of its faces S1, S2, ... among `regions.SIDES`.
_BRICK, _TETRA, _WEDGE = (5, 6, 1, 2, 3, 4), (4, 1, 2, 3), (4, 5, 1, 2, 3)
_SIDES = {8: _BRICK, 20: _BRICK, 4: _TETRA, 10: _TETRA, 6: _WEDGE, 15: _WEDGE}
_SOLID = re.compile(r"D?[CF]3D(\d+)")

Find = Callable[[np.ndarray], np.ndarray]  # from a job's numbers to places in its results, or -1


@dataclass
class _Deck:
    """The sets so far, by their kind and their name."""

    members: dict[tuple[str, str], list[np.ndarray]] = field(default_factory=dict)
    widths: dict[int, int] = field(default_factory=dict)  # the nodes of each solid element

    def add(self, kind: str, name: str | None, members: np.ndarray) -> None:
        if name:
            self.members.setdefault((kind, name), []).append(members)

    def sets(self, kind: str) -> list[tuple[str, np.ndarray]]:
        listed = self.members.items()
        return [(name, np.concatenate(lists)) for (own, name), lists in listed if own == kind]

    def numbers(self, kind: str, words: list[str]) -> np.ndarray:
        """The members that some numbers and the names of earlier sets stand for."""
        lists = [np.array([word for word in words if word.isdigit()], int)]
        for name in (word for word in words if not word.isdigit()):
            if (kind, name) not in self.members:
                raise InputError(f"its job uses the set {name} before defining it")
            lists += self.members[kind, name]
        return np.unique(np.concatenate(lists))

    def read(self, card: Card) -> None:
        keyword, options = card.keyword, card.options
        lines = re.sub(r"[^\S\n]", "", card.body.upper()).split()
        rows = [row for line in lines if (row := list(filter(None, line.split(","))))]
        words = [word for row in rows for word in row]
        if keyword == "NODE":
            self.add("NSET", options.get("NSET"), np.array([row[0] for row in rows], int))
        elif keyword == "ELEMENT":
            solid = _SOLID.match(options.get("TYPE", ""))  # whose nodes may take several lines
            firsts = words[:: int(solid[1]) + 1] if solid else [row[0] for row in rows]
            self.add("ELSET", options.get("ELSET"), np.array(firsts, int))
            self.widths |= dict.fromkeys(map(int, firsts), int(solid[1])) if solid else {}
        elif keyword in ("NSET", "ELSET") and "GENERATE" in options:
            for first, last, *step in ([*map(int, row)] for row in rows):
                check_memory(8 * (last - first), "a set of its job")
                self.add(keyword, options.get(keyword), np.arange(first, last + 1, *step[:1]))
        elif keyword in ("NSET", "ELSET"):
            self.add(keyword, options.get(keyword), self.numbers(keyword, words))
        elif keyword == "SURFACE" and options.get("TYPE") == "NODE":
            self.add("NSET", options.get("NAME"), self.numbers("NSET", [row[0] for row in rows]))
        elif keyword == "SURFACE":
            for owner, face, *_ in rows:
                pairs = [(each, self._side(each, face)) for each in self.numbers("ELSET", [owner])]
                self.add("SURFACE", options.get("NAME"), np.array(pairs, int).reshape(-1, 2))

    def _side(self, element: int, face: str) -> int:
        """0, which is no side, for the face of a shell or a plane element."""
        sides = _SIDES.get(self.widths.get(element, 0), ())
        return {f"S{label}": side for label, side in enumerate(sides, 1)}.get(face, 0)


def named_sets(job: Path, nodes: Find, cells: Find) -> Iterator[NamedSet]:
    """The sets of a job, if its file is there. CalculiX spells their names in capitals."""
    deck = _Deck()
    for card in read_cards(job):
        deck.read(card)
    for name, members in deck.sets("ELSET"):
        yield CellSet(name, cells(members))
    for name, members in deck.sets("SURFACE"):
        yield SideSet(name, cells(members[:, 0]), members[:, 1])
    for name, members in deck.sets("NSET"):
        yield NodeSet(name, nodes(members))
