"""What a buyer is delivered."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .arrays import Floats


@dataclass(frozen=True)
class Predictions:
    """For the rows to predict.

    Attributes:
        baseline: What the buyer's own data gives alone.
        bounds: (rows, 2 × coverages): each interval's lower end, and then its upper.
        quantiles, baseline_quantiles: (rows, levels), rising along each row, if any are wanted.
    """

    predicted: Floats
    baseline: Floats
    bounds: Floats
    quantiles: Floats | None = None
    baseline_quantiles: Floats | None = None

    @classmethod
    def of(
        cls, predicted: Floats, baseline: Floats, margins: Iterable[Floats], *quantiles: Floats
    ) -> "Predictions":
        """`margins` has, for each interval, the (rows, 2) to add to `predicted`."""
        ends = [predicted[:, None] + each for each in margins]
        bounds = np.hstack([np.empty((len(predicted), 0)), *ends])
        return cls(predicted, baseline, bounds, *quantiles)

    @classmethod
    def joined(cls, parts: Sequence["Predictions"]) -> "Predictions":
        """One after another."""
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(field) for field in fields if field[0] is not None))
