"""A mesh's cells."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells of the mesh that a Domain's points come from.

    Attributes:
        nodes: The coordinates of the mesh's nodes (nodes, d), along the Domain's axes.
        blocks: For each block of cells, its kind ("triangle6", "hexahedron") and its node numbers
            (cells, nodes per cell), in VTK's order.
        centred: Whether the Domain's points are the cells' centres, block after block. Otherwise
            they are the nodes.
        numbering: Each point's place in the solver's files, if an import has sorted the points.
    """

    nodes: np.ndarray
    blocks: tuple[tuple[str, np.ndarray], ...]
    centred: bool = False
    numbering: np.ndarray | None = None
