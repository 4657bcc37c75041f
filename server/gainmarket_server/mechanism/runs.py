"""Which runs of held-out rows count toward a series' gain, and for how much.

A buyer who spoils a stretch of its labels hides the gain there, and keeps nearly all of it in the
predictions. So a stretch is left out if it is clearly unlike the rest, and lowers the gain:

    noisy     the baseline's loss is higher there
    useless   the streams do harm there, and help again afterwards

Each stretch is compared with the other runs by a two-sample t statistic.
"""

from functools import cache

import numpy as np

from ..forecasting.arrays import Flags, Floats

# A fifth of the labels is half of the runs, and the smoother takes a few more to forget it.
_LONGEST_STRETCH = 5 / 8
# Even good streams are of no use for a shorter while.
_SHORTEST_USELESS = 1 / 4
# In standard errors. Lower bars would catch fainter spoiling, and charge honest buyers for their
# best season alone.
_CLEARLY_NOISY = 3.3
_CLEARLY_USELESS = 4.25
# Losses have long tails, so a bar doubles for a stretch of one run, or a history of so many labels.
_FEW_LABELS = 80
# Next to nothing, as a part of what the streams save elsewhere.
_USELESS_SAVING = 0.2
# Harm, as a part of all that they save elsewhere. Less would bill honest buyers at their best.
_HARM = 0.1
# One run of rows in so many is capped. More would undercharge for streams that matter now and then.
_RUNS_A_WINDFALL = 16
_TINY = float(np.finfo(float).tiny)


def ordinary_runs(losses: Floats, baseline_losses: Floats, labels: int) -> Flags:
    """All the runs, less the suspect stretch without which the gain is greatest, if there is one.

    Args:
        losses, baseline_losses: For each run, with the streams and without.
        labels: How many the order has.
    """
    stretches = _stretches(len(losses))
    is_suspect = _is_noisy(losses, baseline_losses, labels)
    is_useless = _is_useless(losses, baseline_losses, labels)
    savings = baseline_losses - losses
    # A buyer must not pay for what streams were worth before they failed.
    if not stretches[is_useless, -1].any():
        # In an honest lull streams save little. On labels that are not the real ones they do harm.
        is_suspect |= is_useless & (stretches @ savings < -_HARM * (~stretches @ savings))
    choices = np.vstack([np.ones(len(losses), np.bool_), ~stretches[is_suspect]])
    weights = np.array([_windfall_weights_among(savings, kept) for kept in choices])
    kept: Flags = choices[np.argmax(_ratio(weights @ savings, weights @ baseline_losses))]
    return kept


def have_stopped_helping(losses: Floats, baseline_losses: Floats, labels: int) -> bool:
    """Whether the streams are useless in the latest stretch. They or the labels may be at fault."""
    return bool(_stretches(len(losses))[_is_useless(losses, baseline_losses, labels), -1].any())


def windfall_weights(savings: Floats) -> Floats:
    """The best few runs of rows count as saving what the next does, so no rare day sets a bill."""
    cap = max(float(np.sort(savings)[-1 - len(savings) // _RUNS_A_WINDFALL]), _TINY)
    return cap / np.maximum(savings, cap)


def _windfall_weights_among(savings: Floats, kept: Flags) -> Floats:
    weights = np.zeros(len(savings))
    weights[kept] = windfall_weights(savings[kept])
    return weights


def _is_noisy(losses: Floats, baseline_losses: Floats, labels: int) -> Flags:
    # A run may have no loss at all.
    floor = np.median(baseline_losses) / 100 + _TINY
    rise = _excess(np.log(baseline_losses + floor), labels)
    # On a hard day streams save more, and under noise they do not. That evidence only supports the
    # first, or a seller who spoiled its stream could pass that off as the buyer's doing.
    support = np.minimum(rise, _shortfall(losses, baseline_losses, labels))
    return rise + support / 2 > _CLEARLY_NOISY


def _is_useless(losses: Floats, baseline_losses: Floats, labels: int) -> Flags:
    stretches = _stretches(len(losses))
    savings = baseline_losses - losses
    inside = _ratio(stretches @ savings, stretches @ baseline_losses)
    outside = _ratio(~stretches @ savings, ~stretches @ baseline_losses)
    is_long = stretches.mean(axis=1) >= _SHORTEST_USELESS
    is_clear = _shortfall(losses, baseline_losses, labels) > _CLEARLY_USELESS
    is_useless: Flags = is_long & is_clear & (inside < _USELESS_SAVING * outside)
    return is_useless


def _shortfall(losses: Floats, baseline_losses: Floats, labels: int) -> Floats:
    """How much less the streams help in each stretch than in the other runs."""
    return _excess(_ratio(losses - baseline_losses, losses + baseline_losses), labels)


def _excess(values: Floats, labels: int) -> Floats:
    """For each stretch, the t statistic of its mean over that of the other runs, discounted."""
    runs = len(values)
    stretches = _stretches(runs)
    lengths = stretches.sum(axis=1)
    centred = values - values.mean()
    contrasts = stretches @ centred * np.sqrt(runs / (lengths * (runs - lengths)))
    variances = np.maximum(centred @ centred - contrasts**2, 1e-12) / (runs - 2)
    discounts = 1 + 1 / lengths + _FEW_LABELS / labels
    excess: Floats = contrasts / np.sqrt(variances) / discounts
    return excess


@cache
def _stretches(runs: int) -> Flags:
    """(stretches, runs): which runs each one covers."""
    places = np.arange(runs)
    return np.array(
        [
            (start <= places) & (places < start + length)
            for length in range(1, int(_LONGEST_STRETCH * runs) + 1)
            for start in range(runs - length + 1)
        ]
    )


def _ratio(parts: Floats, wholes: Floats) -> Floats:
    ratios: Floats = np.divide(parts, wholes, out=np.zeros_like(parts), where=wholes > 0)
    return ratios
