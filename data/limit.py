"""The experiments of the chapter on the limit itself, all in Taylor-Green flow."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ellipe, ellipk

import diffcore as dc
from data.experiments import CELLS, Point, seeded

Array = NDArray[np.float64]

SHORT_LAG = 200


def _averaged_start(n: int, seed: int) -> Array:
    """Positions drawn, by rejection, from the steady density of Chapter 8 for tau = sigma^2."""
    psi = (np.arange(20_000) + 0.5) / 20_000
    mean_c = 2 * (1 - ellipe(1 - psi**2) / ellipk(1 - psi**2))
    barrier = np.cumsum(psi * mean_c / (2 - 2 * psi**2 - mean_c)) / len(psi)
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 2 * np.pi, (2 * n, 2))
    depth = abs(np.sin(x).prod(axis=1))
    return x[rng.random(2 * n) < np.exp(-2 * np.interp(depth, psi, barrier))][:n]


def root_tau() -> pd.DataFrame:
    """Inertial particles with tau = sigma^2: short runs from two starts, and long ones."""
    short = [
        (sigma, start, dt, 16 * SHORT_LAG, n)
        for sigma, n in ((1e-2, 2**13), (1e-3, 2**15), (1e-4, 2**17))
        for start, dt in (("averaged", 0.4), ("averaged", 0.2), ("uniform", 0.4))
        if dt == 0.4 or sigma > 1e-4
    ]
    long = [
        (sigma, "long", 0.4, round(40 / sigma**2), n) for sigma, n in ((1e-2, 512), (3e-3, 128))
    ]
    rows = []
    for seed, (sigma, start, dt, t_final, n) in enumerate(short + long, 6300):
        est = dc.diffusivity(
            dc.Inertial(CELLS, sigma=sigma, tau=sigma**2),
            method="symmetric",
            dt=dt,
            t_final=t_final,
            n_particles=n,
            x0=_averaged_start(n, seed) if start == "averaged" else None,
            mixing_time=None if start == "long" else SHORT_LAG,
            seed=seed,
        )
        rows.append(
            {"sigma": sigma, "start": start, "dt": dt, "t_final": t_final, "n_particles": n}
            | {"K11": est.K[0, 0], "K11_stderr": est.stderr[0, 0]}
            | {"K22": est.K[1, 1], "K22_stderr": est.stderr[1, 1]}
            | {"lag1": est.lags[0], "converged": est.converged}
        )
    return pd.DataFrame(rows)


_short_lags = partial(seeded, mixing_time=SHORT_LAG)
SWEEPS: dict[str, list[Point]] = {
    "limit_tracers": _short_lags(
        62,
        [
            (model, {"rtol": rtol})
            for sigma, rtol in ((1e-2, 0.01), (1e-3, 0.02), (1e-4, 0.04))
            for model in (dc.Passive(CELLS, sigma), dc.Coloured(CELLS, sigma=sigma, delta=2))
        ]
        + [(dc.Passive(CELLS, 1e-5), {"rtol": 0.08})],
        max_seconds=86_400,
    ),
    "limit_sharp": _short_lags(
        69, [(dc.Passive(CELLS, 1e-3), {"rtol": 0.004})], max_seconds=86_400
    ),
}
CURVES: dict[str, Callable[[], pd.DataFrame]] = {"limit_root_tau": root_tau}
