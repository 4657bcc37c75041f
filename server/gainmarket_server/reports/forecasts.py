"""A buyer's predictions, joined across orders and set against what happened."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gainmarket import Purchase

from .charts import Band, Chart, Line, line_chart
from .stretches import stretches, usual_step

# More points than this blur together, and only make the page heavier.
_MOST_TIMES_DRAWN = 400
# Each class takes a chart of its own, and a task may have fifty.
_MOST_CLASSES_DRAWN = 4
# Of orders that cannot be joined, the latest so many get a chart each.
_MOST_DRAWN_APART = 4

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
    """All the orders of one kind. Where two predict the same time, the later one counts.

    `is_apart` marks a lone order, from among nameless ones that are of several quantities.
    """

    heading: str
    order_count: int
    time_count: int
    drawn_count: int
    zone: str | None
    charts: list[Chart]
    has_actuals: bool
    score: Score | None
    is_apart: bool


def forecasts_of(purchases: Sequence[Purchase], actuals: "pd.Series[Any] | None") -> list[Forecast]:
    """One forecast for values, one for each quantile, and one for each set of classes."""
    kinds: dict[tuple[_Classes, float | None], list[Purchase]] = defaultdict(list)
    for purchase in purchases:
        classes = () if purchase.probabilities is None else tuple(purchase.probabilities.columns)
        kinds[classes, purchase.quantile].append(purchase)
    fitting = [] if actuals is None else _fitting([classes for classes, _ in kinds], actuals)
    forecasts = []
    for (classes, _), own in kinds.items():
        outcomes = actuals if classes in fitting else None
        if _are_of_several_quantities(own):
            apart = own[::-1][:_MOST_DRAWN_APART]
            forecasts += [_forecast([its], classes, outcomes, is_apart=True) for its in apart]
        else:
            forecasts.append(_forecast(own, classes, outcomes))
    return forecasts


def _are_of_several_quantities(purchases: Sequence[Purchase]) -> bool:
    """Orders of one quantity, for the same times and by the same model, have the same baseline."""
    baselines: dict[tuple[Any, ...], Any] = {}
    for purchase in purchases:
        if not purchase.name and purchase.probabilities is None:
            task = (purchase.model, purchase.metric, *purchase.baseline.index)
            if not np.allclose(baselines.setdefault(task, purchase.baseline), purchase.baseline):
                return True
    return False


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
    actuals: "pd.Series[Any] | None",
    *,
    is_apart: bool = False,
) -> Forecast:
    quantile = purchases[-1].quantile
    zone = pd.DatetimeIndex(purchases[-1].predictions.index).tz
    level = _widest_level(purchases)
    rows = _joined(purchases, actuals, level)
    known = rows[rows["actual"].notna()]
    parts = stretches(rows.tail(_MOST_TIMES_DRAWN), usual_step(purchases, rows.index))
    if classes:
        charts = [chart for part in parts for chart in _class_charts(part, classes)]
    else:
        charts = [_value_chart(part, quantile, level) for part in parts]
    return Forecast(
        heading=_heading(purchases[-1], is_apart),
        order_count=len(purchases),
        time_count=len(rows),
        drawn_count=sum(part["prediction"].count() for part in parts),
        zone=None if zone is None else str(zone),
        charts=charts,
        has_actuals=len(known) > 0,
        # A quantile is meant to miss to one side, so its distance from the outcome says little.
        score=_score(known, bool(classes)) if len(known) and quantile is None else None,
        is_apart=is_apart,
    )


def _joined(
    purchases: Sequence[Purchase], actuals: "pd.Series[Any] | None", level: float | None
) -> pd.DataFrame:
    """A row for each time, on the wall clock of the latest order."""
    zone = pd.DatetimeIndex(purchases[-1].predictions.index).tz
    rows = _last_at_each_time(pd.concat(_in_utc(_rows(its, level), None) for its in purchases))
    rows["actual"] = np.nan
    if actuals is not None:
        outcomes = _in_utc(actuals.dropna().to_frame("actual"), zone)
        rows["actual"] = _last_at_each_time(outcomes)["actual"].reindex(rows.index)
    return rows.set_axis(pd.DatetimeIndex(rows.index).tz_convert(zone).tz_localize(None))


def _heading(purchase: Purchase, is_apart: bool) -> str:
    kind = "values" if purchase.probabilities is None else "classes"
    if purchase.quantile is not None:
        kind = _quantile_name(purchase.quantile)
    return f"Predicted {kind}" + (f" of {purchase.order_id}" if is_apart else "")


def _quantile_name(quantile: float) -> str:
    return f"{100 * quantile:.6g}% quantile"


def _widest_level(purchases: Sequence[Purchase]) -> float | None:
    """That of the latest order with intervals. One band cannot stand for two levels."""
    return next((its.interval_levels[-1] for its in purchases[::-1] if its.interval_levels), None)


def _rows(purchase: Purchase, level: float | None) -> pd.DataFrame:
    rows = purchase.to_frame()
    if purchase.interval is not None and level in purchase.interval_levels:
        lower = 2 * purchase.interval_levels.index(level)
        rows["band_low"] = purchase.interval.iloc[:, lower].to_numpy()
        rows["band_high"] = purchase.interval.iloc[:, lower + 1].to_numpy()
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


def _value_chart(rows: pd.DataFrame, quantile: float | None, level: float | None) -> Chart:
    name = "Prediction" if quantile is None else _quantile_name(quantile)
    band = None
    if level is not None:
        band = Band(f"{100 * level:.6g}% interval", rows["band_low"], rows["band_high"])
    lines = _lines(rows["baseline"], rows["actual"].astype(float), rows["prediction"], name)
    return line_chart(f"{name} against baseline", lines, band)


def _class_charts(rows: pd.DataFrame, classes: Sequence[Any]) -> list[Chart]:
    likeliest = sorted(classes, key=lambda name: -rows[f"p_{name}"].mean())
    # Of two classes, one's chance is the other's upside down.
    drawn = classes[1:] if len(classes) == 2 else likeliest[:_MOST_CLASSES_DRAWN]
    is_known = rows["actual"].notna().to_numpy()
    outcomes = rows["actual"].astype(object).where(is_known, None)
    return [
        line_chart(
            f"Chance of the class “{name}”",
            _lines(
                rows[f"baseline_p_{name}"],
                (outcomes == name).astype(float).where(is_known),
                rows[f"p_{name}"],
                "Prediction",
            ),
            as_percent=True,
            include=[0, 1],
        )
        for name in drawn
    ]


def _lines(
    baseline: "pd.Series[Any]", actual: "pd.Series[Any]", bought: "pd.Series[Any]", label: str
) -> list[Line]:
    return [
        Line("Baseline", "muted", baseline),
        Line("Actual", "ink", actual),
        Line(label, "main", bought),
    ]
