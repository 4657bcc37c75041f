"""A buyer's predictions, joined across orders and set against what happened."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gainmarket import Purchase

from .charts import Band, Chart, Line, line_chart

# More points than this blur together, and only make the page heavier.
_MOST_TIMES_DRAWN = 400
# Each class takes a chart of its own, and a task may have fifty.
_MOST_CLASSES_DRAWN = 4

# The classes of an order. A regression has none.
_Classes = tuple[Any, ...]


@dataclass(frozen=True)
class Score:
    """The error of the predictions and of the baseline, at the times whose outcome is known."""

    measure: str
    is_fraction: bool
    bought: float
    baseline: float
    count: int

    @property
    def cut(self) -> float | None:
        """The fraction of the baseline's error that the predictions removed."""
        return 1 - self.bought / self.baseline if self.baseline else None


@dataclass(frozen=True)
class Forecast:
    """All the orders of one kind. Where two predict the same time, the later one counts."""

    heading: str
    order_count: int
    time_count: int
    drawn_count: int
    zone: str | None
    charts: list[Chart]
    has_actuals: bool
    score: Score | None


def forecasts_of(purchases: Sequence[Purchase], actuals: "pd.Series[Any] | None") -> list[Forecast]:
    """One forecast for values, one for quantiles, and one for each set of classes."""
    kinds: dict[tuple[_Classes, bool], list[Purchase]] = defaultdict(list)
    for purchase in purchases:
        classes = () if purchase.probabilities is None else tuple(purchase.probabilities.columns)
        kinds[classes, purchase.metric == "pinball"].append(purchase)
    fitting = [] if actuals is None else _fitting([classes for classes, _ in kinds], actuals)
    return [
        _forecast(own, classes, is_quantile, actuals if classes in fitting else None)
        for (classes, is_quantile), own in kinds.items()
    ]


def _fitting(candidates: list[_Classes], actuals: "pd.Series[Any]") -> list[_Classes]:
    """The actuals are of one quantity. These are the sets of classes that it could have."""
    seen = set(actuals.dropna().unique())
    if complete := [classes for classes in candidates if classes and seen <= set(classes)]:
        return complete
    if () in candidates and pd.api.types.is_numeric_dtype(actuals):
        return [()]
    return [classes for classes in candidates if seen & set(classes)]


def _forecast(
    purchases: Sequence[Purchase],
    classes: Sequence[Any],
    is_quantile: bool,
    actuals: "pd.Series[Any] | None",
) -> Forecast:
    zone = pd.DatetimeIndex(purchases[-1].predictions.index).tz
    rows = _last_at_each_time(pd.concat(_in_utc(_rows(purchase), None) for purchase in purchases))
    rows["actual"] = np.nan
    if actuals is not None:
        outcomes = _in_utc(actuals.dropna().to_frame("actual"), zone)
        rows["actual"] = _last_at_each_time(outcomes)["actual"].reindex(rows.index)
    rows.index = pd.DatetimeIndex(rows.index).tz_convert(zone).tz_localize(None)
    known = rows[rows["actual"].notna()]
    drawn = rows.tail(_MOST_TIMES_DRAWN)
    kind = "classes" if classes else "quantiles" if is_quantile else "values"
    return Forecast(
        heading=f"Predicted {kind}",
        order_count=len(purchases),
        time_count=len(rows),
        drawn_count=len(drawn),
        zone=None if zone is None else str(zone),
        charts=_class_charts(drawn, classes) if classes else [_value_chart(drawn)],
        has_actuals=len(known) > 0,
        # A quantile is meant to miss to one side, so its distance from the outcome says little.
        score=_score(known, bool(classes)) if len(known) and not is_quantile else None,
    )


def _rows(purchase: Purchase) -> pd.DataFrame:
    rows = purchase.to_frame()
    if purchase.interval is not None:
        # Of several levels the chart draws the widest, which comes last.
        rows[["lower", "upper"]] = purchase.interval.to_numpy()[:, -2:]
    alone = purchase.baseline_probabilities
    return rows if alone is None else rows.join(alone.add_prefix("baseline_p_"))


def _in_utc(rows: pd.DataFrame, zone_if_none: Any) -> pd.DataFrame:
    times = pd.DatetimeIndex(rows.index)
    if times.tz is None:
        times = times.tz_localize(zone_if_none or "UTC", ambiguous="NaT", nonexistent="NaT")
    return rows.set_axis(times.tz_convert("UTC"))[times.notna()]


def _last_at_each_time(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[~rows.index.duplicated(keep="last")].sort_index()


def _score(known: pd.DataFrame, has_classes: bool) -> Score:
    def error(column: str) -> float:
        if has_classes:
            return float(
                np.mean(known[column].to_numpy(object) != known["actual"].to_numpy(object))
            )
        return float(np.sqrt(np.mean((known[column] - known["actual"].astype(float)) ** 2)))

    measure = "Wrong class" if has_classes else "RMSE"
    return Score(measure, has_classes, error("prediction"), error("baseline"), len(known))


def _value_chart(rows: pd.DataFrame) -> Chart:
    return line_chart(
        "Prediction against baseline",
        _lines(rows["baseline"], rows["actual"].astype(float), rows["prediction"]),
        Band("Interval", rows["lower"], rows["upper"]) if "lower" in rows else None,
    )


def _class_charts(rows: pd.DataFrame, classes: Sequence[Any]) -> list[Chart]:
    likeliest = sorted(classes, key=lambda name: -rows[f"p_{name}"].mean())
    # Of two classes, one's chance is the other's upside down.
    drawn = classes[1:] if len(classes) == 2 else likeliest[:_MOST_CLASSES_DRAWN]
    outcomes = rows["actual"].dropna().astype(object)
    return [
        line_chart(
            f"Chance of the class “{name}”",
            _lines(rows[f"baseline_p_{name}"], (outcomes == name).astype(float), rows[f"p_{name}"]),
            as_percent=True,
            include=[0, 1],
        )
        for name in drawn
    ]


def _lines(
    baseline: "pd.Series[Any]", actual: "pd.Series[Any]", bought: "pd.Series[Any]"
) -> list[Line]:
    return [
        Line("Baseline", "muted", baseline),
        Line("Actual", "ink", actual),
        Line("Prediction", "main", bought),
    ]
