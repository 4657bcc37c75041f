"""Each mistake gets an error that names the field and the cause, with nothing stored or charged."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from gainmarket import (
    AuthenticationError,
    Buyer,
    InsufficientFundsError,
    InvalidInputError,
    MarketError,
    NotFoundError,
    WrongRoleError,
)
from gainmarket_server import LocalMarket
from support.data import make_world

WORLD = make_world()
LABELS, TIMES, STREAMS = WORLD.labels, WORLD.times, WORLD.streams
CLASSES = LABELS > 50


def spoiled(data, value):
    data = data.copy()
    data.iloc[-5] = value
    return data


def conflicting(data):
    return pd.concat([data, data.iloc[[7]] + 1])


@pytest.fixture(scope="module")
def shared():
    with LocalMarket() as market:
        WORLD.stock(market)
        market.buyer("depot", funds=1000)
        yield market


@pytest.mark.parametrize(
    ("change", "field", "cause"),
    [
        ({"bid": -1}, "bid", "negative"),
        ({"bid": np.nan}, "bid", "not finite"),
        ({"bid": np.inf}, "bid", "not finite"),
        ({"bid": "plenty"}, "bid", "not an amount"),
        ({"bid": None}, "bid", "missing"),
        ({"max_spend": -0.5}, "max_spend", "negative"),
        ({"labels": LABELS[-10:]}, "labels", "too few"),
        ({"labels": LABELS[:0]}, "labels", "too few"),
        ({"labels": LABELS * np.nan}, "labels", "too few"),
        ({"labels": LABELS * 0 + 0.1}, "labels", "constant"),
        ({"labels": spoiled(LABELS * 0, 1)}, "labels", "constant over the first"),
        ({"labels": LABELS > 1e9}, "labels", "constant"),
        ({"labels": LABELS.reset_index(drop=True)}, "labels", "not of times"),
        ({"labels": LABELS.rename(index=lambda time: f"at {time:%j%H}")}, "labels", "not of times"),
        ({"labels": LABELS.to_numpy()}, "labels", "no index of times"),
        ({"labels": LABELS.rename({LABELS.index[3]: pd.NaT})}, "labels", "NaT"),
        ({"labels": conflicting(LABELS)}, "labels", "conflicting values at 2024-01-01 07:00"),
        ({"labels": spoiled(LABELS, -np.inf)}, "labels", "infinite"),
        ({"labels": STREAMS}, "labels", "3 columns"),
        ({"labels": LABELS, "task": "classification"}, "labels", "600 classes"),
        (
            {"labels": CLASSES.map({True: "a", False: "b"}), "task": "regression"},
            "labels",
            "not numbers",
        ),
        ({"predict_at": TIMES[:0]}, "predict_at", "empty"),
        ({"predict_at": None}, "predict_at", "either"),
        ({"predict_at": [1, 2]}, "predict_at", "not of times"),
        ({"predict_at": "soon"}, "predict_at", "not a list of times"),
        ({"predict_at": LABELS.index[-3:]}, "predict_at", "labels run to"),
        ({"predict_at": TIMES.tz_localize("UTC")}, "predict_at", "time zone"),
        ({"predict_at": None, "horizon": 0}, "horizon", "steps"),
        ({"predict_at": None, "horizon": "10min"}, "horizon", "steps"),
        ({"predict_at": None, "horizon": "a while"}, "horizon", "steps"),
        ({"features": spoiled(STREAMS, np.inf)}, "features", "infinite"),
        ({"features": conflicting(STREAMS)}, "features", "conflicting"),
        ({"features": STREAMS[:50]}, "features", "stale"),
        ({"task": "ranking"}, "task", "regression, classification"),
        ({"model": "oracle"}, "model", "linear, gradient_boosting, random_forest"),
        ({"model": "logistic"}, "model", "not offered for regression"),
        ({"model": Ridge()}, "model", "give a name"),
        ({"metric": "brier"}, "metric", "for regression. Choose from rmse"),
        ({"labels": CLASSES, "metric": "rmse"}, "metric", "brier, accuracy, normalized_accuracy"),
        ({"quantile": 1.5}, "quantile", "between 0 and 1"),
        ({"quantile": 0.5, "metric": "mae"}, "quantile", "pinball"),
        ({"interval": 90}, "interval", "between 0 and 1"),
        ({"labels": CLASSES, "interval": 0.9}, "interval", "regression"),
        ({"model": "random_forest", "model_params": {"max_depth": 99}}, "model_params", "1 to 20"),
        ({"model": "random_forest", "model_params": {"n_jobs": 9}}, "model_params", "n_estimators"),
        ({"model_params": {"alpha": "high"}}, "model_params", "numbers"),
        ({"request_id": ""}, "request_id", "1 to 200"),
    ],
)
def test_a_bad_purchase(shared, change, field, cause):
    buyer = shared.buyer("depot")
    with pytest.raises(InvalidInputError, match=f"^{field}: .*{cause}") as refusal:
        buyer.buy(**{"labels": LABELS, "predict_at": TIMES, "bid": 80, **change})
    assert refusal.value.field == field
    assert (buyer.balance(), len(buyer.orders())) == (1000, 0)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (STREAMS.reset_index(drop=True), "not of times"),
        (conflicting(STREAMS), "'strong' has conflicting values"),
        (STREAMS.assign(last=spoiled(STREAMS.weak, np.inf)), "'last' has an infinite value"),
        (STREAMS.assign(last=1e200), "beyond"),
        (STREAMS.assign(note="closed")[["note"]], "'note' holds string values"),
        (STREAMS.assign(when=STREAMS.index)[["when"]], "'when' holds datetime"),
        (STREAMS.assign(last=STREAMS.weak.astype(object).shift(fill_value="off")), "'off' is not"),
        (STREAMS[["weak", "weak"]], "two columns named"),
        (STREAMS.rename(columns={"idle": "a\nb"}), "no usable name"),
        (STREAMS[[]], "no columns"),
        ({"a": [1, 2]}, "no index of times"),
        (None, "no index of times"),
        ("no such file.csv", "no such file.csv"),
    ],
)
def test_a_bad_upload(shared, data, cause):
    seller = shared.seller("careless")
    with pytest.raises(InvalidInputError, match=cause):
        seller.upload(data)
    assert seller.streams().empty


def test_too_little_money(shared):
    buyer = shared.buyer("poor", funds=5)
    with pytest.raises(InsufficientFundsError, match="could cost 50 and the balance is 5"):
        WORLD.buy(buyer, 50)
    assert buyer.balance() == 5
    purchase = WORLD.buy(buyer, 100, max_spend=5)
    assert 0 < purchase.payment <= 5
    assert "max_spend" in purchase.note
    with pytest.raises(InsufficientFundsError, match="needs 6"):
        shared.operator.withdraw("poor", 6)


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda o: o.deposit("depot", 0), InvalidInputError, "more than 0"),
        (lambda o: o.deposit("depot", -1), InvalidInputError, "negative"),
        (lambda o: o.deposit("depot", "0.0000001"), InvalidInputError, "six decimal places"),
        (lambda o: o.deposit("depot", "1e999999999"), InvalidInputError, "too large"),
        (lambda o: o.deposit("depot", 9e12), MarketError, "at most"),
        (lambda o: o.deposit("nobody", 1), NotFoundError, "open it first"),
        (lambda o: o.deposit("@fees", 1), InvalidInputError, "no deposits"),
        (lambda o: o.open_account("@mine"), InvalidInputError, "market's own"),
        (lambda o: o.open_account(" "), InvalidInputError, "no usable name"),
        (lambda o: o.create_key("depot", "admin"), InvalidInputError, "buyer, seller, operator"),
        (lambda o: o.create_key("depot", "operator"), InvalidInputError, "@operator"),
        (lambda o: o.create_key("@fees", "buyer"), InvalidInputError, "named account"),
        (lambda o: o.revoke_key("key_0"), NotFoundError, "List the keys"),
    ],
)
def test_a_bad_call_by_the_operator(shared, call, error, cause):
    before = shared.operator.audit().cash
    with pytest.raises(error, match=cause):
        call(shared.operator)
    assert shared.operator.audit().cash == before


def test_a_wrong_key_or_role(shared):
    for api_key, error, cause in [
        ("", AuthenticationError, "missing"),
        ("gm_buyer_guess", AuthenticationError, "not this market's"),
        ("clé secrète", AuthenticationError, "not a key"),
        (shared.seller("strong").api_key, WrongRoleError, "has the seller role.*needs the buyer"),
    ]:
        with (
            pytest.raises(error, match=f"api_key: .*{cause}"),
            Buyer(shared.address, api_key) as buyer,
        ):
            WORLD.buy(buyer)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"prize": 1}, "prize: There is no setting 'prize' .did you mean price"),
        ({"price": -1}, "price: .*greater than or equal to 0"),
        ({"price": float("nan")}, "price: .*finite"),
        ({"fee": 5}, "fee: .*less than or equal to 1"),
        ({"division": "equal"}, "division: .*weighted, shapley, robust"),
        ({"allocation": "none"}, "allocation: .*gaussian, masking, mixed"),
        ({"learner": "ucb"}, "learner: .*adahedge, multiplicative_weights"),
        ({"similarity": "l2"}, "similarity: .*cosine, hellinger"),
        ({"division": "robust", "penalty_rate": 0.1}, "penalty: Copying would pay"),
        ({"models": {"mine": "no.such:Thing"}}, "models: Cannot make 'mine'"),
        ({"models": {"mine": 3}}, "models: .*no scikit-learn"),
        ({"models": {"linear": Ridge()}}, "models: .*built in"),
        ({"database_url": "mysql://localhost/x"}, "database_url: .*postgresql://"),
        ({"database_url": "sqlite://"}, "database_url: .*sqlite:///path"),
    ],
)
def test_a_bad_setting(settings, message):
    with pytest.raises(InvalidInputError, match=message):
        LocalMarket(**settings)
