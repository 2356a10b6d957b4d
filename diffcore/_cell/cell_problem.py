"""K without sampling: refining a discretisation to a tolerance, or refusing early."""

import math

import numpy as np

from .. import _checks
from .._checks import Array
from .._flows.lattice import smallest_wavenumber
from .._models.equation import Equation
from .._models.model import Model, equation_of
from .._progress import Progress, check_progress, progress_bar
from .basis import SMALL
from .effort import Meter
from .hermite import Hermite
from .level import Discretisation, Level
from .solution import CellSolution, Field
from .tracers import Tracers
from .waves import Lattice

_GROWTH = 1.25  # the least by which a basis grows, so that a change in K exceeds what is left
_IDLE, _NEARLY = 0.1, 3  # multiples of the tail allowed, at which a basis is good or nearly so
_OPTIMISM = 0.6  # of a forecast resolution, so that only a hopeless problem is refused


def cell_problem(model: Model, *, rtol: float = 1e-8, progress: bool | None = None) -> CellSolution:
    r"""Solve :math:`-\mathcal L\chi = v - V` for K, by a Galerkin method.

    The basis is Fourier modes, times Hermite polynomials for coloured noise and inertia. The flow
    may have any dimension and any number of modes, and be periodic in time. Wavenumbers up to
    about :math:`6/\sigma` are needed for Taylor-Green, so the cost grows quickly as `sigma` falls.
    A problem that would need more than 4 GB or about five minutes for one resolution raises
    ``ValueError``: use :func:`diffusivity` for it.

    Parameters
    ----------
    model
        The equation of motion.
    rtol
        Refine until each :math:`K_{ij}` changes by less than this times
        :math:`\sqrt{K_{ii}K_{jj}}`. At least 1e-12. A looser one, such as 1e-4, reaches further.
    progress
        Whether to show the work. By default it appears after two seconds.

    Examples
    --------
    >>> dc.cell_problem(dc.Passive(dc.taylor_green(), sigma=0.1)).K.diagonal().round(6)
    array([0.075507, 0.075507])
    """
    equation = equation_of(model)
    flow, progress = equation.flow, check_progress(progress)
    if not 1e-12 <= _checks.real("rtol", rtol) < 1:
        raise ValueError(f"rtol must be at least 1e-12 and below 1, got {rtol}")
    if equation.kappa == 0:
        raise ValueError("sigma must be positive: with sigma = 0 the cell problem has no solution")
    if smallest_wavenumber(flow) == math.inf:
        return _uniform(equation)

    lattice = Lattice(flow)
    problem = (Hermite if equation.memory else Tracers)(equation, lattice)
    # Boundary layers are sqrt(kappa / strain) thick.
    strain = math.sqrt((flow.amplitudes**2).sum(axis=1) @ (flow.wavevectors**2).sum(axis=1) / 2)
    expected = math.sqrt(strain / equation.kappa) * math.log10(1 / min(rtol, 1e-3)) / 2
    with progress_bar(progress, "iterations") as bar:
        level, error = _refine(problem, lattice, expected, rtol, bar)
    corrector, density = (
        Field(p @ lattice.k, p @ lattice.omega, values)
        for p, values in (level.corrector, level.density)
    )
    return CellSolution(level.K, level.drift, error, (corrector, density, flow.lengths))


def _uniform(equation: Equation) -> CellSolution:
    """A flow that is the same everywhere only carries the particles to and fro."""
    flow, steady = equation.flow, equation.flow.frequencies == 0
    drift = flow.mean + np.sin(flow.phases[steady]) @ flow.amplitudes[steady]
    omega = flow.frequencies[~steady]
    # The corrector is minus the integral of v, plus tau v for a particle that lags.
    tau = equation.centrifugal + equation.inertial * equation.memory
    wave = np.exp(1j * flow.phases[~steady]) * (1 / omega - 1j * tau)
    ks = np.zeros((len(omega) + 1, flow.dim))
    corrector = Field(
        ks, np.append(omega, 0), np.vstack([wave[:, None] * flow.amplitudes[~steady], ks[:1]])
    )
    density = Field(ks[:1], np.zeros(1), np.ones((1, 1)))
    return CellSolution(
        equation.kappa * np.eye(flow.dim), drift, 0.0, (corrector, density, flow.lengths)
    )


def _refine(
    problem: Discretisation, lattice: Lattice, expected: float, rtol: float, progress: Progress
) -> tuple[Level, float]:
    """The first level that agrees with the one before, given the cutoff that is `expected`."""
    resolution = forecast = problem.first
    # For each basis: whether enlarging it has left K alone, and whether it was left as it was.
    confirmed = resting = np.zeros(len(resolution), bool)
    previous, allowed_tail = None, min(10 * rtol, 1e-3)
    while True:
        extent, degree = problem.chooser.extent(resolution[0]), int(resolution[1:].sum())
        demand = final = problem.demand(extent, degree)
        # Begin small whatever is expected: a shear needs only its own modes, at any sigma.
        if demand.unknowns > SMALL and extent.points is None:
            forecast = np.maximum(resolution, forecast)
            forecast[0] = max(forecast[0], expected)
            final = problem.demand(problem.chooser.ball(forecast[0]), int(forecast[1:].sum()))
        demand.check()
        final.check()
        level = problem.solve(extent, degree, rtol, previous, Meter(demand, final, progress))
        if previous is not None:
            change = abs(level.K - previous.K)
            scale = np.sqrt(abs(np.outer(np.diag(level.K), np.diag(level.K))))
            confirmed = (confirmed | ~resting) & (change <= rtol * scale).all()
            # Too few terms can give a smooth and wrong K, so the outermost must also be idle.
            if confirmed.all() and level.tails.max() <= allowed_tail:
                spill = level.spill()
                if (spill <= rtol * scale.diagonal()).all():
                    return level, float(max(change.max(), spill.max()))
                # The next wave that matters lies further out, so only the waves need to grow.
                previous, resting = level, np.arange(len(resolution)) > 0
                resolution = np.where(resting, resolution, _finer(resolution, lattice, expected))
                continue
        previous = level
        # Tails fall about exponentially.
        forecast = (
            _OPTIMISM
            * resolution
            * math.log(allowed_tail)
            / np.log(np.clip(level.tails, 1e-300, 0.1))
        )
        # A basis that is already good rests until the others have caught up.
        resting = (level.tails < _IDLE * allowed_tail) & (
            confirmed | (level.tails.max() > _NEARLY * allowed_tail)
        )
        resolution = np.where(resting, resolution, _finer(resolution, lattice, expected))


def _finer(resolution: Array, lattice: Lattice, expected: float) -> Array:
    cutoff = resolution[0]
    finer = np.maximum(np.ceil(_GROWTH * resolution), resolution + 2)  # degrees act in pairs
    step = lattice.radius(np.eye(lattice.rank)).max()
    finer[0] = max(_GROWTH * cutoff, min(2 * cutoff, 0.8 * expected), cutoff + step)
    return finer
