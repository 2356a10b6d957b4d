"""Cutting a mesh along level lines of a stream function that is linear on each triangle."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components, dijkstra

from ..._checks import Array
from ..effort import OutOfReachError
from .background import Background

EDGES = np.array([[1, 2], [0, 2], [0, 1]])  # the corners of the edge opposite each corner
_MOST_CROSSINGS = 300_000  # of triangles by separatrices


def potential(n: int, ends: Array, rises: Array) -> tuple[Array, Array]:
    """A graph's components, and values that gain `rises` along the edges of a spanning tree."""
    (a, b), number = ends.T, np.arange(1, len(ends) + 1)
    _, labels = connected_components(csr_array((number, (a, b)), (n, n)), directed=False)
    roots = np.unique(labels, return_index=True)[1]
    starts, stops = np.r_[a, b, np.full(len(roots), n)], np.r_[b, a, roots]
    graph = csr_array((np.ones(len(starts)), (starts, stops)), (n + 1, n + 1))
    above = breadth_first_order(graph, n)[1]
    above[n] = n
    steps = np.concatenate([rises, -rises, np.zeros((len(roots), *rises.shape[1:]))])
    in_tree, values = above[stops] == starts, np.zeros((n + 1, *rises.shape[1:]))
    values[stops[in_tree]] = steps[in_tree]
    while (above != n).any():
        values, above = values + values[above], above[above]
    return labels, values[:n]


class Bands(NamedTuple):
    """The parts into which level lines divide the cell. Each is a ring or a disc."""

    of: Array  # each triangle's band
    heights: Array  # of its corners above the band's bottom, (triangles, 3)
    widths: Array  # in psi, for each band
    bottom: Array  # a vertex on each band's lower edge
    top: Array


class Mesh:
    """Triangles with their corners in order of psi. Each lies within one of the background's."""

    def __init__(self, vertices: Array, z: Array, parent: Array, place: Array) -> None:
        order = np.lexsort((vertices, z))
        self.vertices, self.z = (np.take_along_axis(a, order, 1) for a in (vertices, z))
        self.parent = parent
        self.place = np.take_along_axis(place, order[..., None], 1)  # barycentric, in the parent
        self.n = int(vertices.max()) + 1
        self.rise = np.diff(self.z[:, EDGES])[..., 0]  # along each edge

    @classmethod
    def of(cls, background: Background) -> Mesh:
        count = len(background.z)
        place = np.broadcast_to(np.eye(3), (count, 3, 3))
        return cls(background.vertices, background.z, np.arange(count), place)

    @cached_property
    def sides(self) -> Array:
        """For each edge, its two places in an array of shape (triangles, 3)."""
        ends = np.sort(self.vertices[:, EDGES]).reshape(-1, 2)
        return np.argsort(ends @ [self.n, 1]).reshape(-1, 2)

    @cached_property
    def saddles(self) -> Array:
        """More than two level lines leave these vertices."""
        return np.bincount(self.vertices[:, 1], minlength=self.n) > 2

    def separatrices(self) -> tuple[Array, Array]:
        """The triangles and levels on the lines through the saddles, or else on the slowest."""
        other, lows = np.empty(self.z.size, int), self.z[:, EDGES[:, 0]].ravel()
        other[self.sides] = self.sides[:, ::-1]
        gains, across, middles = (a.tolist() for a in (lows[other] - lows, other, self.z[:, 1]))
        starts = np.flatnonzero(self.saddles[self.vertices[:, 1]]).tolist()
        crossed = set()
        for triangle in starts or [int(self.rise[:, 1].argmin())]:
            level, way_out = middles[triangle], 1
            while (triangle, level) not in crossed:
                crossed.add((triangle, level))
                level += gains[side := 3 * triangle + way_out]
                triangle, way_in = divmod(across[side], 3)
                if way_in == 1 and level == middles[triangle]:
                    crossed.add((triangle, level))
                way_out = 1 if way_in != 1 else 2 * (level < middles[triangle])
                if len(crossed) > _MOST_CROSSINGS:
                    raise OutOfReachError(
                        "The streamlines are too long to follow: the flow has too many saddles, or"
                        " a mean flow in a nearly irrational direction"
                    )
        triangles, levels = np.array(sorted(crossed)).T
        return triangles.astype(int), levels

    def cut(self, triangles: Array, levels: Array) -> Mesh:
        """Along `levels`, each strictly within the range of its entry in `triangles`."""
        every = np.arange(len(self.z))
        is_new = levels != self.z[triangles, 1]
        short_edges = np.where(levels < self.z[triangles, 1], 2, 0)
        # Points on the long edge have side 0, those on the two others side 1, and the lowest both.
        groups = [
            (every, 0 * every + 2, self.vertices[:, 0], self.z[:, 0], self.place[:, 0]),
            (every, 0 * every + 1, self.vertices[:, 1], self.z[:, 1], self.place[:, 1]),
            self._crossings(triangles, levels, np.ones_like(triangles)),
            self._crossings(triangles[is_new], levels[is_new], short_edges[is_new]),
            (every, 0 * every + 1, self.vertices[:, 2], self.z[:, 2], self.place[:, 2]),
        ]
        owner, side, name, z, place = map(np.concatenate, zip(*groups, strict=True))
        order = np.lexsort((z, owner))
        number, side, at = np.unique(name, return_inverse=True)[1], side[order], np.arange(len(z))
        # Going up, each point makes a triangle with the last point on either side.
        left, right = (np.roll(np.maximum.accumulate(at * (side != s)), 1) for s in (0, 1))
        corners = order[np.column_stack([left, right, at])[(side != 2) & (left != right)]]
        return Mesh(number[corners], z[corners], self.parent[owner[corners[:, 0]]], place[corners])

    def _crossings(self, triangles: Array, levels: Array, edges: Array) -> tuple[Array, ...]:
        low, high = ((triangles, corner) for corner in EDGES[edges].T)
        height = levels - self.z[low]
        # The same from both sides of the edge, and above the number of any old vertex.
        name = (self.vertices[low] + 1) * self.n + self.vertices[high] + 1j * height
        share = (height / self.rise[triangles, edges])[:, None]
        place = self.place[low] + share * (self.place[high] - self.place[low])
        return triangles, 1 * (edges != 1), name, levels, place

    @cached_property
    def bands(self) -> Bands:
        sides = self.sides[self.rise.ravel()[self.sides[:, 0]] > 0]
        lows = self.z[:, EDGES[:, 0]].ravel()[sides]
        band, offset = potential(len(self.z), sides // 3, lows[:, 0] - lows[:, 1])
        z = self.z + offset[:, None]
        lowest, highest = (least_in_each(band, values) for values in (z[:, 0], -z[:, 2]))
        heights, widths = z - z[lowest, 0][band, None], z[highest, 2] - z[lowest, 0]
        return Bands(band, heights, widths, self.vertices[lowest, 0], self.vertices[highest, 2])

    def contours(self, background: Background, to_cell: Array) -> tuple[Array, Array]:
        """For each vertex, the number of its level line, and whether that goes round the torus."""
        is_level = self.rise == 0
        ends = self.vertices[:, EDGES][is_level]
        moves = np.diff((self.place @ background.x[self.parent])[:, EDGES], axis=2)[is_level, 0]
        labels, x = potential(self.n, ends, moves)
        laps = np.rint((x[ends[:, 0]] + moves - x[ends[:, 1]]) @ to_cell)
        return labels, np.isin(labels, labels[ends[laps.any(axis=1), 0]])

    def depths(self, sources: Array) -> Array:
        """For each vertex, the least change in psi on a way to one of `sources`."""
        edges = self.sides[:, 0]
        a, b = self.vertices[:, EDGES].reshape(-1, 2)[edges].T
        graph = csr_array((self.rise.ravel()[edges] + 1e-300, (a, b)), (self.n,) * 2)
        return dijkstra(graph, False, np.flatnonzero(sources), min_only=True)

    def divided(self, heights: list[Array]) -> Mesh:
        """With each band cut at its own `heights`."""
        bands = self.bands
        # Complex numbers sort by their real part first, so one search serves every band.
        marks = np.concatenate([band + 1j * each for band, each in enumerate(heights)])
        first = np.searchsorted(marks, bands.of + 1j * bands.heights[:, 0], "right")
        counts = np.maximum(np.searchsorted(marks, bands.of + 1j * bands.heights[:, 2]) - first, 0)
        triangles = np.repeat(np.arange(len(counts)), counts)
        index = np.arange(len(triangles)) + np.repeat(first + counts - np.cumsum(counts), counts)
        return self.cut(triangles, marks[index].imag + (self.z - bands.heights)[triangles, 0])


def least_in_each(groups: Array, values: Array) -> Array:
    """The index of the least of `values` in each group."""
    order = np.lexsort((values, groups))
    return order[np.flatnonzero(np.diff(groups[order], prepend=-1))]
