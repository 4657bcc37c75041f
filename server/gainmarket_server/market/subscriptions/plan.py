"""What a buyer asks of a subscription, checked and turned into its record."""

import math
import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass

from gainmarket.errors import InvalidInputError
from gainmarket.shared.series import Series

from ...storage.histories import LABELS
from ...storage.subscriptions import AT, Subscription
from ..buying.order_form import OrderForm
from ..buying.terms import Terms

# A day of hourly forecasts: enough to outlast an outage, and little to pay if nobody comes back.
_USUAL_MAX_UNREAD = 24
# A shorter history may grow to this many labels. Longer ones make each forecast slower.
_LABELS_TO_GROW_TO = 20_000
# A feature may run ahead of the labels, or come to have fewer gaps than at first.
_ROOM_FOR_FEATURES = 2
_SECOND = 1_000_000
_LONGEST_DAYS = 366
_TIME_OF_DAY = re.compile(r"([01][0-9]|2[0-3]):[0-5][0-9]")
# Every quarter of an hour.
_MOST_TIMES_OF_DAY = 96


@dataclass(frozen=True)
class Plan:
    """Each order's terms, and when orders are placed and billed. Lengths are in microseconds."""

    terms: Terms
    max_daily_spend: int | None = None
    every: int | None = None
    outcome_period: int | None = None
    max_unread: int | None = None
    at: Sequence[str] = ()

    def check(self) -> None:
        if self.terms.horizon is None:
            raise InvalidInputError(
                'A subscription needs a horizon. Give a count of steps such as 6, or "6h".',
                field="horizon",
            )
        if self.terms.as_of is not None:
            raise InvalidInputError(
                "A subscription sees the streams as they stand. Leave as_of out.", field="as_of"
            )
        if (self.max_daily_spend or 0) < 0:
            raise InvalidInputError(
                "The amount is negative. Give 0 or more.", field="max_daily_spend"
            )
        if self.max_unread is not None and self.max_unread < 1:
            raise InvalidInputError(
                "No forecast could ever be made. Give 1 or more.", field="max_unread"
            )
        for field, length in (("every", self.every), ("pay_on_outcomes", self.outcome_period)):
            if length is not None and not _SECOND <= length <= _LONGEST_DAYS * 86_400 * _SECOND:
                raise InvalidInputError(
                    f"The length is out of range. Give 1 second to {_LONGEST_DAYS} days.",
                    field=field,
                )
        self._check_times_of_day()
        if self.outcome_period and self.terms.witnessed is None:
            raise InvalidInputError(
                "Only witnessed labels can be billed on outcomes, since a buyer could alter its "
                "own. Subscribe on a series that a witness has granted you.",
                field="pay_on_outcomes",
            )

    def schedule(self) -> list[object]:
        """What tells a retry from another subscription. It must be the same in every release."""
        return [self.max_daily_spend, self.every, self.outcome_period, self.max_unread, *self.at]

    def subscription(self, form: OrderForm, now: int) -> Subscription:
        """As it stands before its first forecast, which is `form`."""
        runs_by_itself = self.every or self.at or form.witnessed_id
        capacities = _capacities(form)
        return Subscription(
            subscription_id=f"sub_{secrets.token_hex(10)}",
            account_id=form.account_id,
            name=self.terms.name,
            started_at=now,
            terms=form.terms.used() | ({AT: list(self.at)} if self.at else {}),
            max_daily_spend=self.max_daily_spend,
            every=self.every,
            outcome_period=self.outcome_period,
            max_unread=(self.max_unread or _USUAL_MAX_UNREAD) if runs_by_itself else None,
            witnessed_id=form.witnessed_id,
            capacities=capacities,
            capacity=sum(capacities.values()),
            last_label_time=int(form.labels.times[-1]),
            advanced_at=now,
        )

    def _check_times_of_day(self) -> None:
        if self.at and self.every:
            raise InvalidInputError("Give either at or every, but not both.", field="at")
        if len(self.at) > _MOST_TIMES_OF_DAY:
            raise InvalidInputError(
                f"There are over {_MOST_TIMES_OF_DAY} times of day. Give fewer, or use every.",
                field="at",
            )
        for text in self.at:
            if not _TIME_OF_DAY.fullmatch(text):
                raise InvalidInputError(
                    f"{text!r:.40} is not a time of day. Give hours and minutes on the labels' "
                    'clock, from "00:00" to "23:59".',
                    field="at",
                )


def own_series(form: OrderForm) -> dict[str, Series]:
    """What a subscription must store of an order."""
    return {} if form.witnessed_id else {LABELS: form.labels, **form.own_data}


def _capacities(form: OrderForm) -> dict[str, int]:
    growth = max(1, _LABELS_TO_GROW_TO / len(form.labels))
    return {
        name: math.ceil(len(series) * growth * (1 if name == LABELS else _ROOM_FOR_FEATURES))
        for name, series in own_series(form).items()
    }
