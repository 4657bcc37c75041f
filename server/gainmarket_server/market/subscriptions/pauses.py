"""A subscription whose order fails waits, says why, and tries again."""

from sqlalchemy import Connection

from gainmarket.errors import InsufficientFundsError, MarketError
from gainmarket.shared.money import show_money

from ...storage import ledger, subscriptions
from ...storage.subscriptions import Subscription

# Between tries that nobody asks for. A look at the balance is cheap, and a failing fit is not.
_FUNDS_RETRY_SECONDS = 60
_OTHER_RETRY_SECONDS = 900
_ERRORS = {kind.reason: kind for kind in MarketError.__subclasses__()}

AWAITS_READER = (
    "The subscription is paused, because as many forecasts are unread as max_unread allows. "
    "Attach to it and read them, or unsubscribe."
)


def pause(connection: Connection, subscription: Subscription, error: MarketError, now: int) -> None:
    if isinstance(error, InsufficientFundsError):
        balance = ledger.balance(connection, subscription.account_id).available
        wait = _FUNDS_RETRY_SECONDS
        field = None
        message = (
            f"The subscription is paused, because the balance of {show_money(balance)} does not "
            "cover the most that its next forecast could cost. Ask the market's operator to add "
            "money to your account, and it will go on."
        )
    else:
        wait = _OTHER_RETRY_SECONDS
        field = error.field
        message = f"The subscription is paused until its next forecast succeeds. {error.message}"
    subscriptions.update(
        connection,
        subscription,
        pause={"reason": error.reason, "message": message, "field": field},
        # Nobody should pay for a heap of forecasts of times that have passed.
        origins=subscription.origins[-1:],
        due_at=now + wait * 1_000_000,
    )


def pause_error(subscription: Subscription) -> MarketError:
    assert subscription.pause is not None
    kind = _ERRORS.get(subscription.pause["reason"], MarketError)
    return kind(subscription.pause["message"], field=subscription.pause["field"])


def why_paused(subscription: Subscription) -> str:
    """Empty if it is not."""
    if subscription.is_cancelled:
        return ""
    if subscription.awaits_reader:
        return AWAITS_READER
    return pause_error(subscription).message if subscription.pause else ""
