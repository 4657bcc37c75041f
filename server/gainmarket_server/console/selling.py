"""What a seller does: uploads a file, and sets terms."""

from pathlib import Path
from typing import Any

import pandas as pd
from flask import render_template, request, url_for

from gainmarket import InvalidInputError, Seller, StreamTerms
from gainmarket.shared.issues import is_column_name
from gainmarket.shared.many_series import ManySeries
from gainmarket.shared.tables import CheckedTable, Reading, read_in_detail

from . import forms
from .cache import Cached
from .files import DroppedFiles
from .forms import Done, Pages
from .listing import here
from .reader_options import OPTIONS

_TERMS = ("blur", "min_payment", "only", "never", "witnessed_only", "on_sale")


class SellingPages:
    """Without a stream's name in the address, the terms are the account's defaults."""

    def __init__(self, seller: Seller, streams: Cached[pd.DataFrame], files: DroppedFiles) -> None:
        self._seller = seller
        self._streams = streams
        self._files = files

    def add_to(self, pages: Pages) -> None:
        pages.add("/upload", self.drop, drop=self._files.receive)
        pages.add("/upload/<file_id>", self.file, upload=self._upload)
        pages.add("/terms", self.terms, terms=self._set_terms, reset=self._reset_terms)

    def drop(self) -> str:
        return render_template("seller/drop.html")

    def file(self, file_id: str) -> str:
        streams = self._streams.get()
        return render_template(
            "seller/file.html",
            preview=self._files.preview(file_id, _read),
            options={name: its for name, its in OPTIONS.items() if name != "classes"},
            existing=set(streams.loc[streams["is_listed"], "stream"]),
        )

    def terms(self) -> str:
        name = request.args.get("name")
        # A change of nothing reads them, where `terms` would list those of every stream.
        in_force = self._seller.set_terms(name)
        return render_template("seller/terms.html", name=name, terms=_as_typed(in_force))

    def _upload(self, file_id: str) -> Done | str:
        account = self._files.preview(file_id, _read).account
        if account is None:
            return self.file(file_id)
        receipt = self._seller.upload(
            account.frame, issued_at=_issue_time(), request_id=forms.request_id(), progress=False
        )
        self._streams.forget()
        caution = (
            "The corrected values replaced different ones at the same times. If they were other "
            "data, upload the earlier file again, and give the new data another name."
        )
        return Done(
            url_for("home"),
            f"Values stored: {receipt.added:,} added, {receipt.corrected:,} corrected, "
            f"{receipt.unchanged:,} unchanged.",
            [caution] if receipt.corrected and not forms.text("issued_at") else [],
        )

    def _set_terms(self) -> Done:
        """Only what was changed is sent, so that the rest goes on following the defaults."""
        typed: dict[str, Any] = {
            "blur": forms.number("blur"),
            "min_payment": forms.text("min_payment") or None,
            "only": forms.lines(forms.text("only")),
            "never": forms.lines(forms.text("never")),
            "witnessed_only": bool(forms.text("witnessed_only")),
            "on_sale": bool(forms.text("on_sale")),
        }
        changes = {
            name: value
            for name, value in typed.items()
            if forms.lines(forms.text(name)) != forms.lines(forms.text(f"was_{name}"))
        }
        emptied = [name for name, value in changes.items() if value is None]
        self._seller.set_terms(
            request.args.get("name"), **changes, reset=emptied, request_id=forms.request_id()
        )
        return Done(here(), "The terms are saved.")

    def _reset_terms(self) -> Done:
        name = request.args.get("name")
        self._seller.set_terms(name, reset=_TERMS, request_id=forms.request_id())
        return Done(here(), "The terms are back at their defaults.")


def _issue_time() -> str | None:
    typed = forms.text("issued_at") or None
    if is_column_name(typed):
        raise InvalidInputError(
            f"{typed!r:.40} is not a time. Write it as 2024-01-31 18:00.", field="issued_at"
        )
    return typed


def _read(path: Path, **options: Any) -> tuple[ManySeries, Reading]:
    """A file that an upload would refuse is refused here too."""
    reading = read_in_detail(path, **options)
    CheckedTable.of(reading.frame, field="file")
    return {str(name): values for name, values in reading.frame.items()}, reading


def _as_typed(terms: StreamTerms) -> dict[str, str]:
    return {
        "blur": f"{terms.blur:g}",
        "min_payment": f"{terms.min_payment:f}",
        "only": "\n".join(terms.only),
        "never": "\n".join(terms.never),
        "witnessed_only": "on" if terms.witnessed_only else "",
        "on_sale": "on" if terms.on_sale else "",
    }
