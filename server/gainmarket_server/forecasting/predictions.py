"""What a buyer is delivered."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .arrays import Floats


@dataclass(frozen=True)
class Predictions:
    """For the rows to predict.

    Attributes:
        baseline: What the buyer's own data gives alone.
        bounds: (rows, 2 × coverages): each interval's lower end, and then its upper.
    """

    predicted: Floats
    baseline: Floats
    bounds: Floats

    @classmethod
    def of(cls, predicted: Floats, baseline: Floats, margins: Iterable[Floats]) -> "Predictions":
        """`margins` has, for each interval, the (rows, 2) to add to `predicted`."""
        ends = [predicted[:, None] + each for each in margins]
        return cls(predicted, baseline, np.hstack([np.empty((len(predicted), 0)), *ends]))
