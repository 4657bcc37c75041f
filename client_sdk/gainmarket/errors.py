"""Everything the market can refuse, as one family under `MarketError`."""

from typing import ClassVar


class MarketError(Exception):
    """A call to the market failed. `str(error)` is "field: message".

    Attributes:
        message: The cause and the mend, in whole sentences that make sense without the field.
        field: The argument at fault, such as `"bid"`, or `None`.
        request_id: The id of the call, if it had one. Pass it again to repeat the call safely.
        code: The name of the canonical gRPC status code.
        reason: A stable machine-readable name for this kind of error.
    """

    code: ClassVar[str] = "INTERNAL"
    reason: ClassVar[str] = "INTERNAL"

    def __init__(self, message: str, *, field: str | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.field = field
        self.request_id: str | None = None

    def __str__(self) -> str:
        return f"{self.field}: {self.message}" if self.field else self.message


class InvalidInputError(MarketError, ValueError):
    """An argument, a setting or a file is wrong. Nothing was stored or charged."""

    code = "INVALID_ARGUMENT"
    reason = "INVALID_INPUT"


class AuthenticationError(MarketError):
    """The API key is missing, unknown or revoked, or its account is suspended or closed."""

    code = "UNAUTHENTICATED"
    reason = "BAD_KEY"


class WrongRoleError(MarketError):
    """The API key is good, but belongs to another role."""

    code = "PERMISSION_DENIED"
    reason = "WRONG_ROLE"


class NotFoundError(MarketError):
    """The caller has no such account, key, stream or order."""

    code = "NOT_FOUND"
    reason = "NOT_FOUND"


class InsufficientFundsError(MarketError):
    """The balance does not cover the call. Nothing was charged."""

    code = "FAILED_PRECONDITION"
    reason = "INSUFFICIENT_FUNDS"


class RequestConflictError(MarketError):
    """The request id was used before, for other content."""

    code = "ALREADY_EXISTS"
    reason = "REQUEST_ID_REUSED"


class FitError(MarketError):
    """The model could not be fitted, so the order failed. Nothing was charged."""

    code = "FAILED_PRECONDITION"
    reason = "FIT_FAILED"


class SettlementError(MarketError):
    """Some orders could not be billed or divided. Their money waits in the books."""

    code = "FAILED_PRECONDITION"
    reason = "SETTLEMENT_FAILED"


class LimitError(MarketError):
    """The call is larger than the market accepts."""

    code = "RESOURCE_EXHAUSTED"
    reason = "LIMIT_EXCEEDED"


class OverloadedError(MarketError):
    """The market is too busy, or the account calls too often. The SDK waits and retries first.

    Attributes:
        retry_after: The seconds to wait before calling again.
    """

    code = "RESOURCE_EXHAUSTED"
    reason = "OVERLOADED"

    def __init__(self, message: str, *, field: str | None = None, retry_after: float = 1) -> None:
        super().__init__(message, field=field)
        self.retry_after = retry_after


class UnavailableError(MarketError):
    """The server or its database cannot be reached. Repeating with the same request id is safe."""

    code = "UNAVAILABLE"
    reason = "UNAVAILABLE"


class DeadlineError(MarketError):
    """The call ran out of time, and may have taken effect. Repeat it with the same request id."""

    code = "DEADLINE_EXCEEDED"
    reason = "DEADLINE_EXCEEDED"


class FailedSeriesWarning(UserWarning):
    """A call on many series went through without some of them. Its result has their errors."""
