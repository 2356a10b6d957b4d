"""The one compiled time loop, specialised to a scheme and a layout and cached on disk."""

import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from .lanes import align_stack, load, store
from .scheme import Scheme, source_digest
from .streams import draw_gaussians
from .target import check_target, compiled

_building = threading.Lock()
FOLDER_DIGEST = source_digest(*sorted(Path(__file__).parent.rglob("*.py")))


class Layout(NamedTuple):
    """The rows of a block's state: x, then y and, if `summing`, the sum of x over the steps."""

    dim: int
    summing: bool = False
    staggered: bool = False  # whether each particle has a starting time of its own

    @property
    def rows(self) -> int:
        return (2 + self.summing) * self.dim

    def parts(self, state: Array) -> list[Array]:
        """x, y and the sum, from the last axis. Those that were not kept are empty."""
        return np.split(state, [self.dim, 2 * self.dim], axis=-1)


def kernel(scheme: Scheme, layout: Layout) -> Callable[..., None]:
    with _building:
        check_target()
        return _build(scheme, layout)


@cache
def _build(scheme: Scheme, layout: Layout) -> Callable[..., None]:
    step, second_gaussian = scheme.step, scheme.second_gaussian
    dim, summing, staggered, rows = *layout, layout.rows

    def advance(
        state: Array,
        generators: Array,
        modes: Array,
        c: Any,
        origins: Array,
        start: int,
        stops: Array,
        increments: Array,
        scratch: Array,
        out: Array,
    ) -> None:
        """Go from step `start`, writing the state to out[k] after step stops[k]."""
        align_stack()
        x, y = load(state, 0, dim), load(state, dim, dim)
        total = load(state, rows - dim, dim)
        t0 = load(origins, 0, 1) if staggered else origins[0]
        root_dt, n = np.sqrt(c.dt), start
        for k in range(stops.size):
            while n < stops[k]:
                if increments.size:
                    dW = load(increments, (n - start) * dim, dim)
                else:
                    draw_gaussians(generators, 0, dim, scratch)
                    dW = root_dt * load(scratch, 0, dim)
                if second_gaussian:
                    draw_gaussians(generators, 1, dim, scratch)
                x, y = step(x, y, t0 + n * c.dt, dW, load(scratch, 0, dim), modes, c)
                if summing:
                    total = total + x
                n += 1
            store(out, k * rows, x)
            store(out, k * rows + dim, y)
            if summing:
                store(out, k * rows + 2 * dim, total)

    # Numba's cache notices edits to this file alone, so the name carries the other files' digests.
    name = f"{step.__module__.rpartition('.')[2]}_{step.__name__}"
    sources = f"{scheme.digest}_{FOLDER_DIGEST}"
    advance.__qualname__ = f"{name}-{dim}d_{rows}{'t' * staggered}_{sources}"

    def is_stale(file: str) -> bool:
        return (sources if file.startswith(f"kernel.{name}-") else FOLDER_DIGEST) not in file

    return compiled(advance, is_stale)
