"""The commands of `gainmarket seller` for terms and grants, and for why streams sell."""

from typing import Annotated, Any

import typer

from .connection import Connection, RequestId, repeatable
from .output import Output, TableOutput

_Stream = Annotated[str, typer.Argument(help="The stream's name.")]
_Buyer = Annotated[str, typer.Argument(help="The name of the buyer's account.")]


def _repeatable(meaning: str, metavar: str) -> Any:
    return typer.Option(help=f"{meaning} Repeatable.", metavar=metavar)


def set_terms(
    connection: Connection,
    form: Output,
    stream: Annotated[
        str | None, typer.Argument(help="The stream's name. Leave it out for your defaults.")
    ] = None,
    blur: Annotated[
        float | None,
        typer.Option(
            metavar="SIZE",
            help="The fixed noise on each value, in units of the stream's one-step forecast error. "
            "By default 0.5, and 0 turns it off.",
        ),
    ] = None,
    min_payment: Annotated[
        str | None,
        typer.Option(metavar="AMOUNT", help="Take part only in orders that pay this much in all."),
    ] = None,
    only: Annotated[list[str] | None, _repeatable("Serve only this buyer.", "BUYER")] = None,
    never: Annotated[list[str] | None, _repeatable("Never serve this buyer.", "BUYER")] = None,
    witnessed_only: Annotated[
        bool | None,
        typer.Option(metavar="", help="Serve only orders whose labels come from a witness."),
    ] = None,
    on_sale: Annotated[
        bool | None,
        typer.Option(metavar="", help="Whether to serve any order. A witness's streams do not."),
    ] = None,
    reset: Annotated[
        list[str] | None, _repeatable("Return a term to its default, such as only.", "TERM")
    ] = None,
    request_id: RequestId = None,
) -> None:
    """Set the terms of a stream, or the defaults of your account, and show those in force.

    A term that you do not give stays as it is. Buyers are not told your terms.

    Example: gainmarket seller set-terms --blur 1 --min-payment 5
    """
    with connection.seller() as seller, repeatable(request_id) as request_id:
        in_force = seller.set_terms(
            stream,
            blur=blur,
            min_payment=min_payment,
            only=only or None,
            never=never or None,
            witnessed_only=witnessed_only,
            on_sale=on_sale,
            reset=[name.replace("-", "_") for name in reset or ()],
            request_id=request_id,
        )
    form.show(vars(in_force) if form.json else vars(in_force) | {"only": in_force.only or ("all",)})


def terms(connection: Connection, form: TableOutput) -> None:
    """List the terms in force for each stream.

    Example: gainmarket seller terms
    """
    with connection.seller() as seller:
        rows = seller.terms()
    if not form.json and not form.csv:
        rows["only"] = rows["only"].map(lambda names: names or ("all",))
    form.show_table(rows, "You have no streams. Add some with `upload`.")


def participation(connection: Connection, form: TableOutput) -> None:
    """Show how many orders each stream entered, and why it sat out the rest.

    Example: gainmarket seller participation
    """
    with connection.seller() as seller:
        rows = seller.participation()
    never_met = [cause for cause in rows.columns.drop("entered") if not rows[cause].any()]
    form.show_table(rows, "You have no streams. Add some with `upload`.", hide=never_met)


def demand(connection: Connection, form: TableOutput) -> None:
    """Show what buyers ordered in the last 30 days, in round numbers.

    Example: gainmarket seller demand
    """
    with connection.seller() as seller:
        form.show_table(seller.demand(), "No kind of order has had five buyers in 30 days.")


def grant(
    stream: _Stream,
    buyer: _Buyer,
    connection: Connection,
    form: Output,
    request_id: RequestId = None,
) -> None:
    """As a witness, let a buyer order on one of your streams in place of its own history.

    Example: gainmarket seller grant meter depot
    """
    with connection.seller() as seller, repeatable(request_id) as request_id:
        seller.grant(stream, buyer, request_id=request_id)
    form.show({"stream": stream, "buyer": buyer}, f"The series {stream} is granted to {buyer}.")


def revoke_grant(
    stream: _Stream,
    buyer: _Buyer,
    connection: Connection,
    form: Output,
    request_id: RequestId = None,
) -> None:
    """End a grant.

    Example: gainmarket seller revoke-grant meter depot
    """
    with connection.seller() as seller, repeatable(request_id) as request_id:
        seller.revoke_grant(stream, buyer, request_id=request_id)
    form.show({"stream": stream, "buyer": buyer}, f"The grant of {stream} to {buyer} has ended.")


def grants(connection: Connection, form: TableOutput) -> None:
    """List the series that you have granted to buyers.

    Example: gainmarket seller grants
    """
    with connection.seller() as seller:
        form.show_table(seller.grants(), "You have no grants in force.")
