"""The commands of `gainmarket buyer` for subscriptions."""

import itertools
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gainmarket import InvalidInputError
from gainmarket.shared.options import SubscribeOptions

from ..csv_export import as_csv
from .buyer import show_purchase
from .connection import Connection, RequestId, repeatable
from .flag_wording import with_order_flags
from .order_flags import OrderFlags
from .output import Output, TableOutput
from .reading import FileFlags, Label
from .terminal import remark

if TYPE_CHECKING:
    from gainmarket import Purchase, Subscription

_Key = Annotated[str, typer.Argument(help="The subscription's id or name.")]
_Follow = Annotated[
    bool, typer.Option("--follow", help="Go on printing forecasts as they come, until Ctrl-C.")
]


def _flag(meaning: str, metavar: str) -> Any:
    return typer.Option(help=meaning, metavar=metavar)


def subscribe(
    bid: Annotated[str, _flag("What a forecast with no error at all is worth to you.", "AMOUNT")],
    wanted: OrderFlags,
    options: SubscribeOptions,
    flags: FileFlags,
    connection: Connection,
    form: TableOutput,
    name: Annotated[str | None, _flag("Your own name for the subscription.", "TEXT")] = None,
    every: Annotated[
        str | None,
        _flag("Forecast on this schedule, such as 1h, and not when the labels advance.", "LENGTH"),
    ] = None,
    at: Annotated[
        list[str] | None,
        _flag("Forecast each day at this time on the labels' clock. Repeatable.", "HH:MM"),
    ] = None,
    max_spend: Annotated[str | None, _flag("The most to pay for one forecast.", "AMOUNT")] = None,
    max_daily_spend: Annotated[str | None, _flag("The most to pay in a day.", "AMOUNT")] = None,
    max_unread: Annotated[
        int | None,
        _flag("On a schedule or a witness, pause while so many are unread. By default, 24.", "N"),
    ] = None,
    pay_on_outcomes: Annotated[
        str | None,
        _flag("With --witness: pay for the gain that comes true in each such period.", "LENGTH"),
    ] = None,
    # Only to be refused with the reason.
    as_of: Annotated[str | None, typer.Option(hidden=True)] = None,
    follow: _Follow = False,
    request_id: RequestId = None,
) -> None:
    """Buy a forecast now, and another each time you `send` later labels, until you `unsubscribe`.

    Example: gainmarket buyer subscribe demand.csv --horizon 6 --bid 120 --name depot

    For each next day's times at 10:00, give --horizon tomorrow --at 10:00.
    """
    form.check_apart_from(*wanted.files(options))
    if wanted.horizon is None or wanted.predict_at or as_of:
        raise InvalidInputError(
            "A subscription's times move on with its labels. Give --horizon, and neither "
            "--predict-at nor --as-of.",
            field="horizon",
        )
    with connection.buyer() as buyer:
        arguments = wanted.arguments(flags, options)
        with repeatable(request_id) as request_id:
            forecasts = buyer.subscribe(
                **arguments,
                bid=bid,
                name=name,
                every=every,
                at=at or None,
                max_spend=max_spend,
                max_daily_spend=max_daily_spend,
                max_unread=max_unread,
                pay_on_outcomes=pay_on_outcomes,
                request_id=request_id,
            )
        remark(f"Subscribed. To stop, run `gainmarket buyer unsubscribe {forecasts.id}`.")
        if at and not forecasts.backlog:
            turn = buyer.subscriptions()["next_forecast"][forecasts.id]
            remark(f"The next forecast comes at {turn:%Y-%m-%d %H:%M} UTC.")
        _show_unread(forecasts, form, follow, connection.timeout)


def send(
    subscription: _Key,
    file: Annotated[Path, typer.Argument(help="New labels. They may overlap the earlier ones.")],
    flags: FileFlags,
    connection: Connection,
    form: TableOutput,
    label: Label = None,
    features: Annotated[Path | None, _flag("A file of your features' new values.", "FILE")] = None,
    feature_columns: Annotated[
        list[str] | None,
        _flag("A column to use from --features, or else from FILE. Repeatable.", "NAME"),
    ] = None,
    baseline: Annotated[Path | None, _flag("A file of your own new forecasts.", "FILE")] = None,
    task: Annotated[str | None, _flag("classification, if the labels are classes.", "NAME")] = None,
    request_id: RequestId = None,
) -> None:
    """Add labels to a subscription, and print the forecast that they bring, after any unread.

    Example: gainmarket buyer send depot latest.csv --csv forecast.csv
    """
    form.check_apart_from(file, features, baseline)
    data = OrderFlags(file=file, label=label, feature_columns=feature_columns)
    options = {"features": features, "baseline": baseline, "task": task}
    with connection.buyer() as buyer:
        labels = data.read_labels(flags, options)
        tables = data.read_tables(flags, options)
        with buyer.attach(subscription) as forecasts, repeatable(request_id) as request_id:
            forecasts.send(labels, **tables, request_id=request_id)
        _show_unread(buyer.attach(subscription), form, False, connection.timeout)


def attach(
    subscription: _Key, connection: Connection, form: TableOutput, follow: _Follow = False
) -> None:
    """Print a subscription's unread forecasts, oldest first.

    Example: gainmarket buyer attach depot --follow
    """
    with connection.buyer() as buyer:
        _show_unread(buyer.attach(subscription), form, follow, connection.timeout)


def subscriptions(connection: Connection, form: TableOutput) -> None:
    """List your subscriptions, oldest first. CSV and JSON have more columns.

    Example: gainmarket buyer subscriptions
    """
    with connection.buyer() as buyer:
        listed = buyer.subscriptions()
    hidden = ("started", "bid", "last_label", "held", "note", "next_forecast")
    form.show_table(listed, "You have no subscriptions.", hide=hidden)
    if not form.json:
        for key, row in listed[listed.note != ""].iterrows():
            remark(f"{row['name'] or key}: {row.note}")


def unsubscribe(
    subscription: _Key, connection: Connection, form: Output, request_id: RequestId = None
) -> None:
    """Cancel a subscription, and delete its labels from the market. Its orders stay.

    Example: gainmarket buyer unsubscribe depot
    """
    with connection.buyer() as buyer, repeatable(request_id) as request_id:
        buyer.unsubscribe(subscription, request_id=request_id)
    form.show({"subscription": subscription}, f"Cancelled {subscription}, and deleted its labels.")


def periods(subscription: _Key, connection: Connection, form: TableOutput) -> None:
    """List the bills of a subscription that pays on outcomes.

    Example: gainmarket buyer periods depot
    """
    with connection.buyer() as buyer:
        form.show_table(buyer.periods(subscription), "It has no period to be billed on outcomes.")


COMMANDS = (subscribe, send, attach, subscriptions, unsubscribe, periods)


def _show_unread(forecasts: "Subscription", form: TableOutput, follow: bool, wait: float) -> None:
    if not follow and not forecasts.backlog:
        remark("No forecast is unread.")
    with forecasts:
        waiting = itertools.islice(iter(lambda: forecasts.poll(wait), None), forecasts.backlog)
        for number, purchase in enumerate(forecasts if follow else waiting):
            if form.csv:
                _export(purchase, form, is_first=not number)
            if form.json or not form.csv:
                show_purchase(purchase, replace(form, csv=None), subscription_id=forecasts.id)
            elif purchase.note:
                remark(with_order_flags(purchase.note))
            sys.stdout.flush()


def _export(purchase: "Purchase", form: TableOutput, *, is_first: bool) -> None:
    """All the forecasts go into one table, so that none takes another's place."""
    frame = purchase.to_frame().rename_axis("time").assign(order_id=purchase.order_id)
    columns = form.columns_of(frame)
    if is_first:
        form.export(columns)
        return
    rows = as_csv(columns).partition("\n")[2].encode()
    if form.csv_is_printed:
        sys.stdout.buffer.write(rows)
    elif form.csv:
        with form.csv.open("ab") as file:
            file.write(rows)
