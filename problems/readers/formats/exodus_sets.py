"""The blocks, side sets and node sets of Exodus II."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from problems.readers.regions import CellSet, NamedSet, NodeSet, SideSet
from problems.readers.source import Array

_UNNAMED = {"eb": "block", "ss": "sideset", "ns": "nodeset"}


@dataclass(frozen=True)
class SetsFile:
    """The file of one process.

    Attributes:
        arrays: Its arrays.
        titles: By `eb`, `ss` and `ns`, the names of its blocks and sets.
        blocks: The cells of each block that is read, counted from 0 among all of the file's.
        cells: A number for each of the file's cells, which no other cell of any file has.
        nodes: A number for each of its nodes, the same in every file that has that node.
    """

    arrays: Mapping[str, Array]
    titles: Mapping[str, list[str]]
    blocks: Mapping[int, np.ndarray]
    cells: np.ndarray
    nodes: np.ndarray

    def title(self, kind: str, index: int) -> str:
        """A set's name; or else its kind and its id, as in `sideset_3`."""
        names, ids = self.titles[kind], self.arrays.get(f"{kind}_prop1")
        number = int(ids.read()[index - 1]) if ids else index
        return "".join(names[index - 1 : index]) or f"{_UNNAMED[kind]}_{number}"

    def lists(self, start: str) -> dict[int, np.ndarray]:
        """The members, counted from 0, of each set in the arrays whose names start so."""
        found = filter(None, map(re.compile(rf"{start}(\d+)").fullmatch, self.arrays))
        return {int(own[1]): self.arrays[own[0]].read().astype(int) - 1 for own in found}


def named_sets(
    files: Sequence[SetsFile], nodes: np.ndarray, cells: np.ndarray, are_shells: bool
) -> Iterator[NamedSet]:
    """The sets of a mesh whose nodes and cells have these numbers in the files.

    The sides of shells are counted in several ways, and are not placed.
    """
    blocks, sides, members = (defaultdict[str, list[np.ndarray]](list) for _ in range(3))
    for file in files:
        for index, own in file.blocks.items():
            blocks[file.title("eb", index)].append(file.cells[own])
        numbers = file.lists("side_ss")
        for index, own in sorted(file.lists("elem_ss").items()):
            sides[file.title("ss", index)].append(np.c_[file.cells[own], numbers[index] + 1])
        for index, own in sorted(file.lists("node_ns").items()):
            members[file.title("ns", index)].append(file.nodes[own])
    find_node, find_cell = (pd.Index(each).get_indexer for each in (nodes, cells))
    for name, lists in blocks.items():
        yield CellSet(name, find_cell(np.concatenate(lists)))
    for name, lists in sides.items():
        owners, side = np.concatenate(lists).T
        yield SideSet(name, find_cell(owners), side * (not are_shells))
    for name, lists in members.items():
        yield NodeSet(name, find_node(np.concatenate(lists)))
