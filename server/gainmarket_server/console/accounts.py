"""What the operator does: keeps accounts, their keys and their money."""

from collections.abc import Callable

from flask import render_template, request, url_for

from gainmarket import InvalidInputError, NotFoundError, Operator

from ..reports.page import money, records
from . import forms
from .cache import Cached, History
from .forms import Done, Pages
from .listing import NEWEST_FIRST, Sort, here, listing

# It holds the operators' keys and no money, and is in no list of accounts.
_OPERATORS = "@operator"
_SORTS = {
    "name": Sort("By name", "name", ascending=True),
    "balance": Sort("Highest balance", "balance"),
    "earned": Sort("Earned most", "earned"),
    "newest": Sort("Newest first"),
}


class AccountPages:
    """An account's name is given in the address."""

    def __init__(self, operator: Operator, sales: History) -> None:
        self._operator = operator
        self._sales = sales
        self._accounts = Cached(operator.accounts)

    def add_to(self, pages: Pages) -> None:
        actions = {
            "money": self._move_money,
            "key": self._create_key,
            "revoke": self._revoke_key,
            "rename": self._rename,
            "standing": self._change_standing,
            "trust": self._set_trust,
            "close": self._close,
        }
        pages.add("/accounts", self.accounts, open=self._changing(self._open))
        pages.add("/account", self.account, **{k: self._changing(v) for k, v in actions.items()})

    def accounts(self) -> str:
        catches = self._operator.catches()
        caught = catches.loc[~catches["dismissed"].astype(bool), "account"]
        frame = self._accounts.get().reset_index()
        accounts = listing(
            frame.assign(caught=frame["name"].isin(caught)), ["name", "state"], _SORTS
        )
        return render_template("operator/accounts.html", accounts=accounts, operators=_OPERATORS)

    def account(self) -> str:
        name = _name()
        accounts = self._accounts.get()
        found = records(accounts[accounts.index == name])
        if not found and name != _OPERATORS:
            raise NotFoundError(f"No account is named {name!r}. Look for it in the list.")
        catches = self._operator.catches()
        return render_template(
            "operator/account.html",
            name=name,
            account=found[0] if found else None,
            catches=records(catches[catches["account"] == name]),
            keys=listing(self._operator.keys(name).reset_index(), [], NEWEST_FIRST),
        )

    def _changing(self, action: Callable[[], Done]) -> Callable[[], Done]:
        """So that the next page shows the change, even if the list of accounts is slow to read."""

        def act() -> Done:
            done = action()
            self._accounts.forget()
            return done

        return act

    def _open(self) -> Done:
        account = self._operator.open_account(forms.text("name"), request_id=forms.request_id())
        return Done(url_for("account", name=account.name), f"“{account.name}” has an account.")

    def _move_money(self) -> Done:
        is_withdrawal = forms.text("step") == "withdraw"
        move = self._operator.withdraw if is_withdrawal else self._operator.deposit
        balance = move(_name(), forms.text("amount"), request_id=forms.request_id())
        kind = "withdrawal" if is_withdrawal else "deposit"
        return Done(here(), f"The {kind} is recorded. The balance is {money(balance)}.")

    def _create_key(self) -> Done:
        key = self._operator.create_key(_name(), forms.text("role"), request_id=forms.request_id())
        message = f"Here is the new {key.role} key. Copy it now: it is shown only this once."
        return Done(here(), message, secret=key.api_key)

    def _revoke_key(self) -> Done:
        key_id = forms.text("key_id")
        self._operator.revoke_key(key_id, request_id=forms.request_id())
        return Done(here(), f"The key {key_id} is revoked.")

    def _rename(self) -> Done:
        new_name = forms.text("new_name")
        self._operator.rename_account(_name(), new_name, request_id=forms.request_id())
        self._sales.forget()
        return Done(url_for("account", name=new_name), "The account is renamed.")

    def _change_standing(self) -> Done:
        step = forms.text("step")
        request_id = forms.request_id()
        if step == "suspend":
            self._operator.suspend_account(_name(), request_id=request_id)
            return Done(here(), "The account is suspended.")
        self._operator.resume_account(_name(), request_id=request_id)
        return Done(here(), "The account can trade again.")

    def _set_trust(self) -> Done:
        is_trusted = forms.text("step") == "trust"
        self._operator.set_trust(_name(), is_trusted, request_id=forms.request_id())
        return Done(here(), f"Its histories are {'trusted' if is_trusted else 'not trusted'}.")

    def _close(self) -> Done:
        if forms.text("confirmation") != _name().strip():
            raise InvalidInputError(
                "That is not this account's name. Type its name to close it.", field="confirmation"
            )
        withdrawn = self._operator.close_account(
            _name(), withdraw=bool(forms.text("withdraw")), request_id=forms.request_id()
        )
        return Done(here(), f"The account is closed, and {money(withdrawn)} was withdrawn.")


def _name() -> str:
    return request.args["name"]
