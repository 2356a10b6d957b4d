"""Multiplying a Fourier series by a drift of many modes, through its values on a grid.

Functions are real, so one of each conjugate pair of coefficients is kept, times sqrt(2). The real
part of an inner product is then that of the whole series.
"""

import math

import numpy as np
import scipy.fft

from .._checks import Array
from .basis import Extent
from .linear import Map
from .solution import Field
from .waves import Lattice, Series

# Points for each wavenumber. Three would remove all aliasing; with fewer, only the strong long
# waves are free of it, and the rest vanishes under refinement.
_POINTS = 2.15
_HALO = 1.4  # cutoffs. So many modes reach every shell, and one free of aliasing speaks for all


def grid_shape(lattice: Lattice, cutoff: float) -> tuple[int, ...]:
    sides = np.minimum(_POINTS * lattice.reach(cutoff) + 2, 1e9).astype(int)
    return tuple(scipy.fft.next_fast_len(side, real=True) for side in sides.tolist())


class Grid:
    def __init__(self, lattice: Lattice, extent: Extent, b: Series) -> None:
        self._made_from, cutoff = (lattice, extent, b), extent.cutoff
        self._shape = grid_shape(lattice, cutoff)
        self._b = b.on_grid(self._shape)
        axes = [np.rint(scipy.fft.fftfreq(n) * n) for n in self._shape[:-1]]
        box = np.stack(np.meshgrid(*axes, np.arange(self._shape[-1] // 2 + 1), indexing="ij"), -1)
        self._kept = lattice.radius(box) <= cutoff
        self.points, self.centre = box[self._kept].astype(np.int64), 0
        self.k, self.omega = self.points @ lattice.k, self.points @ lattice.omega
        self.radius = lattice.radius(self.points)
        self._weight = np.where(self.points[:, -1], math.sqrt(2), 1)

    def _values(self, x: Array) -> Array:
        spectrum = np.zeros(self._kept.shape, complex)
        spectrum[self._kept] = x / self._weight
        return scipy.fft.irfftn(spectrum, self._shape, norm="forward", overwrite_x=True)

    def _coefficients(self, values: Array) -> Array:
        return scipy.fft.rfftn(values, norm="forward")[self._kept] * self._weight

    def maps(self, diagonal: Array, scale: Array) -> tuple[Map, Map]:
        """`diagonal` less <b, grad>, with the second scaled on both sides; and its adjoint."""
        slopes = np.ascontiguousarray(1j * self.k.T * scale)

        def apply(x: Array) -> Array:
            terms = (b * self._values(slope * x) for b, slope in zip(self._b, slopes, strict=True))
            return diagonal * x - scale * self._coefficients(sum(terms, next(terms)))

        def adjoint(x: Array) -> Array:
            return diagonal.conj() * x + (slopes * self.times_drift(scale * x).T).sum(axis=0)

        return apply, adjoint

    def times_drift(self, x: Array) -> Array:
        values = self._values(x)
        return np.array([self._coefficients(b * values) for b in self._b]).T

    def spill(self, chi: Array) -> tuple[Array, Array]:
        """Wavevectors just outside the basis, and there the size of <b, grad chi>."""
        lattice, extent, b = self._made_from
        wider = Grid(lattice, extent._replace(cutoff=_HALO * extent.cutoff), b)
        inside = wider.radius <= extent.cutoff
        padded = np.zeros((len(inside), chi.shape[1]), complex)
        padded[inside] = chi
        advect, _ = wider.maps(np.zeros(len(inside)), np.ones(len(inside)))
        return wider.k[~inside], abs(np.column_stack([advect(x)[~inside] for x in padded.T]))

    def field(self, values: Array) -> Field:
        return Field(self.k, self.omega, values * self._weight[:, None])
