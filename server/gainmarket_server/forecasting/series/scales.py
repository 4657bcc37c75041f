"""The scales on which labels are smoothed. On a root or log scale, effects grow with the level."""

from enum import Enum, auto

import numpy as np

from ..arrays import Floats

# In roots of the labels' standard deviation. It lets features move a reference of 0.
_LEAST_ROOT = 0.05
# e²⁰ standard deviations, so that a trend carried far ahead cannot overflow.
_LARGEST_LOG = 20


class Scale(Enum):
    """A transform, its inverse, and the inverse's slope."""

    PLAIN = auto()
    ROOT = auto()
    LOG = auto()

    def allows(self, least: float) -> bool:
        return self is Scale.PLAIN or least > 0 or (self is Scale.ROOT and least == 0)

    def forward(self, labels: Floats) -> Floats:
        if self is Scale.LOG:
            return np.log(np.where(labels <= 0, np.nan, labels))
        return np.sqrt(np.maximum(labels, 0)) if self is Scale.ROOT else labels.copy()

    def inverse(self, values: Floats) -> Floats:
        if self is Scale.LOG:
            return np.exp(np.minimum(values, _LARGEST_LOG))
        return np.maximum(values, 0) ** 2 if self is Scale.ROOT else values

    def slope(self, values: Floats) -> Floats:
        if self is Scale.LOG:
            return self.inverse(values)
        return 2 * np.maximum(values, _LEAST_ROOT) if self is Scale.ROOT else np.ones_like(values)
