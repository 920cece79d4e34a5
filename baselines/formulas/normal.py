"""The normal law of the textbook's formulas."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ...envs import Law
from ...envs.validation import number
from .arguments import positive


class NormalLaw(Law):
    """The normal law with its negative tail, where the `normal` demand kind clips at zero.

    The two differ noticeably only if the mean is under about four standard deviations.
    """

    def __init__(self, mean: float, sd: float) -> None:
        self.mean, self.variance = number(mean, field="mean"), positive(sd, "sd") ** 2

    def __repr__(self) -> str:
        return f"NormalLaw(mean={self.mean:g}, sd={self.sd:g})"

    def cdf(self, level: ArrayLike) -> Any:
        return special.ndtr((np.asarray(level) - self.mean) / self.sd)

    def quantile(self, probability: ArrayLike) -> Any:
        return self.mean + self.sd * special.ndtri(np.asarray(probability))

    def loss(self, level: ArrayLike) -> Any:
        z = (np.asarray(level) - self.mean) / self.sd
        return self.sd * (np.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * special.ndtr(-z))

    def second_loss(self, level: ArrayLike) -> Any:
        excess = np.asarray(level) - self.mean
        return (self.variance * special.ndtr(-excess / self.sd) - excess * self.loss(level)) / 2

    def over(self, periods: int) -> Law:
        if periods == 0:
            return super().over(0)
        return NormalLaw(periods * self.mean, math.sqrt(periods) * self.sd)

    def plus(self, others: Sequence[Law]) -> Law | None:
        if not all(isinstance(law, NormalLaw) for law in others):
            return None
        terms = (self, *others)
        return NormalLaw(sum(law.mean for law in terms), math.hypot(*(law.sd for law in terms)))
