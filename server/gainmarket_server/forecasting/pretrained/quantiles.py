"""A forecast as a pretrained model gives it: a few quantiles for each step."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..arrays import Floats

# The outermost quantiles are left out of the mean, since they are the least sure.
_FOR_THE_MEAN = np.linspace(0.05, 0.95, 19)


@dataclass(frozen=True)
class Quantiles:
    """`values` is (steps, levels), and rises along each row as `levels` does."""

    levels: Floats
    values: Floats

    def at(self, levels: Floats) -> Floats:
        """(steps, levels). Between its own levels and beyond them, the shape is a normal one's."""
        known = ndtri(self.levels)
        wanted = ndtri(levels)
        below = np.clip(known.searchsorted(wanted) - 1, 0, len(known) - 2)
        along = (wanted - known[below]) / np.diff(known)[below]
        values: Floats = self.values[:, below] + along * np.diff(self.values)[:, below]
        return values

    def point(self, level: float | None) -> Floats:
        """Each step's quantile at this level, or with `None` its mean."""
        points: Floats = self.at(_FOR_THE_MEAN if level is None else np.array([level])).mean(axis=1)
        return points
