"""Orders set against their outcomes: the gain that each promised, and the gain that came true.

A realised gain has the formula of its order's metric, as the market's own has, but may be below 0.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ..results import Purchase
from .outcomes import in_utc
from .series import Times, Values
from .tables import to_micros

Classes = tuple[Any, ...]
"""Those of an order. A regression has none."""

# A bill on outcomes replaces the order's gain with its period's, and keeps the promise in the note.
_PROMISE = re.compile(r"It promised a gain of ([\d.]+)%")


@dataclass(frozen=True)
class QuantileScore:
    """The quantiles of some orders, over so many predictions.

    Attributes:
        bought, baseline: The pinball loss of each, as a mean over an order's levels.
        covered: The fraction of outcomes from an order's lowest quantile to its highest.
        meant: What that fraction should be.
    """

    bought: float
    baseline: float
    covered: float
    meant: float
    count: int

    @property
    def gain(self) -> float:
        return _gain("pinball", self.bought, self.baseline, math.nan)


@dataclass(frozen=True)
class Score:
    """Orders of one quantity and one metric, over all their predictions that have an outcome.

    Attributes:
        bought, baseline: The error of each. For the two accuracies, the fraction that were wrong.
        wrong: For classes, that fraction for each of the two, whatever the metric.
        promised: The mean of the orders' gains, each weighted by its predictions here.
        realised: NaN if the baseline left no error to cut.
        paid: By the orders that have any prediction here.
        count: The predictions. A time counts once for each order that predicted it.
        quantiles: For those of the orders that have any.
    """

    metric: str
    bought: float
    baseline: float
    wrong: tuple[float, float] | None
    promised: float
    realised: float
    paid: Decimal
    count: int
    quantiles: QuantileScore | None


def classes_of(purchase: Purchase) -> Classes:
    return () if purchase.probabilities is None else tuple(purchase.probabilities.columns)


def possible_classes(purchases: Iterable[Purchase], outcomes: "pd.Series[Any]") -> set[Classes]:
    """The outcomes are of one quantity. These are the orders' classes that it could have."""
    candidates = set(map(classes_of, purchases))
    seen = pd.Series(outcomes.dropna().unique())
    matches = {classes: _codes(seen, classes) >= 0 for classes in candidates if classes}
    if complete := {classes for classes, is_class in matches.items() if is_class.all()}:
        return complete
    if () in candidates and pd.to_numeric(seen.astype(object), errors="coerce").notna().all():
        return {()}
    return {classes for classes, is_class in matches.items() if is_class.any()}


def are_of_several_quantities(purchases: Iterable[Purchase]) -> bool:
    """Nameless orders of one quantity share a baseline, if their times and terms are alike."""
    baselines: dict[tuple[Any, ...], Any] = {}
    for purchase in purchases:
        if not purchase.name and purchase.probabilities is None:
            times = _times_of(purchase).tobytes()
            task = purchase.model, purchase.metric, purchase.quantile, times
            if not np.allclose(baselines.setdefault(task, purchase.baseline), purchase.baseline):
                return True
    return False


def scores_of(purchases: Sequence[Purchase], outcomes: "pd.Series[Any]") -> list[Score]:
    """One for each metric, quantile and set of classes that has outcomes.

    Outcomes without a zone are read in that of the last purchase.
    """
    if not purchases:
        return []
    known = in_utc(outcomes, pd.DatetimeIndex(purchases[-1].predictions.index).tz)
    possible = possible_classes(purchases, known)
    kinds: dict[tuple[Any, ...], list[Purchase]] = defaultdict(list)
    for purchase in purchases:
        if (classes := classes_of(purchase)) in possible:
            kinds[classes, purchase.metric, purchase.quantile].append(purchase)
    scores = (_score(alike, known) for alike in kinds.values())
    return [score for score in scores if score]


def overall(scores: Sequence[Score]) -> dict[str, float | Decimal]:
    """A row of `Buyer.score`. Unlike errors cannot be pooled, so gains are averaged."""

    def mean(gains: Iterable[tuple[float, int]]) -> float:
        known = [(gain, count) for gain, count in gains if not math.isnan(gain)]
        total = sum(count for _, count in known)
        return sum(gain * (count / total) for gain, count in known) if total else math.nan

    row: dict[str, float | Decimal] = {
        "promised": mean((score.promised, score.count) for score in scores),
        "realised": mean((score.realised, score.count) for score in scores),
        "paid": sum((score.paid for score in scores), Decimal(0)),
    }
    if quantiles := [score.quantiles for score in scores if score.quantiles]:
        row["quantile_gain"] = mean((each.gain, each.count) for each in quantiles)
        row["covered"] = mean((each.covered, each.count) for each in quantiles)
    return row


def _score(purchases: Sequence[Purchase], known: "pd.Series[Any]") -> Score | None:
    first = purchases[0]
    classes = classes_of(first)
    times = [_times_of(purchase) for purchase in purchases]
    rows = pd.Index(_micros(known.index)).get_indexer(pd.Index(np.concatenate(times)))
    is_known = rows >= 0
    if not is_known.any():
        return None
    owners = np.repeat(np.arange(len(purchases)), [len(each) for each in times])
    counts = np.bincount(owners[is_known], minlength=len(purchases))
    values = _codes(known, classes) if classes else known.to_numpy(object).astype(np.float64)
    truth = values[rows[is_known]]
    bought, alone = np.concatenate([_forecasts(each) for each in purchases], axis=1)[:, is_known]
    errors = [_error(first.metric, first.quantile, truth, each) for each in (bought, alone)]
    wrong = None
    if classes:
        wrong = _error("accuracy", None, truth, bought), _error("accuracy", None, truth, alone)
    return Score(
        metric=first.metric,
        bought=errors[0],
        baseline=errors[1],
        wrong=wrong,
        promised=float(np.dot([_promise(each) for each in purchases], counts / counts.sum())),
        realised=_gain(first.metric, errors[0], errors[1], len(classes) or float(np.ptp(values))),
        paid=sum((p.payment for p, n in zip(purchases, counts, strict=True) if n), Decimal(0)),
        count=len(truth),
        quantiles=_quantile_score(purchases, np.where(is_known, values[rows], np.nan), owners),
    )


def _quantile_score(
    purchases: Sequence[Purchase], outcomes: Values, owners: Times
) -> QuantileScore | None:
    """For each prediction, `outcomes` has its outcome or NaN, and `owners` its order's place."""
    by_order = np.split(outcomes, np.flatnonzero(np.diff(owners)) + 1)
    rows: list[Values] = []
    for purchase, truth in zip(purchases, by_order, strict=True):
        if purchase.quantiles is None or purchase.baseline_quantiles is None:
            continue
        levels = purchase.quantiles.columns.to_numpy(np.float64)
        both = np.array([purchase.quantiles, purchase.baseline_quantiles])
        losses = _pinball(truth[:, None] - both, levels).mean(axis=2)
        is_covered = (both[0, :, 0] <= truth) & (truth <= both[0, :, -1])
        columns = np.vstack([losses, is_covered, np.full(len(truth), np.ptp(levels))])
        rows.extend(columns.T[~np.isnan(truth)])
    if not rows:
        return None
    bought, baseline, covered, meant = np.mean(rows, axis=0).tolist()
    return QuantileScore(bought, baseline, covered, meant, len(rows))


def _pinball(misses: Values, levels: Values | float) -> Values:
    return np.maximum(levels * misses, (levels - 1) * misses)


def _error(metric: str, quantile: float | None, truth: Values, forecasts: Values) -> float:
    """For classes, `truth` holds their codes, and `forecasts` a row of probabilities for each."""
    if metric == "brier":
        is_true = truth[:, None] == np.arange(forecasts.shape[1])
        return float(np.mean(np.sum((is_true - forecasts) ** 2, axis=1)))
    if forecasts.ndim > 1:
        return float(np.mean(forecasts.argmax(axis=1) != truth))
    misses = truth - forecasts
    if quantile is not None:
        return float(np.mean(_pinball(misses, quantile)))
    if metric == "mae":
        return float(np.mean(np.abs(misses)))
    squares = float(np.mean(misses**2))
    return squares if metric == "mse" else math.sqrt(squares)


def _gain(metric: str, bought: float, baseline: float, extent: float) -> float:
    """`extent` is the range of the outcomes, or the number of classes."""
    if bought == baseline:
        return 0.0
    if metric == "normalized_accuracy":
        unit = 1 - 1 / extent
    else:
        unit = {"nrmse": extent, "accuracy": 1}.get(metric, baseline)
    return (baseline - bought) / unit if unit else math.nan


def _promise(purchase: Purchase) -> float:
    stated = _PROMISE.search(purchase.note)
    return float(stated[1]) / 100 if stated else purchase.gain


def _forecasts(purchase: Purchase) -> Values:
    """What was bought, and then the baseline."""
    if purchase.probabilities is None or purchase.baseline_probabilities is None:
        return np.array([purchase.predictions.to_numpy(), purchase.baseline.to_numpy()])
    return np.array([purchase.probabilities.to_numpy(), purchase.baseline_probabilities.to_numpy()])


def _codes(outcomes: "pd.Series[Any]", classes: Classes) -> Values:
    """Each one's place among the classes, or −1. A file may hold the class True or 2 as text."""
    places = {str(name): code for code, name in enumerate(classes)}
    places |= {name: code for code, name in enumerate(classes)}
    return np.array([places.get(each, places.get(str(each), -1)) for each in outcomes], np.float64)


def _times_of(purchase: Purchase) -> Times:
    return _micros(purchase.predictions.index)


def _micros(times: "pd.Index[Any]") -> Times:
    return to_micros(pd.DatetimeIndex(times), field="outcomes")
