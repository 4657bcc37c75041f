"""Each declared option is a keyword, a flag and a field, and what is given there is sent."""

import asyncio
import inspect
import re

import numpy as np
import pandas as pd
import pytest
import typer
from google.protobuf import text_format

from gainmarket import AsyncBuyer, Buyer, InvalidInputError
from gainmarket._flow import Client
from gainmarket.shared import option_kinds as kinds
from gainmarket.shared.options import OPTIONS
from gainmarket_server import LocalMarket
from gainmarket_server.cli import run
from gainmarket_server.cli.app import app
from gainmarket_server.cli.flag_wording import with_order_flags
from gainmarket_server.console import Console
from support.visitor import Visitor

TIMES = pd.date_range("2024-01-01", periods=240, freq="h", name="time")
LABELS = pd.Series(np.random.default_rng(0).integers(0, 3, 240), TIMES, float, "sales")
FEATURES = pd.DataFrame({"rain": np.arange(240.0) % 5}, TIMES)
FORECASTS = LABELS.shift(1, freq="h")
# For each option: a value, the same as text, and what a message to the server then holds.
SAMPLES = {
    "features": (FEATURES, "features.csv", 'name: "rain"'),
    "baseline": (FORECASTS, "forecasts.csv", "baseline { times {"),
    "holidays": ("NZ-AUK", "NZ-AUK", 'holidays: "NZ-AUK"'),
    "overrule": (["outages"], "outages", 'overrule: "outages"'),
    "task": ("classification", "classification", "task: TASK_CLASSIFICATION"),
    "metric": ("mae", "mae", 'metric: "mae"'),
    "quantile": (0.75, "0.75", "quantile: 0.75"),
    "quantiles": ([0.1, 0.9], "0.1,0.9", "quantiles: 0.1 quantiles: 0.9"),
    "model": ("linear", "linear", 'model: "linear"'),
    "model_params": ({"max_depth": 2}, "max_depth=2", 'key: "max_depth" value: 2.0'),
    "as_of": (TIMES[-1], "2024-01-10T23:00", "as_of_time { seconds: 1704927600 }"),
    "live_only": (True, True, "live_only: true"),
    "interval": (0.8, "0.8", "interval: 0.8"),
}
# The default model has no parameters.
BESIDES = {"model_params": {"model": "gradient_boosting"}}
CALLS = ("buy", "buy_many", "estimate", "backtest", "subscribe")
NOT_TAKEN = [("estimate", "interval"), ("backtest", "interval"), ("subscribe", "as_of")]
TAKEN = [(call, name) for call in CALLS for name in OPTIONS if (call, name) not in NOT_TAKEN]


@pytest.fixture(scope="module")
def shared_market():
    with LocalMarket() as market:
        yield market


@pytest.fixture
def buyer(shared_market, request):
    return shared_market.buyer(request.node.name, funds=1000)


@pytest.fixture
def sent(monkeypatch):
    """The text of each message that goes to the server, which still answers it."""
    messages = []
    stream = Client._stream

    def record(self, method, requests, *arguments, **keywords):
        messages.extend(text_format.MessageToString(m, as_one_line=True) for m in requests())
        return stream(self, method, requests, *arguments, **keywords)

    monkeypatch.setattr(Client, "_stream", record)
    return messages


def needs_of(call):
    more = {"estimate": {}, "backtest": {"windows": 1}}
    return {"horizon": 1, **more.get(call, {"bid": 10})}


def call_blocking(buyer, call, labels=LABELS, **options):
    return getattr(buyer, call)(labels, **needs_of(call), **options)


def call_async(buyer, call, **options):
    async def main():
        async with AsyncBuyer(buyer.address, buyer.api_key) as client:
            await call_blocking(client, call, **options)

    asyncio.run(main())


def test_each_option_has_a_sample():
    assert SAMPLES.keys() == OPTIONS.keys()


@pytest.mark.parametrize(("kind", "place"), [(Buyer, call_blocking), (AsyncBuyer, call_async)])
@pytest.mark.parametrize(("call", "name"), TAKEN)
def test_an_option_is_a_keyword(buyer, sent, kind, place, call, name):
    value, _, expected = SAMPLES[name]
    parameter = inspect.signature(getattr(kind, call)).parameters[name]
    assert (parameter.kind, parameter.default) == (parameter.KEYWORD_ONLY, None)
    place(buyer, call, **{name: value}, **BESIDES.get(name, {}))
    assert expected in " ".join(sent)


@pytest.mark.parametrize(("call", "name"), TAKEN)
def test_an_option_is_a_flag(buyer, sent, tmp_path, monkeypatch, call, name):
    _, text, expected = SAMPLES[name]
    monkeypatch.chdir(tmp_path)
    LABELS.to_csv("sales.csv")
    FEATURES.to_csv("features.csv")
    FORECASTS.to_csv("forecasts.csv")
    given = needs_of(call) | {"address": buyer.address, "api_key": buyer.api_key, name: text}
    given |= BESIDES.get(name, {})
    flags = [
        f"--{key.replace('_', '-')}" + ("" if value is True else f"={value}")
        for key, value in given.items()
    ]
    assert run(["buyer", call.replace("_", "-"), "sales.csv", *flags]) == 0
    assert expected in " ".join(sent)


@pytest.fixture
def order_form(buyer):
    """The console's page for a dropped file, and a function that sends its form."""
    with Console(buyer) as console:
        visitor = Visitor(console.url).enter()
        path = visitor.drop("/buy", "sales.csv", LABELS.to_csv())
        page = visitor.get(path)
        usual = {"form": "order", "request_id": page.request_id("order"), "horizon": 1, "bid": 10}
        yield page, lambda **fields: visitor.post(path, usual | fields)


@pytest.mark.parametrize(
    "name", [name for name in OPTIONS if name not in ("features", "baseline", "task")]
)
def test_an_option_is_a_field_of_the_console(order_form, sent, name):
    _, text, expected = SAMPLES[name]
    page, send = order_form
    assert f'name="{name}"' in re.search(r"More choices.*?</details>", page.body, re.S)[0]
    typed = {name: text, **BESIDES.get(name, {})}
    assert send(step="backtest", **typed).status == 200
    assert (expected in " ".join(sent)) == (("backtest", name) in TAKEN)
    sent.clear()
    assert "The forecast is bought." in send(step="buy", **typed).text
    assert expected in " ".join(sent)


@pytest.mark.parametrize(
    ("name", "text", "problem"),
    [
        ("quantile", "high", "'high' is not a number."),
        ("model_params", "max_depth=2\r\ndepth", "'depth' is not NAME=NUMBER."),
    ],
)
def test_the_console_shows_a_field_that_is_at_fault(order_form, name, text, problem):
    page, send = order_form
    assert "<details open>" not in page.body
    refusal = send(step="buy", interval="0.9", **{name: text})
    assert problem in refusal.text
    assert "<details open>" in refusal.body
    assert re.search(rf'name="{name}"[^>]* aria-invalid', refusal.body)


@pytest.mark.parametrize(("kind", "place"), [(Buyer, call_blocking), (AsyncBuyer, call_async)])
@pytest.mark.parametrize(("call", "name"), NOT_TAKEN + [(call, "modle") for call in CALLS])
def test_another_keyword_is_a_type_error(buyer, sent, kind, place, call, name):
    assert name not in inspect.signature(getattr(kind, call)).parameters
    refusal = rf"^{kind.__name__}.{call}\(\) got an unexpected keyword argument '{name}'$"
    with pytest.raises(TypeError, match=refusal):
        place(buyer, call, **{name: None})
    assert sent == []


@pytest.mark.parametrize(("call", "name"), NOT_TAKEN)
def test_a_command_offers_no_flag_that_it_cannot_take(call, name):
    command = typer.main.get_command(app).commands["buyer"].commands[call]
    assert name not in [p.name for p in command.params if not p.hidden]


@pytest.mark.parametrize("name", ["features", "baseline", "holidays"])
def test_an_option_varies_by_series(buyer, sent, name):
    value, _, expected = SAMPLES[name]
    call_blocking(buyer, "buy_many", {"north": LABELS, "south": LABELS}, **{name: {"south": value}})
    north, south = " ".join(sent).split('name: "north"')
    assert (expected in north, expected in south) == (False, True)


def test_an_iterator_of_levels_serves_every_series(buyer, sent):
    call_blocking(buyer, "buy_many", {"north": LABELS, "south": LABELS}, interval=iter([0.5, 0.8]))
    assert " ".join(sent).count("interval_levels: 0.5 interval_levels: 0.8") == 2


def test_the_help_of_buy_describes_every_argument():
    described = re.findall(r"^    ([a-z_]+): \w", inspect.getdoc(Buyer.buy), re.M)
    assert described == list(inspect.signature(Buyer.buy).parameters)[1:]


@pytest.mark.parametrize("name", OPTIONS)
def test_a_note_spells_an_option_as_its_flag(name):
    assert with_order_flags(f"Give {name}=3.") == f"Give --{name.replace('_', '-')} 3."


@pytest.mark.parametrize(
    ("kind", "good", "stored", "bad"),
    [
        (kinds.SWITCH, np.True_, True, "False"),
        (kinds.FRACTIONS, np.array([0.1, 0.9]), [0.1, 0.9], 0.9),
    ],
)
def test_a_kind_fills_the_field_of_the_options_name_or_blames_it(kind, good, stored, bad):
    assert kind.to_terms(good, "extra", "") == {"extra": stored}
    with pytest.raises(InvalidInputError) as refusal:
        kind.to_terms(bad, "extra", "")
    assert refusal.value.field == "extra"
