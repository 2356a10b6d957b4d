"""What a Fourier discretisation gives the refinement loop."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._checks import Array
from .basis import Chooser, Extent
from .effort import Demand, Meter
from .waves import Series

_OUTER = 0.8  # the share of the highest order beyond which terms count as its tail


class Level(NamedTuple):
    """The solution at one resolution."""

    K: Array
    drift: Array
    tails: Array  # for each basis, the largest share of a diagonal entry in its outermost terms
    # What the residual outside the basis could add to each diagonal entry. Tails can be empty
    # merely because the next wave to be excited lies further out.
    spill: Callable[[], Array]
    corrector: Series
    density: Series
    guess: Any = None  # for the next level's iteration


class Discretisation(Protocol):
    """Waves, times Hermite polynomials up to a degree if `first` has a second entry."""

    first: Array
    chooser: Chooser

    def demand(self, extent: Extent, degree: int) -> Demand: ...

    def solve(
        self, extent: Extent, degree: int, rtol: float, previous: Level | None, meter: Meter
    ) -> Level: ...


def tail(dissipation: Array, order: Array, K: Array) -> float:
    """From each term's contribution to each diagonal entry, and its order over the highest."""
    return float((dissipation[order > _OUTER].sum(axis=0) / abs(np.diag(K))).max())
