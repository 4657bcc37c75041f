"""Payment on the gain that came true, over a period's forecasts together.

    payment(b) = rate(b) · max(0, g),    rate(b) = Myerson's payment(b) / G(b)

G(b) is the gain that the ladder promises, and g the one that came true. A buyer of value v expects
v·E[g] − rate(b)·E[g⁺]. If E[g] = c·G(b), for any c > 0 that is the same at each rung, then apart
from the clipping this is c times its utility in an ordinary order, so bidding v is still best.
The clipping adds rate(b)·E[max(0, −g)] to the bill, which vanishes as a period gets longer.
"""

import math

import numpy as np

from ..forecasting.arrays import Floats
from ..forecasting.metrics import Metric


def most_payment(payment: int, gain: float, bid: int) -> int:
    """The rate, which is what a gain of 1 would cost. `payment` is Myerson's for `gain`."""
    return min(bid, round(payment / gain)) if payment else 0


def realised_gain(metric: Metric, outcomes: Floats, predicted: Floats, baseline: Floats) -> float:
    """Over all the predictions at once, so that a lucky one and an unlucky one cancel out."""
    loss = np.mean(metric.losses(outcomes, predicted), keepdims=True)
    return float(metric.gain(loss, float(metric.losses(outcomes, baseline).mean()))[0])


def outcome_payment(most: int, gain: float) -> int:
    return min(most, math.floor(most * gain))
