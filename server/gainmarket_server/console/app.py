"""The Flask app: a role's pages, and what they all need."""

from collections.abc import Callable
from typing import Any

import jinja2
import pandas as pd
from flask import Flask, Response, render_template, request
from werkzeug.exceptions import HTTPException, RequestEntityTooLarge

from gainmarket import Buyer, MarketError, Operator, Seller

from ..reports.page import FILTERS, TEMPLATE_OPTIONS, TEMPLATES, counted, moment, number
from . import forms, listing
from .accounts import AccountPages
from .buyer import BuyerPages
from .buying import BuyingPages
from .files import LARGEST_FILE, DroppedFiles
from .guard import Guard
from .operator import OperatorPages
from .outcomes import Outcomes
from .seller import SellerPages
from .selling import SellingPages

# Each unit's length in seconds, longest first.
_UNITS = {"year": 31_557_600, "month": 2_629_800, "day": 86_400, "hour": 3600, "minute": 60}


def make_app(
    client: Buyer | Seller | Operator,
    guard: Guard,
    files: DroppedFiles,
    outcomes: Outcomes,
    timezone: str | None,
    clock: Callable[[], float],
) -> Flask:
    app = Flask(__package__)
    app.config["MAX_CONTENT_LENGTH"] = LARGEST_FILE
    app.before_request(guard.check)
    app.after_request(guard.finish)
    app.register_error_handler(MarketError, _market_failure)
    app.register_error_handler(HTTPException, _refusal)
    app.add_url_rule("/style.css", "shared_style", _shared_style)
    _set_up_templates(app, timezone, clock)
    pages = forms.Pages(app)
    if isinstance(client, Buyer):
        role = "buyer"
        BuyerPages(client, outcomes, timezone).add_to(pages)
        BuyingPages(client, outcomes, files).add_to(pages)
    elif isinstance(client, Seller):
        role = "seller"
        seller = SellerPages(client, timezone, clock)
        seller.add_to(pages)
        SellingPages(client, seller.streams, files).add_to(pages)
    else:
        role = "operator"
        operator = OperatorPages(client, timezone, clock)
        operator.add_to(pages)
        AccountPages(client, operator.sales).add_to(pages)
    app.jinja_env.globals["role"] = role
    return app


def _set_up_templates(app: Flask, timezone: str | None, clock: Callable[[], float]) -> None:
    zone = timezone or "UTC"
    loader = jinja2.ChoiceLoader([jinja2.PackageLoader(__package__), TEMPLATES])
    app.jinja_options = {**TEMPLATE_OPTIONS, "loader": loader}
    app.jinja_env.globals |= {"zone": zone, "form_named": forms.Form, "here": listing.here}
    app.jinja_env.filters |= FILTERS | {
        "local": lambda time: moment(time.tz_convert(zone)),
        "ago": lambda time: _ago(time, clock()),
        "cell": _cell,
        "brief": lambda amount: number(float(f"{amount:.3g}")),
    }


def _ago(time: pd.Timestamp, now: float) -> str:
    seconds = now - time.timestamp()
    for unit, length in _UNITS.items():
        if count := int(abs(seconds) // length):
            span = counted(count, unit)
            return f"{span} ago" if seconds > 0 else f"{span} ahead"
    return "just now"


def _cell(value: object) -> str:
    """A time, a number or a class."""
    if isinstance(value, pd.Timestamp):
        return moment(value)
    return number(value) if isinstance(value, float) else str(value)


def _shared_style() -> Response:
    return Response(render_template("style.css"), mimetype="text/css")


def _market_failure(error: MarketError) -> Any:
    """A form that was on its way is offered again, with the same request id."""
    unsent = request.form if request.method == "POST" and not request.files else None
    page = render_template("failure.html", message=forms.in_words(error), unsent=unsent)
    return page, forms.status_of(error)


def _refusal(error: HTTPException) -> Any:
    message = error.description
    if isinstance(error, RequestEntityTooLarge):
        message = f"The file is over {LARGEST_FILE >> 20} MB. Send it from the command line."
    if error.code == 403:
        return render_template("refused.html", message=message), error.code
    return render_template("failure.html", message=message, unsent=None), error.code
