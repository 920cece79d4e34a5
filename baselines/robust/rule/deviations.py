"""Forward and backward deviations (See 2009, definition 1).

The forward deviation of z is the least p with E exp(t (z - E z)) <= exp(t^2 p^2 / 2) for all
t > 0. The backward deviation is the forward deviation of -z. Neither is below the sd.
"""

import math

import numpy as np
from scipy import special

from ....envs import Law, TableLaw
from ....envs.arrays import Floats
from ....envs.demand.continuous import ClippedNormalLaw, GammaLaw, LognormalLaw, UniformLaw

_MAX_POINTS = 2000


def forward_deviation(values: Floats, weights: Floats) -> float:
    """The forward deviation of a quantity that takes `values` in proportion to `weights`."""
    mass = weights / weights.sum()
    centred = values - values @ mass
    sd = math.sqrt(centred**2 @ mass)
    if np.ptp(values) == 0:
        return 0.0
    scores = centred / sd
    # Beyond this tilt, even all mass at the top would give less than the sd.
    tilts = np.geomspace(1e-3, max(2 * scores.max(), 1e-2), 60)
    for _ in range(3):  # each round zooms in on the best tilt
        squares = 2 * special.logsumexp(np.outer(tilts, scores), b=mass, axis=1) / tilts**2
        best = int(squares.argmax())
        tilts = np.linspace(tilts[max(best - 1, 0)], tilts[min(best + 1, len(tilts) - 1)], 21)
    return sd * math.sqrt(max(squares.max(), 1.0))


def deviations_of(law: Law) -> tuple[float, float]:
    """The backward and the forward deviation of `law`; infinite where there is none."""
    if isinstance(law, TableLaw):
        if len(law.values) > _MAX_POINTS:  # a spread that keeps the mean can only raise them
            law = law.on_lattice(float(np.ptp(law.values)) / _MAX_POINTS, 0.0)
        values, mass = law.values, law.probabilities
        return forward_deviation(-values, mass), forward_deviation(values, mass)
    if isinstance(law, UniformLaw):
        return law.sd, law.sd
    if isinstance(law, GammaLaw):
        return law.sd, math.inf
    if isinstance(law, ClippedNormalLaw | LognormalLaw):
        scores = np.linspace(-7.5, 7.5, _MAX_POINTS)
        backward = forward_deviation(-law.quantile(special.ndtr(scores)), np.exp(-(scores**2) / 2))
        forward = law.scale if isinstance(law, ClippedNormalLaw) else math.inf
        return max(backward, law.sd), forward
    return math.inf, math.inf
