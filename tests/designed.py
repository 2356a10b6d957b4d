"""Shears under tides and currents, whose K is known in closed form however far apart their scales.

A uniform flow U + A sin(w t) along x1 carries waves a sin(k x1 + omega t + phase) of v2. Following
the tide, a wave splits into sidebands of frequency omega + k U + n w and strength a J_n(k A / w).
Sidebands of one wavenumber and frequency add with their phases, and each sum c contributes
|c|^2 C / 2 to K22, where C is the integral of cos(frequency s) exp(-kappa k^2 s).
"""

from collections import defaultdict
from fractions import Fraction

import numpy as np
from scipy.special import jv

import diffcore as dc


def shear_under_tide(kappa, waves, current=0.0, tide=(0.0, Fraction(1)), unit=1.0):
    """Rows of `waves` are (a, k, omega, phase). Frequencies are fractions of `unit`."""
    A, w = tide
    K22, bands = kappa, defaultdict(complex)
    for a, k, omega, phase in waves:
        index = k * A / (w * unit)
        reach = int(index + 12 * index ** (1 / 3) + 12)
        orders = np.arange(-reach, reach + 1)
        strengths = a * np.exp(1j * phase) * (-1j) ** (orders % 4) * jv(orders, index)
        for n, strength in zip(orders.tolist(), strengths, strict=True):
            bands[k, omega + n * w] += strength
    for (k, frequency), c in bands.items():
        rate = kappa * k * k
        K22 += abs(c) ** 2 / 2 * rate / (rate**2 + (frequency * unit + k * current) ** 2)
    a, k, omega, phase = np.array(waves, float).T
    flow = dc.Flow(
        np.vstack([np.outer(a, [0, 1]), [A, 0]]),
        np.vstack([np.outer(k, [1, 0]), [0, 0]]),
        phases=[*phase, 0],
        frequencies=unit * np.array([*omega, float(w)]),
        mean=[current, 0],
    )
    return flow, np.diag([kappa, K22])


def designed(number):
    """A model and its K. The five kinds of flow take turns."""
    rng = np.random.default_rng([2, number])

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def wave(a, k, omega):
        return a, int(k), Fraction(omega), rng.uniform(0, 2 * np.pi)

    kappa, unit, ratio = between(0.1, 1), between(0.5, 2), round(between(8, 1000))
    current, tide = 0.0, (0.0, Fraction(1))
    match number % 5:
        case 0:  # a slow tide, which peaks K at slack water
            waves, tide = [wave(between(0.5, 5), 1, 0)], (between(0.3, 4), Fraction(1, ratio))
        case 1:  # a wave in near resonance with a harmonic of the tide
            order = int(rng.integers(1, 6))
            waves = [wave(2, 1, 0), wave(between(1, 4), 1, order + Fraction(1, ratio))]
            tide = order * unit * between(0.7, 1.5), Fraction(1)
        case 2:  # a strong short wave beside a faint long one, in a current
            k = round(between(4, 40))
            waves = [wave(k * between(0.3, 2), k, 0), wave(between(1e-3, 1), 1, Fraction(1, ratio))]
            current = between(0.01, 1)
        case 3:  # a slow beat, which a wave of any strength makes with a strong one
            waves = [
                wave(between(1, 1000), 1, 1),
                wave(between(1, 1000), 1, 1 + Fraction(1, ratio)),
            ]
            current = -unit * rng.integers(2)
        case _:  # a fast tide over a slow standing wave
            a, slow = between(0.5, 30), Fraction(1, ratio)
            waves, tide = [wave(a, 1, slow), wave(a, 1, -slow)], (between(0.5, 8), Fraction(3))
    flow, K = shear_under_tide(kappa, waves, current, tide, unit)
    return dc.Passive(flow, kappa=kappa), K
