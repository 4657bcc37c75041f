"""Odd but well-formed messages to every RPC: never INTERNAL, never a stack trace."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gainmarket import FitError, InvalidInputError
from gainmarket_server import LocalMarket
from support import wire
from support.data import make_world

WORLD = make_world(120, ahead=3)
WORDS = [
    *(
        "",
        " ",
        "depot",
        "shop",
        "strong",
        "@fees",
        "@operator",
        "a\0b",
        "😀" * 200,
        "x" * 5000,
        "0",
    ),
    *("rmse", "pinball", "brier", "logistic", "max_depth", "C", "UTC", "+99:99", "../..", "Europe"),
]
texts = st.sampled_from(WORDS) | st.text(max_size=8)


def integers(bits):
    return st.integers(-3, 3) | st.integers(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)


def values_for(field):
    if field.message_type and field.message_type.GetOptions().map_entry:
        return st.dictionaries(texts, st.floats(), max_size=2)
    one = {
        field.CPPTYPE_STRING: texts,
        field.CPPTYPE_DOUBLE: st.floats(),
        field.CPPTYPE_BOOL: st.booleans(),
        field.CPPTYPE_INT64: integers(64),
        field.CPPTYPE_MESSAGE: st.deferred(lambda: fields_for(field.message_type)),
    }.get(field.cpp_type, integers(32))
    # protobuf 5 has only `label`, and 7 only `is_repeated`.
    is_repeated = (
        field.is_repeated if hasattr(field, "is_repeated") else field.label == field.LABEL_REPEATED
    )
    return st.lists(one, max_size=3) if is_repeated else one


def fields_for(message):
    return st.fixed_dictionaries({}, optional={f.name: values_for(f) for f in message.fields})


@pytest.fixture(scope="module")
def market(request, postgres):
    url = postgres.new_database() if request.param == "postgresql" else None
    limits = {"max_estimates_per_hour": 10**6, "max_calls_per_minute": 10**6}
    with LocalMarket(database_url=url, **limits) as market:
        WORLD.stock(market)
        market.buyer("depot", funds=10**9).subscribe(WORLD.labels, horizon=1, bid=1, name="store")
        yield market
        market.operator.settle()
        assert market.operator.audit().ok


@pytest.mark.parametrize("market", ["sqlite", "postgresql"], indirect=True)
@pytest.mark.timeout(600)
def test_every_rpc(market):
    keys = {
        "buyer": market.buyer("depot"),
        "seller": market.seller("shop"),
        "operator": market.operator,
    }
    with wire.channel_to(market.address) as channel:
        for role, method in wire.METHODS:
            try_odd_messages(channel, method, keys[role].api_key)


def subscription_requests(odd, request_id):
    """An odd ending on top of a good call, or an odd part within one."""
    kind = type(odd)
    labels, *_, terms = wire.purchase_requests(WORLD, request_id=request_id, horizon_steps=1)
    ending = {"commit": {"request_id": request_id, "subscription": "store"}}
    if "terms" in kind.DESCRIPTOR.fields_by_name:
        ending = {"terms": {"order": terms.terms}}
    requests = [kind(labels=labels.labels), kind(**ending)]
    requests[-1].MergeFrom(odd) if odd.WhichOneof("part") in ending else requests.insert(1, odd)
    return requests


def try_odd_messages(channel, method, api_key):
    kind = wire.request_class(method)

    @settings(max_examples=150 if method.client_streaming else 30)
    @given(fields_for(method.input_type), st.uuids().map(str))
    def check(fields, request_id):
        odd = kind(**fields)
        requests = [odd]
        if method.name == "Upload":
            requests = [odd, *wire.upload_requests(WORLD.streams[:2], request_id)]
        elif method.name == "PurchaseMany":
            series = wire.purchase_requests(WORLD, name="store")
            requests = [kind(series=part) for part in series]
            requests.append(kind(terms={"request_id": request_id}))
            if odd.HasField("terms") or odd.series.HasField("terms"):
                requests[-1 if odd.HasField("terms") else -2].MergeFrom(odd)
            else:
                requests.insert(1, odd)
        elif method.name in ("Subscribe", "SendLabels"):
            requests = subscription_requests(odd, request_id)
        elif method.client_streaming:
            # Odd terms on top of a good order, or an odd part within one.
            requests = wire.purchase_requests(WORLD, kind, request_id=request_id)
            if method.name == "Backtest":
                requests[0].windows = odd.windows or 1
            requests[-1].MergeFrom(odd) if odd.HasField("terms") else requests.insert(1, odd)
        code, result = wire.outcome(channel, method, requests, api_key)
        if code != "OK":
            assert code not in ("INTERNAL", "UNKNOWN", "UNAVAILABLE"), result.details()
            assert wire.detail(result).domain == "gainmarket"
            assert "Traceback" not in result.details()
        elif method.name == "PurchaseMany":
            assert "INTERNAL" not in [reply.failure.reason for reply in result]

    check()


shapes = st.sampled_from(
    [
        lambda rng, n: rng.normal(size=n),
        lambda rng, n: rng.standard_cauchy(n) ** 5,
        lambda rng, n: np.arange(n) * 1.0,
        lambda rng, n: (rng.random(n) < 0.03) * 1.0,
        lambda rng, n: np.where(rng.random(n) < 0.5, np.nan, rng.normal(size=n)),
        lambda rng, n: 1 + rng.integers(2, size=n) * 2e-16,
    ]
)
scales = st.sampled_from([1, 1e-300, 1e-150, 1e-20, 1e80])


@pytest.mark.parametrize("market", ["sqlite"], indirect=True)
@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=200)
@given(
    seed=st.integers(0, 10**6),
    kinds=st.tuples(shapes, shapes, scales, scales),
    step=st.sampled_from([1, 10**6, 3600 * 10**6, 86_400 * 10**6, 31 * 86_400 * 10**6, 10**14]),
    spread=st.sampled_from([1, 3, 30]),
    options=st.sampled_from([{}, {"interval": 0.9}, {"metric": "nrmse"}, {"quantile": 0.9}]),
    zone=st.sampled_from([None, "Pacific/Apia"]),
)
def test_odd_data(market, seed, kinds, step, spread, options, zone):
    rng, rows = np.random.default_rng(seed), 45 + seed % 60
    micros = np.cumsum(rng.integers(1, spread + 1, rows)) * step - seed % 3 * 10**15
    index = pd.DatetimeIndex(micros.astype("datetime64[us]"), tz="UTC").tz_convert(zone)
    stream, noise = (np.clip(shape(rng, rows), -1e9, 1e9) for shape in kinds[:2])
    labels = pd.Series((noise + stream * (seed % 2)) * kinds[3], index)
    seller = market.seller("odd")
    try:
        seller.upload(pd.Series(stream * kinds[2], index))
        purchase = market.buyer("depot").buy(labels[:-3], index[-3:], 1000, **options)
    except (InvalidInputError, FitError) as refusal:
        assert refusal.field in ("labels", "data", "predict_at")  # noqa: PT017
    else:
        assert np.isfinite(purchase.to_frame()).all(axis=None)
        assert 0 <= purchase.gain <= 1
    for name in seller.streams().index:
        seller.withdraw_stream(name)
