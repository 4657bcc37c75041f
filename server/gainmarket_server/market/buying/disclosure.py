"""A backtest's losses as figures that can be given away.

The buyer chooses the labels. By setting one near a guess at a stream's value, and bisecting on a
rounded gain, it could read that value. So the largest losses are capped, which leaves a far-off
label no more effect than a near one, and each gain gets noise. That noise is about the effect of
moving any one prediction by the baseline's usual error, so it shrinks as more labels are scored.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...forecasting.arrays import Floats, Ints
from ...forecasting.metrics import Metric
from ...forecasting.series.steps import FINE_STEPS
from ...mechanism.backtest import BacktestLosses

# The largest loss in so many is capped. Capping more would need less noise, and bias the gain.
_ROWS_A_CAPPED_ONE = 100
# And a few more, since one jump in the labels is missed several times; but never this part of all.
_MORE_CAPPED = 4
_MOST_CAPPED = 0.1
# If one label carries this part of the baseline's loss, the noise on the gain is about 0.04.
_ROUGH_PART = 0.06
# In units of the capped losses. More would hide the streams better, and blur an honest gain.
_NOISE = 1.25
_GAIN_DECIMALS = 2
_ERROR_DIGITS = 4


@dataclass(frozen=True)
class Score:
    """For some steps: the baseline's error in the metric's unit, and the gain on it."""

    baseline_error: float
    gain: float


def scores(losses: BacktestLosses, metric: Metric, seed: bytes) -> tuple[Score, list[Score]]:
    """Overall, and for each step.

    `seed` must be secret, and the same only where the question and the data are. Then asking again
    tells nothing more, and no two questions share noise that would cancel.
    """
    rng = np.random.default_rng(int.from_bytes(seed))
    steps = np.arange(len(losses.rows))
    overall = _gain(losses, steps, metric, rng.normal())
    # Each figure is one more look at the same values. So far steps share one, and each has more
    # noise where there are more.
    groups = np.searchsorted(FINE_STEPS, steps + 1)
    count = int(groups[-1]) + 1
    gains = [overall]
    if count > 1:
        draws = rng.normal(size=count) * np.sqrt(count)
        gains = [_gain(losses, steps[groups == n], metric, draws[n]) for n in range(count)]
    by_step = np.nanmean(losses.baseline, axis=1)
    return (
        Score(_error(by_step.mean(), metric), overall),
        [Score(_error(loss, metric), gains[n]) for loss, n in zip(by_step, groups, strict=True)],
    )


def is_rough(losses: BacktestLosses) -> bool:
    """Whether the gains have much noise. It reads no loss of the market's, and so can be told."""
    totals, cap = _by_block(losses.baseline, losses.rows, losses.pace)
    return bool(cap > _ROUGH_PART * np.minimum(totals, cap).sum())


def _gain(losses: BacktestLosses, steps: Ints, metric: Metric, draw: float) -> float:
    if np.array_equal(losses.market[steps], losses.baseline[steps], equal_nan=True):
        return 0.0
    baseline, baseline_cap = _by_block(losses.baseline[steps], losses.rows[steps], losses.pace)
    market, market_cap = _by_block(losses.market[steps], losses.rows[steps], losses.pace)
    # A block's two losses shrink together, which keeps their ratio.
    weights = np.minimum(_to_cap(baseline, baseline_cap), _to_cap(market, market_cap))
    noise = _NOISE * np.sqrt(baseline_cap) * np.sqrt(market_cap) * draw
    gain = metric.gain(np.array(weights @ market + noise), float(weights @ baseline))
    return round(float(gain), _GAIN_DECIMALS)


def _by_block(losses: Floats, rows: Ints, pace: int) -> tuple[Floats, float]:
    """What each block adds to the mean loss, with every step counting alike; and the cap on that.

    A block is the rows that read one value of the slowest stream.
    """
    is_scored = ~np.isnan(losses)
    parts = losses / is_scored.sum(axis=1, keepdims=True) / len(losses)
    _, blocks = np.unique(rows[is_scored] // pace, return_inverse=True)
    totals = np.bincount(blocks, parts[is_scored]).astype(np.float64)
    count = len(totals)
    capped = min(_MORE_CAPPED + count // _ROWS_A_CAPPED_ONE, math.ceil(_MOST_CAPPED * count))
    return totals, float(np.sort(totals)[max(0, count - 1 - capped)])


def _to_cap(totals: Floats, cap: float) -> Floats:
    weights: Floats = np.divide(cap, totals, out=np.ones(len(totals)), where=totals > cap)
    return weights


def _error(mean_loss: float, metric: Metric) -> float:
    """It comes from the buyer's own data alone, and so is rounded only to be read."""
    error = np.sqrt(mean_loss) if metric.name in ("rmse", "nrmse") else mean_loss
    unit = metric.extent if metric.name == "nrmse" else 1
    return float(f"{error / unit:.{_ERROR_DIGITS}g}")
