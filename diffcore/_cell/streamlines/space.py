"""The functions on a cut mesh in which the solution is sought."""

import numpy as np
from scipy.linalg import hilbert
from scipy.sparse import coo_array, csr_array

from ..._checks import Array
from .background import Background
from .contours import EDGES, Mesh, least_in_each, potential
from .elements import Lagrange


class Space:
    """Continuous polynomials, with two changes to the usual basis.

    Each arm of a saddle has its own value there. At weak noise the streams that meet at a saddle
    differ right up to it, and a shared value would mix them, with an error of first order.

    The functions of psi in each band are basis functions too, in place of as many nodes. So a
    triangle has its nodes' functions, and then its band's.
    """

    def __init__(self, background: Background, to_cell: Array, mesh: Mesh, degree: int) -> None:
        self.mesh, self.basis = mesh, Lagrange(degree)
        numbers = self.basis.numbers(mesh.vertices)
        lines, is_unbounded = mesh.contours(background, to_cell)
        u = mesh.place @ (background.x @ to_cell)[mesh.parent]
        # Each node is placed in one copy of the cell. A closed cell is kept in one piece, as
        # round-off in its laps would outweigh the diffusion there.
        is_wall = is_unbounded[mesh.vertices[:, EDGES[:, 0]]] & (mesh.rise == 0)
        sides = mesh.sides[~is_wall.ravel()[mesh.sides[:, 0]]]
        middles = u[:, EDGES].mean(axis=2).reshape(-1, 2)[sides]
        shifts = potential(len(u), sides // 3, np.rint(middles[:, 0] - middles[:, 1]))[1]
        u, first = self.basis.nodes @ u, np.unique(numbers, return_index=True)[1]
        self.laps = np.rint(u - (u + shifts[:, None]).reshape(-1, 2)[first][numbers])
        self.nodes = self._with_split_saddles(numbers)

        bands, inner = mesh.bands, degree - 1
        s = bands.heights @ self.basis.counts.T / degree / bands.widths[bands.of, None]
        bubbles = [s * (1 - s) * (2 * s - 1) ** power for power in range(inner)]
        self.of_psi = np.stack([1 - s, s, *bubbles], axis=-1)  # at each triangle's nodes
        rims, at_vertex = np.r_[bands.bottom, bands.top], np.empty(mesh.n, int)
        at_vertex[mesh.vertices] = self.nodes[:, self.basis.corners]
        _, one_each, lines = np.unique(lines[rims], return_index=True, return_inverse=True)
        band = bands.of.repeat(s.shape[1])
        middles = [least_in_each(band, abs(s - (j + 1) / degree).ravel()) for j in range(inner)]
        # A function of psi takes the number of the node that it replaces.
        self.lines = at_vertex[rims[one_each]]
        own = np.vstack([self.lines[lines].reshape(2, -1), self.nodes.ravel()[middles]]).T
        self.n = int(self.nodes.max()) + 1
        kept = np.where(np.isin(self.nodes, own), self.n, self.nodes)
        self.numbers = np.hstack([kept, own[bands.of]]).astype(np.int32)  # n is for none

    def _with_split_saddles(self, numbers: Array) -> Array:
        mesh = self.mesh
        level = mesh.sides[mesh.rise.ravel()[mesh.sides[:, 0]] == 0]
        ends = ((level - level % 3)[..., None] + EDGES[level % 3]).mT.reshape(-1, 2)
        is_saddle = np.bincount(mesh.vertices.ravel()[ends[:, 0]], minlength=mesh.n) > 2
        arms = numbers.size + potential(mesh.z.size, ends, 0 * ends)[0].reshape(-1, 3)
        numbers[:, self.basis.corners] = np.where(is_saddle[mesh.vertices], arms, mesh.vertices)
        return np.unique(numbers, return_inverse=True)[1].reshape(numbers.shape)

    def extended(self, local: Array) -> Array:
        """From integrals against the nodes' functions, in rows, to those against all."""
        return np.concatenate([local, self.of_psi.mT @ local], axis=1)

    def sums(self, local: Array) -> Array:
        """For each function, from an array of shape (triangles, functions, columns)."""
        columns = local.reshape(self.numbers.size, -1).T
        sums = [np.bincount(self.numbers.ravel(), each, self.n + 1) for each in columns]
        return np.column_stack(sums)[:-1]

    def matrix(self, local: Array) -> csr_array:
        rows, columns = np.broadcast_arrays(self.numbers[:, :, None], self.numbers[:, None])
        is_kept = (local != 0) & (rows < self.n) & (columns < self.n)
        return csr_array((local[is_kept], (rows[is_kept], columns[is_kept])), (self.n,) * 2)

    def at_nodes(self, coefficients: Array) -> Array:
        local = np.pad(coefficients, ((0, 1), (0, 0)))[self.numbers]
        size = self.nodes.shape[1]
        return local[:, :size] + self.of_psi @ local[:, size:]

    def slits(self, flux: Array) -> tuple[csr_array, Array, Array]:
        """The matrix that advects over the jumps between arms, their nodes, and their energy."""
        inflow = np.column_stack([-flux.sum(axis=1), flux]).ravel()
        sides = np.take_along_axis(self.mesh.sides, inflow[self.mesh.sides].argsort(axis=1), 1)
        # Places among the triangles' nodes: by edge, upstream and downstream, and along the edge.
        places = (sides // 3 * self.nodes.shape[1])[..., None] + self.basis.edges[sides % 3]
        edge, end = np.nonzero(np.diff(self.nodes.ravel()[places], axis=1)[:, 0, [0, -1]])
        pairs, through = places[edge, :, -end], inflow[sides[edge, 1]]
        size = self.basis.degree + 1
        to_powers = np.linalg.inv(np.vander(np.linspace(0, 1, size), increasing=True))
        mass = to_powers.T @ hilbert(size) @ to_powers
        numbers = self.numbers[:, : self.nodes.shape[1]].ravel()
        entries = (through[:, None] * mass[-end])[..., None] * [1, -1]
        rows, columns = np.broadcast_arrays(numbers[places[edge, 0], None], numbers[pairs[:, None]])
        matrix = coo_array((entries.ravel(), (rows.ravel(), columns.ravel())), (self.n + 1,) * 2)
        return matrix.tocsr()[:-1, :-1], pairs, through * mass[0, 0] / 2
