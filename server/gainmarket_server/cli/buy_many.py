"""`gainmarket buyer buy-many`."""

import warnings
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gainmarket import FailedSeriesWarning, InvalidInputError
from gainmarket.shared.options import BuyOptions

from .connection import Connection, RequestId, repeatable
from .failures import ExitCode
from .flag_wording import with_order_flags
from .json_output import print_json
from .many_flags import ManyOrderFlags
from .output import TableOutput, rows_of
from .reading import FileFlags, blaming, list_names
from .terminal import PREDICTED_TIME, print_table, remark

if TYPE_CHECKING:
    from gainmarket import Purchases


def buy_many(
    wanted: ManyOrderFlags,
    options: BuyOptions,
    flags: FileFlags,
    connection: Connection,
    form: TableOutput,
    bid: Annotated[
        str | None,
        typer.Option(
            metavar="AMOUNT",
            help="What a forecast of one series with no error at all is worth to you.",
        ),
    ] = None,
    bids: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A CSV file with the columns name and bid. Other series get --bid.",
        ),
    ] = None,
    max_spend: Annotated[
        str | None,
        typer.Option(
            metavar="AMOUNT",
            help="The most to pay for all the series. They are served in the file's order.",
        ),
    ] = None,
    progress: Annotated[
        bool | None,
        typer.Option(metavar="", help="Show a bar. By default, for many series on a terminal."),
    ] = None,
    request_id: RequestId = None,
) -> None:
    """Buy predictions of every series in a file, each as an order of its own.

    Example: gainmarket buyer buy-many stores.csv --horizon 6 --bid 120 --csv forecasts.csv
    """
    if bid is None and bids is None:
        raise InvalidInputError("The bid is missing. Give --bid, --bids or both.", field="bid")
    form.check_apart_from(*wanted.files(options), bids)
    with connection.buyer() as buyer:
        arguments = wanted.arguments_for(buyer, flags, options)
        by_name: dict[str, Any] = dict.fromkeys(arguments["labels"], bid)
        by_name |= _read_bids(bids, flags, list(by_name))
        with repeatable(request_id) as request_id, warnings.catch_warnings():
            # Every failure is listed below.
            warnings.simplefilter("ignore", FailedSeriesWarning)
            orders = buyer.buy_many(
                **arguments,
                bid=by_name,
                max_spend=max_spend,
                request_id=request_id,
                progress=progress,
            )
    try:
        _show_purchases(orders, form)
    except (InvalidInputError, OSError, KeyboardInterrupt) as error:
        error.add_note(f"The orders went through. `--request-id {request_id}` fetches them free.")
        raise
    if orders.failures:
        raise typer.Exit(ExitCode.SOME_FAILED)


def _read_bids(path: Path | None, flags: FileFlags, names: list[str]) -> dict[str, float]:
    from gainmarket.shared.many_series import read_bids

    if path is None:
        return {}
    with blaming(path, "bids"):
        bids = read_bids(path, **flags.given())
    if strays := sorted(bids.keys() - set(names)):
        remark(f"Warning: These names in --bids are not among the series: {list_names(strays)}.")
    return bids


def _show_purchases(orders: "Purchases", form: TableOutput) -> None:
    predictions = form.columns_of(orders.to_frame().reset_index())
    summary = form.columns_of(orders.summary())
    form.export(predictions)
    if form.json:
        failures = [
            {"name": name, "reason": error.reason, "message": with_order_flags(error.message)}
            for name, error in orders.failures.items()
        ]
        totals = {"request_id": orders.request_id, "payment": orders.payment}
        rows = {"orders": rows_of(summary), "predictions": rows_of(predictions)}
        print_json(totals | rows | {"failures": failures})
        return
    if form.csv is None:
        print_table({PREDICTED_TIME if k == "time" else k: v for k, v in predictions.items()})
        print()
    if not form.csv_is_printed:
        print_table({name: summary[name] for name in ("name", "order_id", "gain", "payment")})
    _remark_on(orders)


def remark_by_name(texts: Mapping[str, str]) -> None:
    """Each distinct text once, with the series that it is for."""
    names_by_text = defaultdict(list)
    for name, text in texts.items():
        if text:
            names_by_text[text].append(name)
    for text, names in names_by_text.items():
        remark(f"{list_names(names)}: {with_order_flags(text)}")


def _remark_on(orders: "Purchases") -> None:
    notes = {name: purchase.note for name, purchase in orders.items()}
    problems = {name: f"Not bought. {error.message}" for name, error in orders.failures.items()}
    remark_by_name(notes | problems)
    remark(f"Bought {len(orders):,} series for {orders.payment:f}.")
    if orders.failures:
        remark(
            f"{len(orders.failures):,} failed. To order only those, mend the cause and add "
            f"`--request-id {orders.request_id}`."
        )
