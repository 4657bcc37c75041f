"""Clients for a gainmarket: buy predictions, sell streams, run the market."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._endpoint import Tls
from .errors import (
    AuthenticationError,
    DeadlineError,
    FailedSeriesWarning,
    FitError,
    InsufficientFundsError,
    InvalidInputError,
    LimitError,
    MarketError,
    NotFoundError,
    OverloadedError,
    RequestConflictError,
    SettlementError,
    UnavailableError,
    WrongRoleError,
)

if TYPE_CHECKING:
    from ._files import read_table
    from .buyer import AsyncBuyer, Buyer, Witnessed
    from .operator import AsyncOperator, Operator
    from .results import (
        Account,
        Audit,
        Backtest,
        Backtests,
        Estimate,
        NewKey,
        Price,
        Purchase,
        Purchases,
        Receipt,
        Status,
        StreamTerms,
    )
    from .seller import AsyncFeed, AsyncSeller, Feed, Seller
    from .subscription import AsyncSubscription, Subscription

__all__ = [
    "Account",
    "AsyncBuyer",
    "AsyncFeed",
    "AsyncOperator",
    "AsyncSeller",
    "AsyncSubscription",
    "Audit",
    "AuthenticationError",
    "Backtest", "Backtests", "Buyer",
    "DeadlineError",
    "Estimate",
    "FailedSeriesWarning",
    "Feed",
    "FitError",
    "InsufficientFundsError",
    "InvalidInputError",
    "LimitError",
    "MarketError",
    "NewKey",
    "NotFoundError",
    "Operator",
    "OverloadedError",
    "Price", "Purchase",
    "Purchases",
    "Receipt",
    "RequestConflictError",
    "Seller",
    "SettlementError",
    "Status",
    "StreamTerms",
    "Subscription",
    "Tls",
    "UnavailableError",
    "Witnessed",
    "WrongRoleError",
    "read_table",
]  # fmt: skip

if not TYPE_CHECKING:
    # Loaded on first use, so that the command line's help does not wait for pandas and gRPC.
    def __getattr__(name: str) -> Any:
        if name in __all__:
            for module in ("results", "_files", "buyer", "seller", "operator", "subscription"):
                names = vars(import_module(f".{module}", __name__))
                if name in names:
                    return names[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
