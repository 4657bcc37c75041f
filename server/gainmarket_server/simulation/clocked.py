"""A real market whose clock follows a table's rows, for the studies of when values arrive."""

import pandas as pd

from gainmarket import Buyer, Purchase, Seller

from ..local import LocalMarket
from ..settings import MechanismSettings
from .replay import Replay

_FUNDS = 10**9


class ClockedMarket(LocalMarket):
    """Set `row` to move its clock to that row of `times`."""

    def __init__(self, replay: Replay, times: pd.DatetimeIndex, *, divide: bool = False) -> None:
        self.times = times
        self.row = 0
        self._bid = replay.settings.max_bid
        # The rest may name a real market's port and database.
        settings = {name: getattr(replay.settings, name) for name in MechanismSettings.model_fields}
        super().__init__(clock=lambda: times[self.row].timestamp(), divide=divide, **settings)

    def funded(self, name: str) -> Buyer:
        return self.buyer(name, funds=_FUNDS)

    def feed(self, feeds: dict[Seller, "pd.Series[float]"], rows: range, late: int = 0) -> None:
        """Send each of these rows by itself, so many rows after its time."""
        for row in rows:
            self.row = row + late
            for seller, values in feeds.items():
                seller.upload(values.iloc[row : row + 1])

    def order(
        self,
        buyer: Buyer,
        labels: "pd.Series[float]",
        rows: range,
        *,
        as_of: pd.Timestamp | None = None,
        live_only: bool = False,
        interval: float | None = None,
    ) -> Purchase:
        """For these rows, at the full price."""
        times = self.times[rows.start : rows.stop]
        return buyer.buy(
            labels, times, bid=self._bid, as_of=as_of, live_only=live_only, interval=interval
        )
