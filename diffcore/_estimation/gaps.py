"""The estimators for paths with missed positions.

Each estimate is a sum over the windows that exist, divided by their number. To first order such a
ratio is the mean of one value for each particle, and those values give its error as usual.
"""

import math
from dataclasses import replace

import numpy as np

from .._checks import Array
from .estimate import Estimate, from_tally
from .estimators import EARLY, Tally
from .floor import FEWEST_PARTICLES
from .schedule import Schedule

_CROWD = 8  # particles in one window, from which their own mean gives the drift at that time
_LONG_TRACKS = 0.1  # the share of tracks that must last as long as the time that is reported


def usable(x: Array) -> Array:
    """Without the tracks that have no displacement, and the empty times at either end."""
    seen = ~np.isnan(x[..., 0])
    tracks = seen.sum(axis=0) >= 2
    times = np.flatnonzero(seen[:, tracks].any(axis=1))
    if tracks.sum() < 2 or len(times) < 3:
        raise _too_sparse()
    return x[times[0] : times[-1] + 1, tracks]


def _too_sparse() -> ValueError:
    return ValueError(
        "x has too many missing positions: the estimate needs tracks that are seen at three evenly"
        " spaced times. If whole frames are missing in a pattern, keep only the others"
    )


def _shares(sums: Array, counts: Array) -> Array:
    """Each particle's value, with particles on the last axis. Zero if there are no windows."""
    ratio = sums.sum(axis=-1, keepdims=True) / max(1, counts.sum())
    return ratio + (sums - ratio * counts) * (len(counts) / max(1, counts.sum()))


def _centred(moves: Array, valid: Array) -> Array:
    """Displacements (dim, windows, particles) less the drift, and zero where not `valid`."""
    moves, n = np.where(valid, moves, 0), valid.sum(axis=1, keepdims=True)
    crowded, sums = n >= _CROWD, moves.sum(axis=2, keepdims=True)
    shared = np.where(crowded, n, n.sum())
    drift = np.where(crowded, sums, sums.sum(axis=1, keepdims=True)) / shared
    return (moves - drift) * (np.sqrt(shared / (shared - 1)) * valid)


def _slopes(path: Array, ages: Array, schedule: Schedule, rung: int) -> tuple[Array, Array]:
    k, twice_lag = 2**rung, 2 * schedule.lags[rung] * schedule.dt
    short, long = path[:, k:-k] - path[:, : -2 * k], path[:, 2 * k :] - path[:, : -2 * k]
    valid = ~np.isnan(short[0] + long[0])
    if valid.sum() < 2:
        raise _too_sparse()
    short, long = _centred(short, valid), _centred(long, valid)
    early = valid & (EARLY * ages[: -2 * k] <= schedule.steps - 2 * schedule.lags[rung])

    def slopes(windows: Array) -> Array:
        a, b = (np.einsum("isp,jsp->ijp", windows * d, d) for d in (long, short))
        return _shares((a - b) / twice_lag, windows.sum(axis=0))

    comparable = min(part.any(axis=0).sum() for part in (early, valid & ~early)) >= FEWEST_PARTICLES
    return slopes(valid), comparable * (slopes(early) - slopes(valid & ~early)).diagonal().T


def _has_windows(seen: Array, schedule: Schedule) -> bool:
    grid, k = seen[:: schedule.spacing], schedule.lags[-1] // schedule.spacing
    return (grid[: -2 * k] & grid[k:-k] & grid[2 * k :]).sum() >= 2


def estimate(x: Array, dt: float, estimator: str, given_lag: int | None) -> Estimate:
    """Time runs from each track's first position, up to an age that enough of them reach."""
    seen, n = ~np.isnan(x[..., 0]), x.shape[1]
    first, last, every = seen.argmax(axis=0), len(x) - 1 - seen[::-1].argmax(axis=0), np.arange(n)
    ages = np.arange(len(x))[:, None] - first
    weighty = seen.sum() ** 2 / (seen.sum(axis=0) ** 2).sum()  # tracks, not counting mere stubs
    enough = max(2, min(FEWEST_PARTICLES, weighty / 2), _LONG_TRACKS * weighty)
    counts = np.bincount(ages[seen])
    steps = int(np.flatnonzero(counts >= enough)[-1])
    # Lost frames may spoil the one window of the longest lag, which a shorter ladder does not need.
    if steps > 4 and not _has_windows(seen, Schedule(steps, dt)):
        steps = int(np.flatnonzero(counts[: steps * 3 // 4] >= enough)[-1])
    if steps < 2:
        raise _too_sparse()
    schedule = Schedule(steps, dt, unseen=tuple(np.flatnonzero(counts < 2)), given_lag=given_lag)

    means, products = [], []
    for age in schedule.curve:
        moves = x[np.minimum(first + age, last), every] - x[first, every]
        valid = (first + age <= last) & ~np.isnan(moves[:, 0])
        means.append(moves[valid].mean(axis=0))
        moves = _centred(moves.T[:, None], valid[None])[:, 0]
        products.append(_shares(moves[:, None] * moves, valid))
    grid = slice(None, None, schedule.spacing)
    path = np.moveaxis(x[grid], 2, 0).copy()  # NumPy is slow along a short last axis
    rungs = [_slopes(path, ages[grid], schedule, rung) for rung in range(len(schedule.lags))]
    slopes, head_starts = map(np.array, zip(*rungs, strict=True))
    tally = Tally.of(np.array(means), np.array(products), slopes, head_starts)
    found = from_tally(tally, schedule, estimator, None, n)

    moves, durations = (x[last, every] - x[first, every]).T, (last - first) * dt
    drifts = _shares(moves, durations / durations.mean()) / durations.mean()
    return replace(
        found, drift=drifts.mean(axis=1), drift_stderr=drifts.std(axis=1, ddof=1) / math.sqrt(n)
    )
