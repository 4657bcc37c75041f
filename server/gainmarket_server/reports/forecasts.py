"""A buyer's predictions, joined across orders and set against what happened."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gainmarket import Purchase
from gainmarket.shared.outcomes import in_utc
from gainmarket.shared.scoring import (
    Classes,
    Score,
    are_of_several_quantities,
    classes_of,
    possible_classes,
    scores_of,
)

from .charts import Band, Chart, Line, line_chart
from .stretches import stretches, usual_step

# More points than this blur together, and only make the page heavier.
_MOST_TIMES_DRAWN = 400
# Each class takes a chart of its own, and a task may have fifty.
_MOST_CLASSES_DRAWN = 4
# Of orders that cannot be joined, the latest so many get a chart each.
_MOST_DRAWN_APART = 4


@dataclass(frozen=True)
class Forecast:
    """All the orders of one kind. Where two predict the same time, the later one is drawn.

    `is_apart` marks a lone order, from among nameless ones that are of several quantities.
    """

    heading: str
    order_count: int
    time_count: int
    drawn_count: int
    zone: str | None
    charts: list[Chart]
    scores: list[Score]
    is_apart: bool


def forecasts_of(purchases: Sequence[Purchase], actuals: "pd.Series[Any] | None") -> list[Forecast]:
    """One forecast for values, one for each quantile, and one for each set of classes."""
    kinds: dict[tuple[Classes, float | None], list[Purchase]] = defaultdict(list)
    for purchase in purchases:
        kinds[classes_of(purchase), purchase.quantile].append(purchase)
    possible = set() if actuals is None else possible_classes(purchases, actuals)
    forecasts = []
    for (classes, _), own in kinds.items():
        outcomes = actuals if classes in possible else None
        if are_of_several_quantities(own):
            apart = own[::-1][:_MOST_DRAWN_APART]
            forecasts += [_forecast([its], classes, outcomes, is_apart=True) for its in apart]
        else:
            forecasts.append(_forecast(own, classes, outcomes))
    return forecasts


def _forecast(
    purchases: Sequence[Purchase],
    classes: Sequence[Any],
    actuals: "pd.Series[Any] | None",
    *,
    is_apart: bool = False,
) -> Forecast:
    quantile = purchases[-1].quantile
    zone = pd.DatetimeIndex(purchases[-1].predictions.index).tz
    band = _latest_band(purchases)
    rows = _joined(purchases, actuals, band)
    parts = stretches(rows.tail(_MOST_TIMES_DRAWN), usual_step(purchases, rows.index))
    if classes:
        charts = [chart for part in parts for chart in _class_charts(part, classes)]
    else:
        charts = [_value_chart(part, quantile, band) for part in parts]
    return Forecast(
        heading=_heading(purchases[-1], is_apart),
        order_count=len(purchases),
        time_count=len(rows),
        drawn_count=sum(part["prediction"].count() for part in parts),
        zone=None if zone is None else str(zone),
        charts=charts,
        scores=[] if actuals is None else scores_of(purchases, actuals),
        is_apart=is_apart,
    )


def _joined(
    purchases: Sequence[Purchase], actuals: "pd.Series[Any] | None", band: str | None
) -> pd.DataFrame:
    """A row for each time, on the wall clock of the latest order."""
    zone = pd.DatetimeIndex(purchases[-1].predictions.index).tz
    rows = pd.concat(_in_utc(_rows(its, band)) for its in purchases)
    rows = rows[~rows.index.duplicated(keep="last")].sort_index()
    rows["actual"] = np.nan if actuals is None else in_utc(actuals, zone).reindex(rows.index)
    return rows.set_axis(pd.DatetimeIndex(rows.index).tz_convert(zone).tz_localize(None))


def _heading(purchase: Purchase, is_apart: bool) -> str:
    kind = "values" if purchase.probabilities is None else "classes"
    if purchase.quantile is not None:
        kind = _quantile_name(purchase.quantile)
    return f"Predicted {kind}" + (f" of {purchase.order_id}" if is_apart else "")


def _quantile_name(quantile: float) -> str:
    return f"{100 * quantile:.6g}% quantile"


def _bands(purchase: Purchase) -> dict[str, pd.DataFrame]:
    """The two ends of each, by its name. The last is the one to draw."""
    bands = {}
    for place, level in enumerate(purchase.interval_levels):
        assert purchase.interval is not None
        bands[f"{100 * level:.6g}% interval"] = purchase.interval.iloc[:, 2 * place :].iloc[:, :2]
    if purchase.quantiles is not None and purchase.quantiles.shape[1] > 1:
        ends = purchase.quantiles.iloc[:, [0, -1]]
        low, high = ends.columns.to_numpy(np.float64)
        bands[f"{100 * low:.6g}% to {_quantile_name(high)}"] = ends
    return bands


def _latest_band(purchases: Sequence[Purchase]) -> str | None:
    """The name of that of the latest order with any. One band cannot stand for two levels."""
    return next((list(bands)[-1] for bands in map(_bands, purchases[::-1]) if bands), None)


def _rows(purchase: Purchase, band: str | None) -> pd.DataFrame:
    rows = purchase.to_frame()
    if band and (ends := _bands(purchase).get(band)) is not None:
        rows[["band_low", "band_high"]] = ends.to_numpy()
    alone = purchase.baseline_probabilities
    return rows if alone is None else rows.join(alone.add_prefix("baseline_p_"))


def _in_utc(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.set_axis(pd.to_datetime(rows.index, utc=True))


def _value_chart(rows: pd.DataFrame, quantile: float | None, band_name: str | None) -> Chart:
    name = "Prediction" if quantile is None else _quantile_name(quantile)
    band = Band(band_name, rows["band_low"], rows["band_high"]) if band_name else None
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
