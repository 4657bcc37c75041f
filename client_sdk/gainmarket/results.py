"""What the clients return. Money is `Decimal`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import pandas as pd

from ._bill import explain_bid, explain_payment
from ._files import column_name
from ._replies import in_percent
from .errors import MarketError
from .shared.money import show_amount


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Purchase:
    """A completed order.

    Attributes:
        order_id: Fetches it again, with `Buyer.order`.
        name: The name that you gave the order, or else empty.
        time: When it was placed.
        as_of: The time up to which it saw the streams, if you gave one.
        predictions: One for each time asked for: a number, or the likeliest class.
        baseline: The same without the sellers' data.
        probabilities: For classification, one column a class.
        baseline_probabilities: The same without the sellers' data.
        interval: The columns `lower` and `upper`, if an interval was asked for. For a list of
            levels, `lower_50`, `upper_50` and so on, by percentage, the lowest level first.
        quantiles: If you asked for any, a column for each level, named by it, the lowest first.
        baseline_quantiles: The same without the sellers' data.
        gain: How much `predictions` improves on `baseline`, from 0 to 1, by `metric` over all the
            steps asked for. It is measured by forecasting the latest labels from earlier ones.
        bid: The bid as it counted: at most the market's `max_bid`, unless a floor needed more.
        price: The bid from which data came with no noise beyond the sellers' own blur. A learned
            price is shown only with a gain, and is otherwise 0.
        payment: What was charged. Never more than `bid` × `gain`.
        floor: The price floor of what you got, if floors raised the payment. Otherwise 0.
        note: Why you got less than the best on offer, any recent jump in the labels' level,
            and whether the streams cover the predicted times. Otherwise empty.
        task: "regression" or "classification".
        metric: The metric's name.
        model: The model's name.
        quantile: The quantile that was forecast, under the metric "pinball".
        interval_levels: The fraction of outcomes that each interval is meant to cover, rising.
    """

    order_id: str
    name: str = ""
    time: pd.Timestamp
    as_of: pd.Timestamp | None = None
    predictions: "pd.Series[Any]"
    baseline: "pd.Series[Any]"
    probabilities: pd.DataFrame | None
    baseline_probabilities: pd.DataFrame | None
    interval: pd.DataFrame | None
    quantiles: pd.DataFrame | None = None
    baseline_quantiles: pd.DataFrame | None = None
    gain: float
    bid: Decimal
    price: Decimal
    payment: Decimal
    floor: Decimal = Decimal(0)
    note: str
    task: str
    metric: str
    model: str
    quantile: float | None = None
    interval_levels: tuple[float, ...] = ()
    _given_bid: Decimal = Decimal(0)

    @property
    def bill(self) -> str:
        """In words: how the gain, the bid, the price and any floor led to the payment."""
        payment = explain_payment(self.gain, self.bid, self.price, self.payment, self.floor)
        return f"{payment} {explain_bid(self._given_bid, self.bid)}".strip()

    def to_frame(self) -> pd.DataFrame:
        """Predictions, baseline, and any interval, quantiles or probabilities, side by side.

        The quantile 0.1 is the column `quantile_10`.
        """
        columns = pd.DataFrame({"prediction": self.predictions, "baseline": self.baseline})
        by_class = None if self.probabilities is None else self.probabilities.add_prefix("p_")
        quantiles = self.quantiles
        if quantiles is not None:
            quantiles = quantiles.rename(columns=in_percent).add_prefix("quantile_")
        return pd.concat([columns, self.interval, quantiles, by_class], axis=1)

    def __repr__(self) -> str:
        note = f", note={self.note!r}" if self.note else ""
        return (
            f"Purchase({self.order_id}, {len(self.predictions)} predictions, gain={self.gain:.3f}, "
            f"price={self.price}, payment={self.payment}{note})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Purchases(Mapping[str, Purchase]):
    """The series that `Buyer.buy_many` bought, by name, in the table's order.

    Attributes:
        failures: The error of each series that was not bought, by name. None of them was charged.
        request_id: Pass it again to get these orders free, and to order the series that failed.
    """

    _purchases: Mapping[str, Purchase]
    failures: Mapping[str, MarketError]
    request_id: str

    @property
    def payment(self) -> Decimal:
        """What was charged for all of them."""
        return sum((purchase.payment for purchase in self.values()), Decimal(0))

    def to_frame(self) -> pd.DataFrame:
        """The columns of `Purchase.to_frame`, on an index of name and time."""
        frames = {name: purchase.to_frame() for name, purchase in self.items()}
        return pd.concat(frames, names=["name", "time"])

    def summary(self) -> pd.DataFrame:
        """A row for each order, by name: order_id, bid, price, gain, payment, note."""
        columns = ["name", "order_id", "bid", "price", "gain", "payment", "note"]
        rows = [[getattr(purchase, column) for column in columns] for purchase in self.values()]
        return pd.DataFrame(rows, columns=columns).set_index("name")

    def __getitem__(self, key: object) -> Purchase:
        """By its name, or by its key in the table, such as 7 for the name "7"."""
        name = column_name(key)
        if name in self.failures:
            raise KeyError(f"The series {name!r} was not bought. {self.failures[name]}")
        return self._purchases[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._purchases)

    def __len__(self) -> int:
        return len(self._purchases)

    def __repr__(self) -> str:
        return f"Purchases({len(self)} bought, {len(self.failures)} failed, payment={self.payment})"


@dataclass(frozen=True, kw_only=True)
class Price:
    """What you can know of the price before you bid. `str` gives it in words.

    Attributes:
        low, high: The range of recent prices, and of those now being drawn. A learned price falls
            outside it about one time in ten, at most.
        fixed: Whether the operator has fixed the price. Both ends are then that price.
    """

    low: Decimal
    high: Decimal
    fixed: bool

    def most_payment(self, gain: float) -> Decimal:
        """The most that a bid of the price pays for this gain, if the price is `high`."""
        return Decimal(f"{gain:.6f}") * self.high

    def __str__(self) -> str:
        if self.fixed:
            return f"The price is fixed at {show_amount(self.high)}."
        return (
            f"The price is learned, and recent ones run from {show_amount(self.low)} to "
            f"{show_amount(self.high)}."
        )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Backtest:
    """How an order would have done at the full price, over the latest fifth of its labels.

    Attributes:
        gain: Over all the steps, from 0 to 1. It has a little noise, and is rounded to hundredths.
        baseline_error: By `metric`. For the two accuracies, it is the fraction that were wrong.
        quantile_gain, baseline_quantile_loss: The same two by the mean pinball loss of your
            `quantiles`, if you gave any.
        windows: How many times the order was fitted anew.
        labels: How many were scored. The noise on the gain is about 2.5 ÷ this.
        price: With the gain, it gives the cost: `price.most_payment(gain)`.
        note: Why there is no gain, or only a rough one, and whether the streams cover the times
            to predict.
    """

    gain: float
    baseline_error: float
    metric: str
    windows: int
    labels: int
    price: Price
    note: str
    _steps: pd.DataFrame
    quantile_gain: float | None = None
    baseline_quantile_loss: float | None = None

    def to_frame(self) -> pd.DataFrame:
        """`baseline_error` and `gain` by step, from 1. Far steps share a gain with neighbours."""
        return self._steps.copy()

    def __repr__(self) -> str:
        note = f", note={self.note!r}" if self.note else ""
        return (
            f"Backtest(gain={self.gain:.2f}, baseline_error={self.baseline_error:g}, "
            f"metric={self.metric!r}, windows={self.windows}{note})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Backtests(Mapping[str, Backtest]):
    """The backtests of many series, by name. `failures` has the error of each that has none."""

    _backtests: Mapping[str, Backtest]
    failures: Mapping[str, MarketError]

    @property
    def gain(self) -> "pd.Series[float]":
        """Each series' gain, by name."""
        return self.summary()["gain"]

    def to_frame(self) -> pd.DataFrame:
        """The columns of `Backtest.to_frame`, on an index of name and step."""
        return pd.concat({name: trial.to_frame() for name, trial in self.items()}, names=["name"])

    def summary(self) -> pd.DataFrame:
        """A row for each series, by name: baseline_error, gain, labels, note.

        With quantiles, it also has baseline_quantile_loss and quantile_gain.
        """
        columns = ["baseline_error", "gain", "labels", "note"]
        if any(trial.quantile_gain is not None for trial in self.values()):
            columns += ["baseline_quantile_loss", "quantile_gain"]
        rows = [[getattr(trial, column) for column in columns] for trial in self.values()]
        return pd.DataFrame(rows, pd.Index(list(self), name="name"), columns)

    def __getitem__(self, key: object) -> Backtest:
        name = column_name(key)
        if name in self.failures:
            raise KeyError(f"The series {name!r} has no backtest. {self.failures[name]}")
        return self._backtests[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._backtests)

    def __len__(self) -> int:
        return len(self._backtests)

    def __repr__(self) -> str:
        return f"Backtests({len(self)} series, {len(self.failures)} failed)"


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """The band that holds the gain at the full price.

    `note` says why if there is none, or what bid a price floor asks for. Without such a floor,
    `price.most_payment(high)` is the most that the order would cost. A client's estimates always
    have a `price`.
    """

    low: float
    high: float
    note: str
    price: Price | None = field(default=None, compare=False)

    @property
    def helps(self) -> bool:
        """Whether the market may improve on the baseline at all."""
        return self.high > 0


@dataclass(frozen=True, kw_only=True)
class Receipt:
    """How many values an upload stored at new times, replaced, and found already there."""

    added: int = 0
    corrected: int = 0
    unchanged: int = 0

    def __add__(self, other: "Receipt") -> "Receipt":
        return Receipt(**{name: count + vars(other)[name] for name, count in vars(self).items()})


@dataclass(frozen=True, kw_only=True)
class StreamTerms:
    """The terms in force for a stream, or an account's defaults. See `Seller.set_terms`."""

    blur: float
    min_payment: Decimal
    only: tuple[str, ...]
    never: tuple[str, ...]
    witnessed_only: bool
    on_sale: bool


@dataclass(frozen=True, kw_only=True)
class Account:
    """An account.

    Attributes:
        held: Set aside for forecasts that are billed on outcomes, and not part of `balance`.
        state: "active", "suspended" or "closed".
    """

    name: str
    balance: Decimal
    held: Decimal
    state: str = "active"


@dataclass(frozen=True, kw_only=True)
class NewKey:
    """A key just made. `api_key` is the secret, which cannot be looked up later."""

    key_id: str
    account: str
    role: str
    api_key: str = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Audit:
    """The books, recomputed from the journal.

    Attributes:
        ok: Whether they agree with all that is stored.
        problems: Each disagreement, up to 100.
        entries: The length of the journal.
        cash: Deposits less withdrawals.
        payments: All that buyers have paid: the sum of the next four.
        payouts: The part paid to sellers.
        fees: The part taken as fees.
        withheld: The part withheld by the `robust` rule.
        undivided: The part still to be divided.
    """

    ok: bool
    problems: tuple[str, ...]
    entries: int
    cash: Decimal
    payments: Decimal
    payouts: Decimal
    fees: Decimal
    withheld: Decimal
    undivided: Decimal


@dataclass(frozen=True, kw_only=True)
class Status:
    """The market as it stands.

    Attributes:
        revenue: All that buyers have paid.
        pending: How many orders wait to be divided.
        set_aside: The orders whose division keeps failing, up to 100.
        price: The median price on offer.
        noise_scale: The noise scale of that offer.
        fees: The balance of the account "@fees".
        withheld: The balance of the account "@withheld".
        failures: Each background job that is failing on the server that answered, and why.
    """

    version: str
    accounts: int
    streams: int
    orders: int
    revenue: Decimal
    pending: int
    set_aside: tuple[str, ...]
    price: Decimal
    noise_scale: float
    max_bid: Decimal
    division: str
    fees: Decimal
    withheld: Decimal
    failures: tuple[str, ...] = ()
