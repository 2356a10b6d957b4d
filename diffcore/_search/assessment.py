"""From finished runs to the numbers that the policy reads."""

from dataclasses import dataclass

import numpy as np

from .._checks import Array
from .._estimation.estimate import Estimate

_SURE = 2  # standard errors of the step bias that noise may explain
_DOUBT = 10  # more of them for each unit of relative error, as a rough error bar is itself unsure
_MOST_SURE = 5  # however rough it is
_PROOF = 4  # and the fewest on which the user is told that a step is too large


@dataclass(frozen=True)
class Assessment:
    """Errors are relative to K, and are those of the worst diagonal entry."""

    stable: bool  # whether the verdict accepted a lag
    lag: float
    floor: float  # the shortest lag allowed, which the run may have raised
    error: float
    bias: float | None = None  # None until a partner has run
    noise: float = 0.0  # the standard error of the bias
    sure_bias: float = 0.0  # the part of the bias that noise cannot explain
    proved_bias: float = 0.0  # the same beyond doubt, for the entry that is `worst`
    worst: str = ""  # that entry's bias in words


def step_bias(
    estimate: Estimate, partner: tuple[Array, Array], ratio: float, order: int
) -> tuple[Array, Array]:
    """The bias at dt and its standard error, from a partner's K and error at `ratio` times dt."""
    gap, noise = partner[0] - estimate.K, np.hypot(partner[1], estimate.stderr)
    return gap / (ratio**order - 1), noise / abs(ratio**order - 1)


def assess(estimate: Estimate, floor: float = 0.0, bias_noise: Array | float = 0.0) -> Assessment:
    def relative(tensor: Array | float) -> Array:
        diagonal = np.broadcast_to(tensor, estimate.K.shape).diagonal()
        return abs(diagonal) / np.maximum(abs(estimate.K.diagonal()), 1e-300)

    error = relative(estimate.stderr).max()
    known = estimate.converged, estimate.lags[0], floor, error
    if estimate.step_bias is None:
        return Assessment(*known)
    bias, noise = relative(estimate.step_bias), relative(bias_noise)
    sure = min(_SURE + _DOUBT * error, _MOST_SURE)
    proved = bias - max(sure, _PROOF) * noise
    i = proved.argmax()
    worst = f"K{i + 1}{i + 1} by {100 * bias[i]:.1f} ± {noise[i]:.1%}"
    return Assessment(
        *known, bias.max(), noise.max(), (bias - sure * noise).max(), proved[i], worst
    )
