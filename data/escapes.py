"""Rare escapes from the orbits of inertial particles in Taylor-Green: their paths and rates."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import solveh_banded
from scipy.special import logsumexp

import diffcore as dc
from data.experiments import CELLS

Array = NDArray[np.float64]

H = 0.05  # the spacing of a path whose action is minimised
TOLERANCE = 1e-5  # the share of the action that a further step may still promise to remove
LEAST_DAMPING = 1e-8  # keeps the matrix definite along the directions in which a path can slide
MOST_STEPS = 5000
STAIRS = 6  # of a flight, on which importance sampling counts turns
MARGIN = 2  # stairs on either side that are pushed too, since a push may act early or late
SETTLED = 160  # the time after a push by which a particle has found its new flight


def _force(x: Array, tau: float) -> Array:
    """What must be added to the flow for a particle to follow `x`, whose rows are H apart."""
    acceleration, velocity = np.diff(x, 2, axis=0) / H**2, (x[2:] - x[:-2]) / (2 * H)
    return np.asarray(tau * acceleration + velocity - CELLS(x[1:-1]))


def _least_action(x: Array, tau: float, axis: int, most_steps: int = MOST_STEPS) -> Array:
    """The nearby path of least action with the same first two rows, and last entry along `axis`.

    These are Levenberg-Marquardt steps with a banded solve. They end when the force is all but
    perpendicular to every change that moving the path can make in it. SciPy's `least_squares`
    solves sparse problems by iteration, and stalls short of the minimum on this one.
    """
    n, damping, force = len(x), 1e-4, _force(x, tau).ravel()
    stencil = [tau / H**2 - 0.5 / H, -2 * tau / H**2, tau / H**2 + 0.5 / H]
    linear = sparse.kron(sparse.diags(stencil, [0, 1, 2], (n - 2, n)), sparse.eye(2)).tocsc()
    free = np.delete(np.arange(4, 2 * n), axis - 2)
    for _ in range(most_steps):
        s, c = np.sin(x[1:-1]).prod(axis=1), np.cos(x[1:-1]).prod(axis=1)
        blocks = np.array([[-c, s], [-s, c]]).transpose(2, 0, 1)
        gradient = sparse.bsr_matrix((blocks, np.arange(1, n - 1), np.arange(n - 1)), linear.shape)
        jacobian = (linear - gradient).tocsc()[:, free]
        normal = jacobian.T @ jacobian
        bands = np.array([np.pad(normal.diagonal(k), (k, 0)) for k in range(5, -1, -1)])
        slope = jacobian.T @ force
        bands[-1] += LEAST_DAMPING
        if slope @ solveh_banded(bands, slope) < TOLERANCE * (force @ force):
            return x
        bands[-1] += damping
        trial = x.copy()
        trial.ravel()[free] -= solveh_banded(bands, slope)
        new = _force(trial, tau).ravel()
        if new @ new < force @ force:
            x, force, damping = trial, new, damping / 3
        else:
            damping = 4 * max(damping, LEAST_DAMPING)
    raise RuntimeError(f"The action was still falling after {most_steps} steps")


def _orbit(tau: float) -> Array:
    """A stretch of the closed orbit for tau = 1, or of a flight up and to the right for tau = 2."""
    model = dc.Inertial(CELLS, sigma=0, tau=tau)
    x = dc.simulate(model, method="ubu", dt=H, t_final=1000, n_particles=64).x[-4000:]
    best = np.ptp(x, axis=0).max(axis=1).argmin() if tau == 1 else (x[-1] - x[0]).sum(1).argmax()
    rows = list(x[:2, best])
    for _ in range(10_000):  # settle on the orbit of the differences in `_force`
        before, now = rows[-2:]
        pushed = CELLS(now) + tau * (2 * now - before) / H**2 + before / (2 * H)
        rows.append(pushed / (tau / H**2 + 0.5 / H))
    return np.array(rows[-2000:])


def cheapest_paths() -> pd.DataFrame:
    """The cheapest ways found off the two orbits, starting from eight noisy escapes for each.

    A path has escaped when a coordinate is 3 pi / 2 below its greatest value so far.
    """
    tables = []
    for seed, (tau, sigma) in enumerate(((1, 0.006), (2, 0.09)), 6700):
        orbit, length = _orbit(tau), round(120 / H)
        start: dict[str, Any] = {"x0": orbit[1], "v0": (orbit[2] - orbit[0]) / (2 * H)}
        model = dc.Inertial(CELLS, sigma=sigma, tau=tau)
        noisy = dc.simulate(
            model, method="ubu", dt=H, t_final=3000, n_particles=64, seed=seed, **start
        )
        found: list[Array] = []
        for x in noisy.x.swapaxes(0, 1):
            away = np.argwhere(np.maximum.accumulate(x) - x > 1.5 * np.pi)
            if len(found) == 8 or not len(away) or away[0, 0] < length:
                continue
            end, axis = away[0]
            guess = x[end - length : end + 1].copy()
            gaps = (orbit[:-1] - guess[0] + np.pi) % (2 * np.pi) - np.pi
            if (distances := np.linalg.norm(gaps, axis=1)).min() < 0.3:
                k = distances.argmin()
                guess += orbit[k] - gaps[k] - guess[0]
                guess[:2] = orbit[k : k + 2]
                found.append(_least_action(guess, tau, axis))
        actions = [H * (_force(x, tau) ** 2).sum() / 2 for x in found]
        x = found[np.argmin(actions)]
        columns = {"tau": tau, "t": H * np.arange(len(x)), "x1": x[:, 0], "x2": x[:, 1]}
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables)


def turning_rate(path: Array, sigma: float, n_batches: int, seed: int) -> tuple[float, float]:
    """How often a component of a flight's velocity changes sign at tau = 2, and the error.

    This is importance sampling. Each particle's noise gets the force of the cheapest `path`, at one
    of several successive stairs, and the particle is weighted by how much rarer its noise is
    without any such push. It counts if it first moves backwards during the middle stairs, and
    later flies off in a new direction. So turns must be rare within SETTLED units of time.
    """
    orbit, force = _orbit(2), _force(path, 2)
    stair = np.pi * H * (len(orbit) - 1) / (orbit[-1] - orbit[0]).sum()
    backwards = H * (np.diff(path, axis=0).min(axis=1) < 0).argmax()
    opens = backwards + (MARGIN - 0.5) * stair
    closes = opens + STAIRS * stair

    def push(stairs_later: int) -> Array:
        """A flight repeats itself at each stair, with the axes swapped."""
        at = np.arange(len(force)) + 0.5 - stairs_later * stair / H
        moved = [np.interp(at, np.arange(len(force)), part, 0, 0) for part in force.T]
        return np.column_stack(moved[::-1] if stairs_later % 2 else moved) / sigma

    pushes = np.array([push(k) for k in range(STAIRS + 2 * MARGIN)])
    model, n = dc.Inertial(CELLS, sigma=sigma, tau=2), 1024
    rng, samples = np.random.default_rng(seed), []
    for _ in range(n_batches):
        dW = H * rng.choice(pushes, n) + H**0.5 * rng.standard_normal((n, len(force), 2))
        log_ratios = np.tensordot(dW, pushes, ((1, 2), (1, 2))) - H * (pushes**2).sum((1, 2)) / 2
        weights = len(pushes) * np.exp(-logsumexp(log_ratios, axis=1))

        run = partial(
            dc.simulate, model, method="ubu", dt=H, n_particles=n, seed=int(rng.integers(2**31))
        )
        pushed = run(
            t_final=H * len(force),
            x0=path[1],
            v0=(path[2] - path[0]) / (2 * H),
            increments=dW.swapaxes(0, 1),
            save_every=5,
        )
        assert pushed.velocity is not None
        stumbles = pushed.t[(pushed.velocity.min(axis=2) < 0).argmax(axis=0)]
        x = run(
            t0=pushed.t[-1],
            t_final=SETTLED,
            x0=pushed.x[-1],
            v0=pushed.velocity[-1],
            save_every=round(SETTLED / 4 / H),
        ).x
        turned = (x[-1] < x[-2]).mean(axis=1)
        counted = (opens <= stumbles) & (stumbles < closes)
        samples.append(weights * turned * counted / (closes - opens))
    rates = np.concatenate(samples)
    return rates.mean(), rates.std(ddof=1) / len(rates) ** 0.5


def stored_path(tau: float) -> Array:
    table = pd.read_csv(Path(__file__).with_name("limit_escape_paths.csv"))
    return table[table.tau == tau][["x1", "x2"]].to_numpy()


def rare_turns() -> pd.DataFrame:
    """tau = 2: the rate of turning, from where turns can be counted to far below."""
    sigmas = (0.08, 0.07, 0.06, 0.05, 0.04, 0.03, 0.025, 0.02)
    rows = [
        (sigma, *turning_rate(stored_path(2), sigma, 128, seed))
        for seed, sigma in enumerate(sigmas, 7200)
    ]
    return pd.DataFrame(rows, columns=["sigma", "rate", "rate_stderr"])
