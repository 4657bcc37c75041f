"""Where a fit's past errors fell, by the size of the prediction that made them.

Errors are not alike over a series' range. Near 0 a wind farm's are small and all upward, and in
the middle they are large. So quantiles are taken in overlapping bands of the predictions, which is
conformal prediction made local.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from .spread import error_quantiles

# A band holds this part of the errors, and no fewer than so many.
_BAND_PART = 1 / 7
_LEAST_BAND = 120
# A band's quantile counts as much as that of all the errors when it has so many beyond it.
_ENOUGH_BEYOND = 2
# A few errors, which overlap the more the further ahead they are, show too little of the tails.
# Quantiles are widened by this many parts in their number, times the root of that overlap.
_FEW_ERRORS = 3
_MOST_OVERLAP = 9


@dataclass(frozen=True)
class ErrorTable:
    """Quantiles of the errors, each relative to its spread.

    Attributes:
        predictions: The middle one of each band, rising.
        medians: Each band's median error.
        sides: (bands, probabilities): how far from that median each quantile lies.
    """

    probabilities: Floats
    predictions: Floats
    medians: Floats
    sides: Floats

    @classmethod
    def of(
        cls, errors: Floats, predictions: Floats, probabilities: Floats, oldest: int
    ) -> "ErrorTable":
        """`oldest` is the most steps ahead that an error was made."""
        count = len(errors)
        size = min(count, max(_LEAST_BAND, int(_BAND_PART * count)))
        starts = np.linspace(0, count - size, math.ceil(2 * count / size) - 1).astype(np.int64)
        bands = np.argsort(predictions, kind="stable")[starts[:, None] + np.arange(size)]
        wanted = np.append(0.5, probabilities)
        overall = error_quantiles(errors, wanted)
        beyond = size * np.minimum(wanted, 1 - wanted)
        weights = beyond / (beyond + _ENOUGH_BEYOND)
        local = overall + weights * (error_quantiles(errors[bands], wanted) - overall)
        widening = 1 + _FEW_ERRORS * np.sqrt(min(oldest, _MOST_OVERLAP)) / count
        sides = (local[:, 1:] - local[:, :1]) * widening
        return cls(probabilities, predictions[bands[:, size // 2]], local[:, 0], sides)

    def at(self, predictions: Floats) -> tuple[Floats, Floats]:
        """For each prediction its median error, and (rows, probabilities) of sides."""
        median, *sides = (
            np.interp(predictions, self.predictions, column)
            for column in (self.medians, *self.sides.T)
        )
        return median, np.transpose(sides)
