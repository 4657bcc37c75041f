"""What a buyer does: drops a file, backtests it, and buys."""

import secrets
import threading
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd
from cachetools import LRUCache
from flask import Response, render_template, request, url_for

from gainmarket import Backtests, Buyer, InvalidInputError, NotFoundError, Purchases
from gainmarket.shared.many_series import ManySeries, read_series_in_detail
from gainmarket.shared.option_kinds import steps_or_length
from gainmarket.shared.options import BuyOptions, TrialOptions
from gainmarket.shared.tables import CheckedTable, Reading

from . import forms
from .downloads import download_predictions
from .files import DroppedFiles, readable
from .forms import Done, Pages
from .listing import Sort, listing
from .order_options import option_fields, typed_options
from .outcomes import Outcomes
from .reader_options import OPTIONS

# A batch's page is looked at just after buying. Its orders stay in the market for good.
_BATCHES_KEPT = 4
# A longer menu is of no use. The reader's options can pick out any other series.
_MOST_CHOICES = 1000


class BuyingPages:
    """Each series of a file is an order of its own, under its name."""

    def __init__(self, buyer: Buyer, outcomes: Outcomes, files: DroppedFiles) -> None:
        self._buyer = buyer
        self._outcomes = outcomes
        self._files = files
        self._batches: LRUCache[str, Purchases] = LRUCache(_BATCHES_KEPT)
        self._lock = threading.Lock()

    def add_to(self, pages: Pages) -> None:
        pages.add("/buy", self.drop, drop=self._files.receive)
        pages.add("/buy/<file_id>", self.file, order=self._act)
        pages.add("/bought/<key>", self.batch)
        pages.add("/bought/<key>/forecasts.csv", self.batch_csv)

    def drop(self) -> str:
        return render_template("buyer/drop.html")

    def file(self, file_id: str, trials: Backtests | None = None) -> str:
        preview = self._files.preview(file_id, _read)
        names = islice(preview.series, _MOST_CHOICES)
        return render_template(
            "buyer/file.html",
            preview=preview,
            choices={"": f"All {len(preview.series):,} series"} | {name: name for name in names},
            options=OPTIONS,
            order_options=option_fields(classes=bool(preview.typed.get("classes"))),
            balance=self._buyer.balance(),
            price=self._buyer.price(),
            trials=trials,
        )

    def batch(self, key: str) -> str:
        bought = self._batch(key)
        in_order = {"file": Sort("As in the file", ascending=True)}
        orders = listing(bought.summary().reset_index(), [], in_order)
        return render_template("buyer/batch.html", key=key, bought=bought, orders=orders)

    def batch_csv(self, key: str) -> Response:
        return download_predictions(self._batch(key).values())

    def _act(self, file_id: str) -> Done | str:
        preview = self._files.preview(file_id, _read)
        if preview.error:
            return self.file(file_id)
        labels = _chosen(preview.series)
        task = "classification" if preview.typed.get("classes") else None
        match forms.text("step"):
            case "buy":
                return self._buy(labels, task)
            case "outcomes":
                self._outcomes.add(readable(labels))
                return Done(url_for("home"), "The file’s values now count as outcomes.")
        trials = self._buyer.backtest(
            labels, task=task, progress=False, **_forecast_terms(TrialOptions)
        )
        assert isinstance(trials, Backtests)
        return self.file(file_id, trials)

    def _buy(self, labels: ManySeries, task: str | None) -> Done:
        bought = self._buyer.buy_many(
            labels,
            bid=forms.text("bid") or None,
            max_spend=forms.text("max_spend") or None,
            task=task,
            request_id=forms.request_id(),
            progress=False,
            **_forecast_terms(BuyOptions),
        )
        # Today's history holds the outcomes of yesterday's forecast.
        self._outcomes.add(readable(labels), is_bought=True)
        if len(labels) == 1:
            (purchase,) = bought.values()
            return Done(url_for("order", order_id=purchase.order_id), "The forecast is bought.")
        key = secrets.token_hex(8)
        with self._lock:
            self._batches[key] = bought
        return Done(url_for("batch", key=key), f"Bought {len(bought):,} of {len(labels):,} series.")

    def _batch(self, key: str) -> Purchases:
        with self._lock:
            if key not in self._batches:
                raise NotFoundError("The console no longer has this list. Look under Orders.")
            return self._batches[key]


def _read(path: Path, **options: Any) -> tuple[ManySeries, Reading]:
    """A series of numbers that an order would refuse is given as its error."""
    series, account = read_series_in_detail(path, **options)
    for name, values in series.items():
        if isinstance(values, pd.Series) and values.dtype == float:
            try:
                CheckedTable.of(values.to_frame(name), field="labels")
            except InvalidInputError as error:
                series[name] = error
    return series, account


def _chosen(series: ManySeries) -> ManySeries:
    """All the file's series or the one chosen, by the names that their orders are to have."""
    if chosen := request.form.get("series"):
        series = {name: its for name, its in series.items() if name == chosen}
    if not (name := forms.text("name")):
        return series
    if len(series) != 1:
        raise InvalidInputError(
            "A name is for one series. Choose one, or leave the name empty.", field="name"
        )
    return dict.fromkeys([name], *series.values())


def _forecast_terms(group: type) -> dict[str, Any]:
    """The horizon, and the options of this group."""
    horizon = forms.text("horizon")
    if not horizon:
        raise InvalidInputError(
            "Say how far ahead to predict: a number of steps, or a time such as 6h.",
            field="horizon",
        )
    return {"horizon": steps_or_length(horizon), **typed_options(group)}
