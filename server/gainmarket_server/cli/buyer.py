"""`gainmarket buyer`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gainmarket import InvalidInputError
from gainmarket.shared.options import BuyOptions, TrialOptions

from .backtest import backtest, cost_in_words, price
from .buy_many import buy_many
from .connection import Connection, RequestId, repeatable
from .flag_wording import with_order_flags
from .json_output import print_json
from .order_flags import OrderFlags
from .output import Latest, Output, TableOutput, rows_of
from .reading import FileFlags, Label
from .reporting import PageFlags, ReportFile, save_report
from .terminal import PREDICTED_TIME, print_record, print_table, remark
from .writing import check_writable

if TYPE_CHECKING:
    from gainmarket import Purchase

_SUMMARY = ("order_id", "time", "gain", "bid", "price", "payment", "task", "metric", "model")


def buy(
    bid: Annotated[
        str,
        typer.Option(
            metavar="AMOUNT",
            help="What a forecast with no error at all is worth to you. You pay at most this "
            "times the gain, which is the fraction of your error that the market removes.",
        ),
    ],
    wanted: OrderFlags,
    options: BuyOptions,
    flags: FileFlags,
    connection: Connection,
    form: TableOutput,
    max_spend: Annotated[
        str | None, typer.Option(metavar="AMOUNT", help="The most to pay for this order.")
    ] = None,
    name: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="Your own name for the series, to list the order by."),
    ] = None,
    request_id: RequestId = None,
) -> None:
    """Buy predictions, and pay only for how much the sellers' data improves them.

    Example: gainmarket buyer buy demand.csv --horizon 6 --bid 120 --csv forecast.csv
    """
    form.check_apart_from(*wanted.files(options))
    with connection.buyer() as buyer:
        arguments = wanted.arguments(flags, options)
        with repeatable(request_id) as request_id:
            purchase = buyer.buy(
                **arguments, bid=bid, max_spend=max_spend, name=name, request_id=request_id
            )
    try:
        show_purchase(purchase, form)
    except (InvalidInputError, OSError, KeyboardInterrupt) as error:
        error.add_note(
            f"The order went through. Fetch it with `gainmarket buyer order {purchase.order_id}`."
        )
        raise


def estimate(
    wanted: OrderFlags,
    options: TrialOptions,
    flags: FileFlags,
    connection: Connection,
    form: Output,
) -> None:
    """Ask roughly how much the market would help. It is free, a limited number of times an hour.

    Example: gainmarket buyer estimate demand.csv --horizon 6
    """
    with connection.buyer() as buyer:
        band = buyer.estimate(**wanted.arguments(flags, options))
    assert band.price is not None
    hope = f"At the full price, the gain would be {band.low:.0%} to {band.high:.0%}."
    hope += f" {cost_in_words(band.price, band.high)}"
    verdict = hope if band.helps else "The market would not help."
    record = vars(band) | {"helps": band.helps, "price": vars(band.price)}
    form.show(record, f"{verdict} {band.note}".strip())


def order(
    connection: Connection,
    form: TableOutput,
    order_id: Annotated[
        str | None, typer.Argument(help="The order's id, as `orders` lists it.")
    ] = None,
    request_id: Annotated[
        str | None,
        typer.Option(metavar="ID", help="Find it by the request id that placed it instead."),
    ] = None,
) -> None:
    """Fetch a past purchase again, free.

    Example: gainmarket buyer order ORDER_ID --csv forecast.csv
    """
    with connection.buyer() as buyer:
        show_purchase(buyer.order(order_id, request_id=request_id), form)


def orders(
    connection: Connection,
    form: TableOutput,
    name: Annotated[
        str | None, typer.Option(metavar="TEXT", help="List only the orders of this name.")
    ] = None,
    latest: Latest = None,
) -> None:
    """List your orders, oldest first. CSV and JSON add the metric, model and note.

    Example: gainmarket buyer orders --csv orders.csv
    """
    with connection.buyer() as buyer:
        placed = buyer.orders(name, latest=latest)
    unused = () if any(placed["name"]) else ("name",)
    empty = "You have placed no orders yet." if name is None else "No order has this name."
    form.show_table(placed, empty, hide=("metric", "model", "note", *unused))


def score(
    outcomes: Annotated[
        Path, typer.Argument(metavar="FILE", help="A file of what really happened. It is not sent.")
    ],
    flags: FileFlags,
    connection: Connection,
    form: TableOutput,
    label: Label = None,
    name: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Score only the orders of this name.")
    ] = None,
    latest: Annotated[
        int | None, typer.Option(metavar="COUNT", help="Score only each name's latest orders.")
    ] = None,
) -> None:
    """Show the gain that your orders promised, the gain that came true, and what they cost.

    Example: gainmarket buyer score demand.csv
    """
    form.check_apart_from(outcomes)
    with connection.buyer() as buyer:
        series = _read_outcomes(flags, outcomes, label, field="outcomes")
        scores = buyer.score(series, name=name, latest=latest)
    form.show_table(scores, "")
    if scores["promised"].isna().all():
        remark("The file has no value for any time that these orders predicted.")


def grants(connection: Connection, form: TableOutput) -> None:
    """List the series that witnesses have granted you. Order on one with `buy --witness`.

    Example: gainmarket buyer grants
    """
    with connection.buyer() as buyer:
        form.show_table(buyer.grants(), "No witness has granted you a series.")


def balance(connection: Connection, form: Output) -> None:
    """Show the money that you can spend.

    Example: gainmarket buyer balance
    """
    with connection.buyer() as buyer:
        amount = buyer.balance()
    form.show({"balance": amount}, f"{amount:f}")


def report(
    page: PageFlags,
    flags: FileFlags,
    connection: Connection,
    form: Output,
    output: ReportFile = Path("buyer-report.html"),
    actuals: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A file of what really happened, to score the forecasts. It is not sent.",
        ),
    ] = None,
    label: Label = None,
    order_ids: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="Chart this order, not the latest ones. Repeatable."),
    ] = None,
    names: Annotated[
        list[str] | None,
        typer.Option(
            "--name", metavar="TEXT", help="Report only on the orders of this name. Repeatable."
        ),
    ] = None,
) -> None:
    """Write a web page of your predictions, their gain and your spending.

    Example: gainmarket buyer report --actuals demand.csv
    """
    from ..reports import buyer_report

    check_writable(output, actuals, field="output")
    with connection.buyer() as buyer:
        outcomes = _read_outcomes(flags, actuals, label, field="actuals") if actuals else None
        html = buyer_report(
            buyer, actuals=outcomes, order_ids=order_ids or None, names=names or None, **vars(page)
        )
    save_report(html, output, form)


COMMANDS = (buy, buy_many, estimate, backtest, price, order, orders, score, grants, balance, report)


def _read_outcomes(
    flags: FileFlags, path: Path, label: str | None, *, field: str
) -> dict[str, Any]:
    if label is None:
        return flags.read_each(path, field=field, classes=True)
    return {label: flags.read_label(path, label, field=field, classes=True)}


def show_purchase(purchase: "Purchase", form: TableOutput, **more: str) -> None:
    summary = {name: form.local(getattr(purchase, name)) for name in _SUMMARY}
    summary |= more
    if purchase.name:
        summary["name"] = purchase.name
    if purchase.as_of is not None:
        summary["as_of"] = form.local(purchase.as_of)
    columns = form.columns_of(purchase.to_frame().rename_axis("time"))
    form.export(columns)
    if form.json:
        words = {"bill": purchase.bill, "note": purchase.note}
        print_json(summary | words | {"predictions": rows_of(columns)})
        return
    if form.csv is None:
        print_table({PREDICTED_TIME: columns.pop("time"), **columns})
        print()
    if form.csv_is_printed:
        remark(
            f"Order {purchase.order_id} gained {purchase.gain:.1%} and cost {purchase.payment:f}."
        )
    else:
        print_record(summary)
    remark(purchase.bill)
    if purchase.note:
        remark(with_order_flags(purchase.note))
