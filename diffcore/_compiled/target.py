"""Compiling for this machine, whatever state its Numba and its cache are in."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding

config: Any = numba.config  # its attributes are made at run time
OPTIONS: dict[str, Any] = {"error_model": "numpy"}
# Counting references to arrays costs time in the inner loop. The switch is private to Numba.
with suppress(AttributeError):
    OPTIONS |= {"_nrt": False} if numba.core.cpu.CPUTargetOptions._nrt else {}


def compiled(
    function: Callable[..., None], is_stale: Callable[[str], bool] = lambda file: False
) -> Callable[..., None]:
    """Machine code that releases the GIL, with a cache on disk that is only ever a saving."""
    afresh = numba.njit(nogil=True, **OPTIONS)(function)
    try:
        cached: Any = numba.njit(nogil=True, cache=True, **OPTIONS)(function)
    except RuntimeError:  # no folder is writable
        return afresh

    def forget(is_unwanted: Callable[[str], bool]) -> None:
        with suppress(AttributeError, OSError):
            for file in Path(cached.stats.cache_path).glob("*.nb[ic]"):
                if is_unwanted(file.name):
                    file.unlink()

    def call(*arguments: Any) -> None:
        # The code raises nothing, so an error means a damaged cache or a full disk.
        for _ in range(2):
            with suppress(Exception):
                return cached(*arguments)
            forget(lambda file: function.__qualname__ in file)
        return afresh(*arguments)

    forget(is_stale)
    return call


def has_feature(name: str) -> bool:
    """Of the processor for which Numba compiles, which its variables can override."""
    if config.CPU_FEATURES is None:
        return bool(binding.get_host_cpu_features().get(name))
    return f"+{name}" in config.CPU_FEATURES.split(",")


@cache
def check_target() -> None:
    if config.DISABLE_JIT:
        raise RuntimeError(
            "diffcore cannot move particles with NUMBA_DISABLE_JIT set, because its time loop"
            " exists only as compiled code. Unset that variable; cell_problem works either way"
        )
    # A name with no features stands for that processor's own.
    is_named = not config.CPU_FEATURES and config.CPU_NAME not in (None, "generic", "x86-64")
    has_fma = is_named or (config.ENABLE_AVX and has_feature("fma"))
    if binding.get_process_triple().startswith("x86") and not has_fma:
        warnings.warn(
            "Numba is compiling for a processor without fused multiply-add (FMA), where diffcore"
            " gives the same results about 30 times more slowly. Unset NUMBA_CPU_NAME and"
            " NUMBA_CPU_FEATURES, or use a machine (or a native Python) that has FMA",
            RuntimeWarning,
            stacklevel=1,
        )
