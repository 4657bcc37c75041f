import html
import re

import pytest
from sklearn.metrics import mean_pinball_loss

from gainmarket import InvalidInputError, NotFoundError
from gainmarket_server.reports import buyer_report, operator_report
from support.data import make_world, rmse


def text_of(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page.split("</style>")[1])).split())


def test_the_operator_sees_the_books(pages, traded):
    audit, text = traded.market.operator.audit(), text_of(pages["operator"])
    revenue = traded.regression.payment + traded.classification.payment
    assert f"Revenue {revenue:.2f} from 2 orders" in text
    assert f"Fees {audit.fees:.6f} Withheld {audit.withheld:.6f}" in text
    assert f"{traded.seller.balance():.2f} 100.0%" in text
    assert "Audit Clean" in text


def test_times_follow_the_zone(traded):
    operator = traded.market.operator
    assert "1 Mar 2024, 23:30" in text_of(operator_report(operator))
    assert "2 Mar 2024, 08:30" in text_of(operator_report(operator, timezone="Asia/Tokyo"))
    with pytest.raises(InvalidInputError, match="timezone"):
        operator_report(operator, timezone="Mars/Base")


def test_a_seller_sees_each_stream_and_the_rule(pages, traded, hostile):
    rows = traded.seller.statement().query("stream == @hostile")
    withheld, earned = sum(rows.withheld), sum(rows.earned)
    text = text_of(pages["seller"])
    assert withheld > 0
    assert f"{hostile} 2 {rows.share.mean():.1%} ± 0.00% {withheld:.2f} {earned:.2f}" in text
    assert "The robust rule" in text
    assert "The weighted rule" not in text


def test_a_buyer_sees_the_errors_on_what_happened(traded, world):
    text = text_of(buyer_report(traded.buyer, actuals=world.truth))
    truth = world.truth[world.times]
    alone = rmse(traded.regression.baseline, truth)
    helped = rmse(traded.regression.predictions, truth)
    assert f"RMSE, alone {alone:.4g}" in text
    assert f"RMSE, with the market {helped:.4g}" in text
    assert f"Error cut by {1 - helped / alone:.1%} over 24 known outcomes" in text
    assert "Wrong class" not in text


def test_classes_are_scored_by_how_often_they_are_wrong(pages, traded, world):
    wrong = (traded.classification.predictions != traded.classes[world.times]).mean()
    text = text_of(pages["buyer"])
    assert f"Wrong class, with the market {wrong:.1%}" in text
    assert "RMSE" not in text


def test_actuals_may_be_absent_partial_or_in_a_file(traded, world, tmp_path):
    assert "Supply the actual values" in buyer_report(traded.buyer)
    assert "cover none" in buyer_report(traded.buyer, actuals=world.labels)
    world.truth.iloc[:-20].to_csv(path := tmp_path / "actuals.csv")
    assert "over 4 known outcomes" in buyer_report(traded.buyer, actuals=path)
    with pytest.raises(InvalidInputError, match="3 columns"):
        buyer_report(traded.buyer, actuals=world.streams)


def test_actuals_match_by_instant_and_every_order_counts(market):
    world = make_world(rows=200, tz="Pacific/Auckland")
    world.stock(market)
    buyer = market.buyer("depot", funds=1000)
    bought = [world.buy(buyer, bid=bid).predictions for bid in (0, 100)]
    helped = rmse(bought, [world.truth[world.times]] * 2)
    for actuals in (world.truth.tz_convert("UTC"), world.truth.tz_localize(None)):
        text = text_of(buyer_report(buyer, actuals=actuals))
        assert "24 predictions from 2 orders, in Pacific/Auckland" in text
        assert f"with the market {helped:.4g}" in text
        promised, realised, _ = buyer.score(actuals).loc["all"]
        assert f"cut by {realised:.1%} over 48 known outcomes Gain promised {promised:.1%}" in text


def test_bars_are_as_tall_as_the_payments(pages, traded):
    chart = pages["operator"].split("Revenue by minute</h3>")[1].split("</figure>")[0]
    top = max(map(float, re.findall(r'class="y".*>([\d.]+)<', chart)))
    drawn = [top * (1 - float(y) / 1000) for y in re.findall(r"([\d.]+)z", chart)]
    paid = [float(traded.regression.payment), float(traded.classification.payment)]
    assert drawn == pytest.approx(paid, abs=0.01)


def test_empty_accounts_say_so(pages):
    assert "No seller has been paid yet" in pages["empty operator"]
    assert "No streams yet" in pages["empty seller"]
    assert "No orders yet" in pages["empty buyer"]


def test_thousands_of_orders_are_summed_in_a_small_page(pages, traded):
    spent = 2500 * (traded.regression.payment + traded.classification.payment)
    assert f"Spent {spent:,.2f} on 5,000 orders" in text_of(pages["busy buyer"])
    assert "Revenue by week" in pages["busy operator"]
    assert max(map(len, pages.values())) < 60_000


def test_quantiles_are_drawn_apart_and_scored_by_their_own_loss(market, world):
    world.stock(market)
    buyer = market.buyer("depot", funds=1000)
    high = world.buy(buyer, quantile=0.9).predictions
    world.buy(buyer, quantile=0.1, bid=0)
    text = text_of(buyer_report(buyer, actuals=world.truth))
    assert "Predicted 90% quantile" in text
    assert "90% quantile Actual Baseline" in text
    assert "Predicted 10% quantile" in text
    loss = mean_pinball_loss(world.truth[world.times], high, alpha=0.9)
    assert f"Pinball loss, with the market {loss:.4g}" in text
    assert "RMSE" not in text


def test_each_name_is_drawn_and_scored_as_a_series_of_its_own(stores, pages, world):
    parts = re.findall("<details.*?</details>", pages["stores"], re.DOTALL)
    sections = [text_of(f"</style>{part}") for part in parts]
    assert len(sections) == 2
    for name, purchase in stores.orders.items():
        (text,) = [section for section in sections if name in section]
        error = rmse(purchase.predictions, stores.truth[name][world.times])
        assert f"{purchase.gain:.1%}" in text
        assert f"RMSE, with the market {error:.4g}" in text

    text = text_of(buyer_report(stores.buyer, actuals=stores.truth.big.rename("y"), names="big"))
    assert f"Spent {stores.orders['big'].payment:.2f} on 1 order" in text
    assert "over 24 known outcomes" in text
    with pytest.raises(InvalidInputError, match="none is named as an order is"):
        buyer_report(stores.buyer, actuals=world.truth)
    with pytest.raises(NotFoundError, match="no order named 'bog'"):
        buyer_report(stores.buyer, names=["bog"])
