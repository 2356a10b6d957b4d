"""What a search aims at, and the runs that it may make."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from .. import _checks
from .._ensemble.blocks import BLOCK
from .._estimation.floor import Basis, Floor
from .._estimation.schedule import grid_intervals
from .._models.model import find_scheme
from .request import Request

FIRST_PARTICLES = 2 * BLOCK  # work for two threads, and enough for a first error bar
ROUND_OFF = 1 + 1e-9  # keeps round-off from deciding a comparison of equals
_MARGIN = 1 + 1e-12  # on a duration, so that round-off cannot leave a lag just short of its floor
_BIAS_SHARE = 0.5  # of rtol; in quadrature this adds only 12% to the error
_LARGEST_BIAS = 0.025  # beyond this, two step sizes can agree while both are far off
# By weak order: the partner's step over the run's, at which the bias stands out 3 or 8 times; and
# the largest step, in the flow's own time, for which that partner still resolves the flow.
_COARSER = {1: 4, 2: 3}
_LARGEST_STEP = {1: 0.2, 2: 1 / 3}
_TYPICAL_BIAS = 0.0625  # of a second-order step of one flow time; it sets the first step
_SHORT_LAG = 32  # flow times: a few turns of an eddy


@dataclass(frozen=True)
class Plan:
    """A run of `n` particles, and a partner of the same duration with another number of steps."""

    dt: float
    steps: int
    n: int
    partner_steps: int

    @property
    def t_final(self) -> float:
        return self.steps * self.dt

    @property
    def ratio(self) -> float:
        """The partner's step over dt."""
        return self.steps / self.partner_steps


@dataclass(frozen=True)
class Goal:
    given: Request
    method: str
    order: int
    rtol: float
    bias_rtol: float
    floor: Floor
    step_limit: float  # the largest step from which the bias should shrink as its order says
    first_step: float
    short_lag: float  # where to look if the floor is out of reach

    @classmethod
    def of(cls, given: Request) -> Goal:
        assert given.rtol is not None
        equation = (floor := given.floor).equation
        method, scheme = find_scheme(given.model, given.method or given.model._best_method())
        order, bias_rtol = scheme.weak_order, min(_BIAS_SHARE * given.rtol, _LARGEST_BIAS)
        flow_time = (equation.memory or given.dt or 1.0) / _LARGEST_STEP[order]  # if nothing moves
        if rate := equation.fastest_rate:
            flow_time = 1 / rate
        limit = min(_LARGEST_STEP[order] * flow_time, equation.resolving_step(bias_rtol))
        if scheme.steps_in_memory:
            limit = min(limit, equation.memory / scheme.steps_in_memory)
        first = given.dt or min(limit, math.sqrt(bias_rtol / _TYPICAL_BIAS) * flow_time)
        short_lag = given.mixing_time or _SHORT_LAG * flow_time + equation.memory
        return cls(given, method, order, given.rtol, bias_rtol, floor, limit, first, short_lag)

    def at_short_lags(self) -> Goal:
        """The same goal with nothing to vouch for the lag."""
        lag = self.short_lag
        floor = replace(
            self.floor, time=lag, short_lag=lag, basis=Basis.ASSUMED, needs_mixing=False
        )
        return replace(self, floor=floor)

    def plan(self, dt: float, duration: float, n: float) -> Plan:
        """The nearest plan to these wishes that respects what was given."""
        given, coarser = self.given, _COARSER[self.order]
        duration = given.t_final or float(duration) * _MARGIN
        # Multiples of this give the run and its partner the same lags.
        unit = coarser * grid_intervals(duration, self.floor.short_lag)
        steps = unit * max(1, math.ceil(min(duration / dt / unit, 1e100) / ROUND_OFF))
        if given.dt and given.t_final:
            steps = _checks.step_count(dt, duration)
        elif given.t_final or (not given.dt and steps > unit):
            dt = duration / steps  # a longer run would have longer lags, and cost as much
        plan = self.with_particles(Plan(dt, steps, 0, round(steps / coarser)), n)
        coarse_will_do = dt <= self.step_limit * ROUND_OFF and steps >= unit
        return plan if coarse_will_do else self.with_fine_partner(plan)

    def with_fine_partner(self, plan: Plan) -> Plan:
        finer = max(_COARSER[self.order], math.ceil(plan.dt / self.step_limit / ROUND_OFF))
        return replace(plan, partner_steps=plan.steps * finer)

    def with_particles(self, plan: Plan, n: float) -> Plan:
        n = max(n, FIRST_PARTICLES, self.floor.fewest_particles(plan.t_final))
        n, most = BLOCK * math.ceil(n / BLOCK), self.given.n_particles
        return replace(plan, n=most if most and n + BLOCK >= most else n)
