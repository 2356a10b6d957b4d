"""Assembling and solving on the cut mesh.

The unknown is theta = chi + x, which gains a side of the cell with each lap of the torus. For the
drift b = v - centrifugal a,

    kappa Lap theta + <b, grad theta> = V,      K = kappa <grad theta^T grad theta>.

Advection outweighs diffusion by up to sixteen digits. So the functions of psi, which it leaves
alone, are unknowns of their own, and advection never enters their rows and columns.
"""

from typing import NamedTuple

import numpy as np

from ..._checks import Array
from ..._models.equation import Equation
from .. import linear
from .elements import Bending, cross
from .space import Space

# Diffusion along streamlines, over advection: a trace of it, so that LU needs no pivoting, and more
# for the highest degree alone, which damps wiggles without lowering the order.
_TRACE, _DAMPING = 2e-6, 0.2


class Solution(NamedTuple):
    """Vectors are in the stretched coordinates times `frame`, along any channel and across it."""

    frame: Array
    K: Array
    drift: Array
    theta: Array  # at each triangle's nodes, less the mean of chi
    rho: Array


class System:
    """Arrays run over triangles, and then over quadrature points or basis functions."""

    def __init__(self, equation: Equation, space: Space, bending: Bending, stretch: Array) -> None:
        self.equation, self.space, self.basis, mesh = equation, space, space.basis, space.mesh
        self.x, slopes, self.acceleration = bending(mesh.parent, self.basis.points @ mesh.place)
        sides = (mesh.place[:, 1:] - mesh.place[:, :1])[..., 1:]
        signed = cross(sides)[:, None] * cross(slopes)
        self.areas = abs(signed) * self.basis.weights
        # The gradients of the triangle's own two coordinates.
        self.normals = (sides[:, None] @ slopes)[..., ::-1, ::-1] * [[1, -1], [-1, 1]]
        self.normals /= signed[..., None, None]
        self.gradients = self.normals @ stretch  # the same in the flow's own coordinates
        # Advection needs only differences of psi, so it is exact however thin the triangle.
        self.flux = mesh.rise[:, 1:] * [-1, 1] * np.sign(signed[:, :1])
        self.along = self.flux / np.sqrt(abs(self.flux).sum(axis=1, keepdims=True))
        self.upwind, self.jumps, self.jump_energies = space.slits(self.flux)

    def _slow(self) -> Array:
        """Diffusion, and the centrifugal drift."""
        basis, normals, gradients = self.basis, self.normals, self.gradients
        metric = (self.equation.kappa * self.areas)[..., None, None] * (gradients @ gradients.mT)
        local = np.tensordot(metric, np.einsum("aqi,bqj->qabij", basis.slopes, basis.slopes), 3)
        if centrifugal := self.equation.centrifugal:
            push = np.einsum(
                "eq,eqai,eqi->eqa", centrifugal * self.areas, normals, self.acceleration
            )
            local += np.tensordot(push, np.einsum("qi,aqj->qaij", basis.values, basis.slopes))
        return local

    def _fast(self) -> Array:
        """Advection, and its damping."""
        basis, rough = self.basis, self.basis.rough_slopes()
        damping = np.einsum("q,aqi,bqj->abij", _DAMPING * basis.weights, rough, rough)
        damping += np.einsum("q,aqi,bqj->abij", _TRACE * basis.weights, basis.slopes, basis.slopes)
        advection = np.einsum("q,qi,aqj->aij", basis.weights, basis.values, basis.slopes)
        local = np.tensordot(self.along[:, :, None] * self.along[:, None], damping)
        return local - np.tensordot(self.flux, advection, 1)

    def _frame(self, carried: Array) -> tuple[Array, Array]:
        """Whole-number directions along any channel and across it, and where each is travelled.

        K can differ by 24 digits between the two, so what should vanish across must do so exactly.
        """
        bands = self.space.mesh.bands
        totals = np.column_stack([np.bincount(bands.of, each) for each in carried.sum(axis=1).T])
        windings = np.rint(totals / bands.widths[:, None])
        p, q = windings[windings.any(axis=1).argmax()] if windings.any() else (1, 0)
        frame = np.array([[p, -q], [q, p]])
        return frame, (windings @ frame != 0)[bands.of, None]

    def solve(self, to_cell: Array) -> Solution:
        space, size, slow, fast = self.space, len(self.basis.nodes), self._slow(), self._fast()
        laps = space.laps - space.laps[:, :1]
        frame, is_travelled = self._frame(fast @ laps)
        laps = laps @ frame
        carried = space.extended(fast @ laps)
        carried[:, size:] *= is_travelled
        sources = -space.sums(carried + space.extended(slow @ laps))
        mass = space.sums(space.extended((self.areas @ self.basis.values)[..., None]))
        slow = space.extended(space.extended(slow).mT).mT
        slow[:, :size, :size] += fast
        del fast  # memory is what limits the size of the mesh
        matrix = space.matrix(slow) + self.upwind
        del slow

        # Theta is known only up to a constant, so it is pinned on one line.
        free = np.delete(np.arange(space.n), pinned := space.lines[0])
        pinned_row, matrix = matrix[[pinned]].toarray()[:, free], matrix[free][:, free].tocsc()
        invert = linear.refined(matrix)
        rho, theta = np.zeros((space.n, 1)), np.zeros((space.n, 2))
        rho[space.lines] = 1
        if self.equation.centrifugal:
            rho[free] = invert(-pinned_row.T, True)
        rho /= (rho * mass).sum()
        drift = (rho * sources).sum(axis=0)
        theta[free] = invert((sources - mass * drift)[free], False)

        theta, rho = space.at_nodes(theta), space.at_nodes(rho)
        K, area = self._dissipation(theta, laps, rho[..., 0]), self.areas.sum()
        theta += space.laps @ frame
        frame = to_cell @ frame
        theta -= np.tensordot(self.areas, self.basis.values @ theta - self.x @ frame) / area
        return Solution(frame, K, drift, theta, area * rho)

    def _dissipation(self, theta: Array, laps: Array, rho: Array) -> Array:
        """What damping and upwinding add stands for diffusion at scales that the mesh lacks."""
        basis, weights = self.basis, rho @ self.basis.values.T
        own = (theta - theta[:, :1]) + laps
        slopes, rough = (
            np.einsum("aqi,eic->eqac", each, own, optimize=True)
            for each in (basis.slopes, basis.rough_slopes())
        )
        (up, down), flat = self.jumps.T, theta.reshape(-1, 2)
        squares = [
            ((self.equation.kappa * self.areas * weights)[..., None], self.gradients.mT @ slopes),
            ((_DAMPING * basis.weights * weights)[..., None], self.along[:, None, None] @ rough),
            (self.jump_energies * rho.ravel()[up], flat[up] - flat[down]),
        ]
        return np.sum(
            [(w[..., None] * a).reshape(-1, 2).T @ a.reshape(-1, 2) for w, a in squares], 0
        )
