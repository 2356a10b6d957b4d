"""The same estimate, for trajectories from other tools."""

import math
import operator
from dataclasses import replace
from datetime import timedelta
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._ensemble.blocks import split
from .._intake import path_faults, paths
from . import gaps
from .estimate import Estimate, announce, from_tally
from .estimators import ESTIMATORS, tally
from .schedule import Schedule


def diffusivity_from_paths(
    t: ArrayLike, x: ArrayLike, *, estimator: str = "slope", lag: float | None = None
) -> Estimate:
    """Estimate K from independent trajectories, as :func:`diffusivity` does from its own.

    The model is unknown here, so the verdict rests on the data alone: it cannot see a process
    slower than the record, nor any error of the tool that made the paths.

    Parameters
    ----------
    t
        Evenly spaced times, shape ``(times,)``. Dates and durations are read as seconds.
        Rounding is forgiven, and a shorter last interval is left out.
    x
        Positions, not wrapped into a box, shape ``(times, particles, dim)``. NaN or a mask marks
        a missed position, so tracks may have gaps, start late and end early. Whether a position
        is missed must not depend on how the particle moves.
    estimator
        ``"slope"`` or ``"endpoint"``.
    lag
        The shorter of the slope's two lags, as a duration or in the units of `t`: a whole number
        of intervals, and at most half the record. By default, the shortest at which the slope is
        stable. A given lag is judged like a chosen one.

    Examples
    --------
    >>> steps = np.random.default_rng(0).standard_normal((1000, 200, 2))
    >>> est = dc.diffusivity_from_paths(np.arange(1000), steps.cumsum(axis=0))
    >>> est.K.round(1) + 0
    array([[0.5, 0. ],
           [0. , 0.5]])
    """
    estimator = _checks.choice("estimator", estimator, ESTIMATORS)
    times, in_seconds = paths.read_times(t)
    positions = _checks.array("x", x, gaps=True, if_missing="Mark a missed position with NaN.")
    paths.check_shape(positions, len(times))
    steps, dt = paths.even_steps(times)
    positions = positions[: steps + 1]
    given_lag = None if lag is None else _lag_in_steps(lag, dt, estimator)
    if (missed := np.isnan(positions).any(axis=2)).any():
        positions[missed] = np.nan
        positions = gaps.usable(positions)
    fault = path_faults.diagnose(positions)

    if np.isnan(positions).any():
        estimate = gaps.estimate(positions, dt, estimator, given_lag)
    else:
        schedule = Schedule(len(positions) - 1, dt, given_lag=given_lag)
        kept, blocks = positions[schedule.saves], split(range(positions.shape[1]))
        total = reduce(operator.add, (tally(kept[:, b.start : b.stop], schedule) for b in blocks))
        estimate = from_tally(total, schedule, estimator, None, total.n)
    reason = (fault or estimate.reason) + " Times were read as seconds." * in_seconds
    return announce(replace(estimate, converged=estimate.converged and not fault, reason=reason))


def _lag_in_steps(lag: Any, dt: float, estimator: str) -> int:
    if isinstance(lag, np.timedelta64 | timedelta):
        lag = lag / np.timedelta64(1, "s")
    steps = _checks.positive("lag", lag) / dt
    if estimator != "slope":
        raise ValueError(f'lag is for estimator="slope" only, got estimator={estimator!r}')
    if not math.isclose(steps, round(steps), rel_tol=1e-3):
        raise ValueError(f"lag must be a whole number of intervals of {dt:g}, got {lag:g}")
    return round(steps)
