"""Nine-node quadrilaterals in the Schäfer-Turek channel, curved to follow the disc.

The mesh is a graded tensor grid, with rings of cells in place of the square round the disc. It
takes no mesh generator, so it is the same on every machine, and its cells can be long where the
flow varies slowly: along the walls and down the wake.
"""

from dataclasses import dataclass

import numpy as np

LENGTH, HEIGHT = 2.2, 0.41
CENTRE, RADIUS = 0.2, 0.05  # the centre has this x and this y
NEAR, FAR = 0.1, 0.3  # the sides of the square round the disc

# Where a cell's nodes lie in its block of 3 x 3, in VTK's order: corners, edges, centre.
ACROSS, UP = np.array([[0, 2, 2, 0, 1, 2, 1, 0, 1], [0, 0, 2, 2, 0, 1, 2, 1, 1]])

# The lengths of the first and the last cell, going away from the disc, in those along the square.
# The error lies in when the shedding starts, which is settled close to the disc.
RINGS, UPSTREAM, SIDEWAYS, WAKE = (0.11, 0.5), (1.0, 2.5), (1.8, 1.1), (1.2, 5.5)


@dataclass(frozen=True, eq=False)
class ChannelMesh:
    """Nodes (n, 2), each cell's nine nodes (cells, 9), and the nodes on each boundary."""

    nodes: np.ndarray
    cells: np.ndarray
    inlet: np.ndarray
    walls: np.ndarray
    disc: np.ndarray

    def rankings(self) -> np.ndarray:
        """Each cell's rank (orders, cells) in sweeps along the grid's lines and round the rings."""
        x, y = (self.nodes[self.cells[:, -1]] - CENTRE).T
        angle, number = np.arctan2(y, x), np.arange(len(x))  # the numbers go ring by ring
        sweeps = [(y, x), (x, y), (-y, x), (-x, y), (number, angle), (number, number)]
        return np.array([np.lexsort(keys).argsort() for keys in sweeps])


def channel_mesh(resolution: int) -> ChannelMesh:
    """`resolution` cells lie along each quarter of the disc, and all sizes scale with it."""
    size = (FAR - NEAR) / resolution
    square = np.linspace(NEAR, FAR, 2 * resolution + 1)[1:-1]

    def line(before: np.ndarray, after: np.ndarray) -> np.ndarray:
        return np.concatenate([before[::-1], square, after])

    inlet, below = _graded(NEAR, 0, size, *UPSTREAM), _graded(NEAR, 0, size, *SIDEWAYS)
    x = line(inlet, _graded(FAR, LENGTH, size, *WAKE))
    y = line(below, _graded(FAR, HEIGHT, size, *SIDEWAYS))
    nodes = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
    grid = np.arange(len(nodes)).reshape(len(x), len(y))
    block = grid[len(inlet) - 1 :, len(below) - 1 :][: len(square) + 2, : len(square) + 2]
    outer = _cells(grid)
    outer = outer[~np.isin(outer[:, -1], block)]

    # Anticlockwise round the square, from its lower left corner.
    rim = np.concatenate([block[:-1, 0], block[-1, :-1], block[:0:-1, -1], block[0, :0:-1]])
    angles = 2 * np.pi * (np.arange(len(rim)) / len(rim) - 3 / 8)
    circle = CENTRE + RADIUS * np.column_stack([np.cos(angles), np.sin(angles)])
    gap = CENTRE - RADIUS - NEAR
    shares = _graded(0, 1, size / gap, *RINGS)[:-1, None, None]
    ring_nodes = ((1 - shares) * circle + shares * nodes[rim]).reshape(-1, 2)
    rings = np.vstack([len(nodes) + np.arange(len(ring_nodes)).reshape(-1, len(rim)), rim])
    cells = np.vstack([outer, _cells(np.hstack([rings, rings[:, :1]]))])

    used = np.unique(cells)
    numbered = (cells, grid[0], grid[:, [0, -1]].ravel(), rings[0])
    return ChannelMesh(
        np.vstack([nodes, ring_nodes])[used], *(np.searchsorted(used, each) for each in numbered)
    )


def _graded(start: float, end: float, size: float, first: float, last: float) -> np.ndarray:
    """The corners and midpoints of cells whose lengths go from about `first` to `last` sizes."""
    count = max(round(abs(end - start) / size * np.log(last / first) / (last - first)), 1)
    corners = np.linspace(0, 1, count + 1)
    corners = ((last / first) ** corners - 1) / (last / first - 1)
    shares = np.interp(np.arange(2 * count + 1) / 2, np.arange(count + 1), corners)
    return (1 - shares) * start + shares * end


def _cells(numbers: np.ndarray) -> np.ndarray:
    """Return the cells of a table of node numbers whose sides have odd lengths."""
    blocks = np.lib.stride_tricks.sliding_window_view(numbers, (3, 3))[::2, ::2]
    return blocks[..., ACROSS, UP].reshape(-1, 9)
