"""The scales on which labels are smoothed. On a root or log scale, effects grow with the level."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats

# In roots of the labels' standard deviation. It lets features move a reference of 0.
_LEAST_ROOT = 0.05
# e²⁰ standard deviations, so that a trend carried far ahead cannot overflow.
_LARGEST_LOG = 20


@dataclass(frozen=True)
class Scale:
    """A transform, its inverse, and the inverse's slope."""

    allows: Callable[[float], bool]
    forward: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]


def _exp(values: Floats) -> Floats:
    return np.exp(np.minimum(values, _LARGEST_LOG))


PLAIN = Scale(lambda least: True, np.positive, np.positive, np.ones_like)
ROOT = Scale(
    lambda least: least >= 0,
    lambda labels: np.sqrt(np.maximum(labels, 0)),
    lambda roots: np.maximum(roots, 0) ** 2,
    lambda roots: 2 * np.maximum(roots, _LEAST_ROOT),
)
LOG = Scale(
    lambda least: least > 0,
    lambda labels: np.log(np.where(labels <= 0, np.nan, labels)),
    _exp,
    _exp,
)
