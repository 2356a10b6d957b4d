"""The corrector and the density at any point, from their values on a cut mesh."""

from typing import NamedTuple

import numpy as np

from ..._checks import Array
from .background import Background
from .elements import Bending, cross
from .space import Space
from .stream import Stream
from .system import Solution


class Fields(NamedTuple):
    stream: Stream
    background: Background
    space: Space
    bending: Bending
    solution: Solution

    def corrector(self, x: Array, t: float) -> Array:
        theta, x = self._at(self.solution.theta, x)
        return (theta @ np.linalg.inv(self.solution.frame) - x) @ self.stream.shrink

    def density(self, x: Array, t: float) -> Array:
        return self._at(self.solution.rho, x)[0]

    def _at(self, nodal: Array, x: Array) -> tuple[Array, Array]:
        """Values, and the copies of the points `x` at which they were taken."""
        (parent, place, x), mesh = self._unbent(x @ self.stream.stretch), self.space.mesh
        order = np.argsort(mesh.parent, kind="stable")
        first, stop = (
            np.searchsorted(mesh.parent[order], parent, side) for side in ("left", "right")
        )
        triangle, best = first.copy(), np.full((len(x), 3), -np.inf)
        for offset in range((stop - first).max(initial=0)):
            (at,) = np.nonzero(first + offset < stop)
            candidate = order[first[at] + offset]
            found = _barycentric(mesh.place[candidate][..., 1:], place[at, 1:])
            is_better = found.min(axis=1) > best[at].min(axis=1)
            triangle[at[is_better]], best[at[is_better]] = candidate[is_better], found[is_better]
        basis = self.space.basis
        return np.einsum(
            "pi,pic->pc", basis.monomials(best) @ basis.from_values, nodal[triangle]
        ), x

    def _unbent(self, x: Array) -> tuple[Array, Array, Array]:
        """The background's triangle and place that the bending takes to `x`, and that copy of x."""
        stream, straight = self.stream, x
        for _ in range(4):
            parent, place, shifts = self._locate(straight)
            x = x - shifts
            straight = straight - shifts + x - self.bending(parent, place[:, None])[0][:, 0]
        # A layer is thinner than the bending's error, so take the level from psi itself.
        z = self.background.z[parent]
        slope = z - z.mean(axis=1, keepdims=True)
        gap = (stream(x)[0] - (place * z).sum(axis=1)) / (slope**2).sum(axis=1)
        place = np.maximum(place + np.clip(gap[:, None] * slope, -0.1, 0.1), 0)
        return parent, place / place.sum(axis=1, keepdims=True), x

    def _locate(self, x: Array, candidates: int = 8) -> tuple[Array, Array, Array]:
        """The background's triangle and place of `x`, and the shift from that copy to x."""
        stream, corners = self.stream, self.background.x
        centres = corners.mean(axis=1)
        near = stream.nearest(centres, x, candidates)[1]
        shifts = np.rint((x[:, None] - centres[near]) @ stream.to_cell) @ stream.cell
        places = _barycentric(corners[near], x[:, None] - shifts)
        best = np.arange(len(x)), places.min(axis=2).argmax(axis=1)
        parent, place, shifts = near[best], places[best], shifts[best]
        # Small triangles can crowd out the large one that holds a point.
        if (lost := place.min(axis=1) < -1e-9).any() and candidates < len(centres):
            parent[lost], place[lost], shifts[lost] = self._locate(x[lost], 8 * candidates)
        return parent, place, shifts


def _barycentric(corners: Array, x: Array) -> Array:
    rays = corners - x[..., None, :]
    areas = np.stack([cross(rays[..., pair, :]) for pair in ([1, 2], [2, 0], [0, 1])], axis=-1)
    return areas / cross(corners[..., 1:, :] - corners[..., :1, :])[..., None]
