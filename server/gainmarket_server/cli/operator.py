"""`gainmarket operator`."""

from decimal import Decimal
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gainmarket.shared.money import to_millionths

from .connection import Connection, RequestId, repeatable
from .failures import AUDIT_ADVICE, ExitCode
from .output import Latest, Output, TableOutput
from .reporting import PageFlags, ReportFile, save_report
from .terminal import remark
from .writing import check_writable

if TYPE_CHECKING:
    from gainmarket import NewKey

_Account = Annotated[str, typer.Argument(help="The account's name.")]
_Amount = Annotated[str, typer.Argument(help="The amount, with up to six decimal places.")]


class TradingRole(StrEnum):
    """The roles that a named account's key can have."""

    BUYER = "buyer"
    SELLER = "seller"


def open_account(
    name: _Account,
    connection: Connection,
    form: Output,
    role: Annotated[
        TradingRole | None, typer.Option(help="Also make and print a key for this role.")
    ] = None,
    deposit: Annotated[
        str | None, typer.Option(metavar="AMOUNT", help="Also record a deposit.")
    ] = None,
    request_id: RequestId = None,
) -> None:
    """Open an account, or find it again, and give it a key and money.

    The key alone goes to standard output.

    Example: gainmarket operator open-account depot --role buyer --deposit 1000
    """
    has_deposit = deposit is not None and to_millionths(deposit, field="deposit") > 0
    with connection.operator() as operator, repeatable(request_id) as request_id:
        account = vars(operator.open_account(name, request_id=request_id))
        earlier = account["balance"]
        key = role and operator.create_key(name, role.value, request_id=f"{request_id}/key")
        if deposit is not None and has_deposit:
            balance = operator.deposit(name, deposit, request_id=f"{request_id}/deposit")
            account = account | {"balance": balance}
    record = account | {field: getattr(key, field, None) for field in ("key_id", "role", "api_key")}
    state = "open" if account["state"] == "active" else account["state"]
    sentence = f"The account {name} is {state}, with a balance of {account['balance']:f}."
    if has_deposit and earlier:
        sentence += f" It already held {earlier:f} before this deposit."
    if key and not form.json:
        remark(sentence)
        _show_key(key, form)
    else:
        form.show(record, sentence)


def accounts(connection: Connection, form: TableOutput) -> None:
    """List the buyers' and sellers' accounts.

    Example: gainmarket operator accounts
    """
    with connection.operator() as operator:
        form.show_table(
            operator.accounts(), "There are no accounts yet. Open one with `open-account`."
        )


def rename_account(
    account: _Account,
    new_name: Annotated[str, typer.Argument(help="A name that no other account has.")],
    connection: Connection,
    form: Output,
    request_id: RequestId = None,
) -> None:
    """Give an account another name. It keeps all else.

    Its keys go on working, and sellers' terms that name it follow it.

    Example: gainmarket operator rename-account dpeot depot
    """
    with connection.operator() as operator, repeatable(request_id) as request_id:
        operator.rename_account(account, new_name, request_id=request_id)
    sentence = f"The account {account} is now named {new_name}."
    form.show({"account": new_name, "former_name": account}, sentence)


def suspend_account(
    account: _Account, connection: Connection, form: Output, request_id: RequestId = None
) -> None:
    """Stop an account from trading, until it is resumed.

    Its keys are refused, its subscriptions wait, and its streams go off sale. Nothing is deleted.

    Example: gainmarket operator suspend-account depot
    """
    with connection.operator() as operator, repeatable(request_id) as request_id:
        operator.suspend_account(account, request_id=request_id)
    form.show({"account": account, "state": "suspended"}, f"The account {account} is suspended.")


def resume_account(
    account: _Account, connection: Connection, form: Output, request_id: RequestId = None
) -> None:
    """End an account's suspension.

    Example: gainmarket operator resume-account depot
    """
    with connection.operator() as operator, repeatable(request_id) as request_id:
        operator.resume_account(account, request_id=request_id)
    form.show({"account": account, "state": "active"}, f"The account {account} is active.")


def close_account(
    account: _Account,
    connection: Connection,
    form: Output,
    withdraw: Annotated[
        bool, typer.Option("--withdraw", help="Also record a withdrawal of its whole balance.")
    ] = False,
    request_id: RequestId = None,
) -> None:
    """End an account for good, and erase its streams.

    Its balance must be 0, or be withdrawn with it. Its entries stay in the books.

    Example: gainmarket operator close-account depot --withdraw
    """
    with connection.operator() as operator, repeatable(request_id) as request_id:
        withdrawn = operator.close_account(account, withdraw=withdraw, request_id=request_id)
    sentence = f"The account {account} is closed."
    if withdrawn:
        sentence += f" Pay its owner the {withdrawn:f} that is withdrawn."
    sentence += " If an unsettled order still leaves it money, `accounts` will show that."
    form.show({"account": account, "state": "closed", "withdrawn": withdrawn}, sentence)


def set_witness(
    account: _Account,
    connection: Connection,
    form: Output,
    witness: Annotated[bool, typer.Option(metavar="", help="Name it one, or end that.")] = True,
    request_id: RequestId = None,
) -> None:
    """Name an account a witness, whose series buyers can order on and cannot alter.

    Its streams are then off sale, unless its terms say otherwise.

    Example: gainmarket operator set-witness depot
    """
    with connection.operator() as operator, repeatable(request_id) as request_id:
        operator.set_witness(account, witness, request_id=request_id)
    sentence = f"The account {account} is {'a' if witness else 'not a'} witness."
    form.show({"account": account, "witness": witness}, sentence)


def catches(connection: Connection, form: TableOutput) -> None:
    """List the streams whose history foretold a buyer's labels far better than their live values.

    Example: gainmarket operator catches
    """
    with connection.operator() as operator:
        form.show_table(operator.catches(), "No stream's history has been caught out.")


def set_trust(
    account: _Account,
    connection: Connection,
    form: Output,
    trusted: Annotated[bool, typer.Option(metavar="", help="Trust them, or stop that.")] = True,
    request_id: RequestId = None,
) -> None:
    """Trust an account's histories again, and dismiss its catches.

    Orders read only those values of a distrusted account that arrived on time.

    Example: gainmarket operator set-trust depot
    """
    with connection.operator() as operator, repeatable(request_id) as request_id:
        operator.set_trust(account, trusted, request_id=request_id)
    sentence = f"The histories of {account} are {'trusted' if trusted else 'not trusted'}."
    form.show({"account": account, "trusted": trusted}, sentence)


def create_key(
    account: Annotated[str, typer.Argument(help="The account's name, or @operator.")],
    role: Annotated[str, typer.Option("--role", metavar="ROLE", help="buyer, seller or operator.")],
    connection: Connection,
    form: Output,
    request_id: RequestId = None,
) -> None:
    """Make another key for an account. The key alone goes to standard output.

    Example: gainmarket operator create-key depot --role seller
    """
    with connection.operator() as operator, repeatable(request_id) as request_id:
        key = operator.create_key(account, role, request_id=request_id)
    _show_key(key, form)


def keys(
    connection: Connection,
    form: TableOutput,
    account: Annotated[str | None, typer.Argument(help="List only this account's keys.")] = None,
) -> None:
    """List the keys' ids. The keys themselves are not stored.

    Example: gainmarket operator keys depot
    """
    with connection.operator() as operator:
        form.show_table(
            operator.keys(account), "There are no keys yet. Make one with `create-key`."
        )


def revoke_key(
    key_id: Annotated[str, typer.Argument(help="The key's id, as `keys` lists it.")],
    connection: Connection,
    form: Output,
    request_id: RequestId = None,
) -> None:
    """Stop a key from working, at once.

    Example: gainmarket operator revoke-key KEY_ID
    """
    with connection.operator() as operator, repeatable(request_id) as request_id:
        operator.revoke_key(key_id, request_id=request_id)
    form.show({"key_id": key_id}, f"The key {key_id} is revoked.")


def deposit(
    account: _Account,
    amount: _Amount,
    connection: Connection,
    form: Output,
    request_id: RequestId = None,
) -> None:
    """Record money that an account has paid in.

    Example: gainmarket operator deposit depot 100
    """
    with connection.operator() as operator, repeatable(request_id) as request_id:
        balance = operator.deposit(account, amount, request_id=request_id)
    _show_balance(account, balance, form)


def withdraw(
    account: Annotated[str, typer.Argument(help="The account's name, @fees or @withheld.")],
    amount: _Amount,
    connection: Connection,
    form: Output,
    request_id: RequestId = None,
) -> None:
    """Record money paid out to an account's owner.

    Example: gainmarket operator withdraw corner-shop 25.50
    """
    with connection.operator() as operator, repeatable(request_id) as request_id:
        balance = operator.withdraw(account, amount, request_id=request_id)
    _show_balance(account, balance, form)


def settle(connection: Connection, form: Output) -> None:
    """Bill the periods that are ready, and wait until the sellers are paid for every order so far.

    Example: gainmarket operator settle
    """
    with connection.operator() as operator:
        operator.settle()
    form.show({"settled": True}, "Every order is divided.")


def audit(connection: Connection, form: Output) -> None:
    """Recompute the books from the journal. Exits with 8 if they disagree.

    Example: gainmarket operator audit
    """
    with connection.operator() as operator:
        findings = operator.audit()
    if form.json:
        form.show(vars(findings))
    else:
        form.show({name: value for name, value in vars(findings).items() if name != "problems"})
        for problem in findings.problems:
            remark(f"Problem: {problem}")
        if not findings.ok:
            remark(AUDIT_ADVICE)
    if not findings.ok:
        raise typer.Exit(ExitCode.BOOKS)


def reverse_duplicates(
    connection: Connection, form: TableOutput, request_id: RequestId = None
) -> None:
    """Reverse the entries left by periods that an earlier version settled twice.

    Example: gainmarket operator reverse-duplicates
    """
    with connection.operator() as operator, repeatable(request_id) as request_id:
        corrections = operator.reverse_duplicates(request_id=request_id)
    form.show_table(corrections, "The journal has no duplicate entries.")
    if any(corrections["shortfall"]):
        remark("An account with a shortfall is left as it was. Deposit that, and run this again.")
        raise typer.Exit(ExitCode.BOOKS)


def sales(connection: Connection, form: TableOutput, latest: Latest = None) -> None:
    """List every order, oldest first. CSV and JSON add the price.

    Example: gainmarket operator sales --csv sales.csv
    """
    with connection.operator() as operator:
        form.show_table(operator.sales(latest=latest), "There are no sales yet.", hide=["price"])


def status(connection: Connection, form: Output) -> None:
    """Show the market as it stands.

    Example: gainmarket operator status --json
    """
    with connection.operator() as operator:
        form.show(vars(operator.status()))


def report(
    page: PageFlags,
    connection: Connection,
    form: Output,
    output: ReportFile = Path("operator-report.html"),
) -> None:
    """Write a web page of prices, revenue, payouts and the audit.

    Example: gainmarket operator report --output march.html
    """
    from ..reports import operator_report

    check_writable(output, field="output")
    with connection.operator() as operator:
        save_report(operator_report(operator, **vars(page)), output, form)


COMMANDS = (
    open_account, accounts, deposit, withdraw, create_key, keys, revoke_key, set_witness,
    rename_account, suspend_account, resume_account, close_account, catches, set_trust,
    status, sales, settle, audit, reverse_duplicates, report,
)  # fmt: skip


def _show_key(key: "NewKey", form: Output) -> None:
    if not form.json:
        remark(f"The new {key.role} key, with the id {key.key_id}, is shown only this once:")
    form.show(vars(key), key.api_key)


def _show_balance(account: str, balance: Decimal, form: Output) -> None:
    form.show({"account": account, "balance": balance}, f"The balance of {account} is {balance:f}.")
