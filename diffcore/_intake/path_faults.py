"""Everything that can be wrong with paths from elsewhere, and how to tell which it is."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from .. import _checks
from .._checks import Array

_JITTER = 0.3  # of a step, by which rounding may move a time; a lost frame moves some by 0.5
_ACROSS = 0.7  # of the range of all positions, which a wrapped particle crosses in one step
_LARGE, _HUGE = 4, 6  # steps, in standard deviations of their own track's
_TELLING = 0.02  # the share of the squared steps from which jumps matter
_MEDIAN = 0.6745  # of the size of a standard Gaussian
_SMALL = 0.1  # a ratio of mean squares that would be near 1 with no cause
_TRADED = 0.6  # the same for particles that trade places, some of them unseen
_LONG_ENOUGH = 32  # steps, after which two paths on a lattice cannot be equal by chance


def read_times(t: Any) -> tuple[Array, bool]:
    """Times as numbers, and whether they were dates or durations."""
    raw = np.asarray(t) if np.ndim(t) == 1 else np.empty(0)
    if raw.size and raw.dtype.kind in "mM":
        raw = raw.astype(np.promote_types(raw.dtype, "M8[s]")) if raw.dtype.kind == "M" else raw
        return _checks.array("t", (raw - raw[0]) / np.timedelta64(1, "s")), True
    if raw.size and (hasattr(raw[0], "timetuple") or hasattr(raw[0], "total_seconds")):
        return _checks.array("t", [(each - raw[0]).total_seconds() for each in raw]), True
    if np.ndim(t) != 1 or len(t) < 3:
        raise ValueError(
            f"t must have shape (times,) with at least 3 times, got {np.shape(t)}. If each particle"
            " has its own times, put all on one axis, with NaN where a particle is absent"
        )
    return _checks.array("t", t), False


def even_steps(t: Array) -> tuple[int, float]:
    """The number of even intervals, and their length."""
    gaps = np.diff(t)
    if (gaps <= 0).any():
        k = np.argmax(gaps <= 0)
        raise ValueError(
            f"t must increase, got t[{k}] = {t[k]:g} and t[{k + 1}] = {t[k + 1]:g}. For a backward"
            " run, pass t[::-1] and x[::-1]. If storage rounded them together, pass dt *"
            " np.arange(len(t))"
        )
    # Solvers, `simulate` among them, add the final time when the saving interval does not reach it.
    if len(t) > 3 and gaps[-1] < 0.999 * gaps[:-1].min():
        t, gaps = t[:-1], gaps[:-1]
    dt, rows = float(t[-1] - t[0]) / len(gaps), np.arange(len(t))
    if abs(t - t[0] - dt * rows).max() > 1e-3 * dt:
        dt, start = np.polyfit(rows, t - t[0], 1)
        if (
            abs(t - t[0] - start - dt * rows).max() > _JITTER * dt
            or np.ptp(gaps) > 2 * _JITTER * dt
        ):
            raise ValueError(
                f"t must be evenly spaced, got intervals from {gaps.min():g} to {gaps.max():g}."
                " Give each missing frame its time and a row of NaN, or keep an evenly spaced"
                " subset"
            )
    return len(gaps), float(dt)


def check_shape(x: Array, times: int) -> None:
    if x.ndim != 3 or len(x) != times or times < 3 or x.shape[1] < 2 or not x.size:
        advice = (
            "For one coordinate, pass x[..., None]; cut a single long path into pieces"
            if x.ndim < 3 or len(x) == times
            else "If particles come first, pass x.swapaxes(0, 1)"
        )
        raise ValueError(
            f"x must have shape (times, particles, dim) with {times} times and at least 2"
            f" particles, got {x.shape}. {advice}"
        )
    if x.shape[2] > max(3, x.shape[1]):
        raise ValueError(
            f"x has shape {x.shape}, with more dimensions than particles. If particles"
            " come last, pass x.swapaxes(1, 2)"
        )


def diagnose(x: Array) -> str | None:
    """Refuse positions that are not paths, and give the reason if they are paths with a fault."""
    steps = np.diff(x, axis=0)
    still, steps = (steps == 0).all(axis=2), np.nan_to_num(steps)
    faults = [_jumps(x, steps[..., axis], axis) for axis in range(x.shape[2])]
    return next(filter(None, faults), None) or _stranded(still, steps) or _duplicated(x, steps)


def _least_jump(sizes: Array) -> Array | None:
    """For each track, the size above which steps stand apart from the rest; None if none do."""
    moving = np.count_nonzero(sizes, axis=0)
    medians = np.sort(sizes, axis=0)[len(sizes) - 1 - moving // 2, np.arange(len(moving))]
    usual = np.where(moving < _LONG_ENOUGH, np.median(sizes[sizes > 0]), medians) / _MEDIAN
    scaled = (sizes / usual)[sizes > 0]
    counts, edges = np.histogram(scaled, np.arange(2, 2 * _HUGE, 0.5))
    # A heavy tail trails off, where jumps make a second bump or lie far beyond it.
    if len(np.unique(sizes)) > scaled.size / 4:  # rounded sizes have bumps of their own
        for k, valley in enumerate(counts[:-1]):
            if counts[k + 1 :].max() > 1.3 * valley + 5 * valley**0.5 + 5:
                return edges[k + 1] * usual
    return _HUGE * usual if 2 * (scaled > _HUGE).sum() > (scaled > _LARGE).sum() else None


def _cancels(values: Array) -> bool:
    """Whether the changes in `values` cancel over the particles, as when they trade places."""
    changes = np.nan_to_num(np.diff(values, axis=0))
    changes -= changes.sum() / max(1, np.count_nonzero(changes)) * (changes != 0)
    return (changes.sum(axis=1) ** 2).sum() < _TRADED * (changes**2).sum()


def _jumps(x: Array, steps: Array, axis: int) -> str | None:
    line, sizes = x[..., axis], abs(steps)
    if not sizes.any():
        return None
    span = np.nanmax(line) - np.nanmin(line)
    # In a short record one honest step can cover the range, but not in both directions.
    telling = len(x) > 16 or (steps.size >= 16 and np.ptp(steps) > 1.2 * span)
    across, least = telling & (sizes > _ACROSS * span), _least_jump(sizes)
    jumps = sizes > (math.inf if least is None else least)
    share = ((sizes[jumps] / span) ** 2).sum() / ((sizes / span) ** 2).sum()
    jumps &= share > _TELLING
    # Or the positions are unrelated from one time to the next.
    drift = steps.sum() / np.count_nonzero(steps)
    cloud = (line - drift * np.arange(len(line))[:, None]) / span
    scrambled = len(x) > 16 and np.mean(((steps - drift)[steps != 0] / span) ** 2) > np.nanvar(
        cloud
    )
    if not (across.any() or jumps.any() or scrambled):
        return None

    _check_fill(x, axis, across | jumps)
    if scrambled and np.mean(np.nan_to_num(np.diff(line, axis=1)) ** 2) < _SMALL * np.mean(
        steps**2
    ):
        raise ValueError(
            "x changes smoothly from one particle to the next and wildly in time, so its first two"
            " axes look swapped. Pass x.swapaxes(0, 1), with one time for each of its rows"
        )
    # The squares too, as the centre of mass may have been held still.
    if _cancels(cloud) and _cancels((cloud - np.nanmean(cloud)) ** 2):
        raise ValueError(
            "The particles seem to change their order between frames: they jump to each other's"
            " places. Sort each frame by the particles' identifiers"
        )
    if across.any():
        raise ValueError(
            f"x looks wrapped into a box along axis {axis + 1}: a particle jumps by"
            f" {sizes.max():.3g} in one step, and all positions lie within {span:.3g}."
            " Unwrap it first, with np.unwrap(x, period=box_length, axis=0), which needs"
            " steps shorter than half the box and no gaps. Unwrap a skewed cell in its own"
            " fractional coordinates"
        )
    if least is None or not jumps.any() or _are_real(line, least):
        return None
    return (
        f"{jumps.sum():,} jumps of about {np.median(sizes[jumps]):.3g} along axis {axis + 1} make"
        f" up {share:.0%} of the squared steps. Unless they are real, K is wrong: a skewed cell may"
        " have been unwrapped as a rectangular one, or with the wrong lengths, or tracks linked"
        " wrongly."
    )


def _are_real(line: Array, least: Array) -> bool:
    """Jumps are flights if they go on, and hops if the particles only rattle between them."""
    steps = np.nan_to_num(np.diff(pd.DataFrame(line).ffill(), axis=0))
    jumps = steps * (abs(steps) > least)
    rest = steps - jumps
    go_on = (jumps[:-1] * steps[1:]).sum() > 2 * _SMALL * (jumps**2).sum()
    return go_on or rest.sum(axis=0).var() < 2 * _SMALL * (rest**2).sum(axis=0).mean()


def _check_fill(x: Array, axis: int, jumps: Array) -> None:
    """Jumps to and from a fill value all have that value at one end."""
    line = x[..., axis]
    ends, counts = np.unique(np.r_[line[:-1][jumps], line[1:][jumps]], return_counts=True)
    for value in ends[counts >= 0.9 * jumps.sum()]:
        is_alone = (counts >= 0.5 * jumps.sum()).sum() == 1 or jumps.sum() <= 4
        if is_alone and ((x == value).sum() > 1 or abs(value) > 1e20):
            raise ValueError(
                f"x jumps to and from the value {value:g}, which looks like a fill value for"
                f" missing positions. Replace it with NaN, as in np.where(np.isclose(x, {value:g},"
                " atol=0), np.nan, x)"
            )


def _stranded(still: Array, steps: Array) -> str | None:
    """Rests before the first move or after the last, far longer than any between two moves."""
    moved, rested = np.count_nonzero(steps, axis=2) > 0, np.cumsum(still, axis=0)
    rests = rested - np.maximum.accumulate(rested * moved, axis=0)
    has_moved = np.maximum.accumulate(moved, axis=0)
    between = (rests[:-1] * (has_moved[:-1] & moved[1:])).max(initial=0)
    at_ends = np.maximum(rests[-1], (rests * ~has_moved).max(axis=0))
    # In a short record, chance too: how often does a moving particle pause?
    pause = ((still[1:] & moved[:-1]).sum() + 1) / (moved[:-1].sum() + 2)
    count = (at_ends > max(2 * between, math.log(1e-3 / still.size) / math.log(pause))).sum()
    if not count:
        return None
    return (
        f"{count:,} particles look stranded: they stand exactly still for up to {at_ends.max():,}"
        " steps, which lowers K. Set their positions to NaN while they are stuck or not yet"
        " released."
    )


def _duplicated(x: Array, steps: Array) -> str | None:
    """Paths with the same steps. Candidates are neighbours in random sums, or in single steps."""
    weights = np.random.default_rng(0).normal(size=(6, *steps.shape[::2]))
    views = [np.einsum("ktd,tpd->pk", weights, steps), *steps[:: len(steps) // 8 + 1]]
    known, moves = ~np.isnan(np.diff(x[..., 0], axis=0)), steps[steps.any(axis=2)]
    if not moves.size:
        return None
    on_lattice, slack = len(np.unique(moves)) < moves.size / 100, 1e-3 * moves.std(axis=0).max()
    every, copies = np.arange(x.shape[1]), np.zeros(x.shape[1], bool)
    for view in views:
        live = every[view.any(axis=1)]
        if len(live) < 2:
            continue
        pairs = live[KDTree(view[live]).query(view[live], k=2)[1]]
        other = np.where(pairs[:, 0] == live, pairs[:, 1], pairs[:, 0])
        both = known[:, live] & known[:, other]
        agree = ((abs(steps[:, live] - steps[:, other]).max(axis=2) <= slack) | ~both).all(axis=0)
        shared = (both & steps[:, live].any(axis=2)).sum(axis=0)
        copies[live] |= agree & (shared >= (_LONG_ENOUGH if on_lattice else _LONG_ENOUGH // 4))
    if not copies.any():
        return None
    return (
        f"{copies.sum():,} paths are duplicates, with the same steps as another, so the error bars"
        " are too small. Keep one of each, and give each run its own random seed."
    )
