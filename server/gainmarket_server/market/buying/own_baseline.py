"""The forecasts that a buyer sends as its own baseline."""

import numpy as np

from gainmarket.errors import InvalidInputError
from gainmarket.shared.series import Series, Times, Values, show_time

from .terms import Terms

BASELINE = "\tbaseline"
"""Its name beside the features, wherever they are hashed or stored. No feature can have it."""


def check_baseline(baseline: Series, terms: Terms, wanted: Times) -> None:
    if terms.classify:
        raise InvalidInputError(
            "A baseline of your own needs labels that are numbers. For classes, send your "
            "forecasts as features.",
            field="baseline",
        )
    missing = wanted[~np.isin(wanted, baseline.times)]
    if len(missing):
        raise InvalidInputError(
            f"It has no forecast for {len(missing):,} of the times to predict, the first of which "
            f"is {show_time(missing[0])}. Send your coming forecasts too, or ask for fewer times.",
            field="baseline",
        )


def on_rows(baseline: Series, times: Times) -> Values:
    """Its forecast for each of these very times, or NaN."""
    values = np.full(len(times), np.nan)
    is_given = np.isin(times, baseline.times)
    values[is_given] = baseline.values[baseline.times.searchsorted(times[is_given])]
    return values
