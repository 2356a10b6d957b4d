"""The classical Runge-Kutta step, and then the noise. Four sines a mode."""

from ..._checks import Array
from ..lanes import Lanes, stage
from .passive_euler import coefficients
from .scheme import Scheme
from .stages import TracerStep, velocity


@stage
def step(
    x: Lanes, y: Lanes, t: float, dW: Lanes, zeta: Lanes, modes: Array, c: TracerStep
) -> tuple[Lanes, Lanes]:
    half = c.dt / 2
    k1 = velocity(modes, x, t)
    k2 = velocity(modes, x + half * k1, t + half)
    k3 = velocity(modes, x + half * k2, t + half)
    k4 = velocity(modes, x + c.dt * k3, t + c.dt)
    return x + c.dt / 6 * (k1 + 2.0 * (k2 + k3) + k4) + c.sigma * dW, y


SCHEME = Scheme(step, coefficients, weak_order=1)
