"""What can be wrong with positions from elsewhere, as a list of detectors.

Each gives a sentence if it sees its fault. Some faults mean that the positions are not paths at
all, and are refused. With the others K is still given, but not as converged.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from .._checks import Array

_ACROSS = 0.7  # of the range of all positions, which a wrapped particle crosses in one step
_LARGE, _HUGE = 4, 6  # steps, in standard deviations of their own track's
_TELLING = 0.02  # the share of the squared steps from which jumps matter
_MEDIAN = 0.6745  # of the size of a standard Gaussian
_SMALL = 0.1  # a ratio of mean squares that would be near 1 with no cause
_TRADED = 0.6  # the same for particles that trade places, some of them unseen
_LONG_ENOUGH = 32  # steps, after which two paths on a lattice cannot be equal by chance


def diagnose(x: Array) -> str | None:
    """Refuse positions that are not paths, and give the reason if they are paths with a fault."""
    steps = np.diff(x, axis=0)
    still, steps = (steps == 0).all(axis=2), np.nan_to_num(steps)
    moving = (_Axis(x, steps[..., i], i) for i in range(x.shape[2]) if steps[..., i].any())
    suspects = [axis for axis in moving if axis.is_suspect]
    if refusal := _first(suspects, _filled, _swapped, _reordered, _wrapped):
        raise ValueError(refusal)
    return _first(suspects, _false_jumps) or _stranded(still, steps) or _duplicated(x, steps)


def _first(axes: list[Any], *detectors: Callable[[Any], str | None]) -> str | None:
    return next(filter(None, (detect(axis) for axis in axes for detect in detectors)), None)


class _Axis:
    """What is seen along one axis: steps `across` the range, other `jumps`, or no continuity."""

    def __init__(self, x: Array, steps: Array, index: int) -> None:
        self.x, self.line, self.steps, self.number = x, x[..., index], steps, index + 1
        sizes = abs(steps)
        self.span = span = np.nanmax(self.line) - np.nanmin(self.line)
        # In a short record one honest step can cover the range, but not in both directions.
        telling = len(x) > 16 or (steps.size >= 16 and np.ptp(steps) > 1.2 * span)
        self.across, self.least = telling & (sizes > _ACROSS * span), _least_jump(sizes)
        self.jumps = sizes > (math.inf if self.least is None else self.least)
        self.share = ((sizes[self.jumps] / span) ** 2).sum() / ((sizes / span) ** 2).sum()
        self.jumps &= self.share > _TELLING
        drift = steps.sum() / np.count_nonzero(steps)
        self.cloud = (self.line - drift * np.arange(len(x))[:, None]) / span
        restlessness = np.mean(((steps - drift)[steps != 0] / span) ** 2)
        self.is_scrambled = len(x) > 16 and restlessness > np.nanvar(self.cloud)
        self.is_suspect = self.across.any() or self.jumps.any() or self.is_scrambled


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


def _filled(axis: _Axis) -> str | None:
    """Jumps to and from a fill value all have that value at one end."""
    line, jumps = axis.line, axis.across | axis.jumps
    ends, counts = np.unique(np.r_[line[:-1][jumps], line[1:][jumps]], return_counts=True)
    is_alone = (counts >= 0.5 * jumps.sum()).sum() == 1 or jumps.sum() <= 4
    for value in ends[counts >= 0.9 * jumps.sum()]:
        if is_alone and ((axis.x == value).sum() > 1 or abs(value) > 1e20):
            return (
                f"x jumps to and from the value {value:g}, which looks like a fill value for"
                f" missing positions. Replace it with NaN, as in np.where(np.isclose(x, {value:g},"
                " atol=0), np.nan, x)"
            )
    return None


def _swapped(axis: _Axis) -> str | None:
    between_particles = np.mean(np.nan_to_num(np.diff(axis.line, axis=1)) ** 2)
    if not (axis.is_scrambled and between_particles < _SMALL * np.mean(axis.steps**2)):
        return None
    return (
        "x changes smoothly from one particle to the next and wildly in time, so its first two"
        " axes look swapped. Pass x.swapaxes(0, 1), with one time for each of its rows"
    )


def _reordered(axis: _Axis) -> str | None:
    # The squares too, as the centre of mass may have been held still.
    if not (_cancels(axis.cloud) and _cancels((axis.cloud - np.nanmean(axis.cloud)) ** 2)):
        return None
    return (
        "The particles seem to change their order between frames: they jump to each other's"
        " places. Sort each frame by the particles' identifiers"
    )


def _wrapped(axis: _Axis) -> str | None:
    if not axis.across.any():
        return None
    return (
        f"x looks wrapped into a box along axis {axis.number}: a particle jumps by"
        f" {abs(axis.steps).max():.3g} in one step, and all positions lie within {axis.span:.3g}."
        " Unwrap it first, with np.unwrap(x, period=box_length, axis=0), which needs"
        " steps shorter than half the box and no gaps. Unwrap a skewed cell in its own"
        " fractional coordinates"
    )


def _false_jumps(axis: _Axis) -> str | None:
    if axis.least is None or not axis.jumps.any() or _are_real(axis.line, axis.least):
        return None
    return (
        f"{axis.jumps.sum():,} jumps of about {np.median(abs(axis.steps[axis.jumps])):.3g} along"
        f" axis {axis.number} make up {axis.share:.0%} of the squared steps. Unless they are real,"
        " K is wrong: a skewed cell may have been unwrapped as a rectangular one, or with the wrong"
        " lengths, or tracks linked wrongly."
    )


def _are_real(line: Array, least: Array) -> bool:
    """Jumps are flights if they go on, and hops if the particles only rattle between them."""
    steps = np.nan_to_num(np.diff(pd.DataFrame(line).ffill(), axis=0))
    jumps = steps * (abs(steps) > least)
    rest = steps - jumps
    go_on = (jumps[:-1] * steps[1:]).sum() > 2 * _SMALL * (jumps**2).sum()
    return go_on or rest.sum(axis=0).var() < 2 * _SMALL * (rest**2).sum(axis=0).mean()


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
