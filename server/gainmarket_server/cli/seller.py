"""`gainmarket seller`."""

import io
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from . import terms
from .connection import Connection, RequestId, repeatable
from .feeding import feed_rows
from .output import Latest, Output, TableOutput
from .preview import preview
from .reading import FileFlags, RowFlags, list_names
from .reporting import PageFlags, ReportFile, save_report
from .terminal import remark
from .writing import check_writable

if TYPE_CHECKING:
    from gainmarket import Receipt


def upload(
    file: Annotated[
        list[Path],
        typer.Argument(
            help="CSV, Excel or Parquet, with a column for each stream or a row for each value."
        ),
    ],
    flags: FileFlags,
    connection: Connection,
    form: Output,
    issued_at: Annotated[
        str | None,
        typer.Option(
            metavar="TIME|COLUMN",
            help="For an archive of forecasts: when they were issued, or the column that says so.",
        ),
    ] = None,
    progress: Annotated[
        bool | None,
        typer.Option(metavar="", help="Show a bar. By default, for long uploads on a terminal."),
    ] = None,
    request_id: RequestId = None,
    dry_run: Annotated[
        bool,
        typer.Option(
            "--dry-run", metavar="", help="Show what is read and skipped, and send nothing."
        ),
    ] = False,
) -> None:
    """Add files to your streams, one stream for each column.

    A new name opens a stream, and a value at a time already stored corrects it.

    Example: gainmarket seller upload counts.csv --day-first
    """
    from gainmarket.shared.issues import is_column_name

    column = issued_at if is_column_name(issued_at) else None
    if dry_run:
        preview(file, flags.naming_series_by(column), form)
        return
    with connection.seller() as seller:
        frames = [
            flags.read_archive(path, column) if column else flags.read(path, field="file")
            for path in file
        ]
        with repeatable(request_id) as request_id:
            receipt = seller.upload(
                frames, issued_at=issued_at, request_id=request_id, progress=progress
            )
    names = dict.fromkeys(name for frame in frames for name in frame.dropna(axis=1, how="all"))
    names.pop(column, None)
    _show_receipt(receipt, form, f" in {list_names(list(names))}" if names else "")


def feed(flags: RowFlags, connection: Connection, form: Output) -> None:
    """Send CSV rows from standard input as they arrive. The first line is the header.

    Example: tail -n +1 -f counts.csv | gainmarket seller feed
    """
    with connection.seller() as seller, seller.feed() as live:
        # The first row may be hours away, and a wrong key or address should not wait for it.
        seller.balance()
        if sys.stdin.isatty():
            remark("Type a header and then rows. Ctrl-D ends the feed.")
        receipt = feed_rows(cast(io.BufferedIOBase, sys.stdin.buffer), live, flags)
    _show_receipt(receipt, form)


def streams(connection: Connection, form: TableOutput) -> None:
    """List your streams on sale.

    Example: gainmarket seller streams
    """
    with connection.seller() as seller:
        form.show_table(seller.streams(), "You have no streams on sale. Add some with `upload`.")


def withdraw_stream(
    name: Annotated[str, typer.Argument(help="The stream's name.")],
    connection: Connection,
    form: Output,
    request_id: RequestId = None,
) -> None:
    """Take a stream off the market and delete its values. Earlier sales are still paid.

    Example: gainmarket seller withdraw-stream door
    """
    with connection.seller() as seller, repeatable(request_id) as request_id:
        seller.withdraw_stream(name, request_id=request_id)
    form.show({"stream": name}, f"The stream {name} is withdrawn.")


def earnings(connection: Connection, form: TableOutput) -> None:
    """Show what each stream has earned in all.

    Example: gainmarket seller earnings
    """
    with connection.seller() as seller:
        form.show_table(seller.earnings(), "Nothing has been earned yet.")


def statement(connection: Connection, form: TableOutput, latest: Latest = None) -> None:
    """Show what each order paid each stream. CSV and JSON add the rule and standard errors.

    Example: gainmarket seller statement --csv statement.csv
    """
    with connection.seller() as seller:
        rows = seller.statement(latest=latest)
    hide = ["rule", "share_error", "time" if any(rows.withheld) else "withheld"]
    form.show_table(rows, "Nothing has been earned yet.", hide)


def balance(connection: Connection, form: Output) -> None:
    """Show your money. An order's payouts arrive shortly after it is placed.

    Example: gainmarket seller balance
    """
    with connection.seller() as seller:
        amount = seller.balance()
    form.show({"balance": amount}, f"{amount:f}")


def report(
    page: PageFlags,
    connection: Connection,
    form: Output,
    output: ReportFile = Path("seller-report.html"),
) -> None:
    """Write a web page of what each stream earned, and why.

    Example: gainmarket seller report --title "Corner shop"
    """
    from ..reports import seller_report

    check_writable(output, field="output")
    with connection.seller() as seller:
        save_report(seller_report(seller, **vars(page)), output, form)


COMMANDS = (
    upload, feed, streams, withdraw_stream, terms.set_terms, terms.terms,
    earnings, statement, terms.participation, terms.demand, balance, report,
    terms.grant, terms.revoke_grant, terms.grants,
)  # fmt: skip


def _show_receipt(receipt: "Receipt", form: Output, where: str = "") -> None:
    counts = ", ".join(f"{count:,} {name}" for name, count in vars(receipt).items())
    form.show(vars(receipt), f"Values stored{where}: {counts}.")
