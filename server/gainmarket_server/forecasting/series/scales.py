"""The scales on which labels are smoothed: each a transform, its inverse, and the inverse's slope.

On a root or log scale, effects grow with the level. On an asinh scale, spikes count for less.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats

# In roots of the labels' standard deviation. It lets features move a reference of 0.
_LEAST_ROOT = 0.05
# e²⁰ standard deviations, so that a trend carried far ahead cannot overflow.
_LARGEST_LOG = 20


@dataclass(frozen=True)
class Scale:
    """The labels as they are."""

    def allows(self, least: float) -> bool:
        return True

    def forward(self, labels: Floats) -> Floats:
        return labels.copy()

    def inverse(self, values: Floats) -> Floats:
        return values

    def slope(self, values: Floats) -> Floats:
        return np.ones_like(values)


@dataclass(frozen=True)
class Root(Scale):
    """For counts."""

    def allows(self, least: float) -> bool:
        return least >= 0

    def forward(self, labels: Floats) -> Floats:
        return np.sqrt(np.maximum(labels, 0))

    def inverse(self, values: Floats) -> Floats:
        return np.maximum(values, 0) ** 2

    def slope(self, values: Floats) -> Floats:
        return 2 * np.maximum(values, _LEAST_ROOT)


@dataclass(frozen=True)
class Log(Scale):
    """For effects that multiply."""

    def allows(self, least: float) -> bool:
        return least > 0

    def forward(self, labels: Floats) -> Floats:
        return np.log(np.where(labels <= 0, np.nan, labels))

    def inverse(self, values: Floats) -> Floats:
        return np.exp(np.minimum(values, _LARGEST_LOG))

    def slope(self, values: Floats) -> Floats:
        return self.inverse(values)


@dataclass(frozen=True)
class Asinh(Scale):
    """For spikes of either sign: straight within `width` of `centre`, and a logarithm beyond."""

    centre: float
    width: float

    def forward(self, labels: Floats) -> Floats:
        return np.arcsinh((labels - self.centre) / self.width)

    def inverse(self, values: Floats) -> Floats:
        sizes: Floats = np.sinh(values.clip(-_LARGEST_LOG, _LARGEST_LOG))
        return self.centre + self.width * sizes

    def slope(self, values: Floats) -> Floats:
        return np.hypot(self.width, self.inverse(values) - self.centre)
