"""Polynomials on triangles, and the curved triangles on which psi is linear."""

import numpy as np
from scipy.special import roots_jacobi

from ..._checks import Array
from .background import Background
from .contours import EDGES
from .stream import TURN, Stream

_SQUEEZE = 0.3  # the least by which bending may multiply an area


def cross(rows: Array) -> Array:
    """The determinants of 2 by 2 matrices."""
    return rows[..., 0, 0] * rows[..., 1, 1] - rows[..., 0, 1] * rows[..., 1, 0]


class Lagrange:
    """The basis of one `degree`. Points are barycentric; slopes are in their last two entries."""

    def __init__(self, degree: int) -> None:
        self.degree = degree
        self.powers = np.array([(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)])
        self.counts = np.column_stack([degree - self.powers.sum(axis=1), self.powers])
        self.nodes = self.counts / degree
        self.from_values = np.linalg.inv(self.monomials(self.nodes))
        # Gauss's rule on a square, with one side collapsed.
        (s, u), (t, v) = (roots_jacobi(degree + 1, alpha, 0) for alpha in (1, 0))
        a, b = (np.ravel(each) for each in np.meshgrid((s + 1) / 2, (t + 1) / 2))
        self.points = np.column_stack([(1 - a) * (1 - b), a, (1 - a) * b])
        self.weights = np.outer(v, u).ravel() / 8
        # Differentiating, as a map of the monomials' coefficients.
        lowered = self.powers[:, None] + np.eye(2)[:, None, None] == self.powers
        self.derivatives = lowered.all(axis=-1) * self.powers.T[:, None]
        self.values = self.monomials(self.points) @ self.from_values
        self.slopes = self.monomials(self.points) @ self.derivatives @ self.from_values
        # The nodes along each edge, from its first corner to its second.
        self.edges = np.lexsort((self.counts.T[EDGES[:, 1]], self.counts.T))[:, : degree + 1]
        self.corners = self.counts.argmax(axis=0)

    def monomials(self, points: Array) -> Array:
        powers = [np.ones((2, *points.shape[:-1]))]
        for _ in range(self.degree):
            powers.append(powers[-1] * np.moveaxis(points[..., 1:], -1, 0))
        return np.moveaxis(np.array([powers[i][0] * powers[j][1] for i, j in self.powers]), 0, -1)

    def rough_slopes(self) -> Array:
        """The part of the slopes that has the highest degree, at the quadrature points."""
        smooth = self.monomials(self.points)[:, self.powers.sum(axis=1) < self.degree - 1]
        weighted = smooth.T * self.weights
        return self.slopes - smooth @ np.linalg.solve(weighted @ smooth, weighted @ self.slopes)

    def numbers(self, vertices: Array) -> Array:
        """Of each triangle's nodes, with the vertices' own numbers kept."""
        n, inner = vertices.max() + 1, self.degree - 1
        ends = vertices[:, EDGES]
        edges = np.unique(np.sort(ends) @ [n, 1], return_inverse=True)[1].reshape(-1, 3)
        columns, free = [], n + inner * (edges.max() + 1)
        for counts in self.counts:
            if counts.max() == self.degree:
                columns.append(vertices[:, counts.argmax()])
            elif counts.min() == 0:
                edge = counts.argmin()
                step = counts[EDGES[edge]][ends[:, edge].argmin(axis=1)]
                columns.append(n + inner * edges[:, edge] + step - 1)
            else:
                columns.append(free + np.arange(len(vertices)))
                free += len(vertices)
        return np.column_stack(columns)


class Bending:
    """A map from the background to the plane, under which the linear psi becomes the true one.

    Near a critical point there is no smooth such map. There it is weakened, which solves the
    problem of a slightly different flow with the same saddles and the same levels.
    """

    def __init__(self, stream: Stream, background: Background, degree: int) -> None:
        self.basis = basis = Lagrange(degree)
        numbers, straight = basis.numbers(background.vertices), basis.nodes @ background.x
        first = np.unique(numbers, return_index=True)[1]
        x, z = straight.reshape(-1, 2)[first], (background.z @ basis.nodes.T).ravel()[first]
        area = cross(background.x[:, 1:] - background.x[:, :1])
        reach = np.sqrt(abs(area))[first // len(basis.nodes)] / 2
        reach[: background.vertices.max() + 1] = 0

        psi, gradient, hessian = stream(x)
        direction = gradient / (np.linalg.norm(gradient, axis=1, keepdims=True) + 1e-300)
        distance = np.zeros(len(x))
        for _ in range(2):  # each step solves a quadratic model of psi along the direction
            slope = abs((gradient * direction).sum(axis=1))
            curve = np.einsum("ni,nij,nj->n", direction, hessian, direction)
            root = np.sqrt(np.maximum(slope**2 + 2 * curve * (z - psi), 0))
            distance = np.clip(distance + 2 * (z - psi) / (slope + root + 1e-300), -reach, reach)
            psi, gradient, hessian = stream(x + distance[:, None] * direction)

        checks = basis.monomials(Lagrange(2 * degree).nodes) @ basis.derivatives @ basis.from_values
        moves, unsure = distance[:, None] * direction, np.arange(len(area))
        while len(unsure):
            slopes = np.moveaxis(
                checks[:, None] @ (straight[unsure] + moves[numbers[unsure]]), 0, 2
            )
            folded = unsure[(cross(slopes) / area[unsure, None] < _SQUEEZE).any(axis=1)]
            moves[numbers[folded]] *= 0.7
            (unsure,) = np.nonzero(np.isin(numbers, numbers[folded]).any(axis=1))
        _, gradient, hessian = stream(x + moves)
        acceleration = np.einsum("ij,njk,nk->ni", TURN, hessian, gradient @ TURN.T)
        bent = basis.from_values @ (straight + moves[numbers])
        fields = bent, *basis.derivatives[:, None] @ bent, basis.from_values @ acceleration[numbers]
        self._fields = np.concatenate(fields, axis=2)

    def __call__(self, parent: Array, place: Array) -> tuple[Array, Array, Array]:
        """x, its two slopes and the fluid's acceleration, at a `place` of shape (parents, n, 3)."""
        values = self.basis.monomials(place) @ self._fields[parent]
        return values[..., :2], values[..., 2:6].reshape(*place.shape[:2], 2, 2), values[..., 6:]
