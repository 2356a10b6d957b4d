"""Reading the times and the shape of paths from elsewhere."""

from typing import Any

import numpy as np

from .. import _checks
from .._checks import Array

_JITTER = 0.3  # of a step, by which rounding may move a time; a lost frame moves some by 0.5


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
