"""Have the particles mixed over the cell?

Follow the cell's longest waves along each path, and average them over windows of time. If particles
differ for longer than a window, as on separate attractors, the averages over neighbouring windows
are correlated. The size of that correlation gives the time for which they differ.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._checks import Array
from .estimators import differences
from .schedule import Schedule

_SAMPLES = 128  # of each path; the ladder's first rung is no finer
_CHANCE = 4  # standard errors of a correlation that are put down to chance

# The correlation of neighbouring windows of a process that forgets exponentially.
_MEMORIES = np.geomspace(1e-3, 1e3, 61)  # in windows
_CORRELATIONS = np.expm1(-1 / _MEMORIES) ** 2 / (2 * (1 / _MEMORIES + np.expm1(-1 / _MEMORIES)))


@dataclass(frozen=True)
class Mixing:
    """Sums over particles, for windows of 1, 2, 4, ... samples."""

    n: float
    spacing: float  # the time between samples
    sums: Array  # (samples, waves)
    squares: Array  # of the windows' averages, averaged over windows, (window sizes, waves)

    @classmethod
    def of(cls, x: Array, schedule: Schedule, waves: Array, paired: bool = False) -> Mixing:
        """From one block's positions at `schedule.saves`, shape (saves, particles, dim)."""
        intervals = len(schedule.grid) - 1
        samples = min(_SAMPLES, 2 ** (intervals.bit_length() - 1))
        stride = intervals // samples
        rows = schedule.grid_rows[stride::stride][-samples:]
        turns = np.einsum("wd,spd->swp", waves[:, :-1] / (2 * np.pi), x[rows])
        turns += np.outer(schedule.saves[rows] * schedule.dt / (2 * np.pi), waves[:, -1])[..., None]
        angles = np.float32(2 * np.pi) * (turns - np.rint(turns)).astype(np.float32)  # for speed
        values = np.concatenate([np.cos(angles), np.sin(angles)], axis=1).astype(float)
        values = differences(values, axis=2) if paired else values
        squares = [np.einsum("swp,swp->w", a, a) / len(a) for a in _windows(values)]
        spacing = stride * schedule.spacing * schedule.dt
        return cls(values.shape[2], spacing, values.sum(axis=2), np.array(squares))

    def __add__(self, other: Mixing) -> Mixing:
        return Mixing(
            self.n + other.n, self.spacing, self.sums + other.sums, self.squares + other.squares
        )

    def shrunk(self, n: float) -> Mixing:
        """The same averages, with the weight of at most `n` particles."""
        share = min(1, n / self.n)
        return Mixing(share * self.n, self.spacing, share * self.sums, share * self.squares)

    def time(self) -> float:
        """The longest time for which the particles are shown to differ."""
        means = np.array([(a**2).mean(axis=0) for a in _windows(self.sums / self.n)])
        variances = np.maximum(self.squares / self.n - means, 1e-300)
        correlations = np.clip(2 * variances[1:] / variances[:-1] - 1, 0, 1 - 1e-12)
        sizes = 2.0 ** np.arange(len(correlations))[:, None]
        chance = _CHANCE / np.sqrt(self.n * len(self.sums) / (2 * sizes))
        shown = np.tanh(np.arctanh(correlations) - chance)  # Fisher's transformation
        memories = np.interp(shown, _CORRELATIONS, _MEMORIES, left=0)
        return float((memories * sizes * self.spacing).max(initial=0))


def _windows(values: Array) -> list[Array]:
    """Averages over 1, 2, 4, ... rows."""
    found = [values]
    while len(found[-1]) > 1:
        found.append((found[-1][::2] + found[-1][1::2]) / 2)
    return found
